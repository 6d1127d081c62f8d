"""A plant's own scales, from which the estimator takes its noises.

A state's size is how far it moves while the plant tracks. Whatever acts on the plant, be it an
input, a disturbance or a parameter, has the size that moves a state or an output by its own within
the dominant time constant. So none of this depends on the units or on the control rate.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mpr_ros.design.series.fbi import solve_francis
from mpr_ros.design.tracking import fundamental, orbit
from mpr_ros.errors import DesignError
from mpr_ros.model.functions import jacobians
from mpr_ros.model.model import Model
from mpr_ros.model.scaling import spans
from mpr_ros.values import Array

_LONGEST_ORBIT = 20_000
_SLOWEST = 0.03
"""Radians a step: the least pace of a plant whose signal does not oscillate."""


@dataclass(frozen=True, eq=False)
class Sizes:
    """How far each entry of x, u, w, y and the readings moves.

    Attributes:
        time: The dominant time constant, in seconds.
        times: For each entry of w, the seconds in which it moves by its size; else `time`.
        growing: For each entry of w, whether it grows without bound.
    """

    x: Array
    u: Array
    w: Array
    y: Array
    readings: Array
    time: float
    times: Array
    growing: Array


def _time_constant(model: Model) -> float:
    """Return the steps of the fastest of: the signal, the slowest mode, and an unstable one."""
    poles = np.log(np.linalg.eigvals(model.linear.F).astype(complex) + 1e-12)
    moving = np.abs(poles)[np.abs(poles) > 1e-6]
    pace = (fundamental(model) or _SLOWEST / model.dt) * model.dt
    return max(1 / max(pace, moving.min() if moving.size else 0.0, poles.real.max()), 1.0)


def find_sizes(model: Model, signal: Array) -> Sizes:
    """Return the sizes for the signal from w = `signal`."""
    linear, steps, nx = model.linear, _time_constant(model), model.nx
    path = orbit(model, signal, _LONGEST_ORBIT)
    offsets, rest = np.abs(path - linear.w), np.append(linear.x, linear.u)
    w, changes = offsets.max(axis=0), np.abs(np.diff(path, axis=0)).max(axis=0)
    w[w < 1e-9 * np.abs(linear.w)] = 0.0
    moving = changes > 1e-9 * np.maximum(w, np.abs(linear.w))
    times = model.dt * np.where(moving, w / np.where(moving, changes, 1.0), steps)
    growing = moving & (offsets[: len(path) // 2].max(axis=0) < 0.9 * w)

    if model.joints:
        scales = np.array([joint.scale for joint in model.joints])
        x = np.append(scales, scales / (steps * model.dt))
    else:
        manifold = np.zeros((len(rest), model.nw))
        with suppress(DesignError):
            manifold = solve_francis(linear)
        x = spans(linear, rest + (path - linear.w) @ manifold.T, path, steps)[:nx]
        x = np.where(x > 1e-3 * np.abs(linear.x), x, np.abs(linear.x))

    y = np.abs(linear.H) @ x
    effects = np.hstack([linear.G, linear.B])
    response, largest = np.zeros_like(effects), np.zeros(effects.shape[1])
    for _ in range(round(steps)):
        response = linear.F @ response + effects
        largest = np.maximum(largest, (np.abs(response) / x[:, None]).max(axis=0))
    direct = np.abs(np.hstack([linear.J, linear.D]))[y > 0] / y[y > 0, None]
    largest = np.maximum(largest, direct.max(axis=0, initial=0.0))
    u, by_effect = np.split(1 / np.where(largest > 1e-100, largest, 1.0), [model.nu])
    w = np.where(w > 0, w, by_effect)

    def moved(slopes: list[Array]) -> Array:
        """Return the size of a function with these slopes by x, u and w."""
        size = (np.abs(np.hstack(slopes)) * np.concatenate([x, u, w])).max(axis=1)
        return np.where(size > 0, size, 1.0)

    readings = moved(jacobians(model.readings, linear.x, linear.u, linear.w))
    y = moved([linear.H, linear.J, linear.D])
    return Sizes(x, u, w, y, readings, steps * model.dt, times, growing)
