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
    """The estimator's w. Each entry of the exosystem's state is at rest until it is known.

    It then fades in over half its own period, which asks for no more input than tracking it does.
    """

    known = estimated = True

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self._nw = estimator, estimator.unknowns.nw
        self._rest = estimator.model.linear.w[: self._nw]
        self._seconds = math.pi * estimator.unknowns.sizes.times[: self._nw]
        self._known_since = np.full(self._nw, math.inf)
        self._faded = math.inf

    def at(self, time: float) -> Array:
        """Return w at `time`."""
        estimator, nw = self._estimator, self._nw
        w = estimator.signal(time)
        if time >= self._faded or estimator.time == -math.inf:
            return w
        known = ~estimator.unknown()[estimator.model.nx :][:nw]
        self._known_since[known] = np.minimum(self._known_since[known], estimator.time)
        self._faded = (self._known_since + self._seconds).max()
        w[:nw] += (1 - smoothstep(time - self._known_since, self._seconds)) * (self._rest - w[:nw])
        return w

    def begin(self, x: Array, now: float) -> None:
        """Fade in anew."""
        self._known_since[:] = self._faded = math.inf

    def jump(self, seconds: float) -> None:
        """Fade in anew, since the estimator starts afresh."""
        self._known_since[:] = self._faded = math.inf

    def inherit(self, old: EstimatedSignal, now: float, seconds: float) -> None:
        """Carry on with another's fade."""
        self._known_since = old._known_since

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
