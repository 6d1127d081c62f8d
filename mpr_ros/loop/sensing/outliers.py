"""An outlier gate: readings that the plant cannot have reached from the last one.

It is a heuristic of ours. The nearest standard method is the validation gate on a Kalman filter's
innovation, but this bounds the change between readings, and so needs no filter.
"""

import math
from collections.abc import Callable
from enum import Enum, auto

from mpr_ros.limits import slowness
from mpr_ros.model.angles import nearest_turn

_LASTING_SAMPLES, _LASTING_TIME = 3, 0.06
"""A leap that is not undone within both of these is no outlier."""
_LONGEST_HOLD = 0.3
"""Seconds for which a reading that stands still may have missed motion, and catch up."""
_COARSEST_STEP, _LEAST_JUMP = 0.015, 0.05
"""Of a joint's scale: its encoder's step until a finer is seen, and the least jump to latch on."""


class Entry(Enum):
    """What an entry of the state is. A joint's speed may jump, as it does in a knock."""

    POSITION = auto()
    SPEED = auto()
    OTHER = auto()


class OutlierGate:
    """Follows one entry of the measured state, and tells outliers from motion and from jumps.

    A change is ordinary up to twice the recent ones, plus the noise. A larger one is a leap,
    unless the model can account for it. Readings are then held back until the leap is undone
    (an outlier), repeated (fast motion), or has lasted (a jump).

    Args:
        kind: What the entry is.
        noise: The standard deviation of a reading.
        period: The control period.
        wraps: Whether whole turns mean nothing.
        reach: Gives the largest change that the model can account for in so many seconds.
        scale: That of its joint.

    Attributes:
        noise: As given. It may be changed.
        jump: The size of a jump that has lasted, or zero. Whoever acts on it clears it.
        time: Of the last reading.
    """

    def __init__(
        self,
        kind: Entry,
        noise: float,
        period: float,
        wraps: bool,
        reach: Callable[[float], float],
        scale: float = 1.0,
    ) -> None:
        self._reach, self._period, self._hold = reach, period, _LONGEST_HOLD * slowness(period)
        self._kind, self.noise, self._interval, self._wraps = kind, noise, period, wraps
        self._finest = _COARSEST_STEP * scale if kind is Entry.POSITION else math.inf
        self._least_jump = _LEAST_JUMP * scale
        self._stepwise = False
        self._low, self._high = math.inf, -math.inf
        self.restart()

    @property
    def step(self) -> float:
        """The sensor's resolution, if it has ever stood still and then moved, or else zero."""
        return self._finest if self._stepwise else 0.0

    @property
    def still(self) -> float:
        """The seconds for which the reading has not changed at all; infinite if there is none."""
        return self.time - self._changed if self.time > -math.inf else math.inf

    def restart(self) -> None:
        """Believe the next two readings, as after a gap."""
        self._value, self.time, self._changed = math.nan, -math.inf, -math.inf
        self._recent, self._speed, self._young = 0.0, 0.0, True
        self.jump = self._leap = self._ordinary = self._since = 0.0
        self._held = 0

    def passes(self, value: float, time: float) -> bool:
        """Return whether to use a reading."""
        change, still = value - self._value, time - self._changed
        if self._wraps:
            change = nearest_turn(change, 0.0)
        size, passed = abs(change), time - self.time
        self._value, self.time = value, time
        if math.isnan(change):
            self._changed = time
            return True
        self._interval += 0.1 * (passed - self._interval)
        ordinary = 2 * self._recent
        # Nearly every change is within that already.
        if size > ordinary or self._held:
            usual = max(self._recent, self._speed * min(still, max(passed, self._hold)))
            ordinary = 2 * usual + max(20 * self.noise, 8 * self._finest)
        self._changed = time if size else self._changed
        if self._held:
            if not self._settled(change, ordinary, time):
                return False
        elif size > ordinary and not self._young and size > self._reach(passed):
            self._leap, self._ordinary, self._since, self._held = change, ordinary, time, 1
            return False
        elif size:
            self._note(size, still)
            if size < self._finest:
                self._finest = size
            self._stepwise |= still > passed
        self._young = False
        if not self._low <= value <= self._high:
            self._low, self._high = min(value, self._low), max(value, self._high)
        return True

    def _note(self, size: float, seconds: float) -> None:
        self._recent = max(size, 0.9 * self._recent)
        self._speed = size / max(seconds, self._interval, 1e-9)

    def _settled(self, change: float, ordinary: float, time: float) -> bool:
        """Take in a change that follows a leap, and return whether the leap's kind is known."""
        leap, lasted = self._leap, time - self._since
        # A message that was late hides up to a period of motion in one short interval.
        least = 0.0 if abs(leap) <= self._reach(self._period) else 0.4
        if abs(change) > ordinary / 2 and least < change / leap < 4:
            self._note(abs(change), 0.0)
        elif abs(leap + change) > max(ordinary, abs(leap) / 4):
            self._leap += change if abs(change) > ordinary else 0.0
            self._held += 1
            speed, position = self._kind is Entry.SPEED, self._kind is Entry.POSITION
            if self._held < _LASTING_SAMPLES or (lasted < _LASTING_TIME and not speed):
                return False
            least = max((self._high - self._low) / 4, 100 * self.noise)
            least = self._least_jump if position else least
            # A leap just past the ordinary may be a few lost messages with poor stamps.
            if abs(self._leap) > max(least, 2.5 * self._ordinary) and not speed:
                self.jump = self._leap
            self._note(abs(self._leap), lasted)
        self._held = 0
        return True
