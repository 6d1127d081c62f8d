"""acados, in a process of its own because it prints, and loads its libraries for all to see.

A step is one call of acados_step.c, which spares acados the per-stage calls of its Python
interface. Under a slew limit its input is the change of ours, so that it sees only simple bounds.
"""

from __future__ import annotations

import ctypes
import os
from functools import cache, partial
from typing import Any

import acados
import casadi as ca
import numpy as np
from acados.acados_template import AcadosOcp

from benchmarks.peers.acados_build import build
from benchmarks.peers.worker import Variants, serve
from benchmarks.problems import TOLERANCE, Problem
from mpr_ros.codegen.compiler import compile_functions
from mpr_ros.model.functions import Numeric
from mpr_ros.values import Array


def _describe(problem: Problem, options: dict[str, Any]) -> tuple[Any, Any]:
    """Return the program as acados takes it, and all that determines it."""
    model, ocp, slewing = problem.model, AcadosOcp(), problem.slew_limit is not None
    sizes = (model.nx + model.nu * slewing, model.nu, model.nw)
    x, u, w = (ca.SX.sym(name, size) for name, size in zip("xuw", sizes, strict=True))
    applied = x[model.nx :] + u if slewing else u
    successor, residual = problem.stage(x[: model.nx], applied, w)
    successor = ca.vertcat(successor, applied)[: x.numel()]
    final = problem.terminal.residual(x[: model.nx], w)
    ocp.model.name, ocp.model.x, ocp.model.u, ocp.model.p = "peer", x, u, w
    ocp.model.disc_dyn_expr = successor
    ocp.model.cost_y_expr, ocp.model.cost_y_expr_e = residual, final
    ocp.dims.N, ocp.parameter_values = problem.horizon, np.zeros(model.nw)
    ocp.cost.cost_type = ocp.cost.cost_type_e = "NONLINEAR_LS"
    ocp.cost.W, ocp.cost.yref = 2 * np.eye(residual.numel()), np.zeros(residual.numel())
    ocp.cost.W_e, ocp.cost.yref_e = 2 * np.eye(final.numel()), np.zeros(final.numel())

    lower, upper = problem.u_bounds
    low, high = -problem.x_max, problem.x_max
    if slewing:
        low, high = np.append(low, lower), np.append(high, upper)
        lower, upper = np.full(model.nu, -problem.max_change), np.full(model.nu, problem.max_change)
    limits = {"x0": np.zeros(x.numel()), "idxbu": np.arange(model.nu), "lbu": lower, "ubu": upper}
    bounded = np.flatnonzero(np.isfinite(high))
    for end in ("", "_e") if bounded.size else ():
        limits |= {f"idxbx{end}": bounded, f"lbx{end}": low[bounded], f"ubx{end}": high[bounded]}
    for key, value in limits.items():
        setattr(ocp.constraints, key, value)

    # acados scales each stage's cost by its time step, so that is made 1.
    common = {"tf": problem.horizon, "integrator_type": "DISCRETE", "tol": TOLERANCE}
    options = common | {"nlp_solver_max_iter": 200, "hpipm_mode": "SPEED"} | options
    for key, option in options.items():
        setattr(ocp.solver_options, key, option)
    expressions = ca.Function("all", [x, u, w], [successor, residual, final]).serialize()
    return ocp, (expressions, {key: value.tolist() for key, value in limits.items()}, options)


@cache
def _tail(problem: Problem) -> Any:
    """Return the end of a warm start as compiled code, since ours is."""
    return compile_functions([problem.tail], "-O1")[0]


class Acados:
    """One generated solver."""

    def __init__(self, problem: Problem, options: dict[str, Any]) -> None:
        model, T = problem.model, problem.horizon
        self._solver = build(*_describe(problem, options))
        self._problem, self._tail = problem, Numeric(_tail(problem))
        self._nx, self._slewing = model.nx, problem.slew_limit is not None
        self._signal, self._inputs = np.zeros((T + 1, model.nw)), np.zeros((T, model.nu))
        self._states = np.zeros((T + 1, model.nx + model.nu * self._slewing))
        arrays = (self._signal, self._states, self._inputs)
        call = (ctypes.c_void_p * 4)(self._solver.capsule, *(a.ctypes.data for a in arrays))
        self._run = partial(self._solver.shared_lib.step, call)
        self.reset()

    def reset(self) -> None:
        self._cold = True
        self._solver.reset()

    def step(self, x: Array, w: Array) -> Array:
        states, inputs, nx, tail = self._states, self._inputs, self._nx, self._tail
        np.dot(self._problem.signal, w, out=self._signal.reshape(-1))
        if self._cold:
            (states[:, :nx], inputs[:]), self._cold = self._problem.cold_guess(x), False
            if self._slewing:
                states[:, nx:], inputs[:] = inputs[0], 0.0
        else:
            states[:-1], inputs[:-1] = states[1:], inputs[1:]
            tail.inputs[0][...], tail.inputs[2][...] = states[-1, :nx], self._signal[-2]
            if self._slewing:
                tail.inputs[1][...] = states[-1, nx:]
            tail.run()
            inputs[-1], states[-1, :nx] = tail.outputs
            states[0, :nx] = x
            if self._slewing:
                states[-1, nx:] = inputs[-1]
                inputs[-1] -= states[-2, nx:]
        self._status = self._run()
        return states[1, nx:] if self._slewing else inputs[0]

    def converged(self) -> bool:
        return self._status == 0


def _variants(method: str, problem: Problem) -> Variants:
    T, warm = problem.horizon, {"qp_solver_warm_start": 1}
    variants: dict[str, dict[str, Any]] = {
        "HPIPM": {},
        **{f"HPIPM, blocks of {n}": {"qp_solver_cond_N": max(T // n, 1), **warm} for n in (5, 10)},
    }
    if T <= 50:
        variants["dense HPIPM"] = {"qp_solver": "FULL_CONDENSING_HPIPM", **warm}
        variants["qpOASES"] = {"qp_solver": "FULL_CONDENSING_QPOASES", **warm}
    if method == "SQP":
        variants["HPIPM, line search"] = {"globalization": "MERIT_BACKTRACKING"}
        # The quadrotor's exact Hessian takes the compiler too long.
        for key in ("HPIPM", "qpOASES") if problem.model.nx <= 4 else ():
            if key in variants:
                variants[f"{key}, exact Hessian"] = {**variants[key], "hessian_approx": "EXACT"}
    made = {key: {"nlp_solver_type": method, **options} for key, options in variants.items()}
    return {key: partial(Acados, problem, options) for key, options in made.items()}


def main() -> None:
    """Answer requests until standard input closes."""
    os.environ["ACADOS_SOURCE_DIR"], os.environ["TERA_PATH"] = acados.DIR, acados.TERA_PATH
    os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = acados.TEMPLATE_DIR
    for library in ("blasfeo", "hpipm", "qpOASES_e", "acados"):
        ctypes.CDLL(f"{acados.LIB_DIR}/lib{library}.so", ctypes.RTLD_GLOBAL)
    serve(_variants, "comma-deps-acados")
