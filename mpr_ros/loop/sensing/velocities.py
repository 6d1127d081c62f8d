"""Whether a joint's reported velocity is the rate of its reported position.

Over any stretch of time, Δq = ∫ v dt. This parity relation needs no model, so a push or a load
cannot break it. How long a stretch is, and how many must break it, are heuristics of ours.
"""

import math

import casadi as ca

from mpr_ros.model.angles import nearest_turn
from mpr_ros.model.model import Model

_PERIODS, _STEPS = 10, 40
"""A stretch lasts so many periods, and until the joint has moved so many times its resolution."""
_SHARE = 0.1
"""Of the motion, by which the two sides may differ beyond their noise and timing."""
_STRIKES = 8
"""By how many the stretches that disagree must outnumber those that agree."""


def has_velocity(model: Model, position: int, velocity: int) -> bool:
    """Return whether, in a continuous model, one entry of the state is the rate of another."""
    x, u, w = model.f.sx_in()
    return bool(model.rates and ca.is_equal(model.rates[0](x, u, w)[position], x[velocity]))


class VelocityCheck:
    """Follows one joint, whose position `wraps` if whole turns mean nothing.

    Attributes:
        failed: Whether its velocities have been found wrong. It then stays so.
        difference: The velocity that its positions show, over the last half period or more.
    """

    def __init__(self, period: float, wraps: bool) -> None:
        self._period, self._wraps = period, wraps
        self.failed, self.difference = False, 0.0
        self._strikes, self._finest = 0, math.inf
        self.restart()

    def restart(self) -> None:
        """Forget the last reading, as after a gap."""
        self._time = self._position = math.nan
        self._step = self._step_time = 0.0
        self._begin(math.nan, math.nan)

    def _begin(self, time: float, velocity: float) -> None:
        self._start, self._velocity, self._first = time, velocity, velocity
        self._moved = self._integral = self._squares = 0.0

    def take(
        self, time: float, position: float, velocity: float, noise: tuple[float, float]
    ) -> None:
        """Take in a reading. `noise` is the standard deviation of its position and its velocity."""
        passed, change = time - self._time, position - self._position
        change = nearest_turn(change, 0.0) if self._wraps else change
        self._time, self._position = time, position
        if not math.isnan(change):
            self._finest = min(self._finest, abs(change) or math.inf)
            self._step, self._step_time = self._step + change, self._step_time + passed
        if self._step_time >= self._period / 2:
            self.difference, self._step, self._step_time = self._step / self._step_time, 0.0, 0.0
        self._moved += change
        self._integral += passed * (velocity + self._velocity) / 2
        self._squares += passed**2
        self._velocity = velocity
        if math.isnan(self._integral):
            self._begin(time, velocity)
            return
        motion = max(abs(self._moved), abs(self._integral))
        resolution = max(noise[0], self._finest)
        if time - self._start >= _PERIODS * self._period and motion > _STEPS * resolution:
            timing = self._period * max(abs(velocity), abs(self._first))
            allowed = _SHARE * motion + min(timing, 2 * _SHARE * motion)
            allowed += 3 * noise[1] * math.sqrt(self._squares)
            agrees = abs(self._moved - self._integral) <= allowed
            self._strikes = max(self._strikes + (-1 if agrees else 1), 0)
            self.failed |= self._strikes >= _STRIKES
            self._begin(time, velocity)
