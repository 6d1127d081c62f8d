"""A generalised likelihood-ratio test over a table of hypotheses.

Each hypothesis says that the whitened residual is r = columns·θ + noise, with its own
prior on θ. Its misfit S is the least ‖r − columns·θ‖² + ‖θ / deviation‖². The noise may be
larger than stated, by a factor that is fitted too. With n degrees of freedom, then,

    −2·ln L = S                  if S ≤ n,
              n + n·ln(S / n)    otherwise.

A fault is found when its ln L exceeds that of every sound hypothesis by ln(tests per false alarm).

Willsky and Jones, "A generalized likelihood ratio approach to the detection and estimation of
jumps in linear systems", IEEE Trans. Automatic Control 21(1), 1976.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpr_ros.values import Array


@dataclass(frozen=True)
class Hypothesis:
    """One explanation of a whitened residual, with a candidate for each onset.

    Attributes:
        columns: By the axes candidate, row and coefficient.
        deviation: Of each coefficient. Infinite leaves it free.
        admits: Given each candidate's coefficients, says which of them count.
        penalty: The log-odds against a sound hypothesis, before anything is seen.
    """

    columns: Array
    deviation: Array | float = math.inf
    admits: Callable[[Array], Any] | None = None
    penalty: float = 0.0

    def misfit(self, r: Array) -> float:
        """Return the least misfit of any candidate."""
        norms = np.sqrt(np.einsum("krc,krc->kc", self.columns, self.columns)) + 1e-100
        A, left = self.columns / norms[:, None], r[:, None]
        # The constant keeps columns that are alike, or zero, from making this singular.
        prior = 1 / (norms * self.deviation + 1e-100) ** 2 + 1e-12
        gram = A.transpose(0, 2, 1) @ A + prior[:, None] * np.eye(A.shape[2])
        theta = np.linalg.solve(gram, A.transpose(0, 2, 1) @ left)
        misfits = ((left - A @ theta) ** 2).sum(axis=(1, 2)) + (prior * theta[..., 0] ** 2).sum(1)
        counted = self.admits(theta[..., 0] / norms) if self.admits else True
        return float(misfits.min(initial=math.inf, where=counted))


def threshold(false_alarms: float, tests: float) -> float:
    """Return ln(tests per false alarm), with so many in an hour and `tests` in a second."""
    return math.log1p(3600 * tests / false_alarms)


def log_ratio(
    r: Array, freedom: int, fault: Hypothesis, sound: Iterable[Hypothesis], least: float = -math.inf
) -> float:
    """Return ln of the likelihood ratio, or stop short at something no greater than `least`."""

    def log_likelihood(misfit: float, n: int = max(freedom, 1)) -> float:
        return -(misfit if misfit <= n else n * (1 + math.log(misfit / n))) / 2

    faulty, rivals = log_likelihood(fault.misfit(r)), iter(sound)
    ratio = faulty - log_likelihood(r @ r)
    while ratio > least and (rival := next(rivals, None)):
        ratio = min(ratio, faulty - log_likelihood(rival.misfit(r)) + rival.penalty)
    return ratio
