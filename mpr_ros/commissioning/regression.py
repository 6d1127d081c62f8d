"""The parameters that fit most of the rows, and how far they can be trusted.

The acceleration is regressed on the torque and the other terms. A knock is then an error in the
response, which a robust loss can ignore. The other way round it would drag the inertia to zero.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation, binary_propagation

from mpr_ros.commissioning.equation import Equation
from mpr_ros.commissioning.motion import Motion, Track
from mpr_ros.values import Array

DELAYS = (-0.06, 0.25)
"""The range that is searched, in seconds."""
_BLOCKS = 16
_STARTS = 48
_LEAST_ROWS, _MOST_ROWS = 40, 20_000
_LEAST_SCATTER = 0.02
"""No residual under a few times this part of the torque is a disturbance."""
_USUAL_DELAY = 0.05
"""The standard deviation of a delay of which the recording says nothing."""


def rms(values: Array) -> float:
    """Return the root mean square, which is never quite zero."""
    return max(math.sqrt(np.mean(values**2)), 1e-30)


@dataclass(frozen=True)
class Solution:
    """A fit to the rows of an `Equation`.

    Attributes:
        values: The coefficients of its terms: J, b, c and the two parts of g. Then the delay.
        covariance: Of `values`.
        torque: The rows of the torque, delayed.
        kept: Which rows were used.
        scatter: The usual size of their residual.
    """

    equation: Equation
    values: Array
    covariance: Array
    torque: Array
    kept: NDArray[np.bool_]
    scatter: float

    @property
    def residual(self) -> Array:
        """The torque that the fit does not account for."""
        return self.torque - self.equation.terms @ self.values[:5]

    @property
    def unexplained(self) -> float:
        """The RMS residual over the RMS torque, in the rows that were used."""
        return rms(self.residual[self.kept]) / rms(self.torque[self.kept])

    @property
    def doubts(self) -> tuple[float, float]:
        """The relative standard errors of the inertia and of gravity's torque.

        A gravity torque matters only as far as it counts beside the torque that was applied.
        """
        size = max(math.hypot(*self.values[3:5]), rms(self.torque[self.kept]))
        gravity = math.sqrt(np.trace(self.covariance[3:5, 3:5])) / size
        return math.sqrt(self.covariance[0, 0]) / abs(self.values[0]), gravity


def _norms(columns: Array) -> Array:
    return np.maximum(np.linalg.norm(columns, axis=0), 1e-30)


def least_squares(columns: Array, response: Array) -> Array:
    """Return the coefficients of columns of any size."""
    norms = _norms(columns)
    return np.linalg.lstsq(columns / norms, response, rcond=1e-10)[0] / norms


def _gain(table: Array, faint: float) -> Array:
    """Regress the first column on the others. The last, the torque, counts for `faint` or more."""
    gain = least_squares(table[:, 1:], table[:, 0])
    gain[-1] = math.copysign(max(abs(gain[-1]), faint), gain[-1])
    return gain


def _start(equation: Equation, torque: Array | None) -> tuple[float, Array]:
    """Return the delay and the residual of the best fit to a few blocks, by its median."""
    count = len(equation.time)
    rows = np.arange(count)[:: 1 + count // 1500]
    member = rows * _BLOCKS // count == np.arange(_BLOCKS)[:, None]
    chosen = np.random.default_rng(0).permuted(np.tile(np.arange(_BLOCKS), (_STARTS, 1)), axis=1)
    subsets = chosen < np.linspace(3, 8, _STARTS)[:, None]
    runs = (np.arange(_BLOCKS) - np.arange(_BLOCKS)[:, None]) % _BLOCKS < _BLOCKS // 3
    subsets = np.vstack([subsets, runs, np.ones(_BLOCKS)])

    def attempt(delay: float) -> tuple[float, float, Array]:
        table = np.column_stack([equation.terms, equation.torque(delay, torque)])
        table /= _norms(table)
        products = table[rows, :, None] * table[rows, None, :]
        grams = (subsets @ (member @ products.reshape(len(rows), -1))).reshape(-1, 6, 6)
        fits = np.linalg.solve(grams[:, 1:, 1:] + 1e-12 * np.eye(5), grams[:, 1:, :1])[:, :, 0]
        misses = np.median(np.abs(table[rows, 0] - fits @ table[rows, 1:].T), axis=1)
        best = np.argmin(misses)
        # A sine that is half a period late looks like a reversed one, so short delays are favoured.
        miss = misses[best] * (1 + 0.1 * abs(delay) / _USUAL_DELAY)
        return miss, delay, table[:, 0] - table[:, 1:] @ fits[best]

    step = max(equation.span / 2, 0.01)
    delays = step * np.arange(math.ceil(DELAYS[0] / step), math.floor(DELAYS[1] / step) + 1)
    return min(map(attempt, delays), key=lambda result: result[0])[1:]


def solve(equation: Equation, torque: Array | None = None) -> Solution:
    """Fit with Cauchy's loss, leaving out the stretches that stand far above the rest.

    Args:
        equation: Its rows.
        torque: On the motion's grid, in place of the recorded one.
    """
    delay, residual = _start(equation, torque)
    acceleration, nudge = equation.terms[:, 0], equation.motion.step
    # What one count, or the noise where m(t) changes, can do to a row is no disturbance either.
    motion, reach = equation.motion, math.hypot(equation.span, equation.motion.width)
    jolt = 0.08 * motion.samples.step / reach**2 + 0.15 * motion.speed_noise / reach
    faint = 1e-6 * rms(acceleration) / np.abs(motion.torque).max()
    scatter = 1.4826 * np.median(np.abs(residual)) + 1e-300
    # Rows that are next to each other in the table can be far apart in time.
    place = np.round((equation.time - equation.time[0]) / equation.span).astype(int)
    for _ in range(12):
        size = np.zeros(place[-1] + 1)
        size[place] = np.abs(residual) / scatter
        kept = ~binary_dilation(binary_propagation(size > 5, mask=size > 2.5))[place]
        kept |= kept.sum() < 0.7 * _LEAST_ROWS
        root = kept / np.sqrt(1 + (size[place] / 2.4) ** 2)
        early, now, late = (equation.torque(delay + d, torque) for d in (-nudge, 0.0, nudge))
        table = np.column_stack([equation.terms, (early - late) / (2 * nudge), now])
        gain = _gain(root[:, None] * table, faint)
        # One more row says that the delay is short, for when the motion does not tell.
        pull = rms(residual[kept]) / abs(gain[5]) * 2 / _USUAL_DELAY
        weighted = np.vstack([root[:, None] * table, [0, 0, 0, 0, 0, pull, -pull * delay]])
        gain = _gain(weighted, faint)
        residual = acceleration - table[:, 1:] @ gain
        values = np.append(1.0, -gain[:5]) / gain[5]
        scatter = max(
            1.4826 * np.median(np.abs(residual[kept])),
            _LEAST_SCATTER * max(rms(gain[5] * now[kept]), rms(acceleration[kept]) / 2),
            jolt,
        )
        delay = float(np.clip(delay + np.clip(values[5], -reach, reach), *DELAYS))
    covariance = _covariance(weighted[np.append(kept, True)], values, faint)
    values[5], noise = delay, scatter * abs(values[0])
    return Solution(equation, values, covariance, equation.torque(delay, torque), kept, noise)


def solve_best(track: Track) -> Solution | None:
    """Return the surest fit among windows of many widths, or None if it moves too briefly."""
    width, solutions = max(1.25 * track.width, np.ptp(track.time) / _MOST_ROWS), []
    while width < np.ptp(track.time) / _LEAST_ROWS:
        equation = Equation(Motion(track, max(track.width, width / 5)), width)
        if len(equation.time) >= _LEAST_ROWS:
            solutions.append(solve(equation))
        width *= 1.6

    def cost(solution: Solution) -> float:
        # Leaving out more always looks better, so it has a price.
        doubt = math.hypot(max(solution.doubts), 0.1 * solution.unexplained, 0.01)
        return doubt / solution.kept.mean() ** 2

    return min(solutions, key=cost, default=None)


def _covariance(table: Array, values: Array, faint: float) -> Array:
    """Add up three doubts about `values`, which map the table's first columns to its last."""
    terms, torque = table[:, :6], table[:, 6]
    # Chance: how the fit changes without each block of the recording.
    count = min(_BLOCKS, max(len(table) // 10, 4))
    block = np.append(np.arange(len(table) - 1) * count // (len(table) - 1), -1)
    gains = np.array([_gain(table[block != k], faint) for k in range(count)])
    fits = np.column_stack([np.ones(count), -gains[:, :5]]) / gains[:, 5:]
    chance = np.cov(fits.T, bias=True) * (count - 1)
    # Noise and feedback: regressions in the two directions err to opposite sides.
    gap = (values - least_squares(terms, torque)) / 2
    # What the model lacks: a part of the residual may mimic a term, alike in every block.
    norms = _norms(terms)
    inverse = np.linalg.inv((terms / norms).T @ (terms / norms) + 1e-14 * np.eye(6))
    # Among few rows, which overlap, chance alone makes that part larger.
    part = 1 / 8**2 + 2 / (len(table) - 20)
    mimicry = part * inverse / np.outer(norms, norms) * np.sum((torque - terms @ values) ** 2)
    return chance + np.outer(gap, gap) + mimicry
