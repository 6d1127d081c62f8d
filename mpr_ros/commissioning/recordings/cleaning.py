"""A joint's angle from an encoder's log: without its wraps, its stray samples and its bursts.

The rules are heuristics of ours. That for stray samples is nearest to a Hampel filter: a sample is
dropped if it is over four usual steps from the running median. The noise is estimated from divided
differences, as in Gasser, Sroka and Jennen-Steinmetz, "Residual variance and residual pattern in
nonlinear regression", Biometrika 73(3), 1986, but of sixth order and by their median.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter, minimum_filter1d

from mpr_ros.commissioning.recordings.recording import Recording
from mpr_ros.model.angles import whole_turns
from mpr_ros.values import Array

_LOOK_AHEAD = 101
"""Samples within which one is taken to have arrived without waiting."""


@dataclass(frozen=True)
class Samples:
    """A recording in SI units at the joint: a length and a force, if that is prismatic.

    Attributes:
        period: The usual time between positions.
        jumps: The times at which the angle jumped and stayed.
        wraps: Whether the encoder's readings stay within one of its turns.
        step: The angle of one count, or zero.
        noise: The standard deviation of one angle.
        strays: How many samples were dropped.
    """

    time: Array
    angle: Array
    torque_time: Array
    torque: Array
    period: float
    jumps: Array
    wraps: bool
    step: float
    noise: float
    strays: int


def clean(
    recording: Recording, torque_constant: float, gear_ratio: float, prismatic: bool = False
) -> Samples:
    """Return the joint's angle and torque. A length has no turns, but an encoder's angle has."""
    reading, rotary = recording.position, recording.in_radians or not prismatic
    wraps = rotary and bool(np.ptp(np.percentile(reading, [0.5, 99.5])) <= math.tau + 0.01)
    angle = (np.unwrap(reading) if wraps else reading) / gear_ratio
    # A reading that wraps may be off by turns of the encoder, and any other by turns of the joint.
    if wraps or not prismatic:
        angle = _without_turns(angle, gear_ratio if wraps else 1.0)
    middle = median_filter(angle, 7, mode="mirror")
    kept = np.abs(angle - middle) <= 4 * _usual_step(angle)
    time = _evened(recording.position_times, np.where(kept, angle, middle))
    shared = np.array_equal(recording.position_times, recording.command_times)
    torque_time = time if shared else recording.command_times

    period = _period(time)
    time, angle = time[kept], angle[kept]
    if wraps and gear_ratio != 1:
        angle = _across_gaps(time, angle, gear_ratio, period)
    reach = 8 * _usual_step(angle)[1:] * np.maximum(np.diff(time) / period, 1.0)
    jumps = time[1:][np.abs(np.diff(angle)) > reach]

    # One absurd torque would otherwise pass for the largest that the drive gives.
    size = np.abs(recording.command)
    sane = size <= 3 * (np.percentile(size, 99.5) or math.inf)
    sane |= median_filter(size, 3) > size / 3
    step = _encoder_step(reading[kept]) / gear_ratio
    return Samples(
        time,
        angle,
        torque_time[sane],
        torque_constant * recording.command[sane],
        period,
        jumps,
        wraps,
        step,
        max(_noise(time, angle), step / math.sqrt(12)),
        int((~kept).sum() + (~sane).sum()),
    )


def _usual_step(angle: Array) -> Array:
    """Return how far the angle may move in one sample, near each, without surprise."""
    steps = np.abs(np.diff(angle, prepend=angle[0]))
    moved = steps[steps > 0]
    return median_filter(steps, 11, mode="mirror") + (np.median(moved) if moved.size else 0.0)


def _without_turns(angle: Array, ratio: float) -> Array:
    """Take out the jumps that are within a tenth of whole turns of `ratio` times the angle."""
    steps = np.diff(angle)
    surprise = ratio * (steps - median_filter(steps, 5, mode="mirror"))
    turns = whole_turns(surprise)
    turns[np.abs(surprise - turns) >= 0.1 * math.tau] = 0.0
    return angle - np.append(0.0, np.cumsum(turns)) / ratio


def _across_gaps(time: Array, angle: Array, gear_ratio: float, period: float) -> Array:
    """Add the turns that an encoder made unseen, going by its speed on either side."""
    steps, seconds = np.diff(angle), np.diff(time)
    speed = median_filter(steps / np.maximum(seconds, period), 5, mode="mirror")
    turns = whole_turns(gear_ratio * (speed * seconds - steps)) * (seconds > 1.5 * period)
    return angle + np.append(0.0, np.cumsum(turns)) / gear_ratio


def _period(time: Array) -> float:
    """Return the mean time between samples, leaving out gaps but not the pauses between bursts."""
    seconds = np.diff(time)
    rough = np.minimum(seconds, np.percentile(seconds, 99.5) or math.inf).mean()
    distinct = seconds[seconds > 0.3 * np.median(seconds[seconds > 0.1 * rough])]
    return float(seconds[seconds <= 3.5 * np.median(distinct)].mean())


def _evened(time: Array, angle: Array) -> Array:
    """Return the times of an even sampling if they make the motion smoother than the stamps do.

    A stamp taken on arrival is late and never early, so the samples were taken on the lower
    envelope of the stamps.
    """
    index, period = np.arange(len(time)), _period(time)
    grid = np.linspace(time[0], time[-1], min(round(np.ptp(time) / period), 4 * len(time)) + 4)

    def roughness(times: Array) -> float:
        smooth = gaussian_filter1d(np.interp(grid, times, angle), 1.0, mode="nearest")
        size = np.abs(np.diff(smooth, 3))
        return float(np.linalg.norm(np.minimum(size, np.percentile(size, 99.5))))

    # The last sample of a burst waited least, so the spacing shows best between those.
    fresh = np.flatnonzero(np.append(np.diff(time) > 0.3 * period, True))
    apart = min(max(_LOOK_AHEAD // 4 * len(fresh) // len(time), 2), len(fresh) - 1)
    if not apart:
        return time
    first, last = fresh[:-apart], fresh[apart:]
    spacings = (time[last] - time[first]) / (last - first)
    usual = np.sort(spacings)[len(spacings) // 2]
    period = float(spacings[np.abs(spacings / usual - 1) < 0.1].mean())
    lag = time - period * index
    ahead = minimum_filter1d(lag, _LOOK_AHEAD, mode="nearest", origin=-(_LOOK_AHEAD // 2))
    best = np.maximum.accumulate(ahead + period * index)
    # Where the motion does not tell, stamps in bursts are the less likely.
    bursts = np.mean(np.diff(time) < 0.3 * period) > 0.3
    return best if roughness(best) < (1.2 if bursts else 0.9) * roughness(time) else time


def _encoder_step(reading: Array) -> float:
    """Return the step that the distances between neighbouring readings are multiples of."""
    distances = np.diff(np.unique(reading))
    # Wrapping leaves one count, reached in different turns, as readings that differ by rounding.
    distances = distances[distances > 1e-12 * np.abs(reading).max(initial=0.0)]
    for least in np.percentile(distances, [50, 5, 0]) if distances.size else ():
        step = np.median(distances[np.abs(distances / least - 1) < 0.3].tolist() or least)
        counts = distances[distances < 8 * step] / step
        whole = (np.abs(counts - np.round(counts)) < 0.2) & (counts > 0.5)
        if len(counts) >= min(8, len(reading) / 100) and whole.mean() > 0.9:
            return float(step)
    return 0.0


def _noise(time: Array, angle: Array, order: int = 6) -> float:
    """Return the scatter of the angle about a smooth curve, from its divided differences."""
    time, first = np.unique(time, return_index=True)
    if len(time) <= order:
        return 0.0
    window = np.lib.stride_tricks.sliding_window_view
    every = slice(None, None, 1 + len(time) // 20_000)
    times, angles = window(time, order + 1)[every], window(angle[first], order + 1)[every]
    weights = 1 / (times[:, :, None] - times[:, None, :] + np.eye(order + 1)).prod(axis=2)
    scatter = (weights * (angles - angles[:, :1])).sum(axis=1) / np.linalg.norm(weights, axis=1)
    moving = np.ptp(angles, axis=1) > 0
    return float(1.4826 * np.median(np.abs(scatter[moving]))) if moving.any() else 0.0
