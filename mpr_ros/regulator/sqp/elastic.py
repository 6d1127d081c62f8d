"""Constraint rows within the QP, by an augmented Lagrangian with elastic slacks.

A row c + Cs ≥ 0 has the multiplier

    λ = clip(λ̄ − ρ·(c + Cs), 0, γ)

where λ̄ is that of the SQP iteration before, ρ is the penalty parameter, and γ is the elastic
weight: the cost of a unit of violation. A row thus only adds to its stage's cost, so a Riccati
sweep can carry it, and rows may be linearly dependent. One that can be kept is kept exactly once λ
settles. Where rows cannot be kept, their weighted ℓ₁ violation is least.

Nocedal and Wright, "Numerical Optimization", 2nd edition, 2006, describe both parts.
"""

from typing import Any

import casadi as ca

from mpr_ros.codegen.routine import (
    Assignments,
    Layout,
    Once,
    Statement,
    Sweep,
    clip,
    largest,
    symmetric,
)
from mpr_ros.regulator.rows import Row
from mpr_ros.regulator.sqp.barrier import Barrier, Phases

# Both are in natural units. Rounding grows with the first, and the second must exceed every
# multiplier of a program that is feasible.
_PENALTY_PARAMETER = 1e9
ELASTIC_WEIGHT = 1e5
_INELASTIC = 1e4
"""How many times greater γ is for a row that can always be kept."""
_INACTIVE, _ACTIVE, _VIOLATED = range(3)


class Elastic:
    """The rows of every stage, or those of the last node.

    Attributes:
        state: For each row, whether it is inactive (λ = 0), active, or violated (λ = γ). It is
            the guess before a solve and the answer after.
        multiplier: λ.
        H: What the rows add to the Hessian of the sweep.
        g: What they add to its gradient.
        hessian: Their curvature, where convex, times λ. It belongs in the QP's own Hessian.
    """

    def __init__(
        self, layout: Layout, rows: list[Row], residual_norm: Any, stored: Assignments, at_end: bool
    ) -> None:
        """Add to `stored` the keeping of `rows`. γ is in proportion to `residual_norm`."""
        self._layout, self._at_end, self._m = layout, at_end, len(rows)

        def keep(values: Any) -> Any:
            return layout.keep(ca.vertcat(*values), stored, shared=at_end)

        self._c = keep(row.value for row in rows)
        self._C = keep(row.gradient for row in rows)
        self._rounding = keep(row.rounding for row in rows)
        self._scaling = keep(1 / row.gradient_norm for row in rows)
        self._norm = keep(row.gradient_norm for row in rows)
        self._unit = residual_norm * self._norm
        self._rho = _PENALTY_PARAMETER * self._scaling**2
        weights = [ELASTIC_WEIGHT * (1 if row.elastic else _INELASTIC) for row in rows]
        self._gamma = ca.DM(weights) * self._scaling * residual_norm

        new: Any = layout.shared if at_end else layout.column
        self.state, self.multiplier = new(self._m), new(self._m)
        self._state = self.state if at_end else self.state.here
        self._multiplier = self.multiplier if at_end else self.multiplier.here
        self._estimate, self._merit_weight = self._new(), self._new()
        # The state that a sweep's solution calls for, and how far it breaks an inactive row.
        self._wanted, self._broken = self._new(), self._new()
        # In a sweep, each row costs ½·quadratic·(Cs)² − linear·Cs.
        self._quadratic, self._linear = self._new(), self._new()
        self.H = symmetric(self._C.T @ ca.diag(self._quadratic) @ self._C)
        self.g = -self._C.T @ self._linear
        self.hessian = ca.SX(*rows[0].hessian.shape)
        for i, row in enumerate(rows):
            if row.curved:
                self.hessian += ca.if_else(row.convex, self._multiplier[i], 0) * row.hessian

    def _new(self, columns: int = 1) -> Any:
        if self._at_end:
            return self._layout.shared(self._m, columns)
        return self._layout.column(self._m, columns).here

    def _each(self, assignments: Assignments) -> Statement:
        return Once(assignments) if self._at_end else Sweep(assignments)

    def begin(self, known: Any) -> Statement:
        """Start a solve, from the stored state and λ of the rows for which they are `known`."""
        kept = [(part, ca.if_else(known, part, 0)) for part in (self._state, self._multiplier)]
        return self._each([*kept, (self._estimate, 0), (self._merit_weight, 0)])

    def totals(self, penalty: Any, infeasibility: Any) -> Statement:
        """Add the rows' part of the merit, and their squared violations in natural units."""
        violation = _violation(self._c)
        # A row with no gradient to speak of is beyond any plan's reach, and sets no scale.
        movable = ca.sum2(self._C**2) > 0
        return self._each(
            [
                (penalty, penalty + ca.dot(self._merit_weight, violation)),
                (infeasibility, infeasibility + ca.sumsqr(movable * violation * self._scaling)),
            ]
        )

    def prepare(self) -> Statement:
        """Prepare a sweep for the guess in `state`."""
        active, violated = self._state == _ACTIVE, self._state == _VIOLATED
        linear = ca.if_else(active, self._estimate - self._rho * self._c, violated * self._gamma)
        return self._each([(self._quadratic, active * self._rho), (self._linear, linear)])

    def check(self, s: Any, unsettled: Any, released: Any, worst: Any) -> Statement:
        """Find λ and the state that the sweep's solution s calls for, and add to three totals.

        They are the rows whose state is wrong, those of them to release, and the most that an
        inactive one is broken, in natural units.
        """
        state, gamma = self._state, self._gamma
        trial = self._estimate - self._rho * (self._c + self._C @ s)
        rounding = self._rho * self._unit * 1e-12
        # A row moves to a neighbouring state at most.
        from_active = _ACTIVE - (trial < 0) + (trial > gamma)
        from_inactive = trial > rounding
        from_violated = _VIOLATED - (trial < gamma - rounding)
        from_others = ca.if_else(state == _INACTIVE, from_inactive, from_violated)
        new = ca.if_else(state == _ACTIVE, from_active, from_others)
        broken = ca.if_else((state == _INACTIVE) * from_inactive, trial * self._norm, 0)
        return self._each(
            [
                (self._wanted, new),
                (self._broken, broken),
                (self._multiplier, ca.if_else(new == _INACTIVE, 0, clip(trial, 0, gamma))),
                (unsettled, unsettled + ca.sum1(new != state)),
                (released, released + ca.sum1((state == _ACTIVE) * (new == _INACTIVE))),
                (worst, ca.fmax(worst, largest(broken))),
            ]
        )

    def correct(self, released: Any, least: Any) -> Statement:
        """Change `state` as `check` found, but leave inactive a row broken by less than `least`.

        Active constraints that conflict have huge multipliers. So while any is being `released`,
        no row is given up as violated.
        """
        state, wanted = self._state, self._wanted
        not_worst = (state == _INACTIVE) * (self._broken < least)
        in_conflict = (wanted == _VIOLATED) * (released > 0)
        return self._each([(state, ca.if_else(not_worst + in_conflict, state, wanted))])

    def update_merit(
        self, s: Any, penalty: Any, reduction: Any, rounding: Any, stale_rows: Any
    ) -> Statement:
        """Weigh the rows for the line search along s, set λ̄ to λ, and add to four totals.

        Args:
            s: The QP's solution.
            penalty: The rows' part of the merit function.
            reduction: Its predicted fall along the step.
            rounding: The rounding error in that.
            stale_rows: The number of active rows that a stale λ̄ holds off their boundary.
        """
        reached, active = self._c + self._C @ s, self._state == _ACTIVE
        weight = ca.fmin(ca.fmax(2 * self._multiplier, self._merit_weight / 4), self._gamma)
        offset = ca.if_else(active, ca.fabs(reached), 0)
        after = ca.if_else(active, -offset, _violation(reached))
        stale = active * (reached > 1e-8 * self._unit + 10 * self._rounding)
        return self._each(
            [
                (self._merit_weight, weight),
                (self._estimate, self._multiplier),
                (penalty, penalty + ca.dot(weight, _violation(self._c))),
                (reduction, reduction + ca.dot(weight, _violation(self._c) - after)),
                (rounding, rounding + ca.dot(weight, 2 * offset + self._rounding)),
                (stale_rows, stale_rows + ca.sum1(stale)),
            ]
        )

    def interior(self, barrier: Barrier, step: Any) -> Phases:
        """Return this part of each phase of the interior-point method."""
        # The row's slack and its elastic slack, and their multipliers λ and γ − λ.
        s, z, target = self._new(2), self._new(2), barrier.target
        slack = ca.fmax(self._c, 0) + self._unit
        first_z = ca.horzcat(10 * target / slack, self._gamma - 10 * target / slack)
        first_s = 10 * target / first_z + ca.horzcat(0 * slack, _violation(self._c))

        quadratic = 1 / (ca.sum2(s / z) + 1 / self._rho)
        wanted = target / z[:, 0] - target / z[:, 1] - (z[:, 0] - self._estimate) / self._rho
        linear = z[:, 0] + quadratic * (wanted - self._c)
        change = self._quadratic * (wanted - self._c - self._C @ step)
        dz = ca.horzcat(change, -change)
        ds = (target - s * dz) / z - s
        moves, vanishing = barrier.advance(s, z, ds, dz)
        state = ca.if_else(vanishing[:, 1], vanishing[:, 0], _VIOLATED)
        return Phases(
            start=self._each([(z, first_z), (s, first_s)]),
            prepare=self._each([(self._quadratic, quadratic), (self._linear, linear)]),
            limit=self._each(barrier.limit(s, z, ds, dz)),
            advance=self._each([*moves, (self._state, state)]),
            finish=self._each([(self._multiplier, z[:, 0])]),
        )


def _violation(value: Any) -> Any:
    """Return how far below zero each entry is. A NaN stays one."""
    return ca.if_else(value >= 0, 0, -value)
