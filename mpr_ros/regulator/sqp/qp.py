"""The QP of one SQP iteration, by a primal-dual active-set method, as a routine.

It is the problem in `riccati`, with the bounds in `box` and the rows in `elastic`. One Riccati
sweep solves it for a guess of the active set, and corrects the guess at every stage at once. From
a warm start that nearly always settles in a few sweeps. If it does not, only the row that is broken
most enters at each sweep, as in a dual active-set method, since neighbouring rows mostly follow it.
That too can cycle. The interior-point method in `barrier` then solves the problem, in a number of
sweeps that hardly depends on the horizon.

Hintermüller, Ito and Kunisch, "The primal-dual active set strategy as a semismooth Newton method",
SIAM Journal on Optimization 13(3).
"""

from dataclasses import replace
from typing import Any

import casadi as ca

from mpr_ros.codegen.routine import If, Once, Statement, Sweep, While, largest
from mpr_ros.regulator.sqp.barrier import Barrier
from mpr_ros.regulator.sqp.box import Box
from mpr_ros.regulator.sqp.elastic import ELASTIC_WEIGHT, Elastic
from mpr_ros.regulator.sqp.memory import Memory
from mpr_ros.regulator.sqp.riccati import Gains, Quadratic, sweep_back

_BLOCK_SWEEPS = 4
"""Those in which every broken row enters."""
_BOX_SWEEPS, _ROW_SWEEPS = 8, 16
"""The most active-set sweeps with input bounds alone, and with rows."""
_INTERIOR_SWEEPS = 100


class Qp:
    """The statements that solve the problem, and the measures of its solution s.

    Args:
        memory: Where the solution goes, as `dx` and `du`.
        data: The problem without its inequalities.
        path: The rows of the stages, if any.
        end: The rows of the last node, if any.
        scale: The size of the cost.

    Attributes:
        box: The input bounds.
        parts: Each set of rows, with the part of s that it sees.
        solve: The statements.
        gradients: Of a stage's cost and the last node's at s, with what the inequalities add.
        K: The last sweep's gains.
        factorised: Whether the last sweep's matrices serve the next. A solve sets it if they are
            those of its final active set. Clear it when the problem's matrices change.
        unsettled: Not zero if the solve failed.
        gap: The duality gap: how far above the least cost that of s may be.
        slope: g′s.
        curvature: s′Hs.
        stationarity: The largest entry of Hs.
        step_norm: The largest entry of s.
    """

    def __init__(
        self, memory: Memory, data: Quadratic, path: Elastic | None, end: Elastic | None, scale: Any
    ) -> None:
        self._memory, layout, u = memory, memory.layout, memory.u.here
        self.box = Box(layout, memory.u_min - u, memory.u_max - u)
        s = ca.vertcat(memory.dx.here, memory.du.here)
        self.parts = [(rows, own) for rows, own in ((path, s), (end, memory.dx.next)) if rows]
        self.unsettled, self.slope, self.curvature = (layout.shared() for _ in range(3))
        self.stationarity, self.step_norm = layout.shared(), layout.shared()
        self._sweeps, self._more = layout.shared(), layout.shared()
        self.factorised = layout.shared()
        self._barrier = Barrier(layout)
        self.gap = self._barrier.gap

        none = ca.SX(memory.dx.here.numel(), 1)
        H, g = ca.diag(ca.vertcat(none, self.box.hessian)), ca.vertcat(none, self.box.gradient)
        H_end, g_end = data.H_end, data.g_end
        if path:
            H, g = H + path.H, g + path.g
        if end:
            H_end, g_end = H_end + end.H, g_end + end.g
        augmented = replace(data, H=data.H + H, g=data.g + g, H_end=H_end, g_end=g_end)
        self._Hs = layout.column(s.numel()).here
        self.gradients = self._Hs + H @ s + augmented.g, H_end @ memory.dx.next + g_end
        damping = 1e-15 if self.parts else 1e-13
        free = self.box.side == 0
        full, vectors_only, gains = sweep_back(layout, augmented, free, self.box.held, damping)
        self.K, forward = gains.K, self._forward(data, gains)

        most = _ROW_SWEEPS if self.parts else _BOX_SWEEPS
        again = ca.logic_and(self.unsettled, self._sweeps + 1 < most)
        counted = [(self._sweeps, self._sweeps + 1), (self._more, again)]
        released, worst = layout.shared(), layout.shared()
        least = ca.if_else(self._sweeps < _BLOCK_SWEEPS, 0, worst)
        attempt = [
            *(rows.prepare() for rows, _ in self.parts),
            If(self.factorised, vectors_only, otherwise=full),
            *forward,
            *self._correct_box(gains),
            Once([(released, self.unsettled), (worst, 0)]),
            *(rows.check(s, self.unsettled, released, worst) for rows, s in self.parts),
            If(self.unsettled, [rows.correct(released, least) for rows, _ in self.parts]),
            Once([*counted, (self.factorised, self.unsettled == 0)]),
        ]
        self.solve: list[Statement] = [
            Once([(self._sweeps, 0), (self._more, 1), (self.gap, 0)]),
            While(self._more, attempt),
            If(self.unsettled, self._interior_point([*full, *forward], scale)),
            *self._measure(data),
        ]

    def _forward(self, data: Quadratic, gains: Gains) -> list[Statement]:
        """Find s, with the bounds in `side` as equalities."""
        dx, nx = self._memory.dx, data.dynamics.size1()
        du = gains.K @ dx.here + gains.k
        successor = ca.vertcat(data.dynamics @ ca.vertcat(dx.here[:nx], du, 1), du)
        return [Sweep([(self._memory.du.here, du), (dx.next, successor[: dx.next.numel()])])]

    def _correct_box(self, gains: Gains) -> list[Statement]:
        """Correct `side` from s, and start `unsettled` at the number of changes."""
        memory, box, touched = self._memory, self.box, self._memory.layout.shared()
        u, du = memory.u.here, memory.du.here
        multiplier = gains.Quu @ du + gains.Qux @ memory.dx.here + gains.qu
        side = box.corrected(u, du, multiplier, 1e-13 * ca.fabs(gains.qu))
        changes = [(box.side, side), (self.unsettled, self.unsettled + ca.sum1(side != box.side))]
        return [
            Once([(self.unsettled, 0), (touched, 0)]),
            Sweep([(touched, touched + ca.sumsqr(box.side) + ca.sumsqr(box.crossed(u, du)))]),
            If(touched, [Sweep(changes)]),
        ]

    def _measure(self, data: Quadratic) -> list[Statement]:
        def measures(H: Any, g: Any, s: Any) -> Any:
            return ca.vertcat(ca.dot(g, s), ca.dot(s, H @ s), largest(H @ s), largest(s))

        dx, du = self._memory.dx, self._memory.du
        totals = ca.vertcat(self.slope, self.curvature, self.stationarity, self.step_norm)
        own = measures(data.H, data.g, s := ca.vertcat(dx.here, du.here))
        added = ca.vertcat(totals[:2] + own[:2], ca.fmax(totals[2:], own[2:]))
        return [
            Once([(totals, measures(data.H_end, data.g_end, dx.next))]),
            Sweep([(totals, added), (self._Hs, data.H @ s)]),
        ]

    def _interior_point(self, sweep: list[Statement], scale: Any) -> list[Statement]:
        """Follow the central path to its end, and leave what is active there as the next guess."""
        memory, barrier = self._memory, self._barrier
        span = memory.input_units * ca.sqrt(scale)
        parts = [self.box.interior(barrier, memory.du.here, span)]
        parts += [rows.interior(barrier, s) for rows, s in self.parts]

        # The first point need not satisfy the rows, and this share of its error is left.
        left = memory.layout.shared()
        step_length, mean = barrier.step_length, barrier.gap / barrier.count
        # Short steps near the end mean that it has come to the rounding error.
        enough = scale * ca.if_else(step_length < 0.3, 1e-9, 1e-13)
        unfinished = ca.logic_or(mean > enough, left * (1 - step_length) > 1e-10)
        centring = ca.if_else(step_length > 0.9, 0.01, ca.if_else(step_length > 0.5, 0.1, 0.4))
        progress = [
            (barrier.target, ca.fmax(mean * centring, 1e-14 * scale)),
            (left, left * (1 - step_length)),
            (self._sweeps, self._sweeps + 1),
            (self.unsettled, ca.logic_or(unfinished, 1 - (mean >= 0))),
            (self._more, unfinished * (mean >= 0) * (self._sweeps + 1 < _INTERIOR_SWEEPS)),
        ]
        iteration = [
            *(part.prepare for part in parts),
            *sweep,
            Once([(step_length, 1), (barrier.gap, 0), (barrier.count, 0)]),
            *(part.limit for part in parts),
            *(part.advance for part in parts),
            Once(progress),
        ]
        # A violated row needs a barrier on the scale of its elastic weight, or the steps jam.
        first = scale * (ELASTIC_WEIGHT / 100 if self.parts else 0.1)
        begin = [(flag, 1) for flag in (self._more, left)]
        return [
            Once([*begin, (self._sweeps, 0), (barrier.target, first)]),
            *(part.start for part in parts),
            While(self._more, iteration),
            *(part.finish for part in parts),
        ]
