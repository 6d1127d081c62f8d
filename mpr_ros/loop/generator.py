"""Making an exosignal, and ramping it to another size or another exosystem."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from mpr_ros.model.model import Model
from mpr_ros.values import Array


def ramped(elapsed: float, seconds: float) -> float:
    """Return how much of a ramp is done, from 0 to 1 with no slope at either end."""
    part = min(max(elapsed / seconds, 0.0), 1.0)
    return part**2 * (3 - 2 * part)


class Generator:
    """Runs an exosystem from `w` at `time`.

    During a ramp, the exosystem's derivative is a blend of the old and the new one, so a frequency
    sweeps at constant amplitude; a discrete exosystem changes at once. Meanwhile the signal fades
    into one of the new size.
    """

    def __init__(self, model: Model, w: Array, time: float, size: Array | None = None) -> None:
        """`size` is the state that the signal started from, if that was not `w`."""
        self._old = self._new = model
        self._size = w if size is None else size
        self._signals, self._time = [w], time
        self._start, self._seconds = -math.inf, 1.0
        self._waiting: deque[tuple[Model, Array, float]] = deque(maxlen=1)

    @property
    def ramping(self) -> bool:
        """Whether a change is under way or due."""
        return len(self._signals) > 1 or bool(self._waiting)

    def change(self, model: Model, size: Array, seconds: float) -> None:
        """Ramp to `model`'s signal from the state `size`, once any earlier ramp has ended.

        A multiple of the last size keeps the phase. Any other state starts afresh.
        """
        self._waiting.append((model, size, seconds))

    def jump(self, seconds: float) -> None:
        """Carry on from the same phase after the clock has jumped by `seconds`."""
        self._time += seconds
        self._start += seconds

    def at(self, time: float) -> Array:
        """Return w at `time`, which must not go back by more than a step."""
        dt = self._new.dt
        while time - self._time >= dt * (1 - 1e-6):
            self._signals, self._time = self._moved(dt), self._time + dt
            if self._time >= self._start + self._seconds:
                self._old, self._signals = self._new, self._signals[-1:]
                if self._waiting:
                    self._begin(*self._waiting.pop())
        rest = 0.0 if self._new.rates is None else time - self._time
        signals = self._moved(rest)
        part = ramped(self._time + rest - self._start, self._seconds)
        return signals[0] + part * (signals[-1] - signals[0])

    def _moved(self, seconds: float) -> list[Array]:
        part = 1.0
        if self._new.rates is not None:
            part = ramped(self._time + seconds / 2 - self._start, self._seconds)
        return [
            self._new.advance(self._old.advance(w, (1 - part) * seconds), part * seconds)
            for w in self._signals
        ]

    def _begin(self, model: Model, size: Array, seconds: float) -> None:
        (w,), rest = self._signals, self._old.guess[2]
        before, after = self._size - rest, size - model.guess[2]
        scale = float(after @ before / (before @ before)) if before.any() else 0.0
        multiple = np.linalg.norm(after - scale * before) <= 1e-6 * np.linalg.norm(after)
        self._signals = [w, model.guess[2] + scale * (w - rest) if multiple else size]
        self._new, self._size, self._start, self._seconds = model, size, self._time, seconds
