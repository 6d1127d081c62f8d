"""The exact solution of a linear-quadratic problem with bounds on the inputs, as a routine.

    minimise  Σₖ (½ sₖ′Hₖsₖ + gₖ′sₖ) + ½ dx_T′H_T dx_T + g_T′dx_T      with sₖ = (dxₖ, duₖ)
    such that dx₀ = 0,  dxₖ₊₁ = Aₖdxₖ + Bₖduₖ + cₖ,  lowerₖ ≤ duₖ ≤ upperₖ

One Riccati sweep solves it for a guess of which bounds are active, and corrects the guess at every
stage at once. That nearly always settles in a few sweeps, but it can cycle. An interior-point
method, on the same sweep and in a number of sweeps that hardly depends on the horizon, then finds
the active bounds.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca

from mpr_ros.codegen.routine import (
    If,
    Layout,
    Once,
    Statement,
    Sweep,
    While,
    clip,
    largest,
    symmetric,
)

_ACTIVE_SET_SWEEPS = 8
_INTERIOR_SWEEPS = 60


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The data of the problem, as a routine reads them. `scale` is the size of the cost."""

    A: Any
    B: Any
    c: Any
    H: Any
    g: Any
    H_end: Any
    g_end: Any
    lower: Any
    upper: Any
    scale: Any


class BoxQp:
    """The memory and the statements that solve the problem.

    Attributes:
        dx: The solution's states.
        du: The solution's inputs.
        side: For each input, −1 or 1 on its lower or upper bound, and 0 between them. It is the
            guess before a solve and the answer after.
        unsettled: Not zero if the solve failed.
        slope: g′s at the solution.
        curvature: s′Hs.
        stationarity: The largest entry of Hs.
        length: The largest entry of s.
    """

    def __init__(self, layout: Layout, nx: int, nu: int) -> None:
        self._layout, self._nx, self._nu = layout, nx, nu
        self.dx, self.du, self.side = layout.column(nx), layout.column(nu), layout.column(nu)
        self.unsettled, self.slope, self.curvature = (layout.shared() for _ in range(3))
        self.stationarity, self.length = layout.shared(), layout.shared()
        self._interior, self._sweeps, self._more = (layout.shared() for _ in range(3))
        # What the barrier adds to the inputs' Hessian and gradient; zero outside that method.
        self._stiffness, self._push = layout.column(nu).here, layout.column(nu).here

    def solve(self, qp: Quadratic) -> list[Statement]:
        """Return the statements that solve `qp`."""
        sweep = self._riccati(qp)
        again = ca.logic_and(self.unsettled, self._sweeps + 1 < _ACTIVE_SET_SWEEPS)
        settle: list[Statement] = [
            Once([(self._sweeps, 0), (self._more, 1)]),
            While(
                self._more, [*sweep, Once([(self._sweeps, self._sweeps + 1), (self._more, again)])]
            ),
        ]
        return [*settle, If(self.unsettled, [*self._interior_point(qp, sweep), *settle])]

    def _riccati(self, qp: Quadratic) -> list[Statement]:
        """Solve with the bounds in `side` as equalities, then correct `side`."""
        layout, nx, side = self._layout, self._nx, self.side.here
        # The cost to go from the next node is ½ dx′P dx + p′dx.
        P_upper, p = layout.shared(nx * (nx + 1) // 2), layout.shared(nx)
        P = ca.triu2symm(ca.SX(ca.Sparsity.upper(nx), P_upper))

        def upper_half(matrix: Any) -> Any:
            return ca.triu(ca.densify(matrix)).nz[:]

        AB = ca.horzcat(qp.A, qp.B)
        Q = symmetric(qp.H + AB.T @ (P @ AB))
        q = qp.g + AB.T @ (P @ qp.c + p)
        Qxx, Qux, Quu = Q[:nx, :nx], Q[nx:, :nx], Q[nx:, nx:] + ca.diag(self._stiffness)
        qx, qu = q[:nx], q[nx:] + self._push
        free = ca.diag(side == 0)
        held = ca.if_else(side > 0, qp.upper, 0) + ca.if_else(side < 0, qp.lower, 0)
        # A little damping keeps an input that the cost does not see from moving. It slows the
        # outer iteration imperceptibly, and does not change where that converges.
        damping = ca.diag(1e-13 * ca.diag(Q)[nx:] + 1e-30 + (side != 0))
        gains = -_solve_definite(
            free @ Quu @ free + damping, free @ ca.horzcat(Qux, qu + Quu @ held)
        )
        K, k = gains[:, :nx], gains[:, nx] + held
        backward = [(P_upper, upper_half(Qxx + Qux.T @ K)), (p, qx + Qux.T @ k)]
        K, k, Qux, Quu, qu = (layout.keep(value, backward) for value in (K, k, Qux, Quu, qu))

        dx = self.dx.here
        du = K @ dx + k
        multiplier = Quu @ du + Qux @ dx + qu
        slack = 1e-11 * (1 + ca.fabs(du))
        crossed = (du > qp.upper + slack) - (du < qp.lower - slack)
        pulls_inward = side * multiplier > 1e-11 * (ca.diag(Quu) + ca.fabs(qu))
        released = pulls_inward * (qp.upper > qp.lower)
        new_side = ca.if_else(self._interior, side, side * (1 - released) + (side == 0) * crossed)
        forward = [
            (self.du.here, du),
            (self.dx.next, qp.A @ dx + qp.B @ du + qp.c),
            (side, new_side),
            (self.unsettled, self.unsettled + ca.sum1(new_side != side)),
            *self._measure(qp.H, qp.g, ca.vertcat(dx, du)),
        ]
        totals = (self.unsettled, self.slope, self.curvature, self.stationarity, self.length)
        start = [(P_upper, upper_half(qp.H_end)), (p, qp.g_end), (dx, 0)]
        return [
            Once(start + [(total, 0) for total in totals]),
            Sweep(backward, backward=True),
            Sweep(forward),
            Once(self._measure(qp.H_end, qp.g_end, self.dx.next)),
        ]

    def _measure(self, H: Any, g: Any, step: Any) -> list[tuple[Any, Any]]:
        return [
            (self.slope, self.slope + ca.dot(g, step)),
            (self.curvature, self.curvature + ca.dot(step, H @ step)),
            (self.stationarity, ca.fmax(self.stationarity, largest(H @ step))),
            (self.length, ca.fmax(self.length, largest(step))),
        ]

    def _interior_point(self, qp: Quadratic, sweep: list[Statement]) -> list[Statement]:
        """Follow the central path until the active bounds are plain, and put them in `side`."""
        layout, nu, side = self._layout, self._nu, self.side.here
        point, verdict = layout.column(nu).here, layout.column(nu).here
        # Distances to the lower and the upper bound, and their multipliers.
        s, z = layout.column(nu, 2).here, layout.column(nu, 2).here
        target, gap, count, stride = (layout.shared() for _ in range(4))

        pinned = qp.upper <= qp.lower
        inset = 0.1 * ca.fmin(qp.upper - qp.lower, 10)
        first = clip(0, qp.lower + inset, qp.upper - inset)
        first_s = ca.horzcat(first - qp.lower + pinned, qp.upper - first + pinned)
        start = [(point, first), (s, first_s), (z, qp.scale / first_s), (side, pinned)]

        stiffness = ca.sum2(z / s)
        push = target / s[:, 1] - target / s[:, 0] - stiffness * point
        change = self.du.here - point
        ds = ca.horzcat(change, -change)
        dz = (target - z * ds) / s - z
        room = 0.995 / ca.fmax(ca.mmax(ca.horzcat(-ds / s, -dz / z)), 0.995)
        new_s, new_z = s + stride * ds, z + stride * dz
        # Towards an active bound the distance shrinks faster than the multiplier.
        active = new_s / s < 0.9 * new_z / z
        advance = [
            (point, point + stride * change),
            (s, new_s),
            (z, new_z),
            (verdict, ca.if_else(pinned, 1, active[:, 1] - active[:, 0])),
            (gap, gap + ca.dot(new_s, new_z)),
            (count, count + 2 * nu),
        ]
        more = ca.logic_and(gap / count > 1e-13 * qp.scale, self._sweeps + 1 < _INTERIOR_SWEEPS)
        iteration: list[Statement] = [
            Sweep([(self._stiffness, stiffness), (self._push, push)]),
            *sweep,
            Once([(stride, 1), (gap, 0), (count, 0)]),
            Sweep([(stride, ca.fmin(stride, room))]),
            Sweep(advance),
            Once(
                [
                    (target, gap / count * ca.if_else(stride > 0.5, 0.05, 0.4)),
                    (self._sweeps, self._sweeps + 1),
                    (self._more, more),
                ]
            ),
        ]
        return [
            Once(
                [(self._interior, 1), (self._more, 1), (self._sweeps, 0), (target, qp.scale / 10)]
            ),
            Sweep(start),
            While(self._more, iteration),
            Sweep([(side, verdict), (self._stiffness, 0), (self._push, 0), (self._interior, 0)]),
        ]


def _solve_definite(matrix: Any, right: Any) -> Any:
    """Solve with a positive definite matrix, by elimination without pivoting."""
    rows = ca.vertsplit(ca.horzcat(matrix, right))
    for i in range(len(rows)):
        pivot = rows[i] * (1 / rows[i][i])
        rows = [pivot if j == i else row - row[i] * pivot for j, row in enumerate(rows)]
    return ca.vertcat(*rows)[:, len(rows) :]
