"""The input bounds within the QP. An active one is met exactly, by holding its input.

The active-set update in `qp` holds an input that has crossed a bound, and releases one whose
multiplier has the wrong sign.
"""

from typing import Any

import casadi as ca

from mpr_ros.codegen.routine import Assignments, Layout, Sweep, clip
from mpr_ros.regulator.sqp.barrier import Barrier, Phases


class Box:
    """lower ≤ du ≤ upper at each stage.

    Attributes:
        side: For each input, −1 or 1 on its lower or upper bound, and 0 between them. It is the
            guess before a solve and the answer after.
        hessian: What the barrier adds to the inputs' Hessian; zero in active-set sweeps.
        gradient: What it adds to their gradient, likewise.
    """

    def __init__(self, layout: Layout, lower: Any, upper: Any) -> None:
        self._layout, self._lower, self._upper = layout, lower, upper
        self.side, self.hessian, self.gradient = (
            layout.column(lower.numel()).here for _ in range(3)
        )

    @property
    def held(self) -> Any:
        """The du of each input that is on a bound, and zero for the others."""
        return ca.if_else(self.side > 0, self._upper, 0) + ca.if_else(self.side < 0, self._lower, 0)

    def crossed(self, u: Any, du: Any) -> Any:
        """Return −1 or 1 for each input that du takes beyond its lower or upper bound, else 0."""
        tolerance = 1e-11 * (ca.fabs(u) + ca.fabs(du))
        return (du > self._upper + tolerance) - (du < self._lower - tolerance)

    def corrected(self, u: Any, du: Any, multiplier: Any, rounding: Any) -> Any:
        """Return the next guess at `side`, from the solution with this one."""
        released = (self.side * multiplier > rounding) * (self._upper > self._lower)
        return self.side * (1 - released) + (self.side == 0) * self.crossed(u, du)

    def interior(self, barrier: Barrier, du: Any, span: Any) -> Phases:
        """Return this part of each phase of the interior-point method.

        The first point is up to `span` inside the bounds.
        """
        layout, lower, upper, nu = self._layout, self._lower, self._upper, du.numel()
        point, final_side = layout.column(nu).here, layout.column(nu).here
        # The slacks of the lower and the upper bound, and their multipliers.
        s, z = layout.column(nu, 2).here, layout.column(nu, 2).here
        fixed, target = upper <= lower, barrier.target
        inset = ca.fmin(0.1 * (upper - lower), span)
        first = clip(0, lower + inset, upper - inset)
        first_s = ca.horzcat(first - lower + fixed, upper - first + fixed)
        start = [(point, first), (s, first_s), (z, 10 * target / first_s), (self.side, fixed)]

        hessian = ca.sum2(z / s)
        gradient = target / s[:, 1] - target / s[:, 0] - hessian * point
        change = du - point
        ds = ca.horzcat(change, -change)
        dz = (target - z * ds) / s - z
        moves, active = barrier.advance(s, z, ds, dz)
        advance: Assignments = [
            (point, point + barrier.step_length * change),
            (final_side, ca.if_else(fixed, 1, active[:, 1] - active[:, 0])),
        ]
        return Phases(
            start=Sweep(start),
            prepare=Sweep([(self.hessian, hessian), (self.gradient, gradient)]),
            limit=Sweep(barrier.limit(s, z, ds, dz)),
            advance=Sweep(moves + advance),
            finish=Sweep([(self.side, final_side), (self.hessian, 0), (self.gradient, 0)]),
        )
