"""Whether a fit can be used, and if not, what is wrong with the recording."""

from __future__ import annotations

import copy
import math

import numpy as np

from mpr_ros.commissioning.motion import Motion
from mpr_ros.commissioning.regression import Solution, rms, solve
from mpr_ros.values import Array

MORE = "Record 20 s or more of the excitation, with an amplitude that swings it by 0.3 rad."
_WORST_DOUBT = 0.12
"""The controller bears 30%, which is 2.5 standard errors of this size."""
_WORST_UNEXPLAINED = 0.4
_WORST_SATURATION = 0.1
"""The part of the motion in which the drive may have been at its limit."""
_BY_HAND = "Let the motor alone move it, or choose a part in which it does with --from and --to."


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
        return (
            f"The positions are too far apart, at {1 / samples.period:.3g} Hz, or too noisy to "
            "give a speed. Record 15 or more of them in the fastest swing."
        )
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
    rows = cut > max(rival.scatter, 0.2 * cut.max())
    if rows.sum() < 3 or rival.kept[rows].mean() < 0.7 or max(rival.doubts) > 2 * _WORST_DOUBT:
        return None
    explained = _scatter(rival, rows) < 0.6 * _scatter(solution, rows)
    return (limit, rival) if explained and _scatter(rival) < _scatter(solution) else None


def _robust_miss(columns: Array, response: Array) -> float:
    root = np.ones(len(response))
    columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    for _ in range(5):
        gain = np.linalg.lstsq(root[:, None] * columns, root * response, rcond=None)[0]
        size = np.abs(response - columns @ gain)
        root = 1 / np.hypot(1, size / (3 * np.median(size) + 1e-300))
    return float(np.mean(np.sqrt(size)))


def wrong_scale(solution: Solution) -> str:
    """Return a sentence if gravity's torque does not repeat with each turn of the angle."""
    if solution.unexplained < 0.02 and solution.kept.mean() > 0.9:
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
    if 0.7 < ratio < 1.4 or _scatter(solve(equation)) > 0.5 * _scatter(solution):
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
    inertia, viscous, dry = solution.values[:3]
    terms, kept = solution.equation.terms[solution.kept], solution.kept
    torque = rms(solution.torque[kept])
    # Friction takes energy out. A fit in which it puts energy in is of the controller, or a hand.
    speed = terms[:, 1] * math.copysign(1.0, inertia) / rms(terms[:, 1])
    loss = np.array([np.mean(terms[:, 1] * speed), np.mean(terms[:, 2] * speed)])
    doubt = math.sqrt(loss @ solution.covariance[1:3, 1:3] @ loss)
    driven = loss @ [viscous, dry] < -max(3 * doubt, 0.2 * torque)
    sure = max(solution.doubts) < _WORST_DOUBT
    if driven or kept.mean() < 0.5 or (solution.unexplained > _WORST_UNEXPLAINED and not sure):
        return (
            "The torque does not explain the motion: the joint was moved by hand or by something "
            f"else for most of it, or the columns are not its angle and its torque. {_BY_HAND}"
        )
    if not sure:
        name = "inertia" if solution.doubts[0] >= _WORST_DOUBT else "gravity torque"
        weightless = abs(inertia) * rms(terms[:, 0]) < 0.1 * torque
        hand = "; or the joint was moved by hand, and the torque only followed" * bool(weightless)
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
