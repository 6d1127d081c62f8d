"""A reference that is known ahead but comes from no exosystem."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from mpr_ros import limits
from mpr_ros.errors import InputError
from mpr_ros.loop.signals.ramp import smoothstep
from mpr_ros.loop.signals.source import SignalSource
from mpr_ros.model.model import Model
from mpr_ros.values import Array, table, vector

_FAR_AHEAD = 5.0
"""Seconds. A stamp further ahead than this more likely comes from another clock."""
_LONGEST_JOIN = 5.0
"""Seconds over which a trajectory that is under way is joined, unless it asks for more itself."""


class Reference:
    """Values at increasing times. The first and the last are held outside them.

    Between points it is linear, or cubic if `rates` are given, as in ros2_control's trajectory
    controller.

    Args:
        times: Seconds.
        values: A row for each time.
        rates: The derivatives of `values`.

    Attributes:
        speed: The fastest change of each value between two points, per second.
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
        moves = np.abs(np.diff(self.values, axis=0)) / np.diff(self.times)[:, None]
        self.speed = moves.max(axis=0, initial=0.0)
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


class ReferenceFeed(SignalSource):
    """Turns the latest reference for a model's outputs into the regulator's preview of w.

    A reference gives the wanted value of Hx, the part of each output that the state makes. A new
    one fades in over `blend` seconds, so that the wanted value never jumps.
    """

    previewed = True

    def __init__(self, model: Model, blend: float) -> None:
        linear = model.linear
        if np.linalg.matrix_rank(linear.D if model.nw else 0.0) < model.ny:
            raise InputError("A reference needs w to enter every output, as in h = x[0] - w[0].")
        self._model, self._blend = model, blend
        self._longest_join = _LONGEST_JOIN * limits.slowness(model.dt)
        self._to_w = -np.linalg.pinv(linear.D).T
        self._at_rest = linear.H @ linear.x
        self._new: Reference | None = None
        self._old: Reference | None = None
        self._start: float | None = None
        self._since = self._faded = 0.0
        self._followed = False

    @property
    def known(self) -> bool:
        """Whether a reference has arrived."""
        return self._new is not None

    def inherit(self, old: ReferenceFeed, now: float, seconds: float) -> None:
        """Carry on with another feed's reference."""
        self._new, self._old, self._start = old._new, old._old, old._start
        self._since, self._faded, self._followed = old._since, old._faded, old._followed

    def replace(self, reference: Reference, now: float, start: float | None = None) -> str:
        """Follow `reference`, whose time zero is `start`, or else when regulation next runs.

        Returns:
            A warning, or an empty string.

        Raises:
            InputError: It has the wrong width, or has ended. The one before it goes on.
        """
        if reference.values.shape[1] != self._model.ny:
            raise InputError(
                f"A reference needs {self._model.ny} value(s) a point, one for each output, "
                f"but has {reference.values.shape[1]}."
            )
        if start is not None and (ago := now - start - reference.times[-1]) > 0:
            raise InputError(
                f"its stamp puts its end {ago:.3g} s in the past. Leave the stamp zero to start "
                "now, and check the sender's clock and use_sim_time"
            )
        old = None
        if self._old is not None:
            start = now if start is None else start
            join = self._joining(reference, now - start, self._wanted(np.array([now]))[0])
            span = max(self._blend, self._model.dt, min(join, self._longest_join))
            offsets = np.linspace(0.0, span, 257)
            old = Reference(offsets, self._wanted(now + offsets))
        self._new, self._start, self._followed = reference, start, False
        if old is not None:
            self._fade(old, now)
        if start is None or start - now <= _FAR_AHEAD * limits.slowness(self._model.dt):
            return ""
        return (
            f"The reference's stamp is {start - now:.3g} s ahead, and its first point is "
            "approached over all that time. Check the sender's clock and use_sim_time."
        )

    def begin(self, x: Array, now: float) -> None:
        """Fade in from the state `x`, for when regulation starts or resumes."""
        self._start = now if self._start is None else self._start
        self._fade(Reference([0.0], [self._model.linear.H @ x]), now)

    def _joining(self, reference: Reference, late: float, present: Array) -> float:
        """Return the seconds in which to catch up with a reference that began `late` ago.

        That is three times what the gap takes at the reference's own greatest speed, or else what
        was missed. The wanted value then moves at about twice that speed at most.
        """
        if late <= 0:
            return 0.0
        gap = np.abs(reference(late)[0] - present)
        at_speed = float(np.max(3 * gap / np.maximum(reference.speed, 1e-100)))
        return min(at_speed, max(min(3 * late, self._longest_join), reference.times[0]))

    def _fade(self, old: Reference, now: float) -> None:
        self._old, self._since = old, now
        if self._new is not None and self._start is not None:
            late = 0.0 if self._followed else now - self._start
            seconds = max(self._blend, self._joining(self._new, late, old.values[0]))
            # A first point that lies ahead is approached over all the time until it.
            self._faded = max(now + seconds, self._start + self._new.times[0])
            self._followed = True

    def _wanted(self, times: Array) -> Array:
        assert self._new is not None and self._old is not None and self._start is not None
        wanted = self._new(times - self._start)
        if times[0] >= self._faded:
            return wanted
        part = smoothstep(times - self._since, max(self._faded - self._since, 1e-9))[:, None]
        return wanted + (self._old(times - self._since) - wanted) * (1 - part)

    def ahead(self, time: float, rows: int) -> Array:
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
        return self.ahead(time, 1)[0]

    def jump(self, seconds: float) -> None:
        """Carry on from the same place after the clock has jumped by `seconds`."""
        self._since += seconds
        self._faded += seconds
        self._start = None if self._start is None else self._start + seconds
