"""The program solved by IPOPT: the reference, the fallback, and the solver for hard constraints.

Hard constraints are elastic: each may be broken at a price that is linear in the violation. A high
enough price gives the constrained optimum where there is one, and otherwise the plan that violates
least, so infeasibility is a result and not a failure of the solver.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from mpr_ros.regulator.program import Program
from mpr_ros.values import Array

# Beyond this many operations, expanding the whole horizon takes too much time and memory.
_EXPAND_BELOW = 300_000


@dataclass(frozen=True)
class Solution:
    """A plan with rows (x, u, w), and its largest violation of a hard constraint at each stage."""

    plan: Array
    cost: float
    violation: Array
    iterations: int


class Ipopt:
    """Solves one program by multiple shooting, with the exact Hessian."""

    def __init__(
        self, program: Program, tolerance: float, max_iterations: int, seconds: float = math.inf
    ) -> None:
        model, T = program.model, program.horizon
        self._program = program
        x0, X, U = (
            ca.MX.sym("x0", model.nx),
            ca.MX.sym("X", model.nx, T),
            ca.MX.sym("U", model.nu, T),
        )
        P, price = ca.MX.sym("P", program.stage.numel_in(2), T + 1), ca.MX.sym("price")
        before, W = ca.horzcat(x0, X[:, : T - 1]), P[: model.nw, 1:]
        successors, residuals = program.stage.map(T)(before, U, P[:, :T])
        cost = ca.sumsqr(residuals) + ca.sumsqr(program.final(X[:, -1], W[:, -1]))
        path = program.path.map(T)(before, U, P[:, :T], X, W)
        hard = ca.vertcat(ca.vec(path), program.end(X[:, -1], W[:, -1]))
        slack = ca.MX.sym("slack", hard.numel())
        unknowns, given = ca.veccat(X, U, slack), ca.veccat(x0, P, price)
        self._hard = hard.numel()
        self._evaluate = ca.Function("evaluate", [unknowns, given], [cost, hard])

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
                "g": ca.vertcat(ca.vec(successors - X), hard + slack),
            },
            {
                "ipopt": options,
                "expand": T * program.stage.n_instructions() < _EXPAND_BELOW,
                "print_time": False,
                "show_eval_warnings": False,
                "calc_lam_p": False,
            },
        )

    def solve(
        self, guess: Array, parameters: Array, u_min: Array, u_max: Array, price: float
    ) -> Solution | None:
        """Solve from `guess`, whose first state is x₀. Return None if IPOPT does not converge."""
        program, T = self._program, self._program.horizon
        nx, nu = program.model.nx, program.model.nu
        given = np.concatenate([guess[0, :nx], parameters.ravel(), [price]])
        free, none = np.full(T * nx, np.inf), np.zeros(self._hard)
        result = self._solver(
            x0=np.concatenate([guess[1:, :nx].ravel(), guess[:-1, nx : nx + nu].ravel(), none]),
            p=given,
            lbx=np.concatenate([-free, np.tile(u_min, T), none]),
            ubx=np.concatenate([free, np.tile(u_max, T), none + np.inf]),
            lbg=0,
            ubg=np.concatenate([np.zeros(T * nx), none + np.inf]),
        )
        stats, unknowns = self._solver.stats(), result["x"].full().ravel()
        if not (stats["success"] and np.isfinite(unknowns).all()):
            return None
        plan = guess.copy()
        plan[1:, :nx] = unknowns[: T * nx].reshape(T, nx)
        inputs = unknowns[T * nx : T * (nx + nu)].reshape(T, nu)
        plan[:-1, nx : nx + nu] = np.clip(inputs, u_min, u_max)
        cost, hard = self._evaluate(unknowns, given)
        path, end = np.split(-hard.full().ravel(), [T * program.path.numel_out(0)])
        violation = path.reshape(T, program.path.numel_out(0)).max(axis=1, initial=0.0)
        violation[-1] = end.max(initial=violation[-1])
        return Solution(plan, float(cost), violation, stats["iter_count"])
