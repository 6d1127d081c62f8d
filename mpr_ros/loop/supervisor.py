"""The last word on every command: a state machine that knows neither ROS nor the solver."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum

import numpy as np

from mpr_ros.values import Array


class Mode(Enum):
    """What the controller is doing."""

    INACTIVE = "inactive"
    """Not activated. Nothing is sent."""
    WAITING = "waiting"
    """Activated, but its inputs have not all arrived. Nothing is sent."""
    REGULATING = "regulating"
    STALE = "stale"
    """The state is too old. Zero is sent until it is fresh."""
    LATCHED = "latched"
    """A fault. Zero is sent until a reset."""


@dataclass
class Limits:
    """What a supervisor enforces.

    Attributes:
        period: Seconds between commands.
        u_min: Lower input bounds.
        u_max: Upper input bounds.
        slew: The fastest change of each input, per second.
        state_timeout: The age in seconds beyond which a state is stale.
        envelope_min: Below these states, it latches.
        envelope_max: Above these states, it latches.
        max_failures: It latches at this many failed solves in a row.
        latch_stale: Whether a stale state latches too.
    """

    period: float
    u_min: Array
    u_max: Array
    slew: Array
    state_timeout: float
    envelope_min: Array
    envelope_max: Array
    max_failures: int = 10
    latch_stale: bool = False


class Supervisor:
    """Decides whether to regulate, and makes each command finite, bounded and slew-limited.

    A stop is exactly zero and immediate, whatever the bounds and the slew limit say.

    Attributes:
        mode: What the controller is doing.
        fault: Why it latched, or an empty string.
        awaited: What else it must wait for before it starts to regulate, or an empty string.
        last: The command that the slew limit counts from: the last one, or zero after a stop.
        saturated: Whether the last command was at a bound.
        turned: The whole turns that have been added to each state since regulation began.
    """

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.mode = Mode.INACTIVE
        self.fault = self.awaited = ""
        self.saturated = False
        self.turned = np.zeros(len(limits.envelope_min))
        self._failures = 0
        self.last = np.zeros(len(limits.u_min))
        self._last_time = -math.inf
        self._peaks = self.last.tolist()
        self._envelope = list(
            zip(limits.envelope_min.tolist(), limits.envelope_max.tolist(), strict=True)
        )

    def activate(self) -> None:
        """Start regulating once the inputs are there. A latched fault stays latched."""
        if self.mode is Mode.INACTIVE:
            self.mode = Mode.LATCHED if self.fault else Mode.WAITING

    def deactivate(self) -> None:
        """Stop regulating."""
        self.mode = Mode.INACTIVE
        self._stop()

    def latch(self, fault: str) -> None:
        """Stop until `reset`. The first fault is the one that is kept."""
        if self.mode is not Mode.INACTIVE:
            self.mode, self.fault = Mode.LATCHED, self.fault or fault
            self._stop()

    def reset(self) -> None:
        """Clear a latched fault."""
        self.fault = ""
        if self.mode is Mode.LATCHED:
            self.mode = Mode.WAITING

    def _stop(self) -> None:
        self.last = np.zeros(len(self.last))
        self._failures, self.saturated = 0, False

    def input_sizes(self) -> Array:
        """Return the largest size that each input's bounds allow, or else that it has had."""
        ends = np.abs([self.limits.u_min, self.limits.u_max, np.array(self._peaks)])
        return np.where(np.isfinite(ends), ends, 0.0).max(axis=0)

    def watch(self, x: Iterable[float]) -> None:
        """Latch if `x` is outside the envelope. Entries that are NaN were not measured."""
        turned = self.turned.tolist()
        for i, value in enumerate(x):
            value, (low, high) = value - turned[i], self._envelope[i]
            if value < low or value > high:
                self.latch(
                    f"state {i + 1} is {value:.4g}, outside its envelope {low:g} to {high:g}"
                )

    def permits(self, state_age: float, has_signal: bool) -> bool:
        """Update the mode from the inputs, and return whether to regulate.

        `state_age` is infinite when there is no state.
        """
        if self.mode in (Mode.INACTIVE, Mode.LATCHED):
            return False
        if self.awaited and self.mode is Mode.WAITING:
            return False
        if state_age <= self.limits.state_timeout and has_signal:
            self.mode = Mode.REGULATING
        elif self.mode is Mode.REGULATING:
            self.mode = Mode.STALE
            self._stop()
            if self.limits.latch_stale:
                self.latch(f"the state was older than {self.limits.state_timeout:g} s")
        return self.mode is Mode.REGULATING

    def idle_command(self) -> Array | None:
        """Return what to send when not regulating: zero after a fault, and otherwise nothing."""
        stopped = self.mode in (Mode.STALE, Mode.LATCHED)
        return np.zeros(len(self.last)) if stopped else None

    def command(self, now: float, wanted: Array, solved: bool) -> Array | None:
        """Return what to send, given the input that the controller wants."""
        limits, values = self.limits, wanted.tolist()
        self._failures = 0 if solved else self._failures + 1
        if len(values) != len(self.last) or not math.isfinite(sum(values)):
            self.latch(f"the controller asked for the input {values}")
        elif self._failures >= limits.max_failures:
            self.latch(f"{self._failures} solves in a row failed")
        if self.mode is not Mode.REGULATING:
            return self.idle_command()
        elapsed = min(max(now - self._last_time, 1e-9), limits.period)
        self._last_time, self.saturated = now, False
        # Lists are several times faster than NumPy at these sizes, and this runs at every step.
        for i, last in enumerate(self.last.tolist()):
            value, reach = values[i], limits.slew.item(i) * elapsed
            if not last - reach <= value <= last + reach:
                value = min(max(value, last - reach), last + reach)
            if not (low := limits.u_min.item(i)) < value < limits.u_max.item(i):
                value, self.saturated = min(max(value, low), limits.u_max.item(i)), True
            if abs(value) > self._peaks[i]:
                self._peaks[i] = abs(value)
            values[i] = value
        self.last = np.array(values)
        return self.last.copy()
