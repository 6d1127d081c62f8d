"""Whether a fit can be used, and if not, what is wrong with the recording.

These rules are heuristics of ours. What they return is written for the user.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.fft import next_fast_len

from mpr_ros.commissioning.identification.fit import Fit
from mpr_ros.commissioning.identification.hypotheses import Drive, Ratio
from mpr_ros.commissioning.identification.least_squares import regress, rms
from mpr_ros.commissioning.identification.motion import Motion, Track
from mpr_ros.commissioning.identification.parameters import CENTRE, OFFSET, by_joint
from mpr_ros.commissioning.identification.regression import JointSolution, Solution
from mpr_ros.commissioning.identification.screening import DELAYS
from mpr_ros.limits import slowness
from mpr_ros.model.angles import whole_turns
from mpr_ros.model.joints import Joint
from mpr_ros.values import Array

WORST_ERROR, NOTABLE_ERROR = 0.12, 0.04
"""Relative standard errors. The controller bears 30%, which is 2.5 of the worst."""
WORST_UNEXPLAINED, NOTABLE_UNEXPLAINED = 0.4, 0.2
_NOTABLE_FACTOR = 1.8
_WORST_SATURATION = 0.1
"""The part of the motion in which the drive may have been at its limit."""
_UNIT = "Put their unit in the header, as in `position (deg)`, or --set joints.gear_ratio."
_BY_HAND = "Let the motor alone move it, or choose a part in which it does with --from and --to."


def more(joint: Joint, slower: float) -> str:
    """Return what to record."""
    return (
        f"Record {20 * slower:g} s or more of the excitation, with a swing of over "
        f"{0.3 * joint.scale:.2g} {joint.unit} and 20 counts, and sines fast enough for the "
        "inertia to matter."
    )


def _more(motion: Motion) -> str:
    return more(motion.track.joint, motion.track.slowness)


def in_the_log(track: Track) -> str:
    """Return a flaw of the positions that may be the real cause of a refusal, if there is one."""
    samples = track.samples
    if len(samples.jumps):
        return (
            f"The position jumps at {samples.jumps[0]:.2f} s, as when an encoder slips or is "
            "zeroed. Choose a part without that with --from and --to."
        )
    sparse = samples.period > 0.1 * track.slowness and np.ptp(samples.angle) > 4 * samples.step
    if track.too_fast or sparse:
        return (
            f"At {1 / samples.period:.3g} Hz the positions are too far apart. Record 15 or more "
            "in the fastest swing."
        )
    return ""


def _resolution(motion: Motion) -> float:
    return max(motion.samples.step, 2 * motion.samples.noise)


def of_span(motion: Motion, fewest_counts: int) -> str:
    """Return a sentence if the motion spans fewer than so many of the encoder's counts."""
    span, resolution = float(np.ptp(motion.angle)), _resolution(motion)
    if span >= fewest_counts * resolution:
        return ""
    unit = motion.track.joint.unit
    return (
        f"The recording has too little motion: it spans {span:.2g} {unit}, and the encoder "
        f"resolves {resolution:.2g} {unit}. {_more(motion)}"
    )


def _is_steady(motion: Motion) -> bool:
    return np.ptp(motion.torque) <= 1e-6 * np.abs(motion.torque).max() + 1e-12


def before_fitting(motion: Motion, others: list[Motion]) -> str:
    """Return why there is nothing to fit of a joint, if so. `others` are the other joints'."""
    joint, largest = motion.track.joint, float(np.abs(motion.samples.torque).max())
    if np.ptp(motion.angle) <= 4 * _resolution(motion):
        cause = "The command is zero throughout."
        if largest:
            effort = f"{largest:.2g} {joint.effort_unit}"
            cause = f"Is the drive on, the joint free, and {effort} more than its friction?"
        if others:
            cause += " To lock the joint at zero, leave it out of joints.names."
        cause += f" {_more(motion)}"
        return f"The joint never moved, so the recording has too little motion. {cause}"
    if refusal := of_span(motion, fewest_counts=10):
        return refusal
    if all(map(_is_steady, [motion, *others])):
        return (
            "The command never changes, so the joint was moved by hand or swung freely, and "
            f"nothing sets the scale of the torque. {_more(motion)}"
        )
    if motion.speed_noise > 0.4 * motion.track.usual_speed:
        noise = f"{motion.samples.noise:.2g} {joint.unit}"
        return f"The positions are too noisy to give a speed: by {noise}. {_more(motion)}"
    return ""


def of_drive(drive: Drive, motion: Motion) -> tuple[bool, str]:
    """Return whether a drive's flaw spoils the recording, and a sentence about it."""
    level = f"{drive.level:.2g} {motion.track.joint.effort_unit}"
    if not drive.saturates:
        return False, (
            f"The drive seems to ignore a command below {level}. The fit allows for that, but the "
            "controller only as far as it acts like dry friction."
        )
    share = float(np.average(np.abs(motion.torque) > drive.level, weights=motion.weight))
    return share > _WORST_SATURATION, (
        f"The drive saturated at about {level}, in {share:.0%} of the motion. Keep the excitation "
        "and the bounds below that."
    )


def of_step(step: float) -> str:
    """Return why positions with this step and no stated unit are not radians, if so."""
    counts = 2.0 ** np.arange(8, 18)
    for unit, steps in (("counts", 1.0), ("turns", 1 / counts), ("degrees", 360 / counts)):
        if np.isclose(step, steps, rtol=2e-3, atol=0).any():
            return (
                f"The positions come in steps of {step:.4g}, as an encoder's do in {unit}. {_UNIT} "
                "If they are radians, write `position (rad)`."
            )
    return ""


def of_ratio(ratio: Ratio) -> str:
    """Return a sentence about a gravity torque that does not repeat in one turn."""
    cause = "they are in turns" if ratio.turns < 1 else "they are in degrees or counts, or geared"
    return (
        f"Gravity's torque {'does not' if ratio.plain else 'seems not to'} repeat with each 2 pi "
        f"of the positions, as when {cause}. {_UNIT}"
    )


def of_gains(gains: Array) -> str:
    """Return a sentence about commands whose effects are in these ratios."""
    return (
        f"The commands act as if multiplied by {', '.join(f'{gain:.3g}' for gain in gains)}, up to "
        "a common factor. Check each joints.torque_constant, and the URDF's lengths."
    )


def of_lag(lag: float, slower: float) -> str:
    """Return a sentence about a motion that is `lag` seconds behind the torque."""
    return (
        f"The motion is {abs(lag):.2f} s {'behind' if lag > 0 else 'ahead of'} the torque, and a "
        f"delay may be up to {DELAYS[1] * slower:g} s. Are positions and commands stamped by "
        "one clock?"
    )


def after_fitting(solution: JointSolution) -> str:
    """Return why the controller could not use this fit even with the right sign, if so."""
    inertia, kept, motion = solution.figures[0], solution.kept, solution.windows.motion
    terms, torque, errors = solution.table[kept], solution.effort, solution.relative_errors
    sure = max(errors) < WORST_ERROR
    # Does the torque only follow the motion, as a controller's does when a hand moves the joint?
    law = regress(terms, solution.torque[kept])
    follows = not sure and law.any() and abs(law[0]) * rms(terms[:, 0]) < 0.15 * torque
    # Friction takes energy out. A fit in which it puts energy in is not of the mechanism.
    loss = terms[:, 1] @ terms[:, 1:3] / len(terms) / rms(terms[:, 1])
    loss_error = math.sqrt(abs(loss @ solution.covariance[1:3, 1:3] @ loss))
    driven = loss @ solution.figures[1:3] * np.sign(inertia) < -max(3 * loss_error, 0.2 * torque)
    driven |= follows and loss @ law[1:3] < -0.1 * torque
    # A motor that moved it far would have had to overcome some friction.
    far = np.ptp(motion.angle) > motion.track.joint.scale
    if follows and far and abs(loss @ law[1:3]) < 0.01 * torque:
        return (
            "The joint was moved by hand throughout, or very slowly: the torque only bears its "
            f"weight, and tells nothing of its inertia. {_more(motion)}"
        )
    brief = np.mean(np.abs(solution.torque) >= 0.02 * np.abs(solution.torque).max()) < 0.3
    unexplained = solution.unexplained > WORST_UNEXPLAINED and not sure and not brief
    if driven or unexplained or kept.mean() < 0.5:
        return (
            "The torque does not explain the motion: the joint was moved by hand or by something "
            "else for most of it, or the columns are not its position and its torque, in the "
            f"model's signs, units and zeros. {_BY_HAND}"
        )
    if not sure:
        name = "inertia" if errors[0] >= WORST_ERROR else "gravity torque"
        hand = "; or the joint was moved by hand, and the torque only followed" if follows else ""
        return (
            f"The recording has too little motion, or too little variety in it, to fix the {name} "
            f"to better than {min(max(errors), 1):.0%}{hand}. {_more(motion)}"
        )
    return ""


def of_sign(torque_constant: float) -> str:
    """Return a sentence about a negative inertia."""
    return (
        "The sign is reversed: a positive command turns this joint backwards. Run again with the "
        f"opposite sign: --set joints.torque_constant={-torque_constant:g}."
    )


def _is_one_sine(motion: Motion) -> bool:
    """Return whether one sine makes up nearly all of the torque's variation."""
    torque = motion.torque - motion.torque.mean()
    peak = np.abs(np.fft.rfft(torque, next_fast_len(4 * len(torque)))).max()
    return bool(2 * peak**2 > 0.85 * len(torque) * (torque @ torque))


def doubts(solution: JointSolution) -> Iterator[str]:
    """Yield what the user should know of a joint's fit before relying on it."""
    motion, kept = solution.windows.motion, solution.kept
    for name, error in zip(("inertia", "gravity torque"), solution.relative_errors, strict=True):
        if error > NOTABLE_ERROR:
            yield f"The {name} is known only to {error:.0%}. {_more(motion)}"
    error = math.sqrt(abs(solution.covariance[0, 0])) / solution.figures[0]
    if error > WORST_ERROR and not solution.torque.any():
        yield f"Its mass shows little, and is known only to {error:.0%}. {_more(motion)}"
    if _is_one_sine(motion):
        yield (
            "The torque is almost one sine, which hardly tells inertia from gravity. Record "
            "several sines, both slower and faster than the joint swings by itself."
        )
    varying = max(np.std(solution.torque[kept]), rms(solution.inertial[kept]))
    if (missed := rms(solution.held_out[kept]) / varying) > NOTABLE_UNEXPLAINED:
        yield (
            f"On data that it did not see, the fit misses {missed:.0%} of the changes in the "
            "torque. Check the columns, their signs and units, and the model's geometry."
        )
    if motion.samples.strays:
        yield f"Dropped {motion.samples.strays} stray sample(s)."
    if len(motion.samples.jumps):
        yield (
            f"The position jumps at {motion.samples.jumps[0]:.2f} s. If the encoder slipped or was "
            "zeroed, the offset may no longer hold."
        )


def against_the_urdf(solution: Solution, j: int, fit: Fit) -> Iterator[str]:
    """Yield a sentence for each way in which joint j is far from what the URDF says."""
    own, nominal = solution.joints[j], solution.equations.figures_at(solution.nominal)[0][j]
    joint, (least, most) = own.windows.motion.track.joint, fit.angle_range
    gravity = [max(math.hypot(*one[3:]), 0.1 * own.effort) for one in (own.figures, nominal)]
    ratios = {"inertia": fit.inertia / nominal[0], "gravity torque": gravity[0] / gravity[1]}
    name = max(ratios, key=lambda name: max(ratios[name], 1 / ratios[name]))
    if not 1 / _NOTABLE_FACTOR < ratios[name] < _NOTABLE_FACTOR:
        yield (
            f"The {name} is {ratios[name]:.3g} times the URDF's. Unless the URDF is that wrong "
            "or lacks a rotor, joints.torque_constant, joints.gear_ratio or a column's unit is."
        )
    moved = by_joint(solution.values - solution.prior.mean)[j]
    if np.linalg.norm(moved[CENTRE]) > 1:
        yield (
            "Its link's centre of mass has moved by more than the link's size. Check the URDF, "
            "joints.sign and joints.offset."
        )
    if least < joint.lower - 0.05 * joint.scale or most > joint.upper + 0.05 * joint.scale:
        yield f"It moved from {least:.3g} to {most:.3g} {joint.unit}, beyond the URDF's limits."
    if abs(shift := moved[OFFSET] - whole_turns(moved[OFFSET])) > 0.01 * joint.scale:
        yield (
            f"Its zero is {shift:.3g} {joint.unit} from the scenario's. A reversed joints.sign or "
            "a misplaced centre of mass can look the same: if the encoders are zeroed as in the "
            "URDF, check the signs, or hold the offsets with --set joints.offset=0."
        )


def of_delay(delay: float, error: float, period: float) -> Iterator[str]:
    """Yield a sentence if the delay cannot be relied on."""
    if delay < error:
        yield (
            "No delay shows. If the torque is a measured one, the delay of a command is not in "
            "this recording: give it with --set delay=SECONDS."
        )
    elif error > max(0.01, period) or delay >= DELAYS[1] * slowness(period):
        yield "The delay is poorly known. Faster sines in the excitation would fix it."
