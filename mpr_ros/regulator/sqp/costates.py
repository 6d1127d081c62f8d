"""The multipliers λ of the dynamics.

They follow backwards from the QP's stationarity in dx, which is the adjoint recursion

    λ_T = H_T s_T + g_T,      λₖ = (Hₖsₖ + gₖ)ₓ + Aₖ′λₖ₊₁
"""

from typing import Any

import casadi as ca

from mpr_ros.codegen.routine import Once, Statement, Sweep
from mpr_ros.regulator.sqp.memory import Memory


class Costates:
    """The multiplier of each defect of a stage, as `value`, and [A B]′ times it, as `carried`."""

    def __init__(self, memory: Memory) -> None:
        layout, model = memory.layout, memory.program.model
        self._column = layout.column(memory.dx.here.numel())
        self.value = self._column.next[: model.nx]
        self.carried = layout.column(model.nx + model.nu).here

    def update(self, dynamics: Any, gradients: tuple[Any, Any], K: Any) -> list[Statement]:
        """Find them from [A B c], the QP's Hs + g at a stage and at the end, and its gains K."""
        column, nx, ns = self._column, self.value.numel(), self._column.here.numel()
        carried = dynamics[:, :-1].T @ self.value
        total = gradients[0] + ca.vertcat(carried[:nx], ca.SX(ns - nx, 1), carried[nx:])
        if ns > nx:
            total[ns:] += column.next[nx:]
        # K′ multiplies only rounding error, which an unstable plant would otherwise grow.
        back = [(column.here, total[:ns] + K.T @ total[ns:]), (self.carried, carried)]
        return [Once([(column.next, gradients[1])]), Sweep(back, backward=True)]
