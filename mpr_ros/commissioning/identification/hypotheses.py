"""Alternative hypotheses: a drive that is not linear, another unit of angle, or another clock.

Each has one further parameter, which is searched on a grid, and is then fitted like the model. It
is accepted if scatter(its residual) / scatter(the model's) is below a threshold. This is a
heuristic of ours, nearest to a generalised likelihood-ratio test.
"""

import math
from typing import NamedTuple

import numpy as np

from mpr_ros.commissioning.identification.equation import Equations, Windows
from mpr_ros.commissioning.identification.least_squares import rms
from mpr_ros.commissioning.identification.regression import JointSolution, Solution, settle
from mpr_ros.commissioning.identification.screening import DELAYS, quick_miss, scatter
from mpr_ros.values import Array

PLAINLY, PERHAPS = 0.5, 0.8
"""The part of the scatter that an alternative leaves, if it is plainly or perhaps right."""
_MOST_LAG = 3.0
"""Seconds."""


def _refit(solution: Solution, changes: dict[int, Windows]) -> Solution:
    windows = [changes.get(j, own) for j, own in enumerate(solution.equations.windows)]
    return settle(solution.equations.unknowns, windows, solution.prior, solution.values)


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
    alternative = _refit(solution, {j: windows.changed(torque(saturates, level))})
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


class Ratio(NamedTuple):
    """The fit with a gravity torque that repeats in so many `turns`, and if it is plainly right."""

    solution: Solution
    turns: float
    plain: bool


def find_ratio(solution: Solution) -> Ratio | None:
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
    alternative = _refit(solution, {0: windows.changed(windows.motion.torque, 1 / ratio)})
    theirs, left = alternative.joints[0], alternative.misfit / solution.misfit
    # A ripple, as from cogging, repeats within a turn too, but is not most of the torque.
    gravity = theirs.torque - theirs.residual - theirs.table[:, :3] @ theirs.figures[:3]
    major = np.std(gravity) > 0.3 * rms(theirs.torque)
    better = major and theirs.unexplained < 0.2 and left < PERHAPS
    return Ratio(alternative, float(ratio), left < PLAINLY) if better else None


def find_lag(solution: Solution) -> float | None:
    """Return a delay outside `DELAYS` that plainly explains the motion, if one does."""
    driven = {j: joint for j, joint in enumerate(solution.joints) if joint.torque.any()}
    windows, lag = solution.equations.windows, float(solution.values[-1])
    time, slowness = windows[0].motion.time, windows[0].motion.track.slowness
    first, last = np.multiply(DELAYS, slowness)

    def sound(fit: Solution) -> bool:
        return fit.unexplained() < 0.2 and fit.kept > 0.7 and fit.relative_error < 0.1

    def miss(lag: float) -> float:
        return math.prod(quick_miss(j.table, j.windows.torque(lag)) for j in driven.values())

    if solution.unexplained() > 0.05:
        most = min(_MOST_LAG * slowness, np.ptp(time) / 4)
        shift = min(np.arange(-most, most, max(windows[0].span / 2, 0.02 * slowness)), key=miss)
        late = {j: np.interp(time - shift, time, windows[j].motion.torque) for j in driven}
        alternative = _refit(solution, {j: windows[j].changed(late[j]) for j in driven})
        if sound(alternative) and alternative.misfit < PLAINLY * solution.misfit:
            solution, lag = alternative, float(shift + alternative.values[-1])
    return lag if sound(solution) and not first < lag < last else None
