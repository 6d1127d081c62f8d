"""do-mpc, through its own `make_step`, keeping no history."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.peers.nlp import IPOPT_OPTIONS, IPOPT_WARM
from benchmarks.problems import Problem, Solver
from mpr_ros.values import Array

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import do_mpc


class DoMpc:
    """The program as a discrete do-mpc model, with w as a time-varying parameter."""

    def __init__(self, problem: Problem, extra: dict[str, Any]) -> None:
        self._problem, ours = problem, problem.model
        model = do_mpc.model.Model("discrete", "SX")
        x, u = model.set_variable("_x", "x", ours.nx), model.set_variable("_u", "u", ours.nu)
        w = model.set_variable("_tvp", "w", ours.nw)
        model.set_rhs("x", ours.f(x, u, w))
        model.setup()
        x, u, w = model.x["x"], model.u["u"], model.tvp["w"]

        self._mpc = mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = problem.horizon, ours.dt
        mpc.settings.store_lagr_multiplier, mpc.settings.store_solver_stats = False, []
        options = {f"ipopt.{key}": value for key, value in {**IPOPT_OPTIONS, **extra}.items()}
        mpc.settings.nlpsol_opts = {"print_time": False, **options}
        mpc.set_objective(
            lterm=ca.sumsqr(problem.stage(x, u, w)[1]), mterm=problem.terminal.cost(x, w)
        )
        mpc.set_rterm(u=np.zeros(ours.nu))
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = (
            -problem.bound,
            problem.bound,
        )
        self._signal = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda time: self._signal)
        mpc.setup()

    def reset(self) -> None:
        self._mpc.reset_history()
        self._mpc.x0, self._mpc.u0 = (
            np.array(self._problem.x0, dtype=float),
            self._problem.model.linear.u,
        )
        self._mpc.set_initial_guess()

    def step(self, x: Array, w: Array) -> Array:
        self._signal.master = ca.DM(self._problem.signal @ w)
        return self._mpc.make_step(x).ravel()

    def converged(self) -> bool:
        return self._mpc.solver_stats["success"]


def dompc(problem: Problem) -> dict[str, Callable[[], Solver]]:
    """Return the variants."""
    return {
        "primal warm start": partial(DoMpc, problem, {}),
        "primal-dual warm start": partial(DoMpc, problem, IPOPT_WARM),
    }
