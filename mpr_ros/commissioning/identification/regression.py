"""The values that fit most rows of the equations of motion, and how sure they are.

Each joint's residual is divided by its inertia, which makes its acceleration the response. A knock
is then an error in the response, which a robust loss can ignore. With the torque as the response it
would drag the inertia to zero. Noise in the motion biases one of these two regressions and noise in
the torque the other, so the truth lies between them (Frisch's bounds) and their gap is an error.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mpr_ros.commissioning.identification import screening
from mpr_ros.commissioning.identification.equation import Equations, Windows
from mpr_ros.commissioning.identification.least_squares import (
    FLOOR,
    TOLERANCE,
    Prior,
    Residuals,
    Series,
    Weights,
    jackknife,
    minimise,
    rms,
    split,
    weigh,
)
from mpr_ros.commissioning.identification.parameters import (
    EACH,
    GAIN,
    OFFSET,
    Unknowns,
    by_joint,
)
from mpr_ros.values import Array


@dataclass(frozen=True)
class JointSolution:
    """A fit, as one joint's equation sees it.

    Attributes:
        table: Its columns in `Equations.tables`.
        figures: Its inertia, its viscous and dry friction, and two values of gravity's torque, as
            `Equations.figures` explains.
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
        slopes = np.eye(len(covariance))[[0, 3, 4]]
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

    @property
    def nominal(self) -> Array:
        """The prior's values, but with the fitted offsets."""
        values = self.prior.mean.copy()
        by_joint(values)[:, OFFSET] = by_joint(self.values)[:, OFFSET]
        return values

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
        gain = np.exp(values[j * EACH + GAIN])
        early, now, late = (gain * windows.torque(values[-1] + d) for d in (-nudge, 0.0, nudge))
        inertia = fixed[j] or own @ coefficients
        residual, jacobian = (now - terms @ coefficients) / inertia, -terms @ slopes
        jacobian[:, j * EACH + GAIN], jacobian[:, -1] = now, (late - early) / (2 * nudge)
        if not fixed[j]:
            jacobian -= np.outer(residual, own @ slopes)
        residuals.append(residual)
        jacobians.append(jacobian / inertia)
    return np.concatenate(residuals), np.vstack(jacobians)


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


def _backward(equations: Equations, values: Array) -> Residuals:
    """Return the residuals with the torque as the response. A passive joint has none to be that."""
    driven = [windows.motion.torque.any() for windows in equations.windows]
    return partial(_residuals, equations, equations.figures_at(values)[0][:, 0] * driven)


def _fit_forward(
    equations: Equations, prior: Prior, values: Array
) -> tuple[Array, list[Weights], list[Series]]:
    """Fit the accelerations, leaving out the stretches in which something else seems to act."""
    (delay, residuals), windows = screening.start(equations), equations.windows
    values, accelerations = np.append(values[:-1], delay), [t[:, 0] for t in equations.tables]
    if not equations.unknowns.has_prior:
        # With the delay held, a pendulum's torque is linear in its values, so any guess will do.
        pairs = zip(windows, accelerations, strict=True)
        rough = [Series(one.time, one.span, TOLERANCE * rms(own), 0.0) for one, own in pairs]
        held = Prior(prior.mean, np.append(prior.spread[:-1], 0.0))
        weights = list(map(weigh, rough, residuals))
        values = minimise(_backward(equations, values), values, held, weights)[0]
    inertias = equations.figures_at(values)[0][:, 0]
    series = list(map(_series, windows, accelerations, inertias, residuals))
    forward = partial(_residuals, equations, np.zeros(len(windows)))
    wary = minimise(forward, values, prior, list(map(weigh, series, residuals)), series)
    if all(weight.kept.all() for weight in wary[1]):
        return *wary, series
    # A fit to a part can look good by chance, and then blames the rest. It has to be far better.
    even = [np.full(len(one), np.median(np.abs(one))) for one in residuals]
    plain = minimise(forward, values, prior, list(map(weigh, series, even)), series)
    both = list(zip(plain[1], wary[1], strict=True))
    more = sum(a.kept.sum() - b.kept.sum() for a, b in both) > 0
    return *(plain if more and all(a.scatter < 2 * b.scatter for a, b in both) else wary), series


def solve(equations: Equations, prior: Prior, values: Array) -> Solution:
    """Fit from `values`, both ways round."""
    ahead, weights, series = _fit_forward(equations, prior, values)
    is_driven = [windows.motion.torque.any() for windows in equations.windows]
    # The estimate is nearer to the backward one, the more of its residual is the torque's noise.
    inertias, function = equations.figures_at(ahead)[0][:, 0], _backward(equations, ahead)
    behind, shares = minimise(function, ahead, prior, weights)[0], []
    for j in np.flatnonzero(is_driven):
        noise = weights[j].root * equations.windows[j].torque_noise / inertias[j]
        miss = weights[j].root * split(series, function(behind)[0])[j]
        shares.append(max(1 - (rms(noise) / rms(miss)) ** 2, 0.0))
    values = behind + (ahead - behind) * np.mean(shares) / 2
    covariance, held_out = jackknife(function, values, prior, weights, series)
    figures, slopes = equations.figures_at(values)
    gaps = (equations.figures_at(ahead)[0] - equations.figures_at(behind)[0]) / 2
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
        enough = np.clip(by_joint(solution.errors)[:, OFFSET] / 2, 0.01 * scales, 0.2 * scales)
        if (np.abs(moved) < enough).all():
            break
    return solution
