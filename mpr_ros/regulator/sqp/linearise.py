"""The cost, the defects, the constraints and their derivatives along a step, as a routine.

For the stage cost |r|² with Jacobian J, the Gauss-Newton model has H = 2J′J and g = 2J′r. The
defect of a stage is c = f(xₖ, uₖ, wₖ) − xₖ₊₁.

Near a solution the matrices hardly change, so the old H and [Ā B̄] can be kept. The gradient is then
corrected with the costates λ,

    g = 2J′r + ([A B] − [Ā B̄])′λ

which takes one reverse derivative and no Jacobian. The QP's step is still zero exactly at a
solution of the program. This is adjoint-based SQP; see Diehl, Walther, Bock and Kostina,
Optimization Methods and Software 25(4), 2010.
"""

from typing import Any

import casadi as ca

from mpr_ros.codegen.routine import Assignments, If, Once, Statement, Steps, Sweep, symmetric
from mpr_ros.regulator.sqp.costates import Costates
from mpr_ros.regulator.sqp.elastic import Elastic
from mpr_ros.regulator.sqp.memory import Memory
from mpr_ros.regulator.sqp.riccati import Quadratic, keep_dynamics, spreading


class Linearised:
    """The program at `step_length` along the step in `memory`.

    Attributes:
        evaluate: The statements that compute the rest.
        keeping: Whether they keep the matrices. Then `costates` must be up to date.
        may_keep: Whether `keeping` may ever be set.
        quadratic: The dynamics and the Gauss-Newton model of the cost.
        path: The rows of the stages, if any.
        end: The rows of the last node, if any.
        cost: The cost.
        costates: The multipliers of the defects.
        weights: One for each defect, if hard constraints act through curved dynamics; else None.
        defect: The sum of the defects' sizes, times those.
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
        self.keeping = layout.shared()
        # The gradient of a curved row is weighted so heavily that the least change in it matters.
        self.may_keep = not (memory.rows.curved or program.inside.numel_out(0))
        here, after = memory.point(step_length)
        nx, nu, ns = program.model.nx, program.model.nu, after.numel()
        point = here[:nx], here[ns:], memory.p
        spread = spreading(nx, ns, nu)
        successor, r, AB, J = program.linearised_stage()(*point)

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
        H = 2 * spread @ (J.T @ J) @ spread.T + (self.path.hessian if self.path else 0)
        H_end = 2 * squares[:ns, :ns] + (self.end.hessian if self.end else 0)
        matrices: Assignments = []
        last_matrix: Assignments = []
        g = layout.column(nx + nu).here
        self.quadratic = Quadratic(
            *keep_dynamics(layout, ca.horzcat(AB, successor - after[:nx]), matrices),
            H=keep(symmetric(ca.sparsify(H)), matrices),
            g=spread @ g,
            H_end=keep(symmetric(ca.sparsify(H_end)), last_matrix, shared=True),
            g_end=keep(ca.densify(2 * squares[:ns, ns]), last, shared=True),
        )
        last += [(old, ca.if_else(self.keeping, old, new)) for old, new in last_matrix]
        defects, measures = self.quadratic.dynamics[:, -1], layout.column(4).here

        def measured(successor: Any, r: Any) -> Any:
            c, rounding = successor - after[:nx], 1e-14 * ca.norm_1(successor)
            natural = c * (1 / memory.state_units)
            return ca.vertcat(ca.sumsqr(r), ca.norm_1(c), rounding, ca.sumsqr(natural))

        matrices += [(g, 2 * (J.T @ r)), (measures, measured(successor, r))]
        self.costates = costates = Costates(memory)
        linearise: list[Statement] = [Sweep(stages + matrices, independent=True)]
        if self.may_keep:
            successor, r, gradient = program.adjoint_stage()(*point, costates.value)
            vectors = [
                (defects, successor - after[:nx]),
                (g, gradient - costates.carried),
                (measures, measured(successor, r)),
            ]
            linearise = [If(self.keeping, [Sweep(stages + vectors, independent=True)], linearise)]

        stage_cost, size, rounding, squared_defect = measures.nonzeros()
        self.weights, weighted = None, size
        if program.has_hard_constraints and not AB.is_constant():
            self.weights = layout.column(nx).here
            weighted = ca.dot(self.weights, ca.fabs(defects))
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
            *linearise,
            Sweep(totals),
            *(rows.totals(self.penalty, self.infeasibility) for rows in parts),
            Once([(self.scale, scale), (norm, ca.if_else(near, norm, ca.sqrt(scale)))]),
        ]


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
