"""Gauss-Newton SQP with multiple shooting, as a routine.

Each iteration linearises the dynamics and the residuals, solves the box-constrained Riccati
problem exactly, and searches along the step on the merit cost + μ·Σ|defects|. The states are
unknowns too, so no guess is ever rolled out through an unstable plant.
"""

from __future__ import annotations

from enum import IntEnum
from typing import Any

import casadi as ca

from mpr_ros.codegen.routine import (
    Assignments,
    Clock,
    If,
    Layout,
    Once,
    Statement,
    Sweep,
    While,
    clip,
    symmetric,
)
from mpr_ros.design.weights import look_ahead
from mpr_ros.regulator.box_qp import BoxQp, Quadratic
from mpr_ros.regulator.program import Program

_SUFFICIENT_DECREASE = 0.1
_SHORTEST_STEP = 1e-6
_FEASIBLE = 1e-8


class Outcome(IntEnum):
    """How a run of the routine ended."""

    CONVERGED = 0
    """At a solution of the whole program."""
    VIOLATED = 1
    """At a solution without the hard constraints, which breaks one of them."""
    UNFINISHED = 2
    """Out of iterations or time, stalled, or at a point where the model is not finite."""
    BAD_INPUT = 3
    """x₀ or w₀ is not finite. Nothing was changed."""


class GaussNewton:
    """The routine for one program, and the symbols through which its caller talks to it.

    The caller sets `x0`, `w0`, the bounds and the limits. With `warm` set, the guess is the plan
    in the table shifted by a step; without, a line from x₀ to the operating point. With
    `exosystem` set, w follows from w₀; without, the caller fills `w` and `later`.
    """

    def __init__(self, program: Program) -> None:
        model = program.model
        self.program, self.layout = program, Layout()
        shared, column = self.layout.shared, self.layout.column
        self.x, self.u, self.w = column(model.nx), column(model.nu), column(model.nw)
        self.later, self.d = column(model.nw * program.ahead), column(model.nu)
        self.x0, self.w0 = shared(model.nx), shared(model.nw)
        self.u_min, self.u_max = shared(model.nu), shared(model.nu)
        self.warm, self.exosystem, self.horizon, self.weight = (shared() for _ in range(4))
        self.tolerance, self.max_iterations, self.seconds = (shared() for _ in range(3))
        self.outcome, self.cost, self.iterations = (shared() for _ in range(3))
        self._p = ca.vertcat(self.w.here, self.later.here, self.d.here)
        self._stride = shared()
        self._qp = BoxQp(self.layout, model.nx, model.nu)

        valid, solving, started = shared(), shared(), shared()
        finite = ca.sum1(ca.fabs(ca.vertcat(self.x0, self.w0))) < ca.inf
        start = [
            (valid, finite),
            (solving, self.max_iterations > 0),
            (self.outcome, ca.if_else(finite, Outcome.UNFINISHED.value, Outcome.BAD_INPUT.value)),
            (self.iterations, 0),
            (self._stride, 0),
        ]
        solve = If(solving, [Clock(started), *self._iterate(started), *self._verify()])
        self.routine: list[Statement] = [Once(start), If(valid, [*self._guess(), solve])]

    def _bounded(self, u: Any) -> Any:
        return clip(u, self.u_min, self.u_max)

    def _guess(self) -> list[Statement]:
        """Fill in w, and the first guess at x and u."""
        program, qp, x, u, w = self.program, self._qp, self.x, self.u, self.w
        model, terminal, shared = program.model, program.terminal, self.layout.shared
        signal: list[Statement] = [
            Once([(w.here, self.w0)]),
            Sweep(
                [
                    (w.next, model.a(w.here)),
                    (self.later.here, ca.vertcat(ca.SX(0, 1), *look_ahead(model, w.here)[1:])),
                ]
            ),
        ]

        last_w, last_d = shared(model.nw), shared(model.nu)
        appended = self._bounded(terminal.feedback(x.next, last_w) - last_d)
        shift: list[Statement] = [
            Sweep([(last_w, w.here), (last_d, self.d.here)]),
            Once([(u.next, appended)]),
            Sweep([(x.here, x.next), (u.here, u.next)]),
            Once([(x.next, model.f(x.next, u.next + last_d, last_w))]),
        ]

        # θ(w) would be nearer the answer, but a truncated series can lie where the model blows up.
        cold, offset, left = shared(), shared(model.nx), shared()
        line: list[Statement] = [
            Once([(offset, self.x0 - model.linear.x), (left, self.horizon - 1)]),
            Sweep(
                [
                    (x.next, model.linear.x + offset * (left / self.horizon)),
                    (u.here, model.linear.u - self.d.here),
                    (left, left - 1),
                ]
            ),
        ]

        inside = self._bounded(u.here)
        side = ca.if_else(inside >= self.u_max - 1e-12, 1, -(inside <= self.u_min + 1e-12))
        return [
            *([If(self.exosystem, signal)] if model.nw else []),
            Once([(cold, 1 - self.warm)]),
            If(self.warm, shift),
            If(cold, line),
            Once([(x.here, self.x0), (qp.dx.here, 0)]),
            Sweep([(u.here, inside), (qp.side.here, side), (qp.du.here, 0), (qp.dx.next, 0)]),
        ]

    def _linearise(self, cost: Any, defect: Any, worst: Any) -> tuple[list[Statement], Quadratic]:
        """Evaluate the cost, the defects and the derivatives at `_stride` along the step."""
        program, qp, keep = self.program, self._qp, self.layout.keep
        x, u, p = program.stage.sx_in()
        successor, residual = program.stage(x, u, p)
        both = ca.jacobian(ca.vertcat(successor, residual), ca.vertcat(x, u))
        stage = ca.Function("stage", [x, u, p], [successor, residual, both])
        x, w = program.final.sx_in()
        residual = program.final(x, w)
        final = ca.Function("final", [x, w], [residual, ca.jacobian(residual, x)])

        nx = program.model.nx
        x_next = self.x.next + self._stride * qp.dx.next
        successor, r, both = stage(
            self.x.here + self._stride * qp.dx.here,
            self._bounded(self.u.here + self._stride * qp.du.here),
            self._p,
        )
        c, J = successor - x_next, both[nx:, :]
        stages: Assignments = []
        own_defect = keep(ca.norm_1(c), stages)
        totals = [
            (cost, cost + keep(ca.sumsqr(r), stages)),
            (defect, defect + own_defect),
            (worst, ca.fmax(worst, own_defect)),
        ]
        e, J_end = final(x_next, self.w.next)
        end: Assignments = [(cost, ca.sumsqr(e)), (defect, 0), (worst, 0)]
        quadratic = Quadratic(
            A=keep(both[:nx, :nx], stages),
            B=keep(both[:nx, nx:], stages),
            c=keep(c, stages),
            H=keep(symmetric(2 * (J.T @ J)), stages),
            g=keep(ca.densify(2 * (J.T @ r)), stages),
            H_end=keep(symmetric(2 * (J_end.T @ J_end)), end, shared=True),
            g_end=keep(ca.densify(2 * (J_end.T @ e)), end, shared=True),
            lower=self.u_min - self.u.here,
            upper=self.u_max - self.u.here,
            scale=cost + 1e-3 * self.weight,
        )
        return [Once(end), Sweep(stages, independent=True), Sweep(totals)], quadratic

    def _iterate(self, started: Any) -> list[Statement]:
        """Iterate from the guess until it converges or cannot go on."""
        qp, shared, stride = self._qp, self.layout.shared, self._stride
        cost, defect, worst, now = (shared() for _ in range(4))
        running, searching, mu, merit, descent = (shared() for _ in range(5))
        linearise, quadratic = self._linearise(cost, defect, worst)

        # The gradient of the Lagrangian, at the QP's multipliers, is −Hs. Where the residuals
        # stay large, the cost reaches its rounding error before that reaches the tolerance.
        usable = ca.logic_and(qp.unsettled == 0, ca.fabs(qp.slope) + qp.curvature < ca.inf)
        stationary = ca.logic_or(
            qp.stationarity <= self.tolerance * self.weight, qp.curvature <= 1e-14 * cost
        )
        converged = usable * stationary * (worst <= self.tolerance)
        converged *= qp.length <= ca.sqrt(self.tolerance)
        predicted = qp.slope + qp.curvature / 2
        # μ is just large enough to make the step a descent direction, and decays when it can.
        new_mu = ca.fmax(ca.if_else(defect > 0, 2 * predicted / defect, 0), mu / 2)
        decide = [
            (self.outcome, ca.if_else(converged, Outcome.CONVERGED.value, self.outcome)),
            (self.cost, ca.fmax(cost + predicted, 0)),
            (self.iterations, self.iterations + 1),
            (running, usable - converged),
            (searching, usable - converged),
            (stride, usable),
            (mu, new_mu),
            (merit, cost + new_mu * defect),
            (descent, qp.slope - new_mu * defect),
        ]

        rise = cost + mu * defect - merit
        rounding = 1e-15 * (merit + mu * self.horizon) + 1e-30
        accepted = rise <= _SUFFICIENT_DECREASE * stride * descent + rounding
        parabola = -descent * stride / (2 * (rise - descent * stride))
        shorter = stride * ca.if_else(rise < ca.inf, clip(parabola, 0.2, 0.6), 0.2)
        search = [
            (stride, ca.if_else(accepted, stride, shorter)),
            (searching, (1 - accepted) * (shorter >= _SHORTEST_STEP)),
            (running, ca.logic_or(accepted, shorter >= _SHORTEST_STEP)),
        ]

        take = [
            (self.x.next, self.x.next + stride * qp.dx.next),
            (self.u.here, self._bounded(self.u.here + stride * qp.du.here)),
        ]
        allowed = ca.logic_and(self.iterations < self.max_iterations, now - started < self.seconds)
        iteration: list[Statement] = [
            *qp.solve(quadratic),
            Once(decide),
            While(searching, [*linearise, Once(search)]),
            Sweep(take),
            If(running, [Clock(now), Once([(running, allowed)])]),
        ]
        begin = Once([(running, cost + defect < ca.inf), (mu, 0)])
        return [*linearise, begin, While(running, iteration)]

    def _verify(self) -> list[Statement]:
        """Tell a solution that keeps the hard constraints from one that does not."""
        program, x, w = self.program, self.x, self.w
        if not program.has_hard_constraints:
            return []

        def check(values: Any) -> Assignments:
            broken = ca.sum1(1 - (values >= -_FEASIBLE)) > 0
            converged = self.outcome == Outcome.CONVERGED.value
            return [
                (self.outcome, ca.if_else(broken * converged, Outcome.VIOLATED.value, self.outcome))
            ]

        return [
            Sweep(check(program.path(x.here, self.u.here, self._p, x.next, w.next))),
            Once(check(program.end(x.next, w.next))),
        ]
