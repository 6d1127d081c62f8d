"""What a recording tells of a joint."""

import math
from dataclasses import dataclass

import numpy as np

from mpr_ros.commissioning.identification.equation import Equations, Windows
from mpr_ros.commissioning.identification.least_squares import rms
from mpr_ros.commissioning.identification.parameters import FRICTION, OFFSET, ROTOR, by_joint
from mpr_ros.commissioning.identification.regression import Solution
from mpr_ros.model.angles import nearest_turn

Stretches = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Fit:
    """One joint's parameters, and what was seen of it.

    Everything is in SI units at the joint, after the gear ratio and the torque constant. For a
    prismatic joint, an angle is a length and a torque a force.

    Attributes:
        inertia: Of all that the joint moves, with its rotor, as a mean over the recording.
        gravity_torque: The most that gravity asks of it as it alone turns from the median pose.
        rotor_inertia: The part of `inertia` that the recording shows not to be the links'.
        offset: The encoder's reading at the joint's zero, as `joints.offset` is.
        errors: The standard error of each of the seven parameters above, by its name.
        unexplained: The RMS residual over the RMS torque, in the stretches that were used. For a
            passive joint it is over the torque that its inertia takes.
        held_out: The same in each quarter of the recording, with a fit to the other three.
        encoder_step: The angle of one count, or zero if the positions show no steps.
        position_noise: The standard deviation of one position, its rounding to counts included.
        largest_torque: The largest magnitude of the torque.
        angle_range: The least and the greatest position.
        largest_speed: The largest magnitude of the speed.
        sample_rate: Positions a second.
        left_out: The start and end of each stretch in which something else moved the joint, in
            seconds from the start of the recording.
    """

    inertia: float
    gravity_torque: float
    friction: float
    coulomb_friction: float
    rotor_inertia: float
    delay: float
    offset: float
    errors: dict[str, float]
    unexplained: float
    held_out: float
    encoder_step: float
    position_noise: float
    largest_torque: float
    angle_range: tuple[float, float]
    largest_speed: float
    sample_rate: float
    left_out: Stretches


def stretches(solution: Solution) -> list[Stretches]:
    """Return for each joint the start and end of each stretch that the fit left out."""
    # At rest nothing is fitted, but a torque that friction cannot hold shows a hand there too.
    windows, values, found = solution.equations.windows, solution.values.copy(), []
    still = [Windows(w.motion, w.span, w.motion.seen - w.motion.weight) for w in windows]
    equations = Equations(solution.equations.unknowns, still, values)
    by_joint(values)[:, FRICTION] = 0.0
    for joint, rest, terms in zip(solution.joints, still, equations.terms, strict=True):
        held, span = rest.torque(values[-1]) - terms @ equations.coefficients(values)[0], rest.span
        pushed = np.abs(held) > 1.5 * abs(joint.figures[2]) + 5 * joint.scatter
        time = np.union1d(joint.windows.time[~joint.kept], rest.time[pushed])
        runs = np.split(time, np.flatnonzero(np.diff(time) > 4 * span) + 1) if len(time) else []
        ends = ((float(run[0]) - span / 2, float(run[-1]) + span / 2) for run in runs)
        found.append(tuple((round(start, 3), round(end, 3)) for start, end in ends))
    return found


def _hanging(solution: Solution, gravity_error: float) -> tuple[float, float]:
    """Return where a pendulum hangs and the standard error of that."""
    fit = solution.joints[0]
    motion, gravity = fit.windows.motion, math.hypot(*fit.figures[3:])
    zero = solution.equations.pose[0] - math.atan2(*fit.figures[3:])
    zero = nearest_turn(zero, float(np.median(motion.angle[:10])))
    return zero, math.hypot(gravity_error / gravity, motion.samples.step / 4)


def _zero(solution: Solution, j: int) -> float:
    """Return a joint's offset in the turn nearest the scenario's that starts within limits."""
    motion = solution.joints[j].windows.motion
    joint, start = motion.track.joint, float(motion.angle[0])
    zero, stated = (by_joint(v)[j, OFFSET] for v in (solution.values, solution.prior.mean))
    if joint.prismatic or zero == stated:
        return zero
    zero = nearest_turn(zero, stated)
    inside = joint.lower <= start - zero <= joint.upper
    return zero if inside else nearest_turn(zero, start - (joint.lower + joint.upper) / 2)


def describe(solution: Solution, j: int, gear: float, limit: float, left_out: Stretches) -> Fit:
    """Return joint j's fit. `gear` has the joint's sign, and its drive saturates at `limit`."""
    fit, own_errors = solution.joints[j], by_joint(solution.errors)[j]
    motion, covariance = fit.windows.motion, fit.covariance
    inertia, viscous, dry, sine, cosine = fit.figures.tolist()
    samples, gravity = motion.samples, math.hypot(sine, cosine)
    axes = np.array([[sine, cosine], [cosine, -sine]]) / (gravity or 1.0)
    along, across = np.sqrt(np.abs(np.diag(axes @ covariance[3:, 3:] @ axes.T)))
    if solution.equations.unknowns.has_prior:
        rotor, rotor_error = by_joint(solution.values)[j, ROTOR], own_errors[ROTOR]
        zero, zero_error = _zero(solution, j), own_errors[OFFSET]
        if gravity < 1e-9 * fit.effort:
            gravity = along = 0.0
    else:
        rotor = rotor_error = zero_error = 0.0
        if gravity < max(3 * math.hypot(along, across), 0.01 * fit.effort):
            along, gravity, zero = math.hypot(along, across, gravity), 0.0, motion.angle[0]
        else:
            zero, zero_error = _hanging(solution, across)
    # Whole turns of a geared encoder count, unless it wraps.
    offset, geared = zero * gear, abs(gear) != 1
    turning = samples.wraps and np.ptp(samples.angle) * abs(gear) > math.tau
    if turning if geared else not solution.equations.unknowns.has_prior:
        offset = nearest_turn(offset, by_joint(solution.prior.mean)[j, OFFSET] * gear)
    spread = np.sqrt(np.abs(np.diag(covariance)))
    errors = {
        "inertia": spread[0],
        "gravity_torque": along,
        "friction": spread[1],
        "coulomb_friction": spread[2],
        "rotor_inertia": rotor_error,
        # A stamp may be anywhere in its sample.
        "delay": math.hypot(solution.errors[-1], samples.period / 4),
        "offset": zero_error * abs(gear),
    }
    return Fit(
        inertia,
        gravity,
        viscous,
        dry,
        float(rotor),
        max(float(solution.values[-1]), 0.0),
        float(offset),
        {name: float(error) for name, error in errors.items()},
        fit.unexplained,
        held_out=rms(fit.held_out[fit.kept]) / fit.effort,
        encoder_step=samples.step,
        position_noise=samples.noise,
        largest_torque=min(float(np.abs(samples.torque).max()), limit),
        angle_range=(float(motion.angle.min() - zero), float(motion.angle.max() - zero)),
        largest_speed=float(np.abs(motion.speed * motion.seen).max()),
        sample_rate=1 / samples.period,
        left_out=left_out,
    )
