"""The symbols through which the solver's routine and its caller talk."""

from enum import IntEnum
from typing import Any

import casadi as ca

from mpr_ros.codegen.routine import Layout, clip
from mpr_ros.regulator.program import Program
from mpr_ros.regulator.rows import Row, Rows
from mpr_ros.regulator.sqp.units import natural_units


class Start(IntEnum):
    """What a run of the routine starts from."""

    COLD = 0
    """A line from x₀ to the operating point."""
    SHIFTED = 1
    """The plan in the table, moved on by a step."""
    GIVEN = 2
    """The plan in the table."""
    FINISHED = 3
    """The plan in the table, which is a solution and is only to be classified."""


class Outcome(IntEnum):
    """How a run of the routine ended."""

    SUBOPTIMAL = -1
    """Out of time, but converged to the square root of the tolerance, within the constraints."""
    CONVERGED = 0
    """At a solution that keeps the hard constraints."""
    RELAXED = 1
    """At either kind that breaks them within the margin, and ends inside them."""
    INFEASIBLE = 2
    """At one that breaks them further."""
    UNFINISHED = 3
    """Out of iterations or time, stalled, or at a point where the model is not finite."""
    BAD_INPUT = 4
    """x₀, w₀ or the input before is not finite. Nothing was changed."""


class Memory:
    """The plan, the step from it, and the settings.

    The caller sets `x0`, `w0`, `previous`, `start`, the bounds and the limits, and `later_node` in
    each row but the first. With `exosystem` set, w follows from w₀; without, the caller fills `w`
    and `later`. `v` is the input before each node, and `dx` is the step in (x, v).
    """

    def __init__(self, program: Program, layout: Layout) -> None:
        model, lookup = program.model, program.terminal.lookup
        self.program, self.layout = program, layout
        shared, column = layout.shared, layout.column
        nx, nu, nw, nv = model.nx, model.nu, model.nw, model.nu * program.slewing
        self.x, self.u, self.w = column(nx), column(nu), column(nw)
        self.later, self.d, self.centre = column(nw * program.ahead), column(nu), column(nx + nu)
        self.v, self.dx, self.du = column(nv), column(nx + nv), column(nu)
        self.later_node = column()
        self.x0, self.w0, self.previous = shared(nx), shared(nw), shared(nu)
        self.u_min, self.u_max, self.max_change = shared(nu), shared(nu), shared(nu)
        self.shape = shared(lookup.shape.numel_out(0))
        self.start, self.exosystem, self.horizon = (shared() for _ in range(3))
        self.tolerance, self.max_iterations, self.seconds = (shared() for _ in range(3))
        self.margin, self.margin_share = shared(), shared()
        self.outcome, self.cost, self.iterations = (shared() for _ in range(3))
        self.p = ca.vertcat(self.w.here, self.later.here, self.d.here, self.centre.here)
        self.q = ca.vertcat(self.w.next, self.centre.next[:nx], self.shape)

        units = natural_units(program)
        self.state_units, self.input_units = ca.DM(units[:nx]), ca.DM(units[nx:])
        self.rows = Rows(program, units)

    def bounded(self, u: Any) -> Any:
        """Return `u` moved into the input bounds."""
        return clip(u, self.u_min, self.u_max)

    def point(self, step_length: Any = 0) -> tuple[Any, Any]:
        """Return (x, v, u) at a stage and the next node's (x, v), `step_length` along the step."""
        here = ca.vertcat(self.x.here, self.v.here) + step_length * self.dx.here
        after = ca.vertcat(self.x.next, self.v.next) + step_length * self.dx.next
        return ca.vertcat(here, self.bounded(self.u.here + step_length * self.du.here)), after

    def rows_at(self, step_length: Any = 0) -> tuple[list[Row], list[Row]]:
        """Return the rows of a stage and of the last node, `step_length` along the step."""
        here, after = self.point(step_length)
        path = self.rows.of_stage(here, self.w.here, self.later_node.here, self.max_change)
        return path, self.rows.of_end(after, self.q)
