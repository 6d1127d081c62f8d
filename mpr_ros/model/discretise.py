"""From differential equations to maps, with the input held over each step."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
import scipy.linalg

from mpr_ros.model.functions import Numeric, jacobians
from mpr_ros.values import Array

_SUBSTEP_CHOICES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_STEP_ERROR = 1e-6
_RADIANS_A_SUBSTEP = 0.02


def _rk4(rate: Callable[[Any, int], Any], x: Any, step: Any) -> Any:
    """Take one Runge-Kutta step. `rate` is also told how many half steps have passed."""
    k1 = rate(x, 0)
    k2 = rate(x + step / 2 * k1, 1)
    k3 = rate(x + step / 2 * k2, 1)
    k4 = rate(x + step * k3, 2)
    return x + step / 6 * (k1 + k4 + 2 * (k2 + k3))


def plant_flow(f: Any, a: Any, substeps: int) -> Any:
    """Return the function (x, u, w, seconds) → x that integrates ẋ = f(x, u, w), ẇ = a(w)."""
    x, u, w = f.sx_in()
    seconds = ca.SX.sym("seconds")
    step = seconds / substeps
    signal = [w]
    for _ in range(2 * substeps):
        signal.append(_rk4(lambda value, _: a(value), signal[-1], step / 2))

    def rate_from(start: int) -> Callable[[Any, int], Any]:
        return lambda state, halves: f(state, u, signal[start + halves])

    end = x
    for k in range(substeps):
        end = _rk4(rate_from(2 * k), end, step)
    return ca.Function("flow", [x, u, w, seconds], [ca.densify(end)])


def exosystem_flow(a: Any, dt: float, w_eq: Array) -> Any:
    """Return the function (w, seconds) → w that integrates ẇ = a(w) for up to about `dt`."""
    w, seconds = a.sx_in(0), ca.SX.sym("seconds")
    (A,) = jacobians(a, w_eq)
    speed = np.abs(np.linalg.eigvals(np.nan_to_num(A))).max(initial=0.0)
    fewest = 1 if ca.is_linear(a(w), w) else 8
    substeps = min(max(math.ceil(speed * dt / _RADIANS_A_SUBSTEP), fewest), 64)
    end = w
    for _ in range(substeps):
        end = _rk4(lambda value, _: a(value), end, seconds / substeps)
    return ca.Function("exoflow", [w, seconds], [ca.densify(end)])


def exosystem_map(a: Any, flow: Any, dt: float) -> Any:
    """Return w → w⁺. An affine exosystem is exact, so its amplitude never drifts."""
    w = a.sx_in(0)
    size = w.numel()
    if size == 0 or not ca.is_linear(a(w), w):
        return ca.Function("a", [w], [flow(w, dt)])
    generator = np.zeros((size + 1, size + 1))
    (generator[:size, :size],) = jacobians(a, np.zeros(size))
    generator[:size, size] = a(np.zeros(size)).full().ravel()
    exact = ca.sparsify(ca.DM(scipy.linalg.expm(generator * dt)[:size]))
    return ca.Function("a", [w], [ca.densify(exact @ ca.vertcat(w, 1))])


def probes(centre: list[Array], count: int) -> list[list[Array]]:
    """Return fixed points spread over the unit box about `centre`, the same on every machine."""
    ends = np.cumsum([part.size for part in centre])
    index = np.arange(1, count * ends[-1] + 1).reshape(count, -1)
    return [np.split(np.concatenate(centre) + row, ends[:-1]) for row in np.sin(index**2)]


def enough_substeps(f: Any, a: Any, dt: float, centre: list[Array]) -> int:
    """Return the fewest Runge-Kutta substeps that err by under 1e-6 a step at most probes."""
    points = probes(centre, 12)

    def ends(substeps: int) -> Array:
        flow = Numeric(plant_flow(f, a, substeps))
        return np.array([flow(*point, dt) for point in points])

    # A probe may lie outside the plant's domain, where the rate itself is not finite.
    points = [point for point in points if f(*point).is_regular()] or [centre]
    for substeps in _SUBSTEP_CHOICES:
        with np.errstate(invalid="ignore"):
            errors = np.abs(ends(substeps) - ends(2 * substeps)).max(axis=1)
        # A few probes may lie near a singularity, where no number of substeps is enough.
        if np.mean(errors < _STEP_ERROR) >= 0.75:
            break
    return substeps
