"""Alternative hypotheses: a drive that is not linear, another unit of angle, or another clock.

Each has one further parameter, which is searched on a grid, and is then fitted like the model. It
is accepted if scatter(its residual) / scatter(the model's) is below a threshold. This is a
heuristic of ours, nearest to a generalised likelihood-ratio test.
"""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpr_ros.commissioning.identification.equation import Equations, Windows
from mpr_ros.commissioning.identification.least_squares import rms
from mpr_ros.commissioning.identification.parameters import GAIN, by_joint
from mpr_ros.commissioning.identification.regression import JointSolution, Solution, settle
from mpr_ros.commissioning.identification.screening import DELAYS, quick_miss, scatter
from mpr_ros.commissioning.identification.selection import solve_best
from mpr_ros.values import Array

PLAINLY, PERHAPS = 0.5, 0.8
"""The part of the scatter that an alternative leaves, if it is plainly or perhaps right."""
_MOST_LAG = 3.0
"""Seconds."""


def _compare(
    solution: Solution, choices: list[list[Windows]], change: Callable[[Windows], Windows]
) -> tuple[Solution, float]:
    """Return the best fit to changed windows, and the part of the misfit that it leaves."""
    unknowns, start = solution.equations.unknowns, (solution.prior, solution.values)
    changed = [list(map(change, windows)) for windows in choices]
    alternative = solve_best(unknowns, changed, *start)
    same = settle(unknowns, choices[changed.index(alternative.equations.windows)], *start)
    return alternative, alternative.misfit / same.misfit


def _scatter_ratio(theirs: JointSolution, ours: JointSolution, rows: Array | slice) -> float:
    """Return the part of a solution's scatter that an alternative to it leaves."""
    new, old = (scatter(one.residual[rows] / one.figures[0]) for one in (theirs, ours))
    return new / (old + 1e-300)


class Drive(NamedTuple):
    """The fit with a drive that saturates at `level`, or else that ignores a torque below it."""

    solution: Solution
    saturates: bool
    level: float


def find_drive(solution: Solution, j: int) -> Drive | None:
    """Return the saturation or dead band that explains joint j's motion far better, if one does."""
    ours, delay = solution.joints[j], solution.values[-1]
    windows, motion = ours.windows, ours.windows.motion

    def torque(saturates: bool, level: float) -> Array:
        return motion.clipped(level) if saturates else motion.torque - motion.clipped(level)

    def miss(shape: tuple[bool, float]) -> float:
        return quick_miss(ours.table, windows.torque(delay, torque(*shape)))

    top = float(np.abs(motion.samples.torque).max())
    shapes = [(True, top * part) for part in np.geomspace(0.05, 1, 16)]
    shapes += [(False, top * part) for part in np.geomspace(0.03, 0.6, 11)]
    saturates, near = min(shapes, key=miss)
    _, level = min(((saturates, near * f) for f in np.geomspace(0.85, 1.18, 9)), key=miss)
    if level >= 0.95 * top:
        return None
    changed = list(solution.equations.windows)
    changed[j] = windows.changed(torque(saturates, level))
    alternative = settle(solution.equations.unknowns, changed, solution.prior, solution.values)
    theirs, error = alternative.joints[j], alternative.relative_error
    # A controller also commands the most when it fights a knock, which no limit explains.
    cut = np.abs(windows.torque(alternative.values[-1]) - theirs.torque)
    rows = cut > max(2 * theirs.scatter * saturates, 0.2 * cut.max())
    episodes = np.sum(np.diff(rows.astype(int), prepend=0) > 0)
    if episodes < (3 if saturates else 1) or theirs.kept[rows].mean() < 0.7 or error > 0.2:
        return None
    if error > max(solution.relative_error, 0.01) and not ours.unexplained > 0.2:
        return None
    better = _scatter_ratio(theirs, ours, rows) < PLAINLY and alternative.misfit < solution.misfit
    return Drive(alternative, saturates, float(level)) if better else None


def find_gains(solution: Solution) -> tuple[Array, bool] | None:
    """Return the commands' effects over the first's, if they differ, and if they plainly do."""
    unknowns, prior = solution.equations.unknowns, copy.deepcopy(solution.prior)
    if len(driven := [j for j, joint in enumerate(solution.joints) if joint.torque.any()]) < 2:
        return None
    # The fit that is in doubt is no start. Each command is first scaled to suit the URDF.
    values, equations = solution.nominal, solution.equations
    for j in driven:
        needed = equations.terms[j] @ equations.coefficients(values)[0]
        by_joint(values)[j, GAIN] = math.log(rms(needed) / rms(solution.joints[j].torque))
    by_joint(prior.spread)[driven[1:], GAIN] = math.inf
    alternative = settle(unknowns, equations.windows, prior, values)
    logs = by_joint(alternative.values)[list(unknowns.mechanism.driven), GAIN]
    if (left := alternative.misfit / solution.misfit) > PERHAPS or np.ptp(logs) < 0.1:
        return None
    return np.exp(logs - logs[0]), left < PLAINLY


class Ratio(NamedTuple):
    """The fit with a gravity torque that repeats in so many `turns`, and if it is plainly right."""

    solution: Solution
    turns: float
    plain: bool


def find_ratio(solution: Solution, choices: list[list[Windows]]) -> Ratio | None:
    """Return the period of a lone joint's gravity torque that fits better than one turn."""
    ours, unknowns = solution.joints[0], solution.equations.unknowns
    windows, exact = ours.windows, ours.unexplained < 0.01 and solution.kept > 0.9
    if exact or len(solution.joints) > 1 or windows.motion.track.joint.prismatic:
        return None

    def miss(ratio: float) -> float:
        scaled = windows.changed(windows.motion.torque, 1 / ratio)
        table = Equations(unknowns, [scaled], solution.values).tables[0]
        return ratio * quick_miss(table, ours.torque)

    ratio = min([1.0, 1 / math.tau, 180 / math.pi, *np.geomspace(0.1, 1000, 25)], key=miss)
    if 0.7 < ratio < 1.4:
        return None
    alternative, left = _compare(solution, choices, lambda w: w.changed(w.motion.torque, 1 / ratio))
    theirs = alternative.joints[0]
    # A ripple, as from cogging, repeats within a turn too, but is not most of the torque.
    gravity = theirs.torque - theirs.residual - theirs.table[:, :3] @ theirs.figures[:3]
    major = np.std(gravity) > 0.3 * rms(theirs.torque)
    better = major and theirs.unexplained < 0.2 and left < PERHAPS
    return Ratio(alternative, float(ratio), left < PLAINLY) if better else None


def find_lag(solution: Solution, choices: list[list[Windows]]) -> float | None:
    """Return a delay outside `DELAYS` that plainly explains the motion, if one does."""
    driven = [joint for joint in solution.joints if joint.torque.any()]
    track, lag = driven[0].windows.motion.track, float(solution.values[-1])
    first, last = np.multiply(DELAYS, track.slowness)

    def sound(fit: Solution) -> bool:
        return fit.unexplained() < 0.2 and fit.kept > 0.7 and fit.relative_error < 0.1

    def miss(lag: float) -> float:
        return math.prod(quick_miss(joint.table, joint.windows.torque(lag)) for joint in driven)

    def shifted(windows: Windows) -> Windows:
        time = windows.motion.time
        return windows.changed(np.interp(time - shift, time, windows.motion.torque))

    if solution.unexplained() > 0.05:
        most = min(_MOST_LAG * track.slowness, np.ptp(track.time) / 4)
        step = max(driven[0].windows.span / 4, 0.02 * track.slowness)
        if not first < (shift := min(np.arange(-most, most, step), key=miss)) < last:
            alternative, left = _compare(solution, choices, shifted)
            if sound(alternative) and left < PLAINLY:
                solution, lag = alternative, float(shift + alternative.values[-1])
    return lag if sound(solution) and not first < lag < last else None
