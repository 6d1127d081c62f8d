"""acados's SQP, in a process of its own because it brings its own CasADi.

Each line of standard input names a problem, and is answered with one closed loop as JSON. A step
is one call of acados_step.c, which spares acados the per-stage calls of its Python interface.
"""

from __future__ import annotations

import ctypes
import json
import os
import subprocess
import sys
import tempfile
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import acados
import casadi as ca
import numpy as np
from acados.acados_template import AcadosOcp, AcadosOcpSolver

from benchmarks.problems import PROBLEMS, TOLERANCE, Problem, Solver, closed_loop, fastest
from mpr_ros.model.functions import Numeric
from mpr_ros.values import Array

_STEP_SOURCE = Path(__file__).resolve().with_name("acados_step.c")


def _describe(problem: Problem, options: dict[str, Any]) -> Any:
    model, ocp = problem.model, AcadosOcp()
    x, u, w = (
        ca.SX.sym(name, size)
        for name, size in zip("xuw", (model.nx, model.nu, model.nw), strict=True)
    )
    successor, residual = problem.stage(x, u, w)
    final = problem.terminal.residual(x, w)
    ocp.model.name, ocp.model.x, ocp.model.u, ocp.model.p = "peer", x, u, w
    ocp.model.disc_dyn_expr, ocp.model.cost_y_expr, ocp.model.cost_y_expr_e = (
        successor,
        residual,
        final,
    )
    ocp.dims.N, ocp.parameter_values = problem.horizon, np.zeros(model.nw)
    ocp.cost.cost_type = ocp.cost.cost_type_e = "NONLINEAR_LS"
    ocp.cost.W, ocp.cost.yref = 2 * np.eye(residual.numel()), np.zeros(residual.numel())
    ocp.cost.W_e, ocp.cost.yref_e = 2 * np.eye(final.numel()), np.zeros(final.numel())
    ocp.constraints.x0, ocp.constraints.idxbu = np.zeros(model.nx), np.arange(model.nu)
    ocp.constraints.ubu, ocp.constraints.lbu = (
        np.full(model.nu, s * problem.bound) for s in (1, -1)
    )
    # acados scales each stage's cost by its time step, so that is made 1.
    common = {"tf": problem.horizon, "integrator_type": "DISCRETE", "nlp_solver_type": "SQP"}
    common |= {"tol": TOLERANCE, "nlp_solver_max_iter": 200, "hpipm_mode": "SPEED"}
    for key, value in {**common, **options}.items():
        setattr(ocp.solver_options, key, value)
    return ocp


class Acados:
    """One generated solver."""

    def __init__(self, problem: Problem, options: dict[str, Any]) -> None:
        model, folder = problem.model, tempfile.mkdtemp(dir=".")
        ocp = _describe(problem, options)
        ocp.code_export_directory = folder = os.path.abspath(folder)
        self._solver = AcadosOcpSolver(ocp, json_file=f"{folder}/ocp.json", verbose=False)
        includes = [
            folder,
            *(f"{acados.INCLUDE_DIR}/{sub}" for sub in ("", "blasfeo/include", "hpipm/include")),
        ]
        command = [
            "cc",
            "-O2",
            "-shared",
            "-fPIC",
            str(_STEP_SOURCE),
            *(f"-I{i}" for i in includes),
        ]
        subprocess.run(
            [*command, self._solver.shared_lib_name, "-o", f"{folder}/step.so"], check=True
        )

        self._problem, self._tail = problem, Numeric(problem.tail)
        self._signal = np.zeros((problem.horizon + 1, model.nw))
        self._states, self._inputs = problem.cold_guess(model.linear.x)
        arrays = (self._signal, self._states, self._inputs)
        call = (ctypes.c_void_p * 4)(self._solver.capsule, *(a.ctypes.data for a in arrays))
        self._run = partial(ctypes.CDLL(f"{folder}/step.so").step, call)
        self.reset()

    def reset(self) -> None:
        self._cold = True
        self._solver.reset()

    def step(self, x: Array, w: Array) -> Array:
        states, inputs = self._states, self._inputs
        np.dot(self._problem.signal, w, out=self._signal.reshape(-1))
        if self._cold:
            (states[:], inputs[:]), self._cold = self._problem.cold_guess(x), False
        else:
            states[:-1], inputs[:-1] = states[1:], inputs[1:]
            inputs[-1] = self._tail(states[-1], inputs[-1], self._signal[-2])
            states[0], states[-1] = x, self._tail.outputs[1]
        self._status = self._run()
        return inputs[0]

    def converged(self) -> bool:
        return self._status == 0


@cache
def _tuned(name: str) -> tuple[str, Solver]:
    problem = PROBLEMS[name]
    T, warm = problem.horizon, {"qp_solver_warm_start": 1}
    variants: dict[str, dict[str, Any]] = {
        "HPIPM": {},
        "HPIPM, line search": {"globalization": "MERIT_BACKTRACKING"},
        "HPIPM, exact Hessian": {"hessian_approx": "EXACT"},
        **{f"HPIPM, blocks of {n}": {"qp_solver_cond_N": max(T // n, 1), **warm} for n in (5, 10)},
    }
    if T <= 50:
        dense = {"qp_solver": "FULL_CONDENSING_QPOASES", **warm}
        variants["dense HPIPM"] = {"qp_solver": "FULL_CONDENSING_HPIPM", **warm}
        variants["qpOASES"] = dense
        variants["qpOASES, exact Hessian"] = {**dense, "hessian_approx": "EXACT"}
    return fastest(problem, {key: partial(Acados, problem, o) for key, o in variants.items()})


def main() -> None:
    """Answer requests until standard input closes."""
    # acados prints to standard output, from Python and from C.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.environ["ACADOS_SOURCE_DIR"], os.environ["TERA_PATH"] = acados.DIR, acados.TERA_PATH
    os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = acados.TEMPLATE_DIR
    for library in ("blasfeo", "hpipm", "qpOASES_e", "acados"):
        ctypes.CDLL(f"{acados.LIB_DIR}/lib{library}.so", ctypes.RTLD_GLOBAL)
    for line in sys.stdin:
        variant, solver = _tuned(line.strip())
        result = closed_loop(PROBLEMS[line.strip()], solver)
        result |= {"variant": variant, "version": version("comma-deps-acados")}
        print(json.dumps(result), file=answers, flush=True)


if __name__ == "__main__":
    main()
