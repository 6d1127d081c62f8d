"""The defaults of a scenario whose model is a URDF: the file's limits, and a gentle tuning.

The tuning takes each driven joint for a free inertia J. Under the cost y² + (u / Jω²)², its LQR has
the bandwidth ω. With white noise of density q on u, and a position measured to σ every dt, its
Kalman filter has the bandwidth √(q / (J·σ·√dt)).
"""

import math
from typing import Any

import numpy as np

from mpr_ros.model.model import Model
from mpr_ros.model.outputs import driven_inertias, tracked_joints

_REGULATOR, _FILTER, _LEARNING = 0.1, 0.4, 0.02
"""Bandwidths, in radians a period."""
_NOISE = 5e-4
"""Of a position, in radians: that of an encoder with about 4000 counts."""
_MOST_CUBIC = 3
"""Joints. With more, a cubic terminal feedback takes long to design and to compile."""

EXCITING: dict[str, Any] = {
    "reference.enabled": True,
    "reference.file": "",
    "model_parameters.tracked": [],
    "model_parameters.amplitudes": 1.0,
    "degree": 1,
    "terminal.signal": [],
    "terminal.constraint": False,
    "solver.global_search": False,
    "estimator.harmonics": [],
}
"""What an excitation about the pose sets, whatever the scenario says for tracking."""


def mechanism_defaults(model: Model, exciting: bool) -> dict[str, Any]:
    """Return the value of each key whose default follows from the model's mechanism."""
    assert model.mechanism is not None
    joints, bodies, driven, dt = model.joints, model.mechanism.bodies, list(model.driven), model.dt
    dry = [body.friction for body in bodies]
    scales = np.array([joint.scale for joint in joints])
    # The effort that moves a joint by its scale in about a period.
    efforts = driven_inertias(model) * scales[driven] / dt**2
    input_noise = _FILTER**2 * _NOISE * efforts * math.sqrt(dt)
    tuning = {
        "weights.output": scales[tracked_joints(model)] ** -2,
        "weights.input": (_REGULATOR**2 * efforts) ** -2,
        "estimator.measurement_noise": _NOISE * np.append(scales, 4 * scales / dt),
        "estimator.input_noise": input_noise,
        "estimator.drift": input_noise * _LEARNING / dt,
        "excitation.frequencies": np.geomspace(0.0015, 0.025, 6) / dt,
    }
    return {
        "joints.names": [joint.name for joint in joints],
        "joints.driven": [joints[i].name for i in driven],
        "joints.wrap": [joint.kind == "continuous" for joint in joints],
        "u_min": [-joints[i].effort for i in driven],
        "u_max": [joints[i].effort for i in driven],
        "envelope.min": [joint.lower for joint in joints] + [-joint.speed for joint in joints],
        "envelope.max": [joint.upper for joint in joints] + [joint.speed for joint in joints],
        "friction_feedforward": [dry[i] for i in driven],
        "simulator.coulomb_friction": [dry[i] for i in driven],
        "simulator.passive_friction": [c for i, c in enumerate(dry) if i not in driven] or [0.0],
        "degree": 3 if len(joints) <= _MOST_CUBIC else 1,
        "horizon": 20,
        "weights.ahead": [0.0],
        "estimator.enabled": exciting,
        "reference.blend": (300 if exciting else 50) * dt,
        "excitation.duration": 3000 * dt,
        **{key: [float(f"{value:.3g}") for value in values] for key, values in tuning.items()},
    }
