"""The defaults of a scenario whose model is a URDF: the file's limits, and a gentle tuning.

The tuning takes each driven joint for a free inertia J. Under the cost y² + (u / Jω²)², its LQR has
the bandwidth ω. With white noise of density q on u, and a position measured to σ every dt, its
Kalman filter has the bandwidth √(q / (J·σ·√dt)).

Each joint's cost is multiplied by its J, which makes it an energy. The LQR then acts as a spring on
each joint alone, so it is stable whatever the true inertias are. With equal weights, it would push
one joint for another's error, and an arm with heavy rotors would flutter.
"""

import math
from typing import Any

import numpy as np

from mpr_ros.model.model import Model
from mpr_ros.model.outputs import tracked_joints
from mpr_ros.values import Array

_REGULATOR, _FILTER, _LEARNING = 0.1, 0.4, 0.003
"""Bandwidths, in radians a period. A disturbance is learnt slowly, since integral action is what
makes a loop unstable when the URDF has far too little inertia, as it has without its rotors."""
_NOISE = 5e-4
"""Of a position, in radians: that of an encoder with about 4000 counts."""
_PLANNED = 0.85
"""Of the way from the pose to the envelope, how far the regulator may plan to take a joint."""

EXCITING: dict[str, Any] = {
    "reference.enabled": True,
    "reference.file": "",
    "model_parameters.amplitudes": 1.0,
    "degree": 1,
    "terminal.signal": [],
    "terminal.constraint": False,
    "solver.global_search": False,
    "estimator.harmonics": [],
    "estimator.exosignal": False,
    "estimator.parameters": [],
    "simulator.hidden_exosignal": [],
}
"""What an excitation about the pose sets, whatever the scenario says for tracking."""


def mechanism_defaults(model: Model, exciting: bool) -> dict[str, Any]:
    """Return the value of each key whose default follows from the model's mechanism."""
    assert model.mechanism is not None
    joints, bodies, driven, dt = model.joints, model.mechanism.bodies, list(model.driven), model.dt
    dry = [body.friction for body in bodies]
    scales = np.array([joint.scale for joint in joints])
    efforts = model.units[1]
    input_noise = _FILTER**2 * _NOISE * efforts * math.sqrt(dt)
    energies = np.ones(len(joints))
    energies[driven] = efforts * scales[driven] / (efforts * scales[driven]).max()
    tracked = tracked_joints(model)
    # A driven joint that is no output must still be kept from drifting.
    held = [i in driven and i not in tracked for i in range(model.nx)]
    tuning = {
        "weights.output": (energies / scales**2)[tracked],
        "weights.state": np.tile(energies / scales**2, 2) * held,
        "weights.input": energies[driven] / (_REGULATOR**2 * efforts) ** 2,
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
        "simulator.passive_friction": [dry[i] for i in model.passive] or [0.0],
        # Far from the pose, a truncated series has false minima that hold a swung-up rig aside.
        "degree": 1,
        "horizon": 20,
        "weights.ahead": [0.0],
        "estimator.enabled": exciting,
        "reference.blend": (300 if exciting else 50) * dt,
        "excitation.duration": 3000 * dt,
        "simulator.duration": 3600 * dt * exciting,
        **{key: [float(f"{value:.3g}") for value in values] for key, values in tuning.items()},
    }


def planning_bounds(model: Model, envelope: tuple[Array, Array]) -> dict[str, list[float]]:
    """Return the defaults of x_min and x_max, which keep the driven joints inside the envelope.

    A joint strays far from its reference only to catch or swing up a passive one. So without
    those, only the speeds are bounded, and an arm may start from its end stops.
    """
    count, rest = len(model.joints), model.guess[0]
    bounded = [count + i for i in model.driven] + list(model.driven) * (model.nu < count)
    bounds = np.outer([-1, 1], np.full(model.nx, math.inf))
    bounds[:, bounded] = (rest + _PLANNED * (np.array(envelope) - rest))[:, bounded]
    return {"x_min": bounds[0].tolist(), "x_max": bounds[1].tolist()}
