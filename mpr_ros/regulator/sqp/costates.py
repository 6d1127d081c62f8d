"""The multipliers λ of the dynamics.

They follow backwards from the QP's stationarity in dx, which is the adjoint recursion

    λ_T = H_T s_T + g_T,      λₖ = (Hₖsₖ + gₖ)ₓ + Aₖ′λₖ₊₁
"""

from typing import Any

import casadi as ca

from mpr_ros.codegen.routine import Once, Statement, Sweep
from mpr_ros.regulator.sqp.memory import Memory
from mpr_ros.regulator.sqp.riccati import Quadratic


class Costates:
    """The multiplier of each defect of a stage, as `value`, and [A B]′ times it, as `carried`."""

    def __init__(self, memory: Memory) -> None:
        self._memory, layout, model = memory, memory.layout, memory.program.model
        self._column = layout.column(memory.dx.here.numel())
        self.value = self._column.next[: model.nx]
        self.carried = layout.column(model.nx + model.nu).here

    def update(self, qp: Quadratic, K: Any) -> list[Statement]:
        """Find them at the solution of `qp`, whose gains are K."""
        memory, column, nx = self._memory, self._column, self.value.numel()
        ns, s = column.here.numel(), ca.vertcat(memory.dx.here, memory.du.here)
        carried = qp.dynamics[:, :-1].T @ self.value
        total = qp.H @ s + qp.g + ca.vertcat(carried[:nx], ca.SX(ns - nx, 1), carried[nx:])
        if ns > nx:
            total[ns:] += column.next[nx:]
        # K′ multiplies only rounding error, which an unstable plant would otherwise grow.
        back = [(column.here, total[:ns] + K.T @ total[ns:]), (self.carried, carried)]
        last = [(column.next, qp.H_end @ memory.dx.next + qp.g_end)]
        return [Once(last), Sweep(back, backward=True)]
