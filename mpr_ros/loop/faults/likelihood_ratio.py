"""A generalised likelihood-ratio test of fault hypotheses against the model.

The hypotheses are a reading that stands still, and a motion that takes no notice of the command or
goes against it. Each is fitted to the parity residual r by least squares, and is accepted if

    ‖r − its fit‖ < 0.2·‖r‖

and r is more than friction, a load or a wrong parameter could cause. A push, a load and a wrong
model all make a residual too, but no hypothesis fits them. The thresholds are heuristics of ours,
and come from no rate of false alarms.

Willsky and Jones, "A generalized likelihood ratio approach to the detection and estimation of
jumps in linear systems", IEEE Trans. Automatic Control 21(1), 1976.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from mpr_ros.loop.faults.parity import ParityResidual, explain
from mpr_ros.values import Array

_MARGIN = 0.2
"""The part of the model's misfit that a fault hypothesis may leave."""
_SLACK = 0.05
"""The same within one part of the window, as a part of the worst part's misfit."""
_MODEL_ERROR = 0.3
"""The part of the plant's own forces by which the model may be wrong."""
WEAKEST = 0.25
"""The least part of its effect that a working input has."""
_BACKWARDS = -0.4
_BREAKAWAY = 1.5
"""A joint at rest may bear this many times its sliding friction."""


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


Diagnosis = tuple[Fault, int] | None
"""A fault with its entry of the state if it is `STILL` or `SLIPPING`, or else with its input."""


@dataclass(frozen=True)
class Allowance:
    """What is no sign of a fault.

    Attributes:
        resolution: For each entry, in its unit: what its sensor cannot show.
        misfit: The same, or more if the task makes that negligible.
        friction: For each input: an unexplained input up to this size.
        load: For each input: the same for a steady one. Infinite allows any.
    """

    resolution: Array
    misfit: Array
    friction: Array
    load: Array


def gains(residual: ParityResidual) -> tuple[Array, Array]:
    """Return the part of its effect that each input has had, and the misfit that is then left."""
    lack, left = explain(residual.drive, residual.miss)
    return 1 - lack, left


def _forcing(part: ParityResidual) -> Array:
    """Return the size of the steady input that is unexplained even by a wrong model."""
    miss, own = np.abs(explain(part.load, np.column_stack([part.miss, part.own]))[0]).T
    return miss - _MODEL_ERROR * own


def forced(residual: ParityResidual, least: Array) -> int | None:
    """Return an input on which more than `least` is unexplained throughout the window, if any."""
    beyond = np.ones(len(least), dtype=bool)
    for part in residual.parts():
        beyond &= _forcing(part) > least
        if not beyond.any():
            return None
    return int(beyond.argmax())


def likelihood_ratio_test(
    residual: ParityResidual, allowed: Allowance, driven: Sequence[int]
) -> Diagnosis:
    """Return the fault whose hypothesis explains the residual far better than the model.

    `driven` has the index of each input's joint.
    """
    nu = len(allowed.load)
    both = np.hstack([residual.load, residual.ramp])
    equivalent = np.abs(explain(both, np.column_stack([residual.miss, residual.own]))[0])
    excess = equivalent[:, 0] - _MODEL_ERROR * equivalent[:, 1]
    steady = excess[:nu] + excess[nu:] / 2 > allowed.load + allowed.friction
    unexplained = steady | (excess[nu:] > allowed.friction)
    if not unexplained.any():
        return None
    miss = residual.miss
    if not steady.all():
        _, miss = explain(residual.load[:, ~steady], miss)
    misfit = residual.sizes(miss)
    large = misfit > allowed.misfit
    if not large.any():
        return None
    # Friction that reverses within the window looks like a ramp larger than itself.
    parts, ranges = residual.parts(), np.ptp(residual.readings, axis=0)
    beyond_friction = np.array([_forcing(part) for part in parts]) > _BREAKAWAY * allowed.friction
    unexplained &= beyond_friction.any(axis=0)
    for i in np.flatnonzero(large & (ranges < 2 * _MARGIN * misfit)).tolist():
        if i not in driven:
            return Fault.STILL, i
        j = driven.index(i)
        # A joint that friction holds seems to miss the forces on the others, but not its own.
        # And if it has moved at all, it may have been pushed to where friction now holds it.
        if unexplained[j] and (ranges[i] <= allowed.resolution[i] or beyond_friction[-1, j]):
            return Fault.STILL, i
    gain, left = gains(residual)
    faulty = unexplained & (gain < WEAKEST)
    if not faulty.any() or left @ left > _MARGIN**2 * (miss @ miss):
        return None
    # Over the whole window, a push can look like this by chance. It cannot in every part.
    weights = residual.weights
    hypothesis = np.array([part.sizes(part.miss + part.drive @ (gain - 1)) for part in parts])
    hypothesis = ((hypothesis - allowed.resolution / 2) * weights).max(axis=1)
    model = (np.array([part.sizes(part.miss) for part in parts]) * weights).max(axis=1)
    if (hypothesis > _MARGIN * model + _SLACK * model.max()).any():
        return None
    # Where the command was small at first, both fit, and what followed may have been brief.
    noise = (allowed.resolution * weights).max() / 3
    if model[:2].max() < noise + _MARGIN * model.max():
        return None
    j = int(np.argmin(np.where(faulty, gain, np.inf)))
    return Fault.REVERSED if gain[j] < _BACKWARDS else Fault.UNRESPONSIVE, j
