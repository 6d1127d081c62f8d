"""The equations of an extended Kalman filter over z = (x, the estimated end of w, c).

The plant is x⁺ = f(x, u + d, w). Its input disturbance is a constant plus harmonics of the
exosystem's lowest frequency, whose phase is φ:

    d = c₀ + Σₕ aₕ·cos(hφ) + bₕ·sin(hφ)

A belief is the matrix [z P], where P is z's covariance. The equations are CasADi functions of it,
which is several times faster than NumPy at these sizes.
"""

import math
import sys
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.loop.estimation.tuning import Prior, Tuning
from mpr_ros.loop.estimation.unknowns import Unknowns
from mpr_ros.model.integration.sensitivities import is_staged, linearised_flow
from mpr_ros.values import Array

_STEEPEST = 100.0
"""Sizes by which one size of anything may move a state in a step, as far as P is concerned."""


def _clipped(slopes: Any, units: Array) -> Any:
    """Return slopes that cannot overflow P, as that of a root at zero would in an empty tank."""
    most = ca.project(ca.DM(_STEEPEST * units), slopes.sparsity())
    return ca.fmin(ca.fmax(slopes, -most), most)


class Kalman:
    """Writes the filter's functions.

    Args:
        unknowns: What z holds.
        tuning: The noises.
        prior: The range of z.
        multiples: The h of each term of an input's disturbance, negated for a sine.
    """

    def __init__(
        self, unknowns: Unknowns, tuning: Tuning, prior: Prior, multiples: Sequence[float]
    ) -> None:
        self._unknowns, self._tuning, self._prior = unknowns, tuning, prior
        self._model = model = unknowns.model
        self._multiples = ca.DM(np.abs(multiples))
        self._offsets = ca.DM(np.where(np.less(multiples, 0), -math.pi / 2, 0.0))
        size, self._end = len(prior.mean), model.nx + model.nw - unknowns.given
        self._belief = ca.MX.sym("belief", size, size + 1)
        self._z, self._given = ca.SX.sym("z", size), ca.SX.sym("w", unknowns.given)
        self._x, self._c = self._z[: model.nx], self._z[self._end :, 0]
        self._w = ca.vertcat(self._given, self._z[model.nx : self._end, 0])
        self._u, self._phase = ca.SX.sym("u", model.nu), ca.SX.sym("phase")

    def _basis(self, phase: Any) -> Any:
        """Return the matrix that gives d from c."""
        return ca.diagcat(*[ca.cos(self._multiples * phase + self._offsets).T] * self._model.nu)

    def flowing(self) -> Any:
        """Return (z, u, given w, φ at half time, seconds) → z then, for up to one step."""
        model, seconds, moving = self._model, ca.SX.sym("seconds"), self._unknowns.nw
        end = ca.SX(self._z)
        acting = self._u + self._basis(self._phase) @ self._c
        end[: model.nx] = model.flow(self._x, acting, self._w, seconds)
        if self._unknowns.exosignal:
            end[model.nx : model.nx + moving] = model.exoflow(self._w, seconds)[:moving]
        return ca.Function("flow", [self._z, self._u, self._given, self._phase, seconds], [end])

    def advancing(self) -> Any:
        """Return (belief, the arguments of `flowing` after z, each variance's walk) → belief."""
        unknowns, nx = self._unknowns, self._model.nx
        moving = nx + unknowns.nw - unknowns.given
        flow, last, staged = self.flowing(), self._end, is_staged(self._model)
        symbols = flow.mx_in() if staged else flow.sx_in()
        z, u, given, phase, seconds = symbols
        step = linearised_flow(self._model, range(unknowns.given, self._model.nw), staged)
        # The coefficients act as the input does, which spares differentiating by each.
        acting, w = u + self._basis(phase) @ z[last:, 0], ca.vertcat(given, z[nx:last, 0])
        end, J = flow(*symbols)[:moving], step(z[:nx], acting, w, seconds)[1][:moving, :]
        sizes = np.append(unknowns.sizes.x, unknowns.sizes.w[unknowns.given :])
        F = _clipped(J[:, :last], np.outer(sizes[:moving], 1 / sizes))
        G = _clipped(J[:, last:], np.outer(sizes[:moving], 1 / unknowns.sizes.u))
        rows = ca.horzcat(F, G @ self._basis(phase))
        linearised = ca.Function("linearised", symbols, ca.cse([end, rows, G]))

        _, *arguments = flow.mx_in()
        z, P, walk = self._belief[:, 0], self._belief[:, 1:], ca.MX.sym("walk", z.numel())
        end, rows, G = linearised(z, *arguments)
        P = ca.vertcat(rows @ P, P[moving:, :])
        P = ca.horzcat(P @ rows.T, P[:, moving:])
        # A signal or a parameter that nothing shows must not grow more doubtful than it began.
        most = np.full(z.numel(), math.inf)
        capped = slice(nx, nx + unknowns.parametric.nw - unknowns.given)
        most[capped] = self._prior.variance[capped]
        white = G @ ca.diag(ca.DM(self._tuning.input_noise**2)) @ G.T / arguments[-1]
        P += ca.diag(walk * (ca.diag(P) < most) * arguments[-1])
        P += ca.diagcat(white, ca.MX(z.numel() - moving, z.numel() - moving))
        after = ca.densify(ca.horzcat(ca.vertcat(end, z[moving:]), P))
        return ca.Function("advance", [self._belief, *arguments, walk], [after])

    def correcting(self) -> Any:
        """Return (belief, readings, z to linearise at, u, given w, φ, last u) → belief, its sum.

        A reading that depends on u has the noise of u too, and may be from either side of a step.
        Where the readings are x itself, the function takes only its first two arguments.
        """
        acting, last = self._u + self._basis(self._phase) @ self._c, ca.SX.sym("u0", self._model.nu)
        expected = self._model.readings(self._x, acting, self._w)
        doubt = self._tuning.input_noise**2 / self._model.dt + (self._u - last) ** 2
        R = self._tuning.measurement_noise**2 + ca.jacobian(expected, self._u) ** 2 @ doubt
        symbols = [self._z, self._u, self._given, self._phase, last]
        sensed = ca.Function("sensed", symbols, [expected, ca.jacobian(expected, self._z), R])
        measured, arguments = ca.MX.sym("measured", expected.numel()), sensed.mx_in()
        point = arguments
        if self._model.measure is None:
            point, arguments = [self._belief[:, 0], 0, 0, 0, 0], []
        expected, H, R = sensed(*point)
        after = self._corrected(measured - expected, H, R, point[0])
        total = ca.sum1(ca.sum2(after))
        return ca.Function("correct", [self._belief, measured, *arguments], [after, total])

    def correcting_signal(self) -> Any:
        """Return (belief, a message less the w expected for it, its seconds ahead) → belief."""
        seconds, nw = ca.SX.sym("seconds"), self._unknowns.nw
        later = self._model.exoflow(self._w, seconds) if self._model.rates else self._w
        slope = ca.Function("slope", [self._z, seconds], [ca.jacobian(later[:nw], self._z)])
        z, innovation, seconds = self._belief[:, 0], ca.MX.sym("miss", nw), ca.MX.sym("seconds")
        after = self._corrected(innovation, slope(z, seconds), self._tuning.exosignal_noise**2, z)
        return ca.Function("correct_signal", [self._belief, innovation, seconds], [after])

    def _corrected(self, innovation: Any, H: Any, R: Any, point: Any) -> Any:
        """Return the belief after each entry that is not NaN, one by one. H is taken at `point`."""
        z, P = self._belief[:, 0], self._belief[:, 1:]
        given = ca.fabs(innovation) <= sys.float_info.max
        for i in range(innovation.numel()):
            spread = P @ H[i, :].T
            gain = given[i] * spread / (H[i, :] @ spread + R[i])
            z += gain * ca.if_else(given[i], innovation[i] - H[i, :] @ (z - point), 0)
            P -= gain @ spread.T
        z = ca.if_else(z < self._prior.lower, self._prior.lower, z)
        z = ca.if_else(z > self._prior.upper, self._prior.upper, z)
        return ca.densify(ca.horzcat(z, (P + P.T) / 2))

    def forecasting(self, steps: int) -> Any:
        """Return (c, φ, what φ gains in a step) → d in the middle of each step, as columns."""
        c, turn = ca.SX.sym("c", self._c.numel()), ca.SX.sym("turn")
        start = self._multiples * (self._phase + turn / 2) + self._offsets
        gain = self._multiples * turn
        # Chebyshev's recurrence, so that no stage needs a cosine of its own.
        cosines, twice = [ca.cos(start - gain), ca.cos(start)], 2 * ca.cos(gain)
        for _ in range(steps - 1):
            cosines.append(twice * cosines[-1] - cosines[-2])
        d = ca.reshape(c, -1, self._model.nu).T @ ca.horzcat(*cosines[1:])
        return ca.Function("forecast", [c, self._phase, turn], [ca.densify(d)])
