"""A signal of which some entries, or all, are the estimator's."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mpr_ros.loop.estimation.estimator import Estimator
from mpr_ros.loop.signals.ramp import smoothstep
from mpr_ros.loop.signals.source import SignalSource
from mpr_ros.values import Array, partial_vector


class WithConstants(SignalSource):
    """The w of another source, followed by the estimated parameters and disturbances."""

    def __init__(self, source: SignalSource, estimator: Estimator) -> None:
        self._source, self._estimator, self.previewed = source, estimator, source.previewed

    @property
    def known(self) -> bool:
        """Whether the other source is."""
        return self._source.known

    def _extended(self, w: Array) -> Array:
        constants = self._estimator.estimated
        return np.hstack([w, np.tile(constants, (len(w), 1)) if w.ndim > 1 else constants])

    def at(self, time: float) -> Array:
        """Return w at `time`."""
        return self._extended(self._source.at(time))

    def along(self, times: Array) -> Array:
        """Return a row of w for each of `times`."""
        return self._extended(self._source.along(times))

    def ahead(self, time: float, rows: int) -> Array:
        """Return what fixes w for `rows` steps from `time`."""
        return self._extended(self._source.ahead(time, rows))

    def jump(self, seconds: float) -> None:
        """Tell the other source."""
        self._source.jump(seconds)

    def inherit(self, old: WithConstants, now: float, seconds: float) -> None:
        """Tell the other source."""
        self._source.inherit(old._source, now, seconds)

    def begin(self, x: Array, now: float) -> None:
        """Tell the other source."""
        self._source.begin(x, now)

    def read(self, message: Any) -> Array | None:
        """Ask the other source."""
        return self._source.read(message)

    def update(self, w: Array, time: float) -> None:
        """Tell the other source."""
        self._source.update(w, time)

    def replace(self, reference: Any, now: float, start: float | None = None) -> str:
        """Tell the other source."""
        return self._source.replace(reference, now, start)

    def warnings(self, now: float) -> list[str]:
        """Return the other source's."""
        return self._source.warnings(now)


class EstimatedSignal(SignalSource):
    """The estimator's w, in which a reference fades in from rest whenever regulation begins.

    Each entry takes half its own period, which asks for no more input than tracking it does. What
    the plant feels is not faded, because the estimate of x holds only together with it. That starts
    at rest anyway, and leaves it only as far as the readings show.
    """

    known = estimated = True

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, unknowns = estimator, estimator.unknowns
        self._nw, self._faded = unknowns.nw, np.flatnonzero(~unknowns.felt)
        self._rest = estimator.model.linear.w[self._faded]
        self._seconds = math.pi * unknowns.sizes.times[self._faded]
        self._began, self._longest = -math.inf, self._seconds.max(initial=0.0)

    def at(self, time: float) -> Array:
        """Return w at `time`."""
        w = self._estimator.signal(time)
        if time < self._began + self._longest:
            left = 1 - smoothstep(time - self._began, self._seconds)
            w[self._faded] += left * (self._rest - w[self._faded])
        return w

    def begin(self, x: Array, now: float) -> None:
        """Fade in anew."""
        self._began = now

    def jump(self, seconds: float) -> None:
        """Carry on with the fade."""
        self._began += seconds

    def inherit(self, old: EstimatedSignal, now: float, seconds: float) -> None:
        """Carry on with another's fade."""
        self._began = old._began

    def read(self, message: Any) -> Array:
        """Return w, with NaN for what is not measured."""
        return partial_vector("exosignal", message, self._nw)

    def update(self, w: Array, time: float) -> None:
        """Take in a measurement of the entries that are not NaN."""
        self._estimator.update_signal(w, time)


def estimated_signal(source: SignalSource, estimator: Estimator) -> SignalSource:
    """Return the source of the whole w of the estimator's model."""
    if estimator.unknowns.exosignal:
        return EstimatedSignal(estimator)
    return WithConstants(source, estimator) if estimator.estimated.size else source
