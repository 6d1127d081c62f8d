"""A mechanism as a plant, some of whose joints follow a sine about a pose.

y = q[tracked] − pose[tracked] − amplitudes·w₀,        ẇ = 2π·frequency·(−w₁, w₀)
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros import limits
from mpr_ros.errors import ModelError
from mpr_ros.model.functions import trace
from mpr_ros.model.integration.choice import TOLERANCE
from mpr_ros.model.joints import indices
from mpr_ros.model.mechanism.dynamics import forward_dynamics, inverse_dynamics, mass_at
from mpr_ros.model.mechanism.tree import GRAVITY, Mechanism
from mpr_ros.model.mechanism.urdf import read_urdf
from mpr_ros.model.model import Model
from mpr_ros.model.parameters import current
from mpr_ros.model.plants import oscillator, positive
from mpr_ros.values import Array, vector


def from_urdf(
    path: str | Path,
    *,
    dt: float = 0.01,
    joints: Sequence[str] = (),
    driven: Sequence[str] = (),
    pose: Any = None,
    tracked: Sequence[str] = (),
    amplitudes: Any = None,
    frequency: float = 0.5,
    independent: bool = False,
    mass_scale: float = 1.0,
    gravity: float = GRAVITY,
    xacro_arguments: Sequence[str] = (),
    substeps: int | None = None,
    tolerance: float | None = None,
) -> Model:
    """Return the model of a URDF or xacro file, with its viscous damping and no dry friction.

    Args:
        path: The file.
        dt: Control period, s.
        joints: Those that move, in the state's order; by default all. The others are locked at 0.
        driven: The joints that have an input. By default, those with an effort command in
            <ros2_control>; else with a transmission; else with an effort limit.
        pose: Where the joints rest; by default at zero. For one that is not tracked, a guess.
        tracked: The joints that are outputs; by default the driven ones.
        amplitudes: Of each output's sine, as a multiple of w₀; by default ones.
        frequency: Of the sine, Hz.
        independent: Give each output a constant entry of w instead, for following references.
        mass_scale: Multiplies the mass and the inertia of every link.
        gravity: Along the base's −z, m/s².
        xacro_arguments: Each as `name:=value`.
        substeps: As in `Model.continuous`.
        tolerance: Likewise. By default 1e-6, or 1e-4 for more than three joints, whose every
            substep is costly.
    """
    names = (_listed(value) for value in (joints, driven, xacro_arguments))
    mechanism = read_urdf(Path(path), *names)
    count, inputs = len(mechanism.bodies), len(mechanism.driven)
    if inputs > limits.MAX_INPUTS:
        raise ModelError(
            f"{inputs} joints are driven, above the limit of {limits.MAX_INPUTS}. Those that "
            "joints.names leaves out are locked."
        )
    pose = vector("pose", np.zeros(count) if pose is None else pose, count)
    _check_inertia(mechanism, pose)
    scale = positive("mass_scale", mass_scale)
    bodies = tuple(replace(body, inertia=scale * body.inertia) for body in mechanism.bodies)
    mechanism = replace(mechanism, bodies=bodies, gravity=gravity)

    choices = [joint.name for joint in mechanism.joints]
    outputs = list(indices("tracked", _listed(tracked), choices) or mechanism.driven)
    sizes = vector(
        "amplitudes", 1.0 if amplitudes is None else amplitudes, len(outputs), spread=True
    )

    def f(x: Any, u: Any, w: Any) -> Any:
        return ca.vertcat(x[count:], forward_dynamics(mechanism, x[:count], x[count:], u))

    def implicit(x: Any, rate: Any, u: Any, w: Any) -> Any:
        efforts = inverse_dynamics(mechanism, x[:count], x[count:], rate[count:])
        return ca.vertcat(rate[:count] - x[count:], efforts - ca.SX(mechanism.selection) @ u)

    def h(x: Any, u: Any, w: Any) -> Any:
        return x[outputs] - pose[outputs] - (w if independent else ca.DM(sizes) * w[0])

    still = ca.SX.zeros(count)
    holding = inverse_dynamics(mechanism, ca.SX(pose), still, still)
    model = Model.continuous(
        f,
        h,
        (lambda w: 0 * w) if independent else oscillator(math.tau * frequency),
        nx=2 * count,
        nu=inputs,
        nw=len(outputs) if independent else 2,
        dt=dt,
        x_eq=np.append(pose, np.zeros(count)),
        u_eq=holding[list(mechanism.driven)],
        joints=mechanism.joints,
        driven=mechanism.driven,
        substeps=substeps,
        tolerance=TOLERANCE * (1 if count <= 3 else 100) if tolerance is None else tolerance,
    )
    parameters = current()[0]
    lengths = {"x": 2 * count, "rate": 2 * count, "u": inputs, "w": model.nw - len(parameters)}
    traced = trace("implicit", implicit, lengths, 2 * count, parameters)
    return replace(model, mechanism=mechanism, implicit=traced)


def _listed(names: Any) -> list[str]:
    """Return names as a list. A parameter file gives one alone, and a name like `1` as a number."""
    entries = [names] if isinstance(names, (str, float)) else names
    return [f"{name:g}" if isinstance(name, float) else name for name in entries]


def _check_inertia(mechanism: Mechanism, pose: Array) -> None:
    """Raise `ModelError` if some motion of the joints moves no mass, so that M has no inverse."""
    M = mass_at(mechanism, pose)
    sizes = np.sqrt(np.maximum(np.diag(M), 1e-300))
    values, motions = np.linalg.eigh(M / np.outer(sizes, sizes))
    if values[0] < 1e-12:
        idle = [mechanism.joints[i].name for i in np.flatnonzero(np.abs(motions[:, 0]) > 0.1)]
        raise ModelError(
            f"At the pose, {' with '.join(map(repr, idle))} can move without moving any mass. "
            "Give the link an <inertial>, or lock the joint by leaving it out of joints.names."
        )
