"""Finding out, before full torque, whether a joint moves the way that it is commanded to.

Each input's gain g is fitted to the parity residual by least squares, and is near −1 if its sign
is wrong. The trial is a heuristic of ours, and a simple case of active fault diagnosis.
"""

import math
from collections.abc import Callable

import numpy as np

from mpr_ros.loop.faults.parity import MODEL_ERROR, ParityResidual
from mpr_ros.loop.faults.window import ResidualWindow
from mpr_ros.loop.supervisor import Limits
from mpr_ros.values import Array

_PART, _BUDGET = 0.6, 0.25
"""Commands are held to this part of the bounds, for at most these seconds in all."""
_INFORMATIVE, _TESTS = 0.05, 100
"""Smaller commands, as a part of the bounds, get no test; those not held back get this many."""
_SURE = 4.0
"""The standard errors by which a gain may be wrong. The test's quantile would take too long."""


def _gain(residual: ParityResidual | None, j: int) -> tuple[float, float]:
    """Return input `j`'s gain, and by how much that may be wrong."""
    if residual is None:
        return 1.0, math.inf
    drive, r = residual.forces[:, :, j] @ residual.samples.u[:, j], residual.r
    weight = drive @ drive + 1e-300
    excess = drive @ r / weight
    scale = max((r @ r - excess * (drive @ r)) / max(residual.freedom - 1, 1), 1.0)
    return 1 + excess, _SURE * math.sqrt(scale) / math.sqrt(weight)


class DirectionTrial:
    """Holds each input back until it has moved the plant the right way.

    A push or a load can move it the wrong way too. So a suspect input is paused and then given
    again. Only if the wrong motion comes back with it does the input cause it.

    Attributes:
        open: Whether the trial is still going on.
    """

    def __init__(self, inputs: int, period: float) -> None:
        self._inputs, self._period = inputs, period
        self.restart(afresh=True)

    def restart(self, afresh: bool = False) -> None:
        """End a pause. After an activation or a reset, the wiring may have changed too."""
        self._urgent, self._informative, self._suspect = False, False, -1
        self._paused, self._since, self._pause = False, 0.0, 0.0
        if afresh:
            # A slow loop cannot see a joint move in the time for which it may hold back.
            self.open = 10 * self._period <= _BUDGET
            self._budget, self._tests_left = _BUDGET, _TESTS
            self._parts = np.full(self._inputs, _PART)

    @property
    def urgent(self) -> bool:
        """Whether an input is being held back, so that a test may pause it or latch."""
        return self.open and self._urgent

    def restrain(self, u: Array, limits: Limits) -> Array:
        """Return what may be sent for `u`."""
        wanted, held, large = u.tolist(), u.tolist(), False
        for j, part in enumerate(self._parts.tolist()):
            low, high = limits.u_min.item(j), limits.u_max.item(j)
            if part < 1:
                held[j] = min(max(held[j], part * low), part * high)
                large |= not _INFORMATIVE * low < held[j] < _INFORMATIVE * high
        if self._paused:
            held[self._suspect] = 0.0
        self._urgent = self._suspect >= 0 or held != wanted
        self._informative = self._urgent or (large and self._tests_left > 0)
        if self._urgent and self._suspect < 0:
            self._budget -= self._period
            self.open = self._budget > 0
        return np.array(held)

    def reversed(
        self, window: ResidualWindow, residual: Callable[..., ParityResidual | None]
    ) -> int | None:
        """Return the input that the window proves to act backwards, if any.

        `residual` takes the window, whether steady loads are limited, and the time to start from.
        """
        time, suspect = window.time, self._suspect
        if suspect >= 0:
            self._paused = time < self._since + self._pause
            if time >= self._since + 2 * self._pause:
                gain, error = _gain(residual(window, np.False_, self._since), suspect)
                self.restart()
                if gain < min(-MODEL_ERROR, 1 - error):
                    return suspect
                if gain > -MODEL_ERROR:
                    self._parts[suspect] = 1.0
        elif self.open and self._informative and (whole := residual(window, np.True_)):
            self._tests_left -= 1
            for j in np.flatnonzero(self._parts < 1).tolist():
                gain, error = _gain(whole, j)
                if gain > max(MODEL_ERROR, error - 1):
                    self._parts[j] = 1.0
                elif gain < min(-MODEL_ERROR, 1 - error) and self._urgent:
                    self._suspect, self._paused, self._since = j, True, time
                    taken = max(time - whole.samples.time[0], 3 * window.stride)
                    self._pause = min(taken, _BUDGET / 2) - self._period / 2
        self.open &= bool((self._parts < 1).any())
        return None
