"""Quick linear fits of one joint's equation alone, which need no guess and know no physics.

They find where the full fit starts, and rank the alternatives to it. The acceleration is the
response, as it is there. The start is the best by its median of many fits to subsets: Rousseeuw,
"Least median of squares regression", Journal of the American Statistical Association 79(388), 1984.
"""

import math

import numpy as np

from mpr_ros.commissioning.identification.equation import Equations
from mpr_ros.commissioning.identification.least_squares import BLOCKS, norms, regress
from mpr_ros.commissioning.identification.parameters import USUAL_DELAY
from mpr_ros.values import Array

DELAYS = (-0.06, 0.25)
"""The range that is searched, in seconds."""
_STARTS = 48


def scatter(residual: Array) -> float:
    """Return a mean size that a few knocks do not dominate."""
    return float(np.mean(np.sqrt(np.abs(residual))) ** 2)


def quick_miss(table: Array, torque: Array) -> float:
    """Return the scatter of the acceleration about a robust fit with a fixed delay."""
    columns, root = np.column_stack([table[:, 1:], torque]), np.ones(len(torque))
    for _ in range(5):
        gain = regress(root[:, None] * columns, root * table[:, 0])
        size = np.abs(table[:, 0] - columns @ gain)
        root = 1 / np.hypot(1, size / (3 * np.median(size) + 1e-300))
    return scatter(size)


def _subsets() -> Array:
    """Return rows that mark some blocks: a few at random, a run of them, or all."""
    chosen = np.random.default_rng(0).permuted(np.tile(np.arange(BLOCKS), (_STARTS, 1)), axis=1)
    runs = (np.arange(BLOCKS) - np.arange(BLOCKS)[:, None]) % BLOCKS < BLOCKS // 3
    return np.vstack([chosen < np.linspace(3, 8, _STARTS)[:, None], runs, np.ones(BLOCKS)])


def _least_median(table: Array, torque: Array, subsets: Array) -> tuple[float, Array]:
    """Return the median and the residual of the best fit to a subset of blocks."""
    table = np.column_stack([table, torque])
    table[:, 1:] /= norms(table[:, 1:])
    some = table[:: 1 + len(table) // 1500]
    grams = np.tensordot(subsets, [block.T @ block for block in np.array_split(some, BLOCKS)], 1)
    ridge = 1e-12 * np.eye(table.shape[1] - 1)
    fits = np.linalg.solve(grams[:, 1:, 1:] + ridge, grams[:, 1:, :1])[:, :, 0]
    misses = np.median(np.abs(some[:, 0] - fits @ some[:, 1:].T), axis=1)
    return float(misses.min()), table[:, 0] - table[:, 1:] @ fits[np.argmin(misses)]


def start(equations: Equations) -> tuple[float, list[Array]]:
    """Return a first delay, and each joint's residual acceleration with it."""
    pairs, subsets = list(zip(equations.tables, equations.windows, strict=True)), _subsets()
    slowness = equations.windows[0].motion.track.slowness

    def attempt(delay: float) -> tuple[float, float, list[Array]]:
        fits = [_least_median(table, windows.torque(delay), subsets) for table, windows in pairs]
        miss = np.mean([math.log(fits[j][0] + 1e-300) for j in equations.unknowns.mechanism.driven])
        # A sine that is half a period late looks like a reversed one, so short delays are favoured.
        miss += math.log1p(0.1 * abs(delay) / USUAL_DELAY / slowness)
        return float(miss), delay, [residual for _, residual in fits]

    step = max(equations.windows[0].span / 2, 0.01 * slowness)
    first, last = np.multiply(DELAYS, slowness / step)
    delays = step * np.arange(math.ceil(first), math.floor(last) + 1)
    return min(map(attempt, delays), key=lambda result: result[0])[1:]
