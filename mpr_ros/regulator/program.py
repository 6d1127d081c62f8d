"""The finite-horizon program, apart from any solver.

    minimise  Σₖ |r(xₖ, uₖ, pₖ)|² + |e(x_T, w_T)|²
    such that xₖ₊₁ = f(xₖ, uₖ + dₖ, wₖ),  u_min ≤ uₖ ≤ u_max,  and the hard constraints hold

The stage parameter p is w, then the w of each later step that the cost looks ahead to, then the
input disturbance d.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca

from mpr_ros.design.terminal import Terminal
from mpr_ros.design.terminal_set import TerminalSet
from mpr_ros.design.weights import stage_residual
from mpr_ros.model.model import Model


@dataclass(frozen=True, eq=False)
class Program:
    """The program as CasADi functions. Soft constraints are among the residuals.

    Attributes:
        stage: (x, u, p) → the next state, and the stage residual r.
        final: (x, w) → the terminal residual e.
        path: (x, u, p, next x, next w) → what must not be negative. A constraint on the state
            alone is on the next state, since no input can change the present one.
        end: (x, w) → what must not be negative at the last node.
    """

    model: Model
    terminal: Terminal
    horizon: int
    stage: Any
    final: Any
    path: Any
    end: Any

    @property
    def ahead(self) -> int:
        """The number of later values of w in a stage parameter."""
        return max(self.model.relative_degree)

    @property
    def has_hard_constraints(self) -> bool:
        """Whether there are any besides the input bounds."""
        return self.path.numel_out(0) + self.end.numel_out(0) > 0


def build_program(
    model: Model,
    terminal: Terminal,
    horizon: int,
    constraints: Any,
    *,
    penalty: float | None = None,
    terminal_cost: bool = True,
    terminal_set: TerminalSet | None = None,
) -> Program:
    """Write the program down.

    Args:
        model: The plant.
        terminal: The terminal cost, which also carries the weights.
        horizon: T.
        constraints: The CasADi function (x, u, w) → c, with c ≥ 0.
        penalty: The weight on squared violations if the constraints are soft, else None.
        terminal_cost: Whether to use the terminal cost.
        terminal_set: Where the prediction must end, if anywhere.
    """
    x, u, w = model.f.sx_in()
    x_next, w_next = ca.SX.sym("x", model.nx), ca.SX.sym("w", model.nw)
    later = [ca.SX.sym("w", model.nw) for _ in range(max(model.relative_degree))]
    d = ca.SX.sym("d", model.nu)
    p = ca.vertcat(w, *later, d)
    z, v = x - terminal.theta(w), u + d - terminal.alpha(w)
    residual = stage_residual(model, terminal.weights, x, u + d, [w, *later], z, v)
    nothing = ca.SX(0, 1)
    final = terminal.residual(x, w) if terminal_cost else nothing

    rows = ca.vertsplit(constraints(x, u, w)) if constraints.numel_out(0) else []
    mixed = ca.vertcat(nothing, *(row for row in rows if ca.depends_on(row, u)))
    on_state = ca.vertcat(nothing, *(row for row in rows if not ca.depends_on(row, u)))
    end = terminal_set.margin(x, w) if terminal_set else nothing
    if penalty is None:
        path = ca.vertcat(mixed, ca.Function("c", [x, w], [on_state])(x_next, w_next))
    else:
        residual = ca.vertcat(residual, penalty**0.5 * ca.fmin(ca.vertcat(mixed, on_state), 0))
        final = ca.vertcat(final, penalty**0.5 * ca.fmin(ca.vertcat(on_state, end), 0))
        path = end = nothing
    return Program(
        model,
        terminal,
        horizon,
        stage=ca.Function("stage", [x, u, p], ca.cse([model.f(x, u + d, w), residual])),
        final=ca.Function("final", [x, w], [final]),
        path=ca.Function("path", [x, u, p, x_next, w_next], [path]),
        end=ca.Function("end", [x, w], [end]),
    )
