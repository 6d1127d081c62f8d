"""The curvature of the dynamics, which Gauss-Newton leaves out, by a partitioned BFGS update.

It enters the Lagrangian times the costate λ, which a constraint can make large: a limit on a
temperature that rises with u² is curved only through the dynamics. Gauss-Newton then overshoots.
So once a solve is slow, each stage keeps an estimate B of the convex part of ∇²(λ′f):

    B⁺ = B − Bss′B / s′Bs + yy′ / y′s

Here s is the stage's step and y the change in ∇(λ′f). The last term is left out unless y′s > 0.

Griewank and Toint, "Partitioned variable metric updates for large structured optimization
problems", Numerische Mathematik 39, 1982.
"""

from typing import Any

import casadi as ca

from mpr_ros.codegen.routine import If, Once, Statement, Sweep, from_triangle, triangle
from mpr_ros.regulator.sqp.memory import Memory


class Secant:
    """The estimates.

    Attributes:
        H: What they add to a stage's Hessian.
        on: Whether they are being updated, which needs new matrices at each step.
    """

    def __init__(self, memory: Memory, dynamics: Any, costate: Any) -> None:
        self._memory, layout, nx = memory, memory.layout, dynamics.size1()
        ns, nu = memory.dx.here.numel(), memory.du.here.numel()
        # Only the variables on which [A B] may depend have any curvature.
        used = [j for j in range(nx + nu) if not dynamics[:, j].is_constant()]
        self._places = [j if j < nx else j + ns - nx for j in used]
        self._gradient = dynamics[:, used].T @ costate
        n = len(used)
        self._stored = layout.column(n * (n + 1) // 2).here
        self._B = from_triangle(self._stored, n)
        self._before = layout.column(n).here
        self.on, self._last_norm = layout.shared(), layout.shared()
        spread = ca.SX.eye(ns + nu)[:, self._places]
        self.H = spread @ self._B @ spread.T

    def forget(self) -> list[Statement]:
        """Start a solve."""
        return [If(self.on, [Sweep([(self._stored, 0)])]), Once([(self.on, 0)])]

    def before_step(self, step_norm: Any, stale: Any) -> list[Statement]:
        """Note the gradients, unless `stale`, if `step_norm` has begun to shrink slowly."""
        slow = (self._memory.iterations > 3) * (step_norm > 0.4 * self._last_norm) * (1 - stale)
        return [
            Once([(self.on, ca.logic_or(self.on, slow)), (self._last_norm, step_norm)]),
            If(self.on, [Sweep([(self._before, self._gradient)])]),
        ]

    def after_step(self, step_length: Any) -> Statement:
        """Update from the gradients, which are now those at `step_length` along the step."""
        memory, B = self._memory, self._B
        s = step_length * ca.vertcat(memory.dx.here, memory.du.here)[self._places]
        y = self._gradient - self._before
        units = ca.DM(memory.rows.units[self._places])
        size, ys, Bs = ca.sumsqr(s / units), ca.dot(y, s), B @ s
        convex = ys > 1e-3 * ca.sqrt(size * ca.sumsqr(y * units))
        old = 1 / (ca.dot(s, Bs) + 1e-8 * size * ca.dot(ca.diag(B), units**2) + 1e-100)
        new = B - (old * Bs) @ Bs.T + (ca.if_else(convex, 1 / ys, 0) * y) @ y.T
        return If(self.on, [Sweep([(self._stored, triangle(new))])])
