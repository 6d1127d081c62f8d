"""A flight recorder: a loop's last steps, kept at next to no cost until a latch asks for them."""

import math
from collections import deque
from typing import Any

from mpr_ros.loop.loop import ControlLoop
from mpr_ros.loop.telemetry import MODES, Sample, Telemetry
from mpr_ros.values import Array

_SECONDS, _FEWEST, _MOST = 10.0, 100, 10_000
"""It keeps so many seconds, within these numbers of commands."""


class FlightRecorder:
    """Keeps what a loop knew and did at each of its last commands."""

    def __init__(self, loop: ControlLoop) -> None:
        count = min(max(round(_SECONDS / loop.model.dt), _FEWEST), _MOST)
        self._loop, self._rows = loop, deque[tuple[Any, ...]](maxlen=count)

    def note(self, now: float, u: Array) -> None:
        """Note that `u` has gone out. The loop replaces its arrays, so none needs a copy."""
        loop, step, limits = self._loop, self._loop.step, self._loop.supervisor.limits
        solve = step and (step.start, step.solve_time, step.status)
        sensed = loop.observer.x, loop.sensors.reading, loop.sensors.age(now)
        self._rows.append((now, loop.supervisor.mode, u, limits.u_min, limits.u_max, sensed, solve))

    def take(self) -> list[tuple[Any, ...]]:
        """Return the rows for `samples`, and start afresh."""
        rows = list(self._rows)
        self._rows.clear()
        return rows


def samples(rows: list[tuple[Any, ...]], telemetry: Telemetry) -> list[Sample]:
    """Return a recorder's rows as samples whose time counts up to zero. Any thread may do this."""
    model, result = telemetry.model, []
    for time, mode, u, u_min, u_max, (x, reading, age), solve in rows:
        w, solve_time, failed = math.nan, math.nan, math.nan
        if solve:
            start, solve_time, status = solve
            x, w = start[: model.nx], start[model.nx + model.nu :]
            failed = float(not status.ok)
        sample = {
            "time": [time - rows[-1][0]],
            "mode": [float(MODES.index(mode))],
            **telemetry.sides(x, u, w),
            "state": x.tolist(),
            "reading": reading.tolist(),
            "input": u.tolist(),
            "u_min": u_min.tolist(),
            "u_max": u_max.tolist(),
            "input_age": [age],
            "solve_time": [solve_time],
            "failed": [failed],
            "period": [model.dt],
        }
        if telemetry.pendulum:
            sample["plan"] = [math.nan]
        result.append(sample | telemetry.drawing(sample["reference"], w))
    return result
