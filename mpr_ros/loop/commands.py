"""The commands that were sent, by when they take effect."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator

import numpy as np

from mpr_ros.model.model import Model
from mpr_ros.values import Array


class CommandLog:
    """A piecewise constant input, which is zero before the first command."""

    def __init__(self, model: Model, memory: float) -> None:
        """`memory` is how many seconds back it must be able to answer."""
        self._dt, self._discrete, self._memory = model.dt, model.rates is None, memory
        self._times: list[float] = []
        self._inputs = [np.zeros(model.nu)]

    def record(self, time: float, u: Array) -> None:
        """Note that `u` acts from `time` on."""
        times = self._times
        times.append(max(time, times[-1]) if times else time)
        self._inputs.append(u)
        if len(times) > 64 and times[32] < time - self._memory:
            del times[:32], self._inputs[:32]

    @property
    def newest(self) -> float:
        """When the last command takes effect, or −∞."""
        return self._times[-1] if self._times else -np.inf

    def inherit(self, old: CommandLog) -> None:
        """Take over the commands in another log."""
        self._times, self._inputs = old._times, old._inputs

    def forget_times(self) -> None:
        """Keep only the input that acts last, for when the clock has jumped."""
        del self._times[:], self._inputs[:-1]

    def at(self, time: float) -> Array:
        """Return the input that acts at `time`."""
        return self._inputs[bisect_right(self._times, time + 1e-6 * self._dt)]

    def means(self, edges: Array) -> Array:
        """Return a row of the mean input between each two of `edges`, which increase."""
        first = bisect_right(self._times, edges[0])
        last = bisect_right(self._times, edges[-1])
        knots = np.array([edges[0], *self._times[first:last], edges[-1]])
        inputs = np.concatenate(self._inputs[first : last + 1]).reshape(len(knots) - 1, -1)
        areas = inputs * np.diff(knots)[:, None]
        totals = [np.interp(edges, knots, np.append(0.0, area.cumsum())) for area in areas.T]
        return (np.diff(totals) / np.diff(edges)).T

    def pieces(self, start: float, end: float) -> Iterator[tuple[float, float, Array]]:
        """Yield (from, seconds, u) over the interval, in pieces of at most one step."""
        times, dt = self._times, self._dt
        if self._discrete:
            for k in range(round((end - start) / dt)):
                yield start + k * dt, dt, self._inputs[bisect_right(times, start + (k + 0.5) * dt)]
            return
        while start < end - 1e-9:
            i = bisect_right(times, start)
            stop = min(end, start + dt, times[i] if i < len(times) else end)
            yield start, stop - start, self._inputs[i]
            start = stop
