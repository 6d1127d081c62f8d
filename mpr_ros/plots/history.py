"""The last few seconds of a loop's samples."""

from collections import deque
from typing import NamedTuple

import numpy as np

from mpr_ros.loop.picture import Picture, Rig, read_picture
from mpr_ros.loop.telemetry import Sample, estimates_in
from mpr_ros.plots.figure import with_breaks
from mpr_ros.values import Array

_FIELDS = (
    "time",
    "reference",
    "output",
    "error",
    "input",
    "u_min",
    "u_max",
    "estimate",
    "low",
    "high",
)
_MOST_ROWS = 5000
_SILENCE = 0.5
"""Seconds without a sample, beyond three periods, across which no line is drawn."""


class Layout(NamedTuple):
    """What a picture must make room for. `span` is the seconds that it shows."""

    outputs: int
    inputs: int
    rig: Rig | None
    span: float
    estimates: tuple[str, ...] = ()


class History:
    """Merges the samples of the control steps with those from between them.

    It starts afresh when time goes back or the plant changes, as when a controller restarts.

    Attributes:
        latest: The newest sample, if any.
        picture: A mechanism's newest.
        layout: Of a dashboard for it.
    """

    def __init__(self, span: float | None = None) -> None:
        """By default `span` is 10 seconds, but at least 20 periods and at most 600."""
        self._span = span
        self._rows: dict[bool, deque[list[float]]] = {True: deque(), False: deque()}
        self.latest: Sample | None = None
        self.picture: Picture | None = None
        self.layout = Layout(1, 1, None, span or 10.0)

    def add(self, sample: Sample, step: bool) -> None:
        """Take in a sample. Only one that is not of a `step` has a picture."""
        time, period, rows = sample["time"][0], sample["period"][0], self._rows[step]
        span = self._span or min(max(10.0, 20 * period), 600 * period)
        sizes = (len(sample["output"]), len(sample["input"]))
        estimates, layout = estimates_in(sample), self.layout
        sample = sample | {
            field: [value + 2 * side * deviation for value, deviation in estimates.values()]
            for field, side in (("estimate", 0), ("low", -1), ("high", 1))
        }
        same = sizes == (layout.outputs, layout.inputs) and tuple(estimates) == layout.estimates
        if not same or (rows and time < rows[-1][0]):
            self.latest = self.picture = None
            for old in self._rows.values():
                old.clear()
        if not step:
            self.picture = read_picture(sample)
        self.layout = Layout(
            *sizes, self.picture.rig if self.picture else None, span, tuple(estimates)
        )
        if self.latest is None or time >= self.latest["time"][0]:
            self.latest = sample
        if not rows or time - rows[-1][0] >= span / _MOST_ROWS:
            rows.append([value for field in _FIELDS for value in sample[field]])
        while rows[0][0] < time - span - period:
            rows.popleft()

    def curves(self, steps_only: bool = False) -> dict[str, Array]:
        """Return columns for each field, with NaN in gaps. `time` counts to zero, which is now."""
        assert self.latest is not None
        ends = np.cumsum([len(self.latest[field]) for field in _FIELDS])
        rows = [*self._rows[True], *(() if steps_only else self._rows[False])]
        table = np.array(rows).reshape(-1, ends[-1])
        table[:, 0] -= self.latest["time"][0]
        table = table[np.argsort(table[:, 0], kind="stable")]
        period = self.latest["period"][0]
        table = with_breaks(table[table[:, 0] >= -self.layout.span - period], _SILENCE + 3 * period)
        # Matplotlib cannot scale an axis to numbers near the largest float.
        table[~(np.abs(table) < 1e150)] = np.nan
        return dict(zip(_FIELDS, np.split(table, ends[:-1], axis=1), strict=True))
