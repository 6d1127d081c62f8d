"""Whether a fit can be used, and if not, what is wrong with the recording."""

from __future__ import annotations

import copy
import math

import numpy as np

from mpr_ros.commissioning.motion import Motion, Track
from mpr_ros.commissioning.regression import DELAYS, Solution, least_squares, rms, solve
from mpr_ros.values import Array

MORE = "Record 20 s or more of the excitation, with an amplitude that swings it by 0.3 rad."
_WORST_DOUBT = 0.1
"""The controller bears 30%, which is three standard errors of this size."""
_WORST_UNEXPLAINED = 0.4
_WORST_SATURATION = 0.1
"""The part of the motion in which the drive may have been at its limit."""
_BY_HAND = "Let the motor alone move it, or choose a part in which it does with --from and --to."


def in_the_log(track: Track) -> str:
    """Return a flaw of the positions that may be the real cause of a refusal, if there is one."""
    samples = track.samples
    if len(samples.jumps):
        return (
            f"The position jumps at {samples.jumps[0]:.2f} s, as when an encoder slips or is "
            "zeroed. Choose a part without that with --from and --to."
        )
    steps = np.diff(samples.angle)
    turning = rms(np.diff(steps)) > 0.6 * rms(steps) and samples.noise > 2 * samples.step
    # Noise also changes from one sample to the next, but it turns back more often than not.
    if turning and (steps[1:] @ steps[:-1] > 0 or samples.period > 0.1):
        return (
            f"At {1 / samples.period:.3g} Hz the positions are too far apart. Record 15 or more "
            "in the fastest swing."
        )
    return ""


def before_fitting(motion: Motion) -> str:
    """Return why there is nothing to fit, if so."""
    samples = motion.samples
    span, resolution = float(np.ptp(motion.angle)), max(samples.step, 2 * samples.noise)
    largest = float(np.abs(samples.torque).max())
    if span <= 4 * resolution:
        cause = "The command is zero throughout."
        if largest:
            cause = (
                f"Is the drive on, the joint free, and {largest:.2g} N m more than its friction?"
            )
        return f"The joint never moved, so the recording has too little motion. {cause} {MORE}"
    if span < 20 * resolution:
        return (
            f"The recording has too little motion: it spans {span:.2g} rad, and the encoder "
            f"resolves {resolution:.2g} rad. {MORE}"
        )
    if np.ptp(motion.torque) <= 1e-6 * largest + 1e-12:
        return (
            "The command never changes, so the joint was moved by hand or swung freely, and "
            f"nothing sets the scale of the torque. {MORE}"
        )
    if motion.speed_noise > 0.4 * motion.track.usual_speed:
        return f"The positions are too noisy to give a speed: by {samples.noise:.2g} rad. {MORE}"
    return ""


def _scatter(solution: Solution, rows: Array | slice = slice(None)) -> float:
    """Return a mean residual of the acceleration that a few knocks do not dominate."""
    size = np.abs(solution.residual[rows] / solution.values[0])
    return float(np.mean(np.sqrt(size)) ** 2)


def find_saturation(solution: Solution) -> tuple[float, Solution] | None:
    """Return the drive's limit and the fit with it, if a limit explains the motion far better."""
    equation, motion = solution.equation, solution.equation.motion
    top, terms = float(np.abs(motion.samples.torque).max()), equation.terms

    def miss(limit: float) -> float:
        torque = equation.torque(solution.values[5], motion.clipped(limit))
        return _robust_miss(np.column_stack([terms[:, 1:], torque]), terms[:, 0])

    limit = min(top * np.geomspace(0.05, 1, 21), key=miss)
    limit = float(min(limit * np.geomspace(0.88, 1.14, 9), key=miss))
    if limit > 0.95 * top:
        return None
    rival = solve(equation, motion.clipped(limit))
    # A controller also commands the most when it fights a knock, which no limit explains.
    cut = np.abs(equation.torque(rival.values[5]) - rival.torque)
    rows = cut > max(2 * rival.scatter, 0.2 * cut.max())
    if rows.sum() < 3 or rival.kept[rows].mean() < 0.7 or max(rival.doubts) > 2 * _WORST_DOUBT:
        return None
    explained = _scatter(rival, rows) < 0.6 * _scatter(solution, rows)
    return (limit, rival) if explained and _scatter(rival) < _scatter(solution) else None


def _robust_miss(columns: Array, response: Array) -> float:
    root = np.ones(len(response))
    for _ in range(5):
        gain = least_squares(root[:, None] * columns, root * response)
        size = np.abs(response - columns @ gain)
        root = 1 / np.hypot(1, size / (3 * np.median(size) + 1e-300))
    return float(np.mean(np.sqrt(size)))


def wrong_scale(solution: Solution) -> str:
    """Return a sentence if gravity's torque does not repeat with each turn of the angle."""
    if solution.unexplained < 0.01 and solution.kept.mean() > 0.9:
        return ""
    equation = copy.copy(solution.equation)

    def terms(ratio: float) -> Array:
        turning = equation.average @ np.column_stack(equation.motion.turning(ratio))
        return np.column_stack([solution.equation.terms[:, :3], turning])

    def miss(ratio: float) -> float:
        table = np.column_stack([terms(ratio), solution.torque])
        return _robust_miss(table[:, 1:], table[:, 0])

    ratio = min([1 / math.tau, 180 / math.pi, *np.geomspace(0.1, 1000, 25)], key=miss)
    equation.terms = terms(ratio)
    if 0.7 < ratio < 1.4:
        return ""
    rival = solve(equation)
    # A ripple, as from cogging, repeats within a turn too, but is not most of the torque.
    major = np.std(equation.terms[:, 3:] @ rival.values[3:5]) > 0.3 * rms(rival.torque)
    if not major or rival.unexplained > 0.2 or _scatter(rival) > 0.5 * _scatter(solution):
        return ""
    cause = "they are in turns" if ratio < 1 else "they are in degrees or counts, or geared"
    return (
        f"Gravity's torque does not repeat with each 2 pi of the positions, as when {cause}. "
        "Put their unit in the header, as in `position (deg)`, or --set joints.gear_ratio."
    )


def saturated(solution: Solution, limit: float) -> tuple[bool, str]:
    """Return whether the drive's limit spoils the recording, and a sentence about it."""
    motion = solution.equation.motion
    share = float(np.average(np.abs(motion.torque) > limit, weights=motion.weight))
    return share > _WORST_SATURATION, (
        f"The drive saturated at about {limit:.2g} N m, in {share:.0%} of the motion. Keep the "
        "excitation and the bounds below that."
    )


def after_fitting(solution: Solution, torque_constant: float) -> str:
    """Return why the controller could not use this fit, if so."""
    inertia, kept = solution.values[0], solution.kept
    terms, torque = solution.equation.terms[kept], rms(solution.torque[kept])
    sure = max(solution.doubts) < _WORST_DOUBT
    # Does the torque only follow the motion, as a controller's does when a hand moves the joint?
    law = least_squares(terms, solution.torque[kept])
    follows = not sure and abs(law[0]) * rms(terms[:, 0]) < 0.15 * torque
    # Friction takes energy out. A fit in which it puts energy in is not of the pendulum.
    loss = terms[:, 1] @ terms[:, 1:3] / len(terms) / rms(terms[:, 1])
    doubt = math.sqrt(loss @ solution.covariance[1:3, 1:3] @ loss)
    driven = loss @ solution.values[1:3] * np.sign(inertia) < -max(3 * doubt, 0.2 * torque)
    driven |= follows and loss @ law[1:3] < -0.1 * torque
    brief = np.mean(np.abs(solution.torque) > 0.02 * np.abs(solution.torque).max()) < 0.3
    unexplained = solution.unexplained > _WORST_UNEXPLAINED and not sure and not brief
    if not sure and not DELAYS[0] < solution.values[5] < DELAYS[1] and not (driven or unexplained):
        return (
            f"The torque fits best with a delay outside {DELAYS[0]} to {DELAYS[1]} s. Are the "
            "positions and the commands stamped by one clock?"
        )
    if driven or unexplained or kept.mean() < 0.5:
        return (
            "The torque does not explain the motion: the joint was moved by hand or by something "
            f"else for most of it, or the columns are not its angle and its torque. {_BY_HAND}"
        )
    if not sure:
        name = "inertia" if solution.doubts[0] >= _WORST_DOUBT else "gravity torque"
        hand = "; or the joint was moved by hand, and the torque only followed" if follows else ""
        return (
            f"The recording has too little motion, or too little variety in it, to fix the {name} "
            f"to better than {min(max(solution.doubts), 1):.0%}{hand}. {MORE}"
        )
    if inertia < 0:
        return (
            "The sign is reversed: a positive command turns this joint backwards. Run again with "
            f"the opposite sign: --set joints.torque_constant={-torque_constant:g}."
        )
    return ""
