"""The program solved by IPOPT: the reference, and the last resort.

Hard constraints are elastic: each may be broken at a price that is linear in the violation. A high
enough price gives the constrained optimum where there is one, and otherwise the plan that violates
least, so infeasibility is a result and not a failure of the solver.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.design.interrupts import solve_interruptibly
from mpr_ros.regulator.program import Program
from mpr_ros.regulator.workspace import Workspace
from mpr_ros.values import Array

# Beyond this many operations, expanding the whole horizon takes too much time and memory.
_EXPAND_BELOW = 30_000


@dataclass(frozen=True)
class Solution:
    """A plan with rows (x, u, w), its cost, and the iterations that found it."""

    plan: Array
    cost: float
    iterations: int


class Ipopt:
    """Solves one program by multiple shooting, with the exact Hessian.

    Each hard constraint is divided by its entry of `scales`, as `Rows` has them.
    """

    def __init__(
        self,
        program: Program,
        scales: Array,
        tolerance: float,
        max_iterations: int,
        seconds: float = math.inf,
    ) -> None:
        model, T = program.model, program.horizon
        x0, X = ca.MX.sym("x0", model.nx), ca.MX.sym("X", model.nx, T)
        previous, U = ca.MX.sym("previous", model.nu), ca.MX.sym("U", model.nu, T)
        P, q = ca.MX.sym("P", program.stage.numel_in(2), T), program.final.mx_in(1)
        price = ca.MX.sym("price")
        before, W = ca.horzcat(x0, X[:, : T - 1]), ca.horzcat(P[: model.nw, :], q[: model.nw, 0])
        successors, residuals = program.stage.map(T)(before, U, P)
        cost = ca.sumsqr(residuals) + ca.sumsqr(program.final(X[:, -1], q))
        path = ca.vertcat(
            program.on_state.map(T)(X, W[:, 1:]), program.mixed.map(T)(before, U, W[:, :T])
        )
        hard = ca.vec(path * np.tile(1 / scales[:, None], T)) if scales.size else ca.MX(0, 1)
        if program.inside.numel_out(0):
            hard = ca.vertcat(hard, 1 - ca.sumsqr(program.inside(X[:, -1], q)))
        changes = U - ca.horzcat(previous, U[:, : T - 1]) if program.slewing else ca.MX(0, 1)
        slack = ca.MX.sym("slack", hard.numel())
        unknowns, given = ca.veccat(X, U, slack), ca.veccat(x0, previous, P, q, price)
        self._hard = hard.numel()
        self._cost = ca.Function("cost", [unknowns, given], [cost])

        options = {
            "print_level": 0,
            "sb": "yes",
            "tol": tolerance,
            "max_iter": max_iterations,
            "bound_relax_factor": 0.0,
            "mu_strategy": "adaptive",
        }
        if math.isfinite(seconds):
            options["max_wall_time"] = seconds
        self._solver = ca.nlpsol(
            "mpr",
            "ipopt",
            {
                "x": unknowns,
                "p": given,
                "f": cost + price * ca.sum1(slack),
                "g": ca.veccat(successors - X, hard + slack, changes),
            },
            {
                "ipopt": options,
                "expand": T * program.stage.n_instructions() < _EXPAND_BELOW,
                "print_time": False,
                "show_eval_warnings": False,
                "calc_lam_p": False,
                "no_nlp_grad": True,
            },
        )

    def __deepcopy__(self, memo: dict[int, Any]) -> Ipopt:
        # A copy of a CasADi function is the same function, and a solver keeps its last status.
        copy = object.__new__(Ipopt)
        copy.__dict__.update(
            self.__dict__, _solver=ca.Function.deserialize(self._solver.serialize())
        )
        return copy

    def solve(self, work: Workspace, price: float) -> Solution | None:
        """Solve from the plan and the parameters in `work`. Return None if it does not converge."""
        program, guess = work.program, work.plan
        T, nx, nu = program.horizon, program.model.nx, program.model.nu
        previous = work["v"][0] if program.slewing else np.zeros(nu)
        q = [work["w"][-1], work["centre"][-1, :nx], work["shape"]]
        given = np.concatenate([guess[0, :nx], previous, work.parameters[:-1].ravel(), *q, [price]])
        free, none = np.full(T * nx, np.inf), np.zeros(self._hard)
        reach = np.tile(work["reach"], T * program.slewing)
        result = solve_interruptibly(
            self._solver,
            x0=np.concatenate([guess[1:, :nx].ravel(), guess[:-1, nx : nx + nu].ravel(), none]),
            p=given,
            lbx=np.concatenate([-free, np.tile(work["u_min"], T), none]),
            ubx=np.concatenate([free, np.tile(work["u_max"], T), none + np.inf]),
            lbg=np.concatenate([np.zeros(T * nx), none, -reach]),
            ubg=np.concatenate([np.zeros(T * nx), none + np.inf, reach]),
        )
        stats, unknowns = self._solver.stats(), result["x"].full().ravel()
        if not (stats["success"] and np.isfinite(unknowns).all()):
            return None
        plan = guess.copy()
        plan[1:, :nx] = unknowns[: T * nx].reshape(T, nx)
        plan[:-1, nx : nx + nu] = unknowns[T * nx : T * (nx + nu)].reshape(T, nu)
        return Solution(plan, float(self._cost(unknowns, given)), stats["iter_count"])
