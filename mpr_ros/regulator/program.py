"""The finite-horizon program, apart from any solver.

    minimise  Σₖ |r(xₖ, uₖ, pₖ)|² + |e(x_T, q)|²
    such that xₖ₊₁ = f(xₖ, uₖ + dₖ, wₖ),  u_min ≤ uₖ ≤ u_max,  |uₖ − uₖ₋₁| ≤ max_change,
              and the hard constraints hold

The stage parameter p is w, the w of each later step that the cost looks ahead to, the input
disturbance d, θ(w) and α(w). The last node's parameter q is w, θ(w) and the terminal cost's shape.
"""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.design.terminal import Terminal
from mpr_ros.design.terminal_set import TerminalSet
from mpr_ros.design.weights import stage_residual
from mpr_ros.model.integration.sensitivities import cheapest_jacobian, linearised_step
from mpr_ros.model.model import Model
from mpr_ros.values import Array


@dataclass(frozen=True, eq=False)
class Program:
    """The program as CasADi functions. Soft constraints are among the residuals.

    Attributes:
        stage: (x, u, p) → the next state, and the stage residual r.
        residual: (x, u, p, the next state) → r.
        final: (x, q) → the terminal residual e.
        mixed: (x, u, w) → what must not be negative at each stage.
        on_state: (x, w) → the same at each node but the first, which no input can change.
        inside: (x, q) → a vector that must be no longer than 1 at the last node. It may be empty.
        slewing: Whether the change of the inputs can be limited.
    """

    model: Model
    terminal: Terminal
    horizon: int
    stage: Any
    residual: Any
    final: Any
    mixed: Any
    on_state: Any
    inside: Any
    slewing: bool

    @property
    def ahead(self) -> int:
        """The number of later values of w in a stage parameter."""
        return max(self.model.relative_degree)

    @property
    def has_hard_constraints(self) -> bool:
        """Whether there are any besides the input bounds and the slew limit."""
        return any(part.numel_out(0) for part in (self.mixed, self.on_state, self.inside))

    @property
    def weight(self) -> float:
        """The largest weight, which is the cost of an error of one unit."""
        return float(self.terminal.weights.diagonal(self.model).max())

    def linearised_stage(self) -> Any:
        """Return the function (x, u, p) → the next state, r, and their derivatives by (x, u)."""
        model, (x, u, p, later) = self.model, self.residual.sx_in()
        d = p[model.nw * (self.ahead + 1) :][: model.nu]
        successor, AB = linearised_step(model, x, u + d, p[: model.nw, 0])
        r = self.residual(x, u, p, later)
        J = cheapest_jacobian(r, ca.vertcat(x, u)) + cheapest_jacobian(r, later) @ AB
        r, J = ca.Function("r", [x, u, p, later], [r, J])(x, u, p, successor)
        return ca.Function("stage", [x, u, p], [successor, r, AB, J])

    def adjoint_stage(self) -> Any:
        """Return (x, u, p, λ) → the next state f, r, and the gradient of |r|² + λ′f by (x, u)."""
        (x, u, p), costate = self.stage.sx_in(), ca.SX.sym("costate", self.model.nx)
        successor, r = self.stage(x, u, p)
        gradient = ca.gradient(ca.sumsqr(r) + ca.dot(costate, successor), ca.vertcat(x, u))
        return ca.Function("adjoint", [x, u, p, costate], [successor, r, gradient])

    def at_rest(self) -> tuple[Array, Array]:
        """Return p and q at the operating point."""
        model, lookup, w = self.model, self.terminal.lookup, self.model.linear.w
        centre, shape = (part(w).full().ravel() for part in (lookup.manifold, lookup.shape))
        p = np.concatenate([*[w] * (self.ahead + 1), np.zeros(model.nu), centre])
        return p, np.concatenate([w, centre[: model.nx], shape])


def build_program(
    model: Model,
    terminal: Terminal,
    horizon: int,
    constraints: Any,
    *,
    penalty: float | None = None,
    terminal_cost: bool = True,
    terminal_set: TerminalSet | None = None,
    slewing: bool = False,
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
        slewing: Whether the change of the inputs can be limited.
    """
    x, u, w = model.f.sx_in()
    later = [ca.SX.sym("w", model.nw) for _ in range(max(model.relative_degree))]
    theta, alpha, d = (ca.SX.sym("p", size) for size in (model.nx, model.nu, model.nu))
    shape = ca.SX.sym("shape", terminal.lookup.shape.numel_out(0))
    p, q = ca.vertcat(w, *later, d, theta, alpha), ca.vertcat(w, theta, shape)
    z, nothing = x - theta, ca.SX(0, 1)
    successor, applied = ca.SX.sym("successor", model.nx), u + d
    signal, v = [w, *later], applied - alpha
    residual = stage_residual(model, terminal.weights, x, applied, signal, z, v, successor)
    e = terminal.lookup.residual(z, w, shape)
    final = e if terminal_cost else nothing

    rows = ca.vertsplit(constraints(x, u, w)) if constraints.numel_out(0) else []
    mixed = ca.vertcat(nothing, *(row for row in rows if ca.depends_on(row, u)))
    on_state = ca.vertcat(nothing, *(row for row in rows if not ca.depends_on(row, u)))
    inside = nothing
    if terminal_set:
        if terminal_set.empty:
            terminal_set.margin(x, w)  # Raises, and says what to change.
        if (own := terminal_set.terminal) is not terminal:
            e, z = own.residual(x, w), x - own.theta(w)
        inside = ca.vertcat(e, terminal_set.mu**0.5 * z) * terminal_set.level**-0.5
    if penalty is not None:
        end = 1 - ca.sumsqr(inside) if terminal_set else nothing
        residual = ca.vertcat(residual, penalty**0.5 * ca.fmin(ca.vertcat(mixed, on_state), 0))
        final = ca.vertcat(final, penalty**0.5 * ca.fmin(ca.vertcat(on_state, end), 0))
        mixed = on_state = inside = nothing
    r = ca.Function("residual", [x, u, p, successor], [residual])
    successor = model.f(x, applied, w)
    return Program(
        model,
        terminal,
        horizon,
        stage=ca.Function("stage", [x, u, p], ca.cse([successor, r(x, u, p, successor)])),
        residual=r,
        final=ca.Function("final", [x, q], [final]),
        mixed=ca.Function("mixed", [x, u, w], [mixed]),
        on_state=ca.Function("on_state", [x, w], [on_state]),
        inside=ca.Function("inside", [x, q], [inside]),
        slewing=slewing,
    )
