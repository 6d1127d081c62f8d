"""The exosystem's state at any time, from messages that give it at some times.

A message m is ahead of the known signal w by the time (m − w)·ẇ / |ẇ|², to first order. That shift
goes through a median filter, which is a heuristic of ours in place of a phase-locked loop.
"""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np

from mpr_ros.errors import InputError
from mpr_ros.loop.signals.drift import Drift
from mpr_ros.loop.signals.ramp import ExosystemRamp
from mpr_ros.loop.signals.source import SignalSource
from mpr_ros.model.model import Model
from mpr_ros.values import Array, partial_vector

_JITTER = 0.06
"""A message that is the known signal shifted by less than this many seconds was merely late."""
_VOTERS = 5
_VOTING_AGE = 1.0


class Exosignal(SignalSource):
    """Advances the last known w with the exosystem.

    A message's time is uncertain, and at 0.8 rad and 0.5 Hz each millisecond is 2.5 mrad. So while
    messages differ from the known signal only by a small shift in time, the median shift of the
    last few is used. Any other change takes effect at once.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._ramp = model, ExosystemRamp(model, model)
        self._w: Array | None = np.zeros(0) if model.nw == 0 else None
        self._time = 0.0
        self._shifts: deque[tuple[float, float]] = deque(maxlen=_VOTERS)
        self._drift = Drift(model)

    @property
    def known(self) -> bool:
        """Whether a message has arrived, or none is needed."""
        return self._w is not None

    def inherit(self, old: Exosignal, now: float, seconds: float) -> None:
        """Carry on from another exosystem's present w. Its source changes over `seconds`."""
        if old.known:
            # A discrete exosystem's anchor keeps its place within the step.
            w = old.at(now)
            self._w, self._time = (old._w, old._time) if self._model.rates is None else (w, now)
        self._ramp = ExosystemRamp(old._model, self._model, now, seconds)
        self._drift.reset(now + seconds)

    def read(self, message: Any) -> Array | None:
        """Return the whole of w."""
        if not self._model.nw:
            return None
        w = partial_vector("exosignal", message, self._model.nw)
        if math.isnan(sum(w.tolist())):
            raise InputError(
                "exosignal holds NaN; set estimator.exosignal to estimate those entries"
            )
        return w

    def update(self, w: Array, time: float) -> None:
        """Take in that the exosystem was at `w` at about `time`."""
        before = self.at(time) if self.known else None
        self._adopt(w, time)
        if before is not None:
            self._drift.note(time, before, self.at(time))

    def _adopt(self, w: Array, time: float) -> None:
        model, shift = self._model, self._shift(w, time)
        if model.rates is None:
            # The message may come from anywhere within a step; `at` asks for starts of steps.
            time -= 0.45 * model.dt
        if shift is None:
            self._shifts.clear()
            self._shifts.append((time, 0.0))
            self._w, self._time = w, time
            return
        self._shifts.append((time, shift))
        votes = sorted(vote for when, vote in self._shifts if when > time - _VOTING_AGE)
        # Of two middle votes the later phase wins, because messages are late, never early.
        median = votes[len(votes) // 2]
        self._w, self._time = w, time + shift - median
        self._shifts = deque(((when, vote - median) for when, vote in self._shifts), _VOTERS)

    def _shift(self, w: Array, time: float) -> float | None:
        """Return how far `w` is ahead of the known signal in time, if that explains it."""
        if self._w is None or self._model.rates is None:
            return None
        expected, probe = self.at(time), 1e-4
        rate = (self._ramp.advance(expected, time, probe) - expected) / probe
        miss, speed = w - expected, float(rate @ rate)
        shift = float(miss @ rate) / speed if speed > 0 else math.inf
        if not abs(shift) < _JITTER:
            return None
        rest = w - self._ramp.advance(expected, time, shift)
        explained = rest @ rest <= 0.01 * (miss @ miss) + 1e-12 * speed
        return shift + float(rest @ rate) / speed if explained else None

    def at(self, time: float) -> Array:
        """Return w at `time`, or the exosystem's rest point if it is not known."""
        model = self._model
        if self._w is None or model.nw == 0:
            return model.guess[2]
        # Whole steps are exact, so moving the anchor by them keeps this cheap without drift. A
        # discrete exosystem cannot go back, so its anchor stays a step behind.
        periods = (time - self._time) / model.dt
        steps = int(periods) - 1 if model.rates is None else round(periods)
        if steps > 0:
            self._w = self._ramp.advance(self._w, self._time, steps * model.dt)
            self._time += steps * model.dt
        return self._ramp.advance(self._w, self._time, time - self._time)

    def jump(self, seconds: float) -> None:
        """Carry on from the same phase after the clock has jumped by `seconds`."""
        self._time += seconds
        self._ramp.start += seconds
        self._drift.reset()
        self._shifts.clear()

    def warnings(self, now: float) -> list[str]:
        """Say so if the messages keep disagreeing with the exosystem."""
        if not (how := self._drift.disagreement(now)):
            return []
        return [
            f"The exosignal keeps disagreeing with the exosystem: it {how}. Give the source "
            "and the controller the same model_parameters."
        ]
