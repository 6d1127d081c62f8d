"""Finding out, before full torque, whether a joint moves the way that it is commanded to.

Each input's gain g is fitted to the parity residual by least squares, and is near −1 if its sign
is wrong. The trial is a heuristic of ours, and a simple case of active fault diagnosis.
"""

from collections.abc import Sequence

import numpy as np

from mpr_ros.loop.faults.likelihood_ratio import (
    WEAKEST,
    Allowance,
    Fault,
    gains,
    likelihood_ratio_test,
)
from mpr_ros.loop.faults.parity import FEWEST, ParityResidual, explain
from mpr_ros.loop.supervisor import Limits
from mpr_ros.values import Array

_PART, _BUDGET = 0.6, 0.25
"""Commands are held to this part of the bounds, for at most these seconds in all."""
_INFORMATIVE, _TESTS = 0.05, 100
"""Smaller commands, as a part of the bounds, get no test; those not held back get this many."""
_LEAST_PAUSE = 0.08


def _gain(residual: ParityResidual, j: int, resolution: Array) -> tuple[float, bool]:
    """Return input `j`'s gain under any steady load, and whether noise cannot have set its sign."""
    if len(residual.times) < FEWEST:
        return 1.0, False
    others = np.hstack([np.delete(residual.drive, j, axis=1), residual.load])
    drive, miss = explain(others, np.column_stack([residual.drive[:, j], residual.miss]))[1].T
    lack, left = explain(drive[:, None], miss)
    noise = max(left.std(), (resolution * residual.weights).max() / 4)
    return 1 - lack[0], abs(1 - lack[0]) * np.linalg.norm(drive) > 4 * noise


class DirectionTrial:
    """Holds each input back until it has moved the plant the right way.

    A push or a load can move it the wrong way too. So a suspect input is paused and then given
    again. Only if the wrong motion comes back with it does the input cause it.

    Attributes:
        open: Whether the trial is still going on.
        urgent: Whether the last command was held back.
        informative: Whether the last command may have been large enough to prove anything.
    """

    def __init__(self, inputs: int, driven: Sequence[int], period: float) -> None:
        self._inputs, self._driven, self._period = inputs, driven, period
        self.restart(afresh=True)

    def restart(self, afresh: bool = False) -> None:
        """End a pause. After an activation or a reset, the wiring may have changed too."""
        self.urgent, self.informative, self._suspect = False, False, -1
        self._paused, self._since, self._pause = False, 0.0, 0.0
        if afresh:
            # A slow loop cannot see a joint move in the time for which it may hold back.
            self.open, self._budget, self._tests_left = (
                10 * self._period <= _BUDGET,
                _BUDGET,
                _TESTS,
            )
            self._parts = np.full(self._inputs, _PART)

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
        self.urgent = self._suspect >= 0 or held != wanted
        self.informative = self.urgent or (large and self._tests_left > 0)
        if self.urgent and self._suspect < 0:
            self._budget -= self._period
            self.open = self._budget > 0
        return np.array(held)

    def reversed(self, residual: ParityResidual, allowed: Allowance) -> int | None:
        """Take in the window, and return the input that is proven to act backwards, if any."""
        time, suspect, since = residual.times[-1], self._suspect, self._since
        if suspect >= 0:
            self._paused = time < self._since + self._pause
            if time < self._since + 2 * self._pause:
                return None
            self.restart()
            gain, sure = _gain(residual.part(residual.times >= since), suspect, allowed.resolution)
            if gain < -WEAKEST and sure:
                return suspect
            if gain > -WEAKEST:
                self._parts[suspect] = 1.0
        else:
            self._tests_left -= 1
            seen = [(residual.sizes(k) > allowed.misfit / 2).any() for k in residual.drive.T]
            had = gains(residual)[0]
            self._parts[np.array(seen) & (had > WEAKEST) & (had < 1 / WEAKEST)] = 1.0
            found = likelihood_ratio_test(residual, allowed, self._driven) if self.urgent else None
            if found and found[0] is Fault.REVERSED and self._parts[found[1]] < 1:
                self._suspect, self._paused, self._since = found[1], True, time
                self._pause = max(_LEAST_PAUSE, min(time - residual.times[0], _BUDGET / 2))
        self.open &= bool((self._parts < 1).any())
        return None
