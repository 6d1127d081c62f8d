"""Robust nonlinear least squares on series in time, with a Gaussian prior, and its errors.

    minimise Σ log(1 + (r_k / (2.4·s))²) / n_c + Σ ((θ_i − mean_i) / spread_i)²

s is the scatter of the series that row k is in, and n_c the rows that make one independent value.
This Cauchy loss is minimised by iteratively reweighted least squares [1], in Levenberg-Marquardt
steps. Leaving out whole stretches is a heuristic of ours. The errors are a block jackknife's [2].

[1] Holland and Welsch, "Robust regression using iteratively reweighted least-squares",
    Communications in Statistics - Theory and Methods 6(9), 1977.
[2] Künsch, "The jackknife and the bootstrap for general stationary observations", The Annals of
    Statistics 17(3), 1989.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len
from scipy.ndimage import binary_dilation, binary_propagation

from mpr_ros.values import Array

TOLERANCE = 0.02
"""No residual under a few times this part of the signal is a disturbance."""
FLOOR = 0.003
"""The part of the signal by which no model is right."""
BLOCKS = 16
_FOLDS = 4
_FEWEST_KEPT = 28
_MOST_STEPS = 25

Residuals = Callable[[Array], tuple[Array, Array]]
"""From the values to the residuals of all series, one after another, and their Jacobian."""


class Prior(NamedTuple):
    """A mean and a standard deviation for each value. Zero holds it, and infinity frees it."""

    mean: Array
    spread: Array


class Series(NamedTuple):
    """Residuals of one kind.

    Attributes:
        time: Of each row.
        span: The usual time between rows.
        tolerance: No residual under a few times this is a disturbance.
        floor: No model is taken to be more exact than this.
    """

    time: Array
    span: float
    tolerance: Array | float
    floor: float


class Weights(NamedTuple):
    """How the rows of a series count.

    Attributes:
        root: What multiplies each residual.
        kept: Which rows are used.
        scatter: The usual size of their residual.
        independent: How many independent values they are worth.
    """

    root: Array
    kept: NDArray[np.bool_]
    scatter: float
    independent: float


def rms(values: Array) -> float:
    """Return the root mean square, which is never quite zero."""
    return max(math.sqrt(np.mean(values**2)), 1e-30)


def norms(columns: Array) -> Array:
    """Return the length of each column, which is never quite zero."""
    return np.maximum(np.linalg.norm(columns, axis=0), 1e-30)


def regress(columns: Array, response: Array) -> Array:
    """Return the coefficients of columns of any size."""
    lengths = norms(columns)
    return np.linalg.lstsq(columns / lengths, response, rcond=1e-10)[0] / lengths


def split(series: Sequence[Series], rows: Array) -> list[Array]:
    """Return the rows of each series."""
    return np.split(rows, np.cumsum([len(one.time) for one in series])[:-1])


def correlation_length(residual: Array) -> float:
    """Return how many rows make one independent value, by Bartlett's formula."""
    spectrum = np.abs(np.fft.rfft(residual, next_fast_len(2 * len(residual)))) ** 2 + 1e-200
    correlation = np.fft.irfft(spectrum)[: len(residual) // 4 + 1]
    return float(2 * np.sum((correlation / correlation[0]) ** 2) - 1)


def weigh(series: Series, residual: Array, before: Weights | None = None) -> Weights:
    """Return Cauchy's weights, with zero in the stretches that stand far above the rest."""
    used = residual if before is None else residual[before.kept]
    scatter = np.maximum(1.4826 * np.median(np.abs(used)) * (1 + 15 / len(used)), series.tolerance)
    # Rows that are next to each other in the table can be far apart in time.
    place = np.round((series.time - series.time[0]) / series.span).astype(int)
    size = np.zeros(place[-1] + 1)
    size[place] = np.abs(residual) / scatter
    kept = size <= 5
    if not kept.all():
        kept = ~binary_dilation(binary_propagation(~kept, mask=size > 2.5))
    kept = kept[place] | (kept[place].sum() < _FEWEST_KEPT)
    root = kept / np.hypot(1, size[place] / 2.4)
    weighted = (root * residual)[kept]
    length = correlation_length(weighted)
    noise = math.hypot(rms(weighted), series.floor) * math.sqrt(length)
    return Weights(root / noise, kept, float(np.min(scatter)), len(weighted) / length)


def _inverse(normal: Array, damping: float = 0.0) -> Array:
    """Return the inverse of a normal matrix. What nothing fixes gets a huge variance."""
    lengths = np.sqrt(np.maximum(np.diag(normal), 1e-60))
    scale = np.outer(lengths, lengths)
    return np.linalg.inv(normal / scale + (damping + 1e-13) * np.eye(len(normal))) / scale


def minimise(
    function: Residuals,
    values: Array,
    prior: Prior,
    weights: list[Weights],
    series: Sequence[Series] | None = None,
) -> tuple[Array, list[Weights]]:
    """Return the best values and their weights, which stay as given unless `series` is."""
    free = prior.spread > 0
    precision, damping = prior.spread[free] ** -2.0, 1e-9
    residual, jacobian = function(values)

    def cost(values: Array, residual: Array) -> float:
        return np.sum((root * residual) ** 2) + precision @ (values - prior.mean)[free] ** 2

    for _ in range(_MOST_STEPS):
        root = np.concatenate([weight.root for weight in weights])
        slopes, before = root[:, None] * jacobian[:, free], cost(values, residual)
        normal = slopes.T @ slopes + np.diag(precision)
        gradient = slopes.T @ (root * residual) + precision * (values - prior.mean)[free]
        while damping < 1e4:
            trial = values.copy()
            trial[free] -= _inverse(normal, damping) @ gradient
            with np.errstate(all="ignore"):
                outcome = function(trial)
                if cost(trial, outcome[0]) <= before:
                    values, (residual, jacobian), damping = trial, outcome, damping / 10
                    break
            damping = max(10 * damping, 1e-7)
        settled = before - cost(values, residual) < 0.01
        if series is not None:
            old, weights = weights, list(map(weigh, series, split(series, residual), weights))
            settled &= all((a.kept == b.kept).all() for a, b in zip(old, weights, strict=True))
        if settled:
            break
    return values, weights


def jackknife(
    function: Residuals,
    values: Array,
    prior: Prior,
    weights: list[Weights],
    series: Sequence[Series],
) -> tuple[Array, Array]:
    """Return the values' covariance, and each quarter's residual with a fit to the other three.

    Each fit without a block of time is one Gauss-Newton step from `values`.
    """
    free = prior.spread > 0
    residual, jacobian = function(values)
    root = np.concatenate([weight.root for weight in weights])
    time = np.concatenate([one.time for one in series])
    slopes, misses = root[:, None] * jacobian[:, free], root * residual
    precision = prior.spread[free] ** -2.0
    normal = slopes.T @ slopes + np.diag(precision)
    gradient = slopes.T @ misses + precision * (values - prior.mean)[free]

    def without(count: int) -> tuple[Array, Array]:
        """Return each row's block, and the step to the fit without each block."""
        block = np.searchsorted(np.quantile(time[root > 0], np.arange(1, count) / count), time)
        parts = [(slopes[block == k], misses[block == k]) for k in range(count)]
        return block, np.array(
            [_inverse(normal - A.T @ A) @ (A.T @ b - gradient) for A, b in parts]
        )

    fold, steps = without(_FOLDS)
    held_out = residual + np.sum(jacobian[:, free] * steps[fold], axis=1)
    steps = without(BLOCKS)[1]
    steps -= steps.mean(axis=0)
    # The jackknife is blind to what no row shows, and to a misfit that is alike in every block. The
    # usual covariance is not, with its correction for the degrees of freedom that the fit has used.
    inverse, independent = _inverse(normal), sum(weight.independent for weight in weights)
    shown = np.eye(len(normal)) - inverse * precision
    used = np.trace(shown) / max(independent - np.trace(shown), 0.1)
    covariance = np.zeros((len(values), len(values)))
    chance = steps.T @ steps * (1 - 1 / BLOCKS) + used * shown @ inverse
    # Huber's correction: rows that were rejected could have been the ones to believe.
    covariance[np.ix_(free, free)] = (chance + inverse) / np.mean(root > 0) ** 2
    return covariance, held_out
