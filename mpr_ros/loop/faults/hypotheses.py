"""The table of hypotheses: what may happen to a sound rig, and what may go wrong with one.

Each row of `FAULTS` yields the log-likelihood ratio of its fault to the best sound hypothesis, for
each judged reading or each input that may have it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from enum import Enum
from functools import partial

import numpy as np

from mpr_ros.loop.faults.likelihood_ratio import Hypothesis, log_ratio
from mpr_ros.loop.faults.parity import MODEL_ERROR, STILL_BAND, ParityResidual
from mpr_ros.values import Array

_GIVE = 0.05
"""What holds a plant against a bound may give by this part of the motion that it prevents."""
_LEAST_SLIP = 0.1
"""The error that a slip must have made, as a part of the joint's scale."""
_MIMICRY = 1.25
"""The log-odds against a push that mimics a slip, as a multiple of the test's threshold."""


class Fault(Enum):
    """What is wrong. The value is completed by the name of the reading or of the input."""

    STILL = (
        "{} stands still, though the command should move it. The sensor may be frozen or "
        "uncoupled, the plant jammed or held, or the drive dead. Or friction_feedforward is far "
        "below its dry friction"
    )
    UNRESPONSIVE = (
        "the motion of {} takes little or no notice of the command. The drive may be off or "
        "faulted, the encoder slipping, or joints.torque_constant far too large"
    )
    REVERSED = (
        "{} moves against the command. Check joints.sign and the sign of joints.torque_constant, "
        "which is negative if a positive command lowers the position"
    )
    SLIPPING = (
        "the reading of {} has begun to stray from the motion that the commands cause. The encoder "
        "may be slipping or losing counts"
    )
    FORCED = (
        "something that the model does not know keeps forcing {} off its reference, with most of "
        "the input's strength. It may be held or overloaded, or its sensor may have slipped"
    )


Ratios = Iterator[tuple[int, float]]


def _ratio(residual: ParityResidual, fault: Hypothesis, sound: Iterator[Hypothesis]) -> float:
    return log_ratio(residual.r, residual.freedom, fault, sound, residual.threshold)


def _from_each_time(columns: Array) -> Array:
    """Return the sums of `columns` from each time on, with time moved to the first axis."""
    return np.moveaxis(np.flip(np.flip(columns, 1).cumsum(axis=1), 1), 1, 0)


def _older(residual: ParityResidual, pushes: float = 1) -> int:
    """Return how many samples are older than the newest by more than so many pushes."""
    times = residual.samples.time
    return int((times < times[-1] - 1.001 * pushes * residual.window.push).sum())


def _stillness(residual: ParityResidual, i: int, give: float = 0.0) -> tuple[int, float]:
    """Return the sample from which reading `i` has stood still, and the seconds it was seen to."""
    samples, band = residual.samples, STILL_BAND * residual.noise[i] + give
    read = np.flatnonzero(~np.isnan(samples.y[:, i]))[::-1]
    y = samples.y[read, i]
    still = read[np.maximum.accumulate(y) - np.minimum.accumulate(y) <= band]
    return (still[-1], 0.999 * np.ptp(samples.time[still])) if still.size else (0, 0.0)


def _pushes(residual: ParityResidual) -> Array:
    """Return a row of the samples that follow each push's start, padded with its last."""
    times = residual.samples.time
    ends = np.minimum(np.searchsorted(times, times + 0.999 * residual.window.push), len(times) - 1)
    starts = np.arange(ends.argmax() + 1)[:, None]
    return np.minimum(starts + 1 + np.arange((ends[starts] - starts).max()), ends[starts])


def _sound(residual: ParityResidual, until: int | None = None) -> Iterator[Hypothesis]:
    """Yield a new load, and a push of any shape. Both come before the sample `until`.

    Nothing is expected of the readings during a push, and the plant starts anew after it.
    """
    yield Hypothesis(_from_each_time(residual.forces)[:until], deviation=residual.load)
    during = np.minimum(_pushes(residual), until or len(residual.samples.time))[:until]
    ignored = residual.readings[:, during].reshape(len(residual.r), len(during), -1)
    yield Hypothesis(np.dstack([ignored, residual.steps[:, during[:, -1]]]).swapaxes(0, 1))


def _sound_beside_slip(residual: ParityResidual) -> Iterator[Hypothesis]:
    """Yield a knock, a swinging load on any joint and a steady push, then others at longer odds.

    A push of just the right shape mimics the start of any slip, and would hide nearly all of them.
    """
    yield Hypothesis(residual.steps.swapaxes(0, 1))
    # A fine encoder shows where between two samples a load began.
    times, stride = residual.samples.time, residual.window.stride
    since = (times - np.arange(times[0], times[-1], stride / 3)[:, None])[:, :, None]
    swings = np.clip(since / stride, 0, 1) * since ** np.arange(3)
    yield from (Hypothesis(residual.forces[:, :, c] @ swings) for c in residual.channels)
    loads, during = _from_each_time(residual.forces[:, :, residual.channels]), _pushes(residual)
    yield Hypothesis((loads[during[:, :1] - 1] - loads[during]).reshape(-1, *loads.shape[1:]))
    yield from (replace(other, penalty=_MIMICRY * residual.threshold) for other in _sound(residual))


def _still(residual: ParityResidual) -> Ratios:
    """A reading has stood still for longer than a push, and so says nothing of the plant.

    What then acts on the other states that are read is ignored, since the model has lost them too.
    """
    give = _GIVE * residual.saturated.any() * residual.reach(_older(residual))
    read = np.flatnonzero(~np.isnan(residual.samples.y).all(axis=0)).tolist()
    states = min(len(residual.channels), residual.model.states_read)
    for i in read:
        onset, seconds = _stillness(residual, i, give[i])
        if seconds > residual.window.push:
            others = [residual.channels[j] for j in read if j != i and j < states]
            alone = residual.ignoring(residual.forces[:, onset:, others])
            # A push or a load that lasts into a long and perfect stillness would have ended it.
            exact, seconds = _stillness(residual, i)
            sound = _sound(alone, exact + 1 if seconds > residual.window.long else None)
            yield i, _ratio(alone, Hypothesis(alone.readings[None, :, onset:, i]), sound)


def _gain(gain: float, residual: ParityResidual) -> Ratios:
    """For longer than a push, an input has had about `gain` times its effect."""
    u, onsets = residual.samples.u, slice(1, _older(residual) + 1)
    for j in range(u.shape[1]):
        drive = _from_each_time(residual.forces[:, :, j] * u[:, j])[onsets]
        fault = Hypothesis(
            drive[:, :, None], admits=lambda g: abs(1 + g[:, 0] - gain) < MODEL_ERROR
        )
        yield j, _ratio(residual, fault, _sound(residual))


def _forced(residual: ParityResidual) -> Ratios:
    """A load that may vary has been twice what is allowed for, in all but the window's start."""
    sixth = math.ceil(len(residual.samples.time) / 6)
    least = 2 * MODEL_ERROR * residual.bound + residual.friction[: len(residual.bound)]
    for j in np.flatnonzero(residual.saturated).tolist():
        changes = _from_each_time(residual.forces[:, :, j])[::sixth]

        def admits(theta: Array, least: float = least[j]) -> Array:
            loads = theta.cumsum(axis=1)[:, 1:]
            return np.maximum(loads.min(axis=1), -loads.max(axis=1)) > least

        yield j, _ratio(residual, Hypothesis(changes.T[None], admits=admits), _sound(residual))


def _slipping(residual: ParityResidual) -> Ratios:
    """From t₀, one to two pushes ago, a joint's reading q is off by b·(t − t₀) or by c·(q₀ − q)."""
    times = residual.samples.time
    onsets = np.arange(_older(residual, 2), _older(residual))[:, None]
    if not onsets.size or onsets[0] == 0:
        return
    since = np.maximum(times - times[onsets], 0.0)
    after = np.vstack([since, since]) > 0
    powers = np.dstack([since] * 5).cumprod(axis=2)
    curves = np.array([np.linalg.qr(each)[0] for each in powers])
    for i, joint in enumerate(residual.model.joints):
        if _stillness(residual, i)[0] < onsets[-1]:
            continue
        q, c = residual.samples.x[:, i], residual.channels[i]
        # Unless the reading is smoothed, c multiplies its noise.
        moved = (q[onsets] - q)[:, None] @ curves @ curves.swapaxes(1, 2)
        error = after * np.vstack([since, moved[:, 0]])
        error /= np.abs(error).max(axis=1, keepdims=True) + 1e-300
        # The model's forces and its friction are then those of the wrong position and speed.
        bend, friction = residual.size[c] * error**2, residual.friction[c] * after
        wrong = [bend, bend * error, friction, friction * np.sign(np.gradient(q))]
        misread = residual.readings[:, :, i] @ np.dstack([error, after])
        columns = np.dstack([misread, residual.forces[:, :, c] @ np.dstack(wrong)])

        def admits(theta: Array, least: float = _LEAST_SLIP * joint.scale) -> Array:
            # With c near −1 the reading would be all error, which fits anything.
            creep, lag = np.split(theta[:, 0], 2)
            return np.append(np.abs(creep), lag) > least

        fault = Hypothesis(columns, deviation=np.array([np.inf] * 2 + [1] * 4), admits=admits)
        yield i, _ratio(residual, fault, _sound_beside_slip(residual))


FAULTS: dict[Fault, Callable[[ParityResidual], Ratios]] = {
    Fault.STILL: _still,
    Fault.REVERSED: partial(_gain, -1.0),
    Fault.UNRESPONSIVE: partial(_gain, 0.0),
    Fault.FORCED: _forced,
    Fault.SLIPPING: _slipping,
}
