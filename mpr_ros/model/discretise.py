"""From differential equations to maps, with the input held over each step (zero-order hold).

The plant takes equal substeps of order four: the classical Runge-Kutta method, or the Rosenbrock
method RODAS4. An affine exosystem ẇ = Aw + b takes its exact step, by the matrix exponential. See
Hairer and Wanner, Solving Ordinary Differential Equations II.
"""

import math
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
import scipy.linalg

from mpr_ros.model.functions import jacobians
from mpr_ros.values import Array

_RADIANS_A_SUBSTEP = 0.02

# RODAS4, from section VI.4 of Hairer and Wanner.
_GAMMA = 0.25
_FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_A = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _FIFTH,
    (*_FIFTH, 1.0),
)
_C = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (
        8.083246795921522,
        -7.981132988064893,
        -31.52159432874371,
        16.31930543123136,
        -6.058818238834054,
    ),
)


def _rk4(rate: Callable[[Any, int], Any], x: Any, step: Any) -> Any:
    """Take one Runge-Kutta step. `rate` is also told how many half steps have passed."""
    k1 = rate(x, 0)
    k2 = rate(x + step / 2 * k1, 1)
    k3 = rate(x + step / 2 * k2, 1)
    k4 = rate(x + step * k3, 2)
    return x + step / 6 * (k1 + k4 + 2 * (k2 + k3))


def runge_kutta(f: Any, a: Any, x: Any, u: Any, w: Any, step: Any) -> list[Any]:
    """Return x and w after a step of the classical explicit method."""
    signal = [w]
    for _ in range(2):
        signal.append(_rk4(lambda value, _: a(value), signal[-1], step / 2))
    return [_rk4(lambda state, halves: f(state, u, signal[halves]), x, step), signal[-1]]


def _rosenbrock(f: Any, a: Any, x: Any, u: Any, w: Any, step: Any) -> list[Any]:
    """Return x and w after a linearly implicit step, which is L-stable and of order four.

        (I − γhJ)·kᵢ = γh·rate(z + Σ aᵢⱼkⱼ) + γ·Σ cᵢⱼkⱼ        with z = (x, w) and J = ∂rate/∂z

    Nothing iterates, so the step is one fixed expression that can be differentiated and compiled.
    """
    nx = x.numel()
    z, slope = ca.vertcat(x, w), ca.vertcat(f(x, u, w), a(w))
    rate = ca.Function("rate", [z, u], [slope])
    solve = _factorised(ca.SX.eye(z.numel()) - _GAMMA * step * ca.jacobian(slope, z))
    stages: list[Any] = []
    for A, C in zip(_A, _C, strict=True):
        point = sum((weight * k for weight, k in zip(A, stages, strict=True)), z)
        carried = sum(_GAMMA * weight * k for weight, k in zip(C, stages, strict=True))
        stages.append(solve(_GAMMA * step * rate(point, u) + carried))
    return ca.cse(ca.vertsplit(point + stages[-1], [0, nx, z.numel()]))


def _factorised(matrix: Any) -> Callable[[Any], Any]:
    """Return b → matrix⁻¹·b, by elimination without pivoting, which no choice of units affects."""
    size = matrix.size1()
    lower, inverses = ca.SX.eye(size), []
    for k in range(size):
        inverses.append(1 / matrix[k, k])
        if k + 1 < size:
            lower[k + 1 :, k] = matrix[k + 1 :, k] * inverses[k]
            matrix[k + 1 :, k + 1 :] -= lower[k + 1 :, k] @ matrix[k, k + 1 :]
    scale = ca.vertcat(*inverses)
    upper = ca.SX.eye(size) + ca.diag(scale) @ ca.triu(matrix, False)
    return lambda b: ca.solve(upper, scale * ca.solve(lower, b))


METHODS = {"explicit": runge_kutta, "implicit": _rosenbrock}


def substep(f: Any, a: Any, method: str) -> Any:
    """Return the function (x, u, w, seconds) → (x, w): one step on ẋ = f(x, u, w), ẇ = a(w)."""
    symbols = [*f.sx_in(), ca.SX.sym("seconds")]
    ends = METHODS[method](f, a, *symbols)
    return ca.Function("substep", symbols, [ca.densify(end) for end in ends])


def plant_flow(step: Any, substeps: int) -> Any:
    """Return the function (x, u, w, seconds) → x that takes `substeps` equal steps."""
    x, u, w, seconds = symbols = step.sx_in()
    share = seconds / substeps
    for _ in range(substeps):
        x, w = step(x, u, w, share)
    return ca.Function("flow", symbols, [x])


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
