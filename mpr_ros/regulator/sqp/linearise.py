"""The cost, the defects, the constraints and their derivatives along a step, as a routine.

For the stage cost |r|² with Jacobian J, the Gauss-Newton model has H = 2J′J and g = 2J′r. The
defect of a stage is c = f(xₖ, uₖ, wₖ) − xₖ₊₁.
"""

from typing import Any

import casadi as ca

from mpr_ros.codegen.routine import Assignments, Once, Statement, Steps, Sweep, symmetric
from mpr_ros.regulator.sqp.costates import Costates
from mpr_ros.regulator.sqp.elastic import Elastic
from mpr_ros.regulator.sqp.memory import Memory
from mpr_ros.regulator.sqp.riccati import Quadratic, keep_dynamics


class Linearised:
    """The program at `step_length` along the step in `memory`.

    Attributes:
        evaluate: The statements that compute the rest.
        quadratic: The dynamics and the Gauss-Newton model of the cost.
        path: The rows of the stages, if any.
        end: The rows of the last node, if any.
        cost: The cost.
        costates: Where hard constraints act through curved dynamics; else None.
        defect: The sum of the defects' sizes, weighted by those.
        largest_defect: The largest sum at one stage, beyond rounding.
        penalty: The weighted violations of the rows.
        infeasibility: The squared defects and violations in natural units, which are those of cost.
        scale: The size of the cost, with that infeasibility.
        residual_norm: About its root. It sets the elastic weight, so it moves only in jumps.
    """

    def __init__(self, memory: Memory, step_length: Any) -> None:
        program, layout, keep = memory.program, memory.layout, memory.layout.keep
        self.cost, self.defect, self.largest_defect = (layout.shared() for _ in range(3))
        self.penalty, self.scale = layout.shared(), layout.shared()
        self.residual_norm, self.infeasibility = layout.shared(), layout.shared()
        here, after = memory.point(step_length)
        nx, ns = program.model.nx, after.numel()
        successor, AB, r, J = _stage(memory, here)
        c = successor - after[:nx]

        # `stages` is assigned at each stage, and `last` at the last node, after `before_last`.
        stages: Assignments = []
        before_last: Steps = []
        squares = _terminal_squares(memory, after, before_last)
        sums = (self.defect, self.largest_defect, self.penalty, self.infeasibility)
        last: Assignments = [(self.cost, squares[ns, ns]), *((total, 0) for total in sums)]
        path, end = memory.rows_at(step_length)
        norm = self.residual_norm
        self.path = Elastic(layout, path, norm, stages, at_end=False) if path else None
        self.end = Elastic(layout, end, norm, last, at_end=True) if end else None
        H = 2 * (J.T @ J) + (self.path.hessian if self.path else 0)
        H_end = 2 * squares[:ns, :ns] + (self.end.hessian if self.end else 0)
        self.quadratic = Quadratic(
            *keep_dynamics(layout, ca.horzcat(AB, c), stages),
            H=keep(symmetric(ca.sparsify(H)), stages),
            g=keep(ca.densify(2 * (J.T @ r)), stages),
            H_end=keep(symmetric(ca.sparsify(H_end)), last, shared=True),
            g_end=keep(ca.densify(2 * squares[:ns, ns]), last, shared=True),
        )

        size = weighted = keep(ca.norm_1(c), stages)
        self.costates = None
        if program.has_hard_constraints and not AB.is_constant():
            self.costates = Costates(memory)
            weighted = ca.dot(self.costates.weight, ca.fabs(self.quadratic.dynamics[:, -1]))
        rounding = keep(1e-14 * ca.norm_1(successor), stages)
        stage_cost = keep(ca.sumsqr(r), stages)
        squared_defect = keep(ca.sumsqr(c * (1 / memory.state_units)), stages)
        totals = [
            (self.cost, self.cost + stage_cost),
            (self.defect, self.defect + weighted),
            (self.largest_defect, ca.fmax(self.largest_defect, size - rounding)),
            (self.infeasibility, self.infeasibility + squared_defect),
        ]
        scale = self.cost + self.infeasibility + 1e-30 * program.weight
        near = ca.logic_and(scale < 8 * norm**2, norm**2 < 8 * scale)
        parts = [rows for rows in (self.path, self.end) if rows]
        self.evaluate: list[Statement] = [
            Once(last, before_last),
            Sweep(stages, independent=True),
            Sweep(totals),
            *(rows.totals(self.penalty, self.infeasibility) for rows in parts),
            Once([(self.scale, scale), (norm, ca.if_else(near, norm, ca.sqrt(scale)))]),
        ]


def _stage(memory: Memory, s: Any) -> tuple[Any, Any, Any, Any]:
    """Return f, [A B], the residual r and its derivative by s, at the point s = (x, v, u)."""
    program, n = memory.program, s.numel()
    nx, nu = program.model.nx, program.model.nu
    successor, r, AB, J = program.linearised_stage()(s[:nx], s[n - nu :], memory.p)
    return successor, AB, r, J @ ca.SX.eye(n)[[*range(nx), *range(n - nu, n)], :]


def _terminal_squares(memory: Memory, s: Any, steps: Steps) -> Any:
    """Return [E e]′[E e], for the terminal residual e and its derivative E by s = (x, v)."""
    program, layout, nx = memory.program, memory.layout, memory.program.model.nx
    x, q = program.final.sx_in()
    residual = program.final(x, q)
    final = ca.Function("final", [x, q], [residual, ca.jacobian(residual, x)])
    e, E = final(s[:nx], memory.q)
    both = ca.horzcat(E @ ca.SX.eye(s.numel())[:nx, :], e)
    if layout.uses_loops(both.T, both):
        stored: Assignments = []
        both = layout.keep_padded(both.T, stored, shared=True).T
        steps.append(stored)
    return layout.product(both.T, both, steps)
