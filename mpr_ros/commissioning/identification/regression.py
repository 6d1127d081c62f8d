"""The values that fit most rows of the equations of motion, and how sure they are.

Each joint's residual is divided by its inertia, which makes its acceleration the response. A knock
is then an error in the response, which a robust loss can ignore. With the torque as the response it
would drag the inertia to zero. Noise in the motion biases one of these two regressions and noise in
the torque the other, so the truth lies between them (Frisch's bounds) and their gap is an error.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mpr_ros.commissioning.identification import screening
from mpr_ros.commissioning.identification.equation import Equations, Windows, windows_while_moving
from mpr_ros.commissioning.identification.least_squares import (
    FLOOR,
    TOLERANCE,
    Prior,
    Series,
    Weights,
    jackknife,
    minimise,
    rms,
    split,
    weigh,
)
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
from mpr_ros.values import Array

FIGURES = ("inertia", "friction", "coulomb_friction", "gravity", "turned")
"""What a fit tells of each joint, as `Equations.figures` explains."""
_LEAST_ROWS, _MOST_ROWS = 40, 20_000


@dataclass(frozen=True)
class JointSolution:
    """A fit, as one joint's equation sees it.

    Attributes:
        table: Its columns in `Equations.tables`.
        figures: The values of `FIGURES`.
        covariance: Of `figures`.
        torque: The rows of the torque, delayed.
        residual: The torque that the fit does not account for.
        held_out: The same, of fits that did not see the row.
        kept: Which rows were used.
        scatter: The usual size of their residual.
    """

    windows: Windows
    table: Array
    figures: Array
    covariance: Array
    torque: Array
    residual: Array
    held_out: Array
    kept: NDArray[np.bool_]
    scatter: float

    @property
    def effort(self) -> float:
        """The RMS torque in the rows that were used; with none, that which moves the inertia."""
        return rms((self.torque if self.torque.any() else self.inertial)[self.kept])

    @property
    def inertial(self) -> Array:
        """The rows of the torque that accelerates the joint's own inertia."""
        return self.figures[0] * self.table[:, 0]

    @property
    def unexplained(self) -> float:
        """The RMS residual over `effort`."""
        return rms(self.residual[self.kept]) / self.effort

    @property
    def relative_errors(self) -> tuple[float, float]:
        """The relative standard errors of the inertia and of gravity's torque.

        A gravity torque matters only as far as it counts beside the torque that was applied. Of a
        passive joint only its ratio to the inertia matters, since nothing else acts on it.
        """
        inertia, gravity, covariance = self.figures[0], self.figures[3:5], self.covariance
        slopes = np.eye(len(FIGURES))[[0, 3, 4]]
        if not self.torque.any():
            slopes[:, 0] -= np.append(1.0, gravity / inertia)
        variances = np.abs(np.diag(slopes @ covariance @ slopes.T))
        size = max(math.hypot(*gravity), self.effort)
        return math.sqrt(variances[0]) / abs(inertia), math.sqrt(variances[1:].sum()) / size


@dataclass(frozen=True)
class Solution:
    """A fit to `Equations`, under a prior, and the standard error of each value."""

    equations: Equations
    prior: Prior
    values: Array
    errors: Array
    joints: tuple[JointSolution, ...]

    @property
    def relative_error(self) -> float:
        """The largest of the joints'."""
        return max(max(joint.relative_errors) for joint in self.joints)

    @property
    def kept(self) -> float:
        """The least part of a joint's rows that was used."""
        return min(float(joint.kept.mean()) for joint in self.joints)

    @property
    def misfit(self) -> float:
        """The product over the joints of the residual's scatter over the inertia's torque."""
        return math.prod(screening.scatter(j.residual) / rms(j.inertial) for j in self.joints)

    @property
    def strain(self) -> float:
        """How far the values are from the prior's: the sum of squares, in its spreads."""
        free = self.prior.spread > 0
        return float(np.sum(((self.values - self.prior.mean)[free] / self.prior.spread[free]) ** 2))

    def nominal(self) -> Array:
        """Return each joint's `FIGURES` as the prior has them, but with the fitted offsets."""
        values = self.prior.mean.copy()
        by_joint(values)[:, OFFSET] = by_joint(self.values)[:, OFFSET]
        return _figures(self.equations, values)[0]

    def unexplained(self, held_out: bool = False) -> float:
        """Return the RMS residual over the RMS torque, with each joint's over √inertia."""
        squares = np.zeros(2)
        for joint in self.joints:
            pair = joint.held_out if held_out else joint.residual, joint.torque
            squares += np.mean(np.square(pair)[:, joint.kept], axis=1) / abs(joint.figures[0])
        return math.sqrt(squares[0] / (squares[1] + 1e-300))


def _residuals(equations: Equations, fixed: Array, values: Array) -> tuple[Array, Array]:
    """Return each joint's residual over its inertia, or over `fixed` where that is not zero."""
    coefficients, slopes = equations.coefficients(values)
    residuals, jacobians = [], []
    for j, (windows, terms) in enumerate(zip(equations.windows, equations.terms, strict=True)):
        nudge, own = windows.motion.step, equations.figures[j][0]
        early, now, late = (windows.torque(values[-1] + d) for d in (-nudge, 0.0, nudge))
        inertia = fixed[j] or own @ coefficients
        residual, jacobian = (now - terms @ coefficients) / inertia, -terms @ slopes
        jacobian[:, -1] = (late - early) / (2 * nudge)
        if not fixed[j]:
            jacobian -= np.outer(residual, own @ slopes)
        residuals.append(residual)
        jacobians.append(jacobian / inertia)
    return np.concatenate(residuals), np.vstack(jacobians)


def _figures(equations: Equations, values: Array) -> tuple[Array, Array]:
    """Return `FIGURES` for each joint, and their Jacobians."""
    (coefficients, slopes), rows = equations.coefficients(values), np.array(equations.figures)
    return rows @ coefficients, rows @ slopes


def _series(windows: Windows, acceleration: Array, inertia: float, residual: Array) -> Series:
    """Return what a joint's residual acceleration may be without being a disturbance."""
    motion, reach = windows.motion, math.hypot(windows.span, windows.motion.width)
    size = max(rms(windows.torque(0.0) / inertia), rms(acceleration) / 2)
    # One count, and the noise where m(t) changes, do this much to a row.
    jolt = 0.08 * motion.samples.step / reach**2 + 0.15 * motion.speed_noise / reach
    tolerance, noise = max(TOLERANCE * size, jolt), windows.torque_noise / abs(inertia)
    # A measured torque is noisier in some places, unless the residual shows that it is not.
    usual = max(1.4826 * np.median(np.abs(residual)), tolerance)
    noise = noise * usual / max(usual, np.median(noise))
    return Series(windows.time, windows.span, np.maximum(noise, tolerance), FLOOR * size)


def solve(equations: Equations, prior: Prior, values: Array) -> Solution:
    """Fit from `values`, leaving out the stretches in which something else seems to act."""
    is_driven = np.array([windows.motion.torque.any() for windows in equations.windows])
    delay, residuals = screening.start(equations)
    values, forward = np.append(values[:-1], delay), partial(_residuals, equations, 0.0 * is_driven)
    accelerations = [table[:, 0] for table in equations.tables]

    def backward(values: Array) -> partial[tuple[Array, Array]]:
        return partial(_residuals, equations, _figures(equations, values)[0][:, 0] * is_driven)

    def refine(values: Array, residuals: list[Array]) -> tuple[Array, list[Weights]]:
        weights = list(map(weigh, series, residuals))
        return minimise(forward, values, prior, weights, series)

    weights = [
        weigh(Series(windows.time, windows.span, TOLERANCE * rms(own), 0.0), residual)
        for windows, own, residual in zip(equations.windows, accelerations, residuals, strict=True)
    ]
    if not equations.unknowns.has_prior:
        known_delay = Prior(prior.mean, np.append(prior.spread[:-1], 0.0))
        values = minimise(backward(values), values, known_delay, weights)[0]
    inertias = _figures(equations, values)[0][:, 0]
    series = list(map(_series, equations.windows, accelerations, inertias, residuals))
    ahead, weights = refine(values, residuals)
    if not all(weight.kept.all() for weight in weights):
        # A fit to a part can look good by chance, and then blames the rest. It has to be far better.
        plain = refine(values, [np.full(len(r), np.median(np.abs(r))) for r in residuals])
        pairs = list(zip(plain[1], weights, strict=True))
        more = sum(a.kept.sum() - b.kept.sum() for a, b in pairs) > 0
        if more and all(a.scatter < 2 * b.scatter for a, b in pairs):
            ahead, weights = plain

    # The estimate is nearer to the backward one, the more of its residual is the torque's noise.
    inertias, function = _figures(equations, ahead)[0][:, 0], backward(ahead)
    behind, shares = minimise(function, ahead, prior, weights)[0], []
    for j in np.flatnonzero(is_driven):
        noise = weights[j].root * equations.windows[j].torque_noise / inertias[j]
        miss = weights[j].root * split(series, function(behind)[0])[j]
        shares.append(max(1 - (rms(noise) / rms(miss)) ** 2, 0.0))
    values = behind + (ahead - behind) * np.mean(shares) / 2
    covariance, held_out = jackknife(function, values, prior, weights, series)
    figures, slopes = _figures(equations, values)
    gaps = (_figures(equations, ahead)[0] - _figures(equations, behind)[0]) / 2
    divisors = np.where(is_driven, inertias, figures[:, 0])
    residuals, held_outs = split(series, function(values)[0]), split(series, held_out)
    joints = (
        JointSolution(
            windows,
            equations.tables[j],
            figures[j],
            slopes[j] @ covariance @ slopes[j].T + np.outer(gaps[j], gaps[j]),
            windows.torque(values[-1]),
            residuals[j] * divisors[j],
            held_outs[j] * divisors[j],
            weights[j].kept,
            weights[j].scatter * abs(figures[j, 0]),
        )
        for j, windows in enumerate(equations.windows)
    )
    errors = np.hypot(np.sqrt(np.abs(np.diag(covariance))), (ahead - behind) / 2)
    return Solution(equations, prior, values, errors, tuple(joints))


def settle(unknowns: Unknowns, windows: list[Windows], prior: Prior, values: Array) -> Solution:
    """Fit, and linearise again until the offsets have stopped moving."""
    scales = np.array([joint.scale for joint in unknowns.mechanism.joints])
    for _ in range(8):
        solution = solve(Equations(unknowns, windows, values), prior, values)
        moved, values = by_joint(solution.values - values)[:, OFFSET], solution.values
        if (np.abs(moved) < 0.01 * scales).all():
            break
    return solution


def all_windows(tracks: list[Track]) -> list[list[Windows]]:
    """Return the joints' windows for many widths. There are none if a joint moves too briefly."""
    narrowest, seconds = max(track.width for track in tracks), np.ptp(tracks[0].time)
    width, found = max(1.25 * narrowest, seconds * len(tracks) / _MOST_ROWS), []
    while width < seconds / _LEAST_ROWS:
        motions = [Motion(track, max(narrowest, width / 5)) for track in tracks]
        windows = windows_while_moving(motions, width)
        if min(len(one.time) for one in windows) >= _LEAST_ROWS:
            found.append(windows)
        width *= 1.6
    return found


def solve_best(
    unknowns: Unknowns, choices: list[list[Windows]], prior: Prior, values: Array
) -> Solution:
    """Return the surest fit among windows of many widths."""
    solutions, costs = [], []
    for windows in reversed(choices):
        solutions.append(fit := settle(unknowns, windows, prior, values))
        costs.append(math.hypot(fit.relative_error, 0.1 * fit.unexplained(), 0.01) / fit.kept)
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

    A value shows if it is three standard errors from that. A rotor goes first, so that the link
    takes what either could. So does a sideways shift of a centre of mass, so that the offset does,
    if the recording fixes that at all. No rotor or friction is left below zero. The errors stay
    those of the free fit, but for the offsets'.
    """
    unknowns, fit = free.equations.unknowns, free
    mean, spread = map(by_joint, free.prior)
    targets, held = mean.copy(), spread == 0

    def shows(fit: Solution) -> NDArray[np.bool_]:
        return np.abs(by_joint(fit.values) - mean) > 3 * by_joint(fit.errors)

    def holding(fit: Solution) -> tuple[Prior, Array]:
        prior, values = Prior(free.prior.mean, free.prior.spread.copy()), fit.values.copy()
        by_joint(prior.spread)[held], by_joint(values)[held] = 0.0, targets[held]
        return prior, values

    if unknowns.has_prior:
        scales = np.array([joint.scale for joint in unknowns.mechanism.joints])
        held[:, OFFSET] |= by_joint(free.errors)[:, OFFSET] > scales / 2
        held[:, ROTOR] = ~shows(free)[:, ROTOR]
        held[:, SIDEWAYS] = ~shows(free)[:, SIDEWAYS] & ~held[:, OFFSET]
        fit = solve_best(unknowns, choices, *holding(free))
        held[:, OFFSET] |= ~shows(fit)[:, OFFSET]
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
