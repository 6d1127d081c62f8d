"""Speed, acceleration and torque on an even grid, by a state-variable filter.

With G a Gaussian and * convolution, the filtered angle, speed and acceleration are G*q, G'*q and
G''*q. The equation of motion still holds once every term has passed through G. The width of G
comes from the data, by a heuristic of ours, so nothing here has a scale of its own.

See Garnier and Young, "Time-domain approaches to continuous-time model identification of dynamical
systems from sampled data", American Control Conference, 2004.
"""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import oaconvolve

from mpr_ros.commissioning.recordings.cleaning import Samples
from mpr_ros.model.joints import Joint
from mpr_ros.values import Array

_MOST_POINTS = 400_000
_CLEAN_SPEED = 0.02
"""The filter is wide enough when noise is this part of the speed."""
_STUCK = 0.04
"""Below this part of its usual speed, the joint may be stuck."""
_AFTER_GAP = 0.05
"""Seconds after a gap in which commands from within it may still act."""


def _smooth(values: Array, width: float, order: int = 0) -> Array:
    """Return a Gaussian average or its derivative. The width is in samples."""
    reach = math.ceil(6 * width)
    x = np.arange(-reach, reach + 1) / width
    kernel = np.exp(-(x**2) / 2)
    kernel *= (1, -x / width, (x**2 - 1) / width**2)[order] / kernel.sum()
    padded = np.pad(values - values[0], reach, mode="reflect", reflect_type="odd")
    return oaconvolve(padded, kernel, mode="valid") + (0 if order else values[0])


def _weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    return float(values[order][np.searchsorted(total, total[-1] / 2)])


def grid(samples: list[Samples], start: float, end: float) -> Array:
    """Return even times that are closer than any joint's samples."""
    period = min(one.period for one in samples)
    return np.arange(start, end, max(period / 3, 5e-4, (end - start) / _MOST_POINTS))


class Track:
    """A joint's unfiltered position on a fine grid, and the narrowest filter that gives a speed.

    Attributes:
        slowness: What to multiply a time by that is chosen for a fast mechanism.
        width: That filter's standard deviation, in seconds.
        usual_speed: Half of the distance is covered at less than this.
        speed_noise: What is left after that filter.
        too_fast: Whether the motion has too few samples in a swing.
    """

    def __init__(self, joint: Joint, samples: Samples, time: Array, slowness: float) -> None:
        self.joint, self.samples, self.time, self.slowness = joint, samples, time, slowness
        self.step = float(time[1] - time[0])
        self.angle = self._interpolated()

        # Widen the filter until the speed stops changing with it, or changes least.
        narrowest = max(0.6 * samples.period, 1.5 * self.step)
        width, best = narrowest, math.inf
        self.width, self.usual_speed, self.speed_noise = width, 0.0, 0.0
        every = 1 + len(self.time) // 20_000
        speed = self.filtered(self.angle, width, 1)[::every]
        while best > _CLEAN_SPEED and width < np.ptp(time) / 50:
            wider = self.filtered(self.angle, 1.5 * width, 1)[::every]
            usual = _weighted_median(np.abs(wider), np.abs(wider))
            noise = 2.5 * _weighted_median(np.abs(speed - wider), np.abs(wider))
            if noise < best * usual:
                self.width, self.usual_speed, self.speed_noise = width, usual, noise
                best = noise / usual
            elif best < 0.3:
                break
            width, speed = 1.5 * width, wider
        self.too_fast = self.width == narrowest and 0.3 < best < math.inf
        if self.width == narrowest:
            # With few samples in a swing, that change is the motion's own and no noise.
            self.speed_noise = min(self.speed_noise, samples.noise / narrowest)

    def _interpolated(self) -> Array:
        # A spline through two noisy samples with almost one stamp would swing wildly.
        time, angle = self.samples.time, self.samples.angle
        apart = np.diff(time) > 0.3 * self.samples.period
        group = np.append(0, np.cumsum(apart & (np.diff(time // self.step) > 0)))
        time, angle = (np.bincount(group, v) / np.bincount(group) for v in (time, angle))
        straight = np.interp(self.time, time, angle)
        if len(time) < 4:
            return straight
        length = np.diff(time)[np.clip(np.searchsorted(time, self.time) - 1, 0, len(time) - 2)]
        short = length < 12 * max(self.samples.period, self.step)
        return np.where(short, CubicSpline(time, angle)(self.time), straight)

    def filtered(self, values: Array, width: float, order: int = 0) -> Array:
        """Return a series on this grid, or its derivative, after a filter of `width` seconds."""
        return _smooth(values, width / self.step, order) / self.step**order

    def torque(self, limit: float = math.inf) -> Array:
        """Return the torque of a drive that gives no more than `limit`."""
        sent, torque = self.samples.torque_time, np.clip(self.samples.torque, -limit, limit)
        # The integral of a held command is piecewise linear, so it can be resampled exactly.
        impulse = np.append(0.0, np.cumsum(torque[:-1] * np.diff(sent)))
        edges = np.append(self.time, self.time[-1] + self.step) - self.step / 2
        edges = np.clip(edges, sent[0], sent[-1])
        return np.diff(np.interp(edges, sent, impulse)) / np.diff(edges)


class Motion:
    """A track after a filter of `width` seconds, on a grid to suit it.

    Attributes:
        seen: 1 where the log has samples, falling to 0 near its gaps, jumps and ends.
        weight: `seen` where the joint surely moves, falling to 0 where it may be stuck.
        direction: The filtered sign of the speed.
    """

    def __init__(self, track: Track, width: float) -> None:
        self.track, self.samples, self.width = track, track.samples, width
        self._every = max(int(width / 3 / track.step), 1)
        self.time, self.step = track.time[:: self._every], track.step * self._every
        self.angle, self.speed, self.acceleration = (
            self._filtered(track.angle, order) for order in range(3)
        )
        self.torque = self.clipped(math.inf)
        self.speed_noise = track.speed_noise * math.sqrt(track.width / width)
        least = max(_STUCK * track.usual_speed, 3 * self.speed_noise, 1e-12)
        self.seen = self._seen()
        self.weight = self.seen * np.clip(np.abs(self.speed) / least - 1, 0.0, 1.0)
        # While it sticks, friction is nearer to what it was or will be than to zero.
        moving = np.abs(self.speed) > least
        moving[0] = True
        heading = np.interp(self.time, self.time[moving], self.speed[moving])
        self.direction = _smooth(np.sign(heading), width / self.step)

    def _filtered(self, values: Array, order: int = 0) -> Array:
        return self.track.filtered(values, self.width, order)[:: self._every]

    def _seen(self) -> Array:
        samples, margin = self.samples, 3 * self.width
        gaps = np.flatnonzero(np.diff(samples.time) > max(4.5 * samples.period, 2 * self.width))
        first, last = self.time[[0, -1]]
        starts = [first - 1, last, *samples.time[gaps], *samples.jumps - samples.period]
        ends = [first, last + 1, *samples.time[gaps + 1], *samples.jumps]
        begun = np.searchsorted(np.sort(starts) - margin, self.time)
        over = np.searchsorted(np.sort(ends) + margin + _AFTER_GAP * self.track.slowness, self.time)
        soft = _smooth((begun == over).astype(float), self.width / self.step)
        return np.clip(2 * soft - 1, 0.0, 1.0)

    def clipped(self, limit: float) -> Array:
        """Return the torque of a drive that gives no more than `limit`."""
        return self._filtered(self.track.torque(limit))


def stacked(motions: list[Motion]) -> Array:
    """Return rows of all joints' positions, then their speeds, accelerations and directions."""
    series = [(m.angle, m.speed, m.acceleration, m.direction) for m in motions]
    return np.transpose(series).reshape(len(motions[0].time), -1)
