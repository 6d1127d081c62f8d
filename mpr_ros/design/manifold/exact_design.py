"""From the series to the tables that make a design exact for signals up to a given size.

`continuation` solves the regulator equations, `periodic` solves the Riccati equation along their
solution, and `steady_error` measures the result. The tables hold what these add to the series.
"""

from collections.abc import Callable
from dataclasses import replace

import casadi as ca
import numpy as np

from mpr_ros.design.checks.steady_error import SIGNALS, steady_error
from mpr_ros.design.linear.riccati import solve_lqr
from mpr_ros.design.lookup import Series
from mpr_ros.design.manifold import periodic
from mpr_ros.design.manifold.collocation import Collocation
from mpr_ros.design.manifold.continuation import TOLERANCE, Solution, refine_further, solve_manifold
from mpr_ros.design.manifold.exact import ACCURATE, Exact
from mpr_ros.design.manifold.signals import Signals, find_signals
from mpr_ros.design.manifold.table import Table
from mpr_ros.design.series.polynomial import Polynomial
from mpr_ros.design.weights import Weights
from mpr_ros.errors import DesignError
from mpr_ros.model.functions import evaluate_rows
from mpr_ros.model.model import Model
from mpr_ros.model.scaling import diagonal_scales, in_units, natural_units, spans
from mpr_ros.values import Array

_TERMS = 40_000
"""The most in the table of θ and α. That of the cost has at most a tenth as many."""
_WITHIN_REACH, _EFFORT = 5e-5, 4
"""A design that just misses is tried again with this many times the points and the terms."""
_SHAPE_TOLERANCE = 1e-6
_SHAPE_ENTRIES = 100_000
"""In the matrices P of all the points together."""
_CONVERGES = 0.05
"""How far Al'brekht's series may be from the Riccati solution, and still be kept."""


def design_exact(
    model: Model,
    weights: Weights,
    series: Series,
    signal: Array,
    progress: Callable[[str], None],
) -> Exact:
    """Return the tables that make `series` exact for signals up to the size of `signal`.

    Raises:
        DesignError: There are none. The message is a clause that says why.
    """
    signals = find_signals(model, signal)
    degree = _best_degree(model, series.manifold, signals)
    equations = Collocation(model, signals.travelling(series.manifold.through(degree)))
    found = solve_manifold(equations, signals, progress)
    progress("Riccati equation along the orbits")
    root, shape = _shape(weights, equations, found, series)

    def measured(found: Solution, terms: int) -> Exact:
        grid, units = found.grid, equations.spans(found.grid, found.added)[: model.nx + model.nu]
        manifold = Table.of(grid.coefficients(found.added), units, TOLERANCE / 10, terms)
        exact = Exact(grid.signals, degree, manifold, root, shape, np.inf)
        error = steady_error(model, weights, exact.lookup(series), grid.signals.sample(SIGNALS))
        return replace(exact, error=error)

    exact = measured(found, _TERMS)
    if not exact.error < 1:
        raise DesignError("the feedback about the solution that was found does not track")
    if ACCURATE / 2 < exact.error < _WITHIN_REACH:
        finer = measured(refine_further(equations, found, _EFFORT, progress), _EFFORT * _TERMS)
        exact = finer if finer.error < exact.error / 2 else exact
    return exact


def _best_degree(model: Model, series: Polynomial, signals: Signals) -> int:
    """Return the degree at which the series errs least, since it may diverge."""
    W, w = signals.sample(32), model.a.sx_in(0)
    nx, rest = model.nx, model.linear.w
    first = evaluate_rows(
        ca.Function("linear", [w], [signals.travelling(series.through(1))(w - rest)]), W
    )
    units = np.delete(spans(model.linear, first, W), slice(nx, nx + model.nu))

    def error(degree: int) -> float:
        now, after = (signals.travelling(series.through(degree))(v - rest) for v in (w, model.a(w)))
        point = (now[:nx], now[nx:], w)
        miss = ca.vertcat(model.f(*point) - after[:nx], model.h(*point))
        worst = abs(evaluate_rows(ca.Function("miss", [w], [miss]), W) / units).max()
        if np.isfinite(worst):
            return max(worst, 1e-13)
        # Of series that all leave the model's domain, the lowest is the best guess.
        return np.finfo(float).max * (1 - 0.1 / degree)

    return min(range(series.basis.degree, 0, -1), key=error)


def _shape(
    weights: Weights, equations: Collocation, found: Solution, series: Series
) -> tuple[Array, Table]:
    """Return the `root` and the `shape` of `Exact`."""
    model, grid = equations.model, found.grid
    while grid.size * model.nx**2 > _SHAPE_ENTRIES:
        coarser = grid.stepped(int(np.argmax(grid.counts)), -1)
        if coarser.counts == grid.counts:
            break
        grid = coarser
    manifold = equations.manifold(grid, grid.values(found.grid.coefficients(found.added)))
    lqr = solve_lqr(model, weights)

    # Balanced units serve the doubling. Then each state takes the unit that costs 1.
    x, u, _ = natural_units(model.linear, lqr.C, lqr.D)
    system = periodic.linearise_along(model, weights, manifold, grid.points)
    system = in_units(system, x, u, np.ones(len(lqr.C)))
    solution = periodic.solve_periodic(grid, system, lqr.P * np.outer(x, x))
    if solution is None:
        raise DesignError(
            "no feedback stabilises the solution for all these signals with these weights"
        )
    P, K = solution[0], solution[1] * u[:, None] / x
    sizes = diagonal_scales(P, negligible=1e-13)
    P, x = P / np.outer(sizes, sizes), x / sizes
    L = periodic.root(P)

    by_series = _slopes_in_z(model, series, grid.points)
    L_base, K_base = by_series[:, : -model.nu] * x, by_series[:, -model.nu :]
    turned = periodic.nearest_factor(L, L_base)
    whole = abs(periodic.transposed(turned) @ turned - P).max() < 100 * _SHAPE_TOLERANCE
    # Along a ramp, no series in w converges.
    if whole and not len(grid.signals.speeds) and abs(turned - L_base).max() < _CONVERGES:
        L, root = turned, np.zeros((0, 0))
    else:
        L_base, K_base = periodic.root(lqr.P * np.outer(x, x)), lqr.K
        root = L_base / x

    added = np.concatenate([(L - L_base) / x, K - K_base], axis=1).reshape(grid.size, -1)
    gains = abs(K * x).max(axis=(0, 2))
    units = np.outer(np.concatenate([np.ones(L.shape[1]), np.where(gains > 0, gains, 1.0)]), 1 / x)
    return root, Table.of(grid.coefficients(added), units.ravel(), _SHAPE_TOLERANCE, _TERMS // 10)


def _slopes_in_z(model: Model, series: Series, signals: Array) -> Array:
    """Return the Jacobian in z of the squares stacked on β, at z = 0 and each row of w."""
    z, w = ca.SX.sym("z", model.nx), ca.SX.sym("w", model.nw)
    both = ca.vertcat(z, w - model.linear.w)
    slope = ca.jacobian(ca.vertcat(series.squares(both), series.beta(both)), z)
    function = ca.Function("slope", [w], [ca.densify(ca.substitute(slope, z, 0 * z).T)])
    return evaluate_rows(function, signals).reshape(len(signals), -1, model.nx)
