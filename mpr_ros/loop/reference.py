"""A reference that is known ahead but comes from no exosystem."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from mpr_ros import limits
from mpr_ros.errors import InputError
from mpr_ros.model.model import Model
from mpr_ros.values import Array, table, vector


class Reference:
    """Values at increasing times. The first and the last are held outside them.

    Between points it is linear, or cubic if `rates` are given, as in ros2_control's trajectory
    controller.

    Args:
        times: Seconds.
        values: A row for each time.
        rates: The derivatives of `values`.
    """

    def __init__(self, times: Any, values: Any, rates: Any = None) -> None:
        count = len(times)
        if not 0 < count <= limits.MAX_REFERENCE_POINTS or len(values) != count:
            raise InputError(
                f"A reference needs from 1 to {limits.MAX_REFERENCE_POINTS} times and a value for "
                f"each, but has {count} times and {len(values)} values."
            )
        if not np.isfinite(times).all():
            raise InputError("A reference's times must be finite.")
        self.times = vector("times", times, count)
        if (back := np.flatnonzero(np.diff(self.times) <= 0)).size:
            raise InputError(
                f"A reference's times must increase, but point {back[0] + 2} does not."
            )
        self.values = table("A reference's values", values, np.size(values[0]), count)
        self._spline = None
        if rates is not None and count > 1:
            slopes = table("A reference's rates", rates, self.values.shape[1], count)
            self._spline = CubicHermiteSpline(self.times, self.values, slopes)

    def __call__(self, times: Any) -> Array:
        """Return a row of values for each of `times`."""
        times = np.atleast_1d(times)
        if self._spline is not None:
            return self._spline(np.clip(times, self.times[0], self.times[-1]))
        return np.array([np.interp(times, self.times, column) for column in self.values.T]).T


class ReferenceFeed:
    """Turns the latest reference for a model's outputs into the regulator's preview of w.

    A reference gives the wanted value of Hx, the part of each output that the state makes. A new
    one fades in over `blend` seconds, so that the wanted value never jumps.
    """

    def __init__(self, model: Model, blend: float) -> None:
        linear = model.linear
        if np.linalg.matrix_rank(linear.D if model.nw else 0.0) < model.ny:
            raise InputError("A reference needs w to enter every output, as in h = x[0] - w[0].")
        self._model, self._blend = model, blend
        self._to_w = -np.linalg.pinv(linear.D).T
        self._at_rest = linear.H @ linear.x
        self._new: Reference | None = None
        self._old: Reference | None = None
        self._start: float | None = None
        self._since = self._faded = 0.0

    @property
    def known(self) -> bool:
        """Whether a reference has arrived."""
        return self._new is not None

    def replace(self, reference: Reference, now: float, start: float | None = None) -> None:
        """Follow `reference`, whose time zero is `start`, or else when regulation next runs."""
        if reference.values.shape[1] != self._model.ny:
            raise InputError(
                f"A reference needs {self._model.ny} value(s) a point, one for each output, "
                f"but has {reference.values.shape[1]}."
            )
        old = None
        if self._old is not None:
            offsets = np.linspace(0.0, max(self._blend, self._model.dt), 65)
            old = Reference(offsets, self._wanted(now + offsets))
            start = now if start is None else start
        self._new, self._start = reference, start
        self._fade(old, now)

    def begin(self, x: Array, now: float) -> None:
        """Fade in from the state `x`, for when regulation starts or resumes."""
        self._start = now if self._start is None else self._start
        self._fade(Reference([0.0], [self._model.linear.H @ x]), now)

    def _fade(self, old: Reference | None, now: float) -> None:
        self._old, self._since = old, now
        if self._new is not None and self._start is not None:
            # A first point that lies ahead is approached over all the time until it.
            self._faded = max(now + self._blend, self._start + self._new.times[0])

    def _wanted(self, times: Array) -> Array:
        assert self._new is not None and self._old is not None and self._start is not None
        wanted = self._new(times - self._start)
        if times[0] >= self._faded:
            return wanted
        part = np.clip((times - self._since) / max(self._faded - self._since, 1e-9), 0, 1)[:, None]
        return wanted + (self._old(times - self._since) - wanted) * (1 - part**2 * (3 - 2 * part))

    def preview(self, time: float, rows: int) -> Array:
        """Return w at `rows` steps from `time` on."""
        return self.along(time + self._model.dt * np.arange(rows))

    def along(self, times: Array) -> Array:
        """Return a row of w for each of `times`, which increase."""
        rest = self._model.linear.w
        if self._old is None:
            return np.tile(rest, (len(times), 1))
        return rest + (self._wanted(times) - self._at_rest) @ self._to_w

    def at(self, time: float) -> Array:
        """Return w at `time`."""
        return self.preview(time, 1)[0]

    def jump(self, seconds: float) -> None:
        """Carry on from the same place after the clock has jumped by `seconds`."""
        self._since += seconds
        self._faded += seconds
        self._start = None if self._start is None else self._start + seconds
