"""The cheapest integrator that is accurate enough for a plant.

This is local error control, done once and not at every step, so that a step is a fixed expression.
An integrator's error is the larger of two, with Φ its step on the linear part ẋ = Ax:

    ρ(|Φ − exp(A·dt)|)        and        |step − CVODES| / size        at typical points

where ρ is the spectral radius. The choice of points is a heuristic; see `motions`.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import casadi as ca
import numpy as np
import scipy.linalg

from mpr_ros.model.discretise import METHODS, substep
from mpr_ros.model.functions import Numeric, jacobians
from mpr_ros.model.integration.motions import typical_motions
from mpr_ros.model.scaling import balance_norms
from mpr_ros.values import Array

TOLERANCE = 1e-6

_SUBSTEPS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64, 96, 128)
_USUAL_OPERATIONS, _MOST_OPERATIONS = 12_500, 50_000
"""In one step. Beyond the first, a design is slow, which only a gross miss is worth."""
_GROSS = 100
_EXCUSED = 0.1
"""The share of the points that may lie on a corner, where no number of substeps is enough."""


@dataclass(frozen=True)
class Integration:
    """How a continuous model is integrated. Its text says so, and what to change if it errs.

    Attributes:
        method: "explicit" or "implicit".
        substeps: In one step.
        error: Of one step, as a share of the size of each state's motion.
        tolerance: On `error`.
        chosen_for: The derivatives (f, a) that the substeps were chosen for; None if given.
    """

    method: str
    substeps: int
    error: float
    tolerance: float
    chosen_for: tuple[Any, Any] | None = field(default=None, repr=False, compare=False)

    @property
    def accurate(self) -> bool:
        """Whether the error is within the tolerance."""
        return self.error <= self.tolerance

    def __str__(self) -> str:
        steps = f"{self.substeps} {self.method} substep{'s' * (self.substeps > 1)}"
        if self.accurate:
            return f"{steps}; a step errs by {self.error:.1e} of the motion"
        size = f"errs by {self.error:.1e} of the motion" if self.error < 1 else "is wholly wrong"
        method = " with method='implicit'" * (self.method == "implicit")
        cure = f"Give the model more `substeps`{method}, shorten dt, smooth any corner"
        if self.chosen_for is None:
            cure = "Leave `substeps` out or raise it"
        return (
            f"With {steps}, a step {size}, above the tolerance of {self.tolerance:g}. "
            f"{cure}, or accept the error with `tolerance`."
        )


def true_ends(f: Any, a: Any, dt: float, points: Array, sizes: Array) -> Array:
    """Return x after `dt` from each row (x, u, w), by CVODES, or NaN where that fails.

    A row of `sizes` has the size of each entry of x that its error is to be small against.
    """
    x, u, w = f.sx_in()
    nx, nu = x.numel(), u.numel()
    moved, scale = ca.SX.sym("moved", nx + w.numel()), ca.SX.sym("scale", nx + w.numel())
    state, signal = ca.vertsplit(ca.vertcat(x, w) + scale * moved, [0, nx, moved.numel()])
    rate = dt * ca.vertcat(f(state, u, signal), a(signal)) / scale
    options = {
        "abstol": 1e-11,
        "reltol": 1e-11,
        "max_num_steps": 20_000,
        "disable_internal_warnings": True,
        "show_eval_warnings": False,
    }
    problem = {"x": moved, "p": ca.vertcat(x, u, w, scale), "ode": rate}
    integrator = ca.integrator("true", "cvodes", problem, 0, 1, options)
    signal_size = np.abs(points[:, nx + nu :]).max(axis=0)
    ends = np.full((len(points), nx), math.nan)
    for end, point, size in zip(ends, points, sizes, strict=True):
        scales = np.concatenate([size, signal_size])
        scales[scales == 0] = 1.0
        with suppress(RuntimeError):
            found = integrator(x0=0, p=np.concatenate([point, scales]))["xf"].full().ravel()
            end[:] = point[:nx] + (scales * found)[:nx]
    return ends


class _Trial:
    """Measures integrators on a plant's typical motions, and on every mode of its linear part."""

    def __init__(
        self, f: Any, a: Any, dt: float, rest: list[Array], scales: Sequence[float]
    ) -> None:
        self._dt, self._rest = dt, rest
        nx, nu = rest[0].size, rest[1].size
        motions = typical_motions(f, a, dt, rest, scales)
        # Below this, a difference in x is its rounding.
        sizes = motions.scales + 1e-5 * np.abs(rest[0])
        ends = true_ends(f, a, dt, motions.points, sizes)
        known = np.isfinite(ends).all(axis=1)
        self._ends, points = ends[known], motions.points[known]
        self._sizes = sizes[known] + np.abs(self._ends - points[:, :nx])
        # A state that the linear part leaves still is judged by the most that it moves.
        self._sizes += (motions.scales[known] == 0) * self._sizes.max(axis=0, initial=0.0)
        self._starts = np.split(points, [nx, nx + nu], axis=1)

        A = jacobians(f, *rest)[0]
        A = balance_norms(np.where(np.isfinite(A), A, 0.0))[0]
        x, u, w = f.sx_in()
        self._linear = ca.Function("linear", [x, u, w], [ca.sparsify(ca.DM(A)) @ x]), a
        self._exact = scipy.linalg.expm(A * dt)

    def on_modes(self, method: str) -> Any:
        """Return the function seconds → the matrix of one substep on the linear part."""
        step = substep(*self._linear, method)
        x, _, _, seconds = step.sx_in()
        slope = ca.jacobian(step(x, *self._rest[1:], seconds)[0], x)
        return ca.Function("modes", [x, seconds], [slope])

    def error(self, step: Any, modes: Any, substeps: int) -> float:
        """Return the larger of the error on the modes and that at all but the excused points."""
        seconds = self._dt / substeps
        miss = np.abs(np.linalg.matrix_power(modes(0, seconds).full(), substeps) - self._exact)
        if not (np.isfinite(miss).all() and len(self._ends)):
            return math.inf
        # The spectral radius is the one norm that no choice of units changes.
        linear = _radius(miss) / max(_radius(self._exact), 1)
        x, u, w = (part.ravel() for part in self._starts)
        many = Numeric(step.map(len(self._ends)))
        for _ in range(substeps):
            x = many(x, u, w, seconds)
            w = many.outputs[1]
        misses = np.abs(x.reshape(self._ends.shape) - self._ends) / (self._sizes + 1e-300)
        errors = np.sort(np.where(np.isnan(misses), math.inf, misses).max(axis=1))
        return float(max(linear, errors[-1 - int(_EXCUSED * len(errors))]))


def _radius(matrix: Array) -> float:
    return np.abs(np.linalg.eigvals(matrix)).max()


def choose_integration(
    f: Any,
    a: Any,
    dt: float,
    rest: list[Array],
    method: str | None,
    substeps: int | None,
    tolerance: float,
    scales: Sequence[float],
) -> Integration:
    """Return the integration with the fewest operations that meets `tolerance`.

    If none does, return the cheapest that is nearly as good as the best. `method` and `substeps`
    narrow the choice, `rest` is the operating point, and `scales` are those of any joints.
    """

    def candidates(name: str) -> Iterator[tuple[int, str, int, Any, Any]]:
        step, modes = substep(f, a, name), trial.on_modes(name)
        for count in [substeps] if substeps else _SUBSTEPS:
            cost = count * step.n_instructions()
            if substeps or count <= 4 or cost <= _MOST_OPERATIONS:
                yield cost, name, count, step, modes

    if substeps and not method:
        method = "explicit"
    names = [method] if method else list(METHODS)
    chosen = Integration("", 0, math.inf, tolerance, None if substeps else (f, a))
    tried: list[Integration] = []
    with np.errstate(all="ignore"):
        trial = _Trial(f, a, dt, rest, scales)
        for cost, name, count, step, modes in heapq.merge(*map(candidates, names)):
            if cost > _USUAL_OPERATIONS and any(t.error < _GROSS * tolerance for t in tried):
                break
            error = trial.error(step, modes, count)
            tried.append(replace(chosen, method=name, substeps=count, error=error))
            if tried[-1].accurate:
                return tried[-1]
    best = min(each.error for each in tried)
    return next(each for each in tried if each.error <= 3 * best)
