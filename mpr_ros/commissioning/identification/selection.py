"""Choosing among fits: the width of the windows, and which values the recording shows."""

import math
import statistics
from dataclasses import replace

import numpy as np

from mpr_ros.commissioning.identification.equation import Windows
from mpr_ros.commissioning.identification.least_squares import Prior
from mpr_ros.commissioning.identification.motion import Motion, Track
from mpr_ros.commissioning.identification.parameters import (
    DAMPING,
    EACH,
    FRICTION,
    OFFSET,
    ROTOR,
    SIDEWAYS,
    Unknowns,
    by_joint,
)
from mpr_ros.commissioning.identification.regression import Solution, settle
from mpr_ros.values import Array

_LEAST_ROWS, _MOST_ROWS = 40, 20_000
_SHOWS = 3.0
"""The standard errors from the prior's value at which a value shows."""


def all_windows(tracks: list[Track]) -> list[list[Windows]]:
    """Return the joints' windows for many widths. There are none if a joint moves too briefly."""
    narrowest, seconds = max(track.width for track in tracks), np.ptp(tracks[0].time)
    width, found = max(1.25 * narrowest, seconds * len(tracks) / _MOST_ROWS), []
    while width < seconds / _LEAST_ROWS:
        motions = [Motion(track, max(narrowest, width / 5)) for track in tracks]
        seen = np.min([motion.seen for motion in motions], axis=0)
        windows = [Windows(motion, width, np.minimum(motion.weight, seen)) for motion in motions]
        if min(len(one.time) for one in windows) >= _LEAST_ROWS:
            found.append(windows)
        width *= 1.6
    return found


def solve_best(
    unknowns: Unknowns, choices: list[list[Windows]], prior: Prior, values: Array
) -> Solution:
    """Return the surest fit among windows of many widths.

    The joints' costs count by their geometric mean, so that a joint which is unsure at every width
    leaves the choice to the others.
    """
    solutions, costs = [], []
    for windows in reversed(choices):
        solutions.append(fit := settle(unknowns, windows, prior, values))
        floor = math.hypot(0.1 * fit.unexplained(), 0.01)
        errors = [math.hypot(max(joint.relative_errors), floor) for joint in fit.joints]
        costs.append(statistics.geometric_mean(errors) / fit.kept)
        # Once noise has taken over, narrower windows only get worse.
        if len(costs) > 2 and costs[-1] > costs[-2] > costs[-3] and costs[-1] > 2 * min(costs):
            break
    best, weights, joints = solutions[np.argmin(costs)], np.power(costs, -4), []
    # The best of many is lucky, so it is no surer than its agreement with the other good ones.
    for j, joint in enumerate(best.joints):
        others = np.array([solution.joints[j].figures - joint.figures for solution in solutions])
        spread = others.T * weights @ others / weights.sum()
        joints.append(replace(joint, covariance=joint.covariance + spread))
    others = np.array([solution.values - best.values for solution in solutions])
    errors = np.sqrt(best.errors**2 + weights @ others**2 / weights.sum())
    return replace(best, errors=errors, joints=tuple(joints))


def simplest(free: Solution, choices: list[list[Windows]]) -> Solution:
    """Fit again with what does not show held at the prior's value: backward elimination.

    A rotor goes first, so that the link takes what either could. So does a sideways shift of a
    centre of mass, so that the offset does, if the recording fixes that at all. No rotor or
    friction is left below zero. The errors stay those of the free fit, but for the offsets'.
    """
    unknowns, fit = free.equations.unknowns, free
    mean, spread = map(by_joint, free.prior)
    targets, held = mean.copy(), spread == 0

    def scores(fit: Solution) -> Array:
        return np.abs(by_joint(fit.values) - mean) / (by_joint(fit.errors) + 1e-300)

    def holding(fit: Solution) -> tuple[Prior, Array]:
        prior, values = Prior(free.prior.mean, free.prior.spread.copy()), fit.values.copy()
        by_joint(prior.spread)[held], by_joint(values)[held] = 0.0, targets[held]
        return prior, values

    if unknowns.has_prior:
        scales = np.array([joint.scale for joint in unknowns.mechanism.joints])
        held[:, OFFSET] |= by_joint(free.errors)[:, OFFSET] > 2 * scales
        held[:, ROTOR] = scores(free)[:, ROTOR] < _SHOWS
        last = ~np.isin(range(len(scales)), [body.parent for body in unknowns.mechanism.bodies])
        held[:, SIDEWAYS] = (scores(free)[:, SIDEWAYS] < _SHOWS) & last & ~held[:, OFFSET]
        fit = settle(unknowns, free.equations.windows, *holding(free))
        # With the last links' directions believed, an inner link's shift competes with its offset.
        shift, offset = scores(fit)[:, [SIDEWAYS, OFFSET]].T
        held[:, SIDEWAYS] |= (shift < np.clip(offset, 1, _SHOWS)) & ~held[:, OFFSET]
        fit = solve_best(unknowns, choices, *holding(fit))
        # A passive joint balances on its offset, and nobody zeroes an encoder finer than a count.
        counts = [j.windows.motion.samples.step * (not j.torque.any()) for j in fit.joints]
        finer = by_joint(fit.errors)[:, OFFSET] < np.divide(counts, math.sqrt(12))
        held[:, OFFSET] |= (scores(fit)[:, OFFSET] < _SHOWS) & ~finer
    errors = free.errors.copy()
    by_joint(errors)[:, OFFSET] = by_joint(fit.errors)[:, OFFSET]
    while True:
        negative = (by_joint(fit.values) < 0) & np.isin(range(EACH), (ROTOR, DAMPING, FRICTION))
        targets[negative], held[negative] = 0.0, True
        if np.array_equal(held, by_joint(fit.prior.spread) == 0):
            break
        fit = settle(unknowns, fit.equations.windows, *holding(fit))
    pairs = zip(fit.joints, free.joints, strict=True)
    joints = tuple(replace(new, covariance=old.covariance) for new, old in pairs)
    return replace(fit, errors=errors, joints=joints)
