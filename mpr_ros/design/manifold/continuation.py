"""Growing the signals from nothing to their full size, and the grid until it resolves them.

This is natural-parameter continuation in the signals' size s. The solution at s, times (s′/s)², is
Newton's guess at s′, and a stride that fails is halved. See Allgower and Georg, Introduction to
Numerical Continuation Methods, 2003.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mpr_ros.design.manifold.collocation import Collocation
from mpr_ros.design.manifold.grid import Grid
from mpr_ros.design.manifold.signals import MARGIN, Signals
from mpr_ros.errors import DesignError
from mpr_ros.values import Array

TOLERANCE = 1e-10
"""What the grid is refined for, relative to the span of each state and input."""

_ROUGH = 3e-3
_LAST_STEP = 1e-6
_MOST_POINTS = 120_000
_MOST_WORK = 4e8
_SHORTEST_STRIDE = 1 / 100


@dataclass(frozen=True, eq=False)
class Solution:
    """What θ and α add to their series, as a row for each point of the grid."""

    grid: Grid
    added: Array


def solve_manifold(
    equations: Collocation, signals: Signals, progress: Callable[[str], None]
) -> Solution:
    """Solve the regulator equations for these signals, or for as large a part as has a solution.

    Raises:
        DesignError: The grid would be too large, or not even a small part has a solution.
    """
    most = _most_points(equations)
    if Grid.coarsest(signals).size > most:
        raise DesignError(
            f"its {np.count_nonzero(signals.high)} oscillators and constants need more than the "
            f"{most} collocation points that are the limit for this plant"
        )
    reached, found = _grow(equations, signals, most)
    if reached * MARGIN < 1 and signals.low.any():
        # A level that can rise by so much often cannot fall by as much.
        one_sided = replace(signals, low=signals.low * (MARGIN - 1))
        further, other = _grow(equations, one_sided, most)
        if further > reached:
            reached, found = further, other
    if reached == 0:
        raise DesignError("Newton's method finds no solution of the regulator equations")
    if reached < 1:
        # The solution ends at a singularity, and a series converges only well short of that.
        factor = 1 / (reached * MARGIN) if reached * MARGIN >= 1 else 0.9
        found = _rescaled(equations, found, factor) or found
    return _refine(equations, found, TOLERANCE, most, progress)


def refine_further(
    equations: Collocation, found: Solution, effort: int, progress: Callable[[str], None]
) -> Solution:
    """Return the solution on a grid with up to `effort` times the usual limit of points."""
    most = effort * _most_points(equations)
    # Here the grid limits the accuracy, so Newton's last step would be wasted.
    return _refine(equations, found, TOLERANCE, most, progress, last_step=1e-4)


def _most_points(equations: Collocation) -> int:
    return int(min(_MOST_POINTS, _MOST_WORK / equations.work))


def _grow(equations: Collocation, signals: Signals, most: int) -> tuple[float, Solution]:
    """Follow the solution out from rest, and return the fraction of the size that was reached."""
    reached, stride = 0.0, 0.5
    grid = Grid.coarsest(signals)
    found = Solution(grid, np.zeros((grid.size, equations.model.nx + equations.model.nu)))
    while reached < 1 and stride > _SHORTEST_STRIDE:
        goal = min(reached + stride, 1.0)
        if further := _rescaled(equations, found, goal / (reached or 1.0)):
            reached, found = goal, _refine(equations, further, _ROUGH, most // 16)
        else:
            stride = (goal - reached) / 2
    return reached, found


def _rescaled(equations: Collocation, known: Solution, factor: float) -> Solution | None:
    grid = Grid(known.grid.signals.scaled(factor), known.grid.counts)
    # Along a ramp, most of what is added is there at any speed.
    growth = 1.0 if len(grid.signals.speeds) else factor**2
    added = equations.solve(grid, known.added * growth, _LAST_STEP)
    return None if added is None else Solution(grid, added)


def _refine(
    equations: Collocation,
    found: Solution,
    tolerance: float,
    most: int,
    progress: Callable[[str], None] = lambda stage: None,
    last_step: float = _LAST_STEP,
) -> Solution:
    """Refine the grid until the series' last terms are below `tolerance`, or it is at its limit."""
    before = np.inf
    while True:
        grid, width = found.grid, found.added.shape[1]
        series = grid.coefficients(found.added)
        tails = grid.tails(series / equations.spans(grid, found.added)[:width])
        finer = _finer(grid, tails, tolerance, most)
        at_rounding = before / 2 < tails.max() < 100 * TOLERANCE
        if finer.counts == grid.counts or at_rounding:
            return found
        progress(f"exact manifold on {finer.size} points")
        added = equations.solve(finer, finer.values(series), last_step)
        if added is None:
            return found
        found, before = Solution(finer, added), tails.max()


def _finer(grid: Grid, tails: Array, tolerance: float, most: int) -> Grid:
    """Spend points on the worst axis in turn, supposing that the terms fall geometrically."""
    finer, expected = grid, tails.copy()
    while expected.max() > tolerance:
        axis = int(expected.argmax())
        trial = finer.stepped(axis, 1)
        growth = trial.counts[axis] / grid.counts[axis]
        if trial.counts == finer.counts or trial.size > most or growth > 2.4:
            # Nothing is gained by making the other axes far better than this one.
            tolerance = max(tolerance, expected[axis] / 10)
            expected[axis] = 0.0
        else:
            finer = trial
            expected[axis] = min(tails[axis], 0.5) ** growth
    return finer
