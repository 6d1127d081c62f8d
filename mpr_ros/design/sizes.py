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
from mpr_ros.model.linearise import Linearisation
from mpr_ros.model.model import Model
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
        turning: For each entry of w, whether it oscillates.
        growing: Whether it grows without bound.
    """

    x: Array
    u: Array
    w: Array
    y: Array
    readings: Array
    time: float
    times: Array
    turning: Array
    growing: Array


def _time_constant(model: Model) -> float:
    """Return the steps of the fastest of: the signal, the slowest mode, and an unstable one."""
    poles = np.log(np.linalg.eigvals(model.linear.F).astype(complex) + 1e-12)
    moving = np.abs(poles)[np.abs(poles) > 1e-6]
    pace = (fundamental(model) or _SLOWEST / model.dt) * model.dt
    return max(1 / max(pace, moving.min() if moving.size else 0.0, poles.real.max()), 1.0)


def _responses(linear: Linearisation, steps: float) -> Array:
    """Return how far a unit step of each entry of u and then w moves each state in that time."""
    effects = np.hstack([linear.G, linear.B])
    response = largest = np.zeros_like(effects)
    for _ in range(max(round(steps), len(effects))):
        response = linear.F @ response + effects
        largest = np.maximum(largest, np.abs(response))
    return largest


def _moving(effects: Array, sizes: Array, otherwise: Array) -> Array:
    """Return the size of each column's cause that moves some row by that row's size."""
    largest = (effects[sizes > 0] / sizes[sizes > 0, None]).max(axis=0, initial=0.0)
    return np.where(largest > 1e-100, 1 / np.maximum(largest, 1e-100), otherwise)


def _state_sizes(linear: Linearisation, offsets: Array, responses: Array, inputs: Array) -> Array:
    """Return how far each state moves along the signal, or else its rest value or its reach."""
    manifold, (nx, nu) = np.zeros((sum(linear.G.shape), len(linear.w))), linear.G.shape
    with suppress(DesignError):
        manifold = solve_francis(linear)
    spans = np.abs(np.hstack([offsets @ manifold.T, offsets])).max(axis=0)
    # A state that tracking holds still would move if the input did not keep up with the signal.
    x = np.maximum(spans[:nx], (responses * spans[nx:]).max(axis=1))
    rest = np.abs(linear.x) * (np.abs(linear.x) > 1e-12)
    x, by_input = np.where(x > 1e-3 * rest, x, rest), responses[:, :nu]
    reach = (by_input * _moving(by_input, x, inputs)).max(axis=1)
    return np.where(x > 0, x, np.where(reach > 0, reach, 1.0))


def find_sizes(model: Model, signal: Array, inputs: Array) -> Sizes:
    """Return the sizes for the signal from w = `signal`. `inputs` count if all is zero."""
    linear, steps = model.linear, _time_constant(model)
    offsets = orbit(model, signal, _LONGEST_ORBIT) - linear.w
    offsets[np.abs(offsets) < 1e-9 * np.abs(linear.w)] = 0.0
    w, changes = np.abs(offsets).max(axis=0), np.abs(np.diff(offsets, axis=0)).max(axis=0)
    growing = np.abs(offsets[: len(offsets) // 2]).max(axis=0) < 0.9 * w
    turning = (changes > 1e-9 * w) & ~growing
    times = model.dt * np.where(turning, w / np.where(turning, changes, 1.0), steps)

    responses = _responses(linear, steps)
    if model.joints:
        scales = np.array([joint.scale for joint in model.joints])
        x = np.append(scales, scales / (steps * model.dt))
    else:
        x = _state_sizes(linear, offsets, responses, inputs)
    effects = np.vstack([responses, np.abs(np.hstack([linear.J, linear.D]))])
    idle = np.append(inputs, np.where(linear.w != 0, np.abs(linear.w), 1.0))
    u, by_effect = np.split(_moving(effects, np.append(x, np.abs(linear.H) @ x), idle), [model.nu])
    w = np.where(w > 0, w, by_effect)

    def moved(slopes: list[Array]) -> Array:
        """Return the size of a function with these slopes by x, u and w."""
        size = (np.abs(np.hstack(slopes)) * np.concatenate([x, u, w])).max(axis=1)
        return np.where(size > 0, size, 1.0)

    readings = moved(jacobians(model.readings, linear.x, linear.u, linear.w))
    y = moved([linear.H, linear.J, linear.D])
    return Sizes(x, u, w, y, readings, steps * model.dt, times, turning, growing)
