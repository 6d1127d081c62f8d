"""A backtracking line search on the ℓ₁ merit function

    φ = cost + μ·Σ|defects| + Σ weight·violation

A step length t is accepted by Armijo's rule, φ(t) ≤ φ(0) + 0.1·t·φ′(0), to within rounding error.
Otherwise the next is at the least of the parabola through φ(0), φ′(0) and φ(t).

A violated row puts its whole elastic weight on a few defects. One μ for all the defects would then
be so large that no step through curved dynamics is accepted. So there each has a weight of its own,
kept above its |λ| as an exact ℓ₁ merit function needs.

Nocedal and Wright, "Numerical Optimization", 2nd edition, 2006.
"""

from typing import Any

import casadi as ca

from mpr_ros.codegen.routine import Assignments, Once, Statement, Sweep, clip
from mpr_ros.regulator.sqp.linearise import Linearised
from mpr_ros.regulator.sqp.memory import Memory
from mpr_ros.regulator.sqp.qp import Qp

_SUFFICIENT_DECREASE = 0.1
_SHORTEST_STEP = 1e-6


class LineSearch:
    """The merit function along the solution of `qp`, where `at` is the program at the trial point.

    Attributes:
        mu: μ. It is 1 where each defect has its own weight.
        find_costates: Statements that `update_weights` runs only if each defect has a weight.
        stale_rows: See `Elastic.update_merit`.
    """

    def __init__(self, memory: Memory, at: Linearised, qp: Qp) -> None:
        self._memory, self._at, self._qp = memory, at, qp
        shared = memory.layout.shared
        self.mu, self._merit, self._descent = shared(), shared(), shared()
        self._reduction, self._rounding, self.stale_rows = shared(), shared(), shared()
        self.find_costates = at.costates.update(at.quadratic.dynamics, qp.gradients, qp.K)

    def update_weights(self) -> list[Statement]:
        """Weigh the violations and the defects by the QP's multipliers."""
        at, qp = self._at, self._qp
        totals = (at.penalty, self._reduction, self._rounding, self.stale_rows)
        statements: list[Statement] = []
        if qp.parts:
            statements.append(Once([(total, 0) for total in totals]))
            statements += [rows.update_merit(s, *totals) for rows, s in qp.parts]
        if at.weights is not None:
            x, weights = self._memory.x, ca.fmax(1.5 * ca.fabs(at.costates.value), at.weights / 4)
            defect = ca.dot(weights, ca.fabs(at.quadratic.dynamics[:, -1]))
            rounding = 2e-15 * ca.dot(weights, ca.fabs(x.here) + ca.fabs(x.next))
            sums = [(at.defect, at.defect + defect), (self._rounding, self._rounding + rounding)]
            statements += [
                *self.find_costates,
                Once([(at.defect, 0)]),
                Sweep([(at.weights, weights), *sums]),
            ]
        return statements

    def begin(self) -> Assignments:
        """Choose μ, and note φ(0) and φ′(0)."""
        at, qp = self._at, self._qp
        slope = qp.slope - self._reduction - qp.gap
        # μ is just large enough to make the step a descent direction, and decays when it can.
        needed = ca.if_else(at.defect > 0, 2 * (slope + qp.curvature / 2) / at.defect, 0)
        mu = ca.fmax(needed, self.mu / 2) if at.weights is None else 1
        return [
            (self.mu, mu),
            (self._merit, at.cost + at.penalty + mu * at.defect),
            (self._descent, slope - mu * at.defect),
        ]

    def trial(self, step_length: Any, size: Any) -> tuple[Any, Any, Any]:
        """Return whether to accept `step_length`, a shorter one, and whether that is worth trying.

        `size` is that of the plan's entries.
        """
        at, descent = self._at, self._descent
        rise = at.cost + at.penalty + self.mu * at.defect - self._merit
        defects = self.mu * self._memory.horizon * ca.fmax(size, 1) * (at.weights is None)
        rounding = 1e-15 * (self._merit + defects) + 1e-30
        rounding += 1e-13 * at.penalty + self._rounding + 2 * self._qp.gap
        accepted = rise <= _SUFFICIENT_DECREASE * step_length * descent + rounding
        parabola = -descent * step_length / (2 * (rise - descent * step_length))
        shorter = step_length * ca.if_else(rise < ca.inf, clip(parabola, 0.2, 0.6), 0.2)
        return accepted, shorter, shorter >= _SHORTEST_STEP
