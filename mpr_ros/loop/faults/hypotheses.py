"""The table of hypotheses: what may happen to a sound rig, and what may go wrong with one.

Each row of `FAULTS` yields its contests: a fault, and the sound hypotheses that it must beat.
`push` is always the seconds for which a sound rig may be pushed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from enum import Enum
from functools import partial

import numpy as np

from mpr_ros.loop.faults.likelihood_ratio import Contest, Hypothesis
from mpr_ros.loop.faults.parity import MODEL_ERROR, STILL_BAND, ParityResidual
from mpr_ros.values import Array

_GIVE = 0.05
"""What holds a plant against a bound may give by this part of the motion that it prevents."""
_FORCE = 0.6
"""The part of its bound that a load must take from an input to be a fault."""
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


Contests = Iterator[tuple[int, Contest]]
"""Each with the index of the judged reading, or of the input, that it is about."""


def _from_each_time(columns: Array) -> Array:
    """Return the sums of `columns` from each time on, with time moved to the first axis."""
    return np.moveaxis(np.flip(np.flip(columns, 1).cumsum(axis=1), 1), 1, 0)


def _older(residual: ParityResidual, seconds: float) -> int:
    """Return how many samples are more than `seconds` older than the newest."""
    times = residual.window.time
    return int((times < times[-1] - 1.001 * seconds).sum())


def _still_since(residual: ParityResidual, band: Array) -> Array:
    """Return for each reading the sample from which it has stayed within `band`."""
    y = residual.window.y[::-1]
    return (np.fmax.accumulate(y) - np.fmin.accumulate(y) > band).sum(axis=0)


def _pushes(residual: ParityResidual, push: float) -> Array:
    """Return a row of the samples that follow each push's start, padded with its last."""
    times = residual.window.time
    ends = np.minimum(np.searchsorted(times, times + 0.999 * push), len(times) - 1)
    starts = np.arange(ends.argmax() + 1)[:, None]
    return np.minimum(starts + 1 + np.arange((ends[starts] - starts).max()), ends[starts])


def _new_load(residual: ParityResidual, until: int | None = None) -> Hypothesis:
    """A steady load has begun, before the sample `until`."""
    return Hypothesis(_from_each_time(residual.forces)[:until], deviation=residual.load)


def _any_push(residual: ParityResidual, push: float, until: int | None = None) -> Hypothesis:
    """The readings did anything for a while, before `until`. Then the plant started anew."""
    during = _pushes(residual, push).clip(max=until)[:until]
    ignored = residual.readings[:, during].reshape(len(residual.r), len(during), -1)
    return Hypothesis(np.dstack([ignored, residual.steps[:, during[:, -1]]]).swapaxes(0, 1))


def sound(residual: ParityResidual, push: float, until: int | None = None) -> Iterator[Hypothesis]:
    """Yield what may happen to a sound rig. A knock is a kind of push."""
    yield _new_load(residual, until)
    yield _any_push(residual, push, until)


def _sound_beside_slip(residual: ParityResidual, push: float, channel: int) -> Iterator[Hypothesis]:
    """Yield a knock, a load that swings and a steady push, and then any push at longer odds.

    A push of just the right shape mimics the start of any slip, and would hide nearly all of them.
    """
    yield Hypothesis(residual.steps.swapaxes(0, 1))
    since = (residual.window.time - residual.window.time[:, None])[:, :, None]
    yield Hypothesis(residual.forces[:, :, channel] @ ((since > 0) * since ** np.arange(3)))
    loads, during = (
        _from_each_time(residual.forces)[:, :, residual.channels],
        _pushes(residual, push),
    )
    yield Hypothesis((loads[during[:, :1] - 1] - loads[during]).reshape(-1, *loads.shape[1:]))
    penalty = _MIMICRY * residual.allowed.quantile**2 / 2
    yield replace(_any_push(residual, push), penalty=penalty)


def _still(residual: ParityResidual, push: float) -> Contests:
    """A reading has stood still for longer than a push, and so says nothing of the plant.

    What then acts on the other states that are read is ignored, since the model has lost them too.
    """
    y, band = residual.window.y, STILL_BAND * residual.allowed.noise
    give = _GIVE * residual.allowed.saturated.any() * residual.reach(_older(residual, push))
    read = np.flatnonzero(~np.isnan(y).all(axis=0)).tolist()
    onsets, exact = _still_since(residual, band + give), _still_since(residual, band)
    states = min(len(residual.channels), residual.model.states_read)
    for i in (i for i in read if onsets[i] < _older(residual, push)):
        others = [residual.channels[j] for j in read if j != i and j < states]
        alone = residual.ignoring(residual.forces[:, onsets[i] :, others])
        # A push or a load that lasts into a long and perfect stillness would have ended it.
        until = exact[i] + 1 if exact[i] < _older(residual, 4 * push / 3) else None
        fault = Hypothesis(alone.readings[None, :, onsets[i] :, i])
        yield i, Contest(alone.r, alone.freedom, fault, sound(alone, push, until))


def _gain(gain: float, residual: ParityResidual, push: float) -> Contests:
    """For longer than a push, an input has had `gain` times its effect."""
    u, onsets = residual.window.u, slice(1, _older(residual, push) + 1)
    for j in range(u.shape[1]):
        drive = _from_each_time(residual.forces[:, :, j] * u[:, j])[onsets]
        deviation = MODEL_ERROR / residual.allowed.quantile
        fault = Hypothesis(drive[:, :, None], (gain - 1) * drive, deviation)
        yield j, Contest(residual.r, residual.freedom, fault, sound(residual, push))


def _forced(residual: ParityResidual, push: float) -> Contests:
    """A load that may vary has taken most of an input's strength, in all but the window's start."""
    allowed, count = residual.allowed, len(residual.window.time)
    for j in np.flatnonzero(allowed.saturated).tolist():
        changes = _from_each_time(residual.forces[:, :, j])[:: math.ceil(count / 6)]

        def admits(
            theta: Array, least: float = _FORCE * allowed.bound[j] + allowed.friction[j]
        ) -> Array:
            loads = theta.cumsum(axis=1)[:, 1:]
            return np.maximum(loads.min(axis=1), -loads.max(axis=1)) > least

        fault = Hypothesis(changes.T[None], admits=admits)
        yield j, Contest(residual.r, residual.freedom, fault, sound(residual, push))


def _slipping(residual: ParityResidual, push: float) -> Contests:
    """From t₀, one to two pushes ago, a joint's reading q is off by b·(t − t₀) or by c·(q₀ − q)."""
    times = residual.window.time
    onsets = np.arange(_older(residual, 2 * push), _older(residual, push))[:, None]
    if not onsets.size or onsets[0] == 0:
        return
    since = np.maximum(times - times[onsets], 0.0)
    after, curves = np.vstack([since, since]) > 0, since[:, :, None] ** np.arange(1, 6)
    smoothed = curves @ np.linalg.pinv(curves)
    still = _still_since(residual, STILL_BAND * residual.allowed.noise)
    for i, joint in enumerate(residual.model.joints):
        if still[i] < onsets[-1]:
            continue
        q, c = residual.window.x[:, i], residual.channels[i]
        # Unless the reading is smoothed, c multiplies its noise.
        error = np.vstack([since, np.einsum("okl,ol->ok", smoothed, q[onsets] - q)])
        error /= np.abs(error).max(axis=1, keepdims=True) + 1e-300
        # The model's forces and its friction are then those of the wrong position and speed.
        size, friction = residual.size[c], residual.friction[c] * after
        wrong = [size * error**2, size * error**3, friction, friction * np.sign(np.gradient(q))]
        columns = [
            residual.readings[:, :, i] @ np.dstack([error, after]),
            residual.forces[:, :, c] @ np.dstack(wrong),
        ]

        def admits(theta: Array, least: float = _LEAST_SLIP * joint.scale) -> Array:
            # With c near −1 the reading would be all error, which fits anything.
            creep, lag = np.split(theta[:, 0], 2)
            return np.append(np.abs(creep), lag) > least

        deviation = np.array([np.inf, np.inf, 1, 1, 1, 1])
        fault = Hypothesis(np.dstack(columns), deviation=deviation, admits=admits)
        yield i, Contest(residual.r, residual.freedom, fault, _sound_beside_slip(residual, push, c))


FAULTS: dict[Fault, Callable[[ParityResidual, float], Contests]] = {
    Fault.STILL: _still,
    Fault.REVERSED: partial(_gain, -1.0),
    Fault.UNRESPONSIVE: partial(_gain, 0.0),
    Fault.FORCED: _forced,
    Fault.SLIPPING: _slipping,
}
"""Where several win, the first is named."""
