"""How step time grows with the horizon, memory with the steps, and design time with the plant."""

from __future__ import annotations

import resource
import time
from collections.abc import Iterator

import casadi as ca
import numpy as np

from benchmarks.problems import PROBLEMS, Ours, closed_loop
from benchmarks.report import machine, print_table, resident_megabytes
from mpr_ros import Model, Weights, design_terminal, find_terminal_set
from mpr_ros.model import plants
from mpr_ros.model.functions import Numeric

HORIZONS = (20, 50, 200, 500, 2000)


def three_pendulums() -> Model:
    """Coupled by springs, with two motors and a signal of two frequencies."""

    def f(x: ca.SX, u: ca.SX, w: ca.SX) -> ca.SX:
        pull = ca.sin(x[1:3] - x[:2])
        springs = ca.vertcat(pull, 0) - ca.vertcat(0, pull)
        return ca.vertcat(x[3:], ca.vertcat(u, w[3]) + springs - ca.sin(x[:3]) - 0.3 * x[3:])

    return Model.continuous(
        f,
        h=lambda x, u, w: x[:2] - ca.vertcat(w[0], w[2]),
        a=lambda w: ca.vertcat(-w[1], w[0], -1.7 * w[3], 1.7 * w[2]),
        nx=6,
        nu=2,
        nw=4,
        dt=0.1,
    )


def design_rows() -> Iterator[list[str]]:
    cases = (("pendulum", plants.pendulum, 3), ("pendulum", plants.pendulum, 5))
    larger = [("6 states, 2 inputs, 4 exosystem states", three_pendulums, d) for d in (3, 5)]
    for name, make, degree in (*cases, *larger):
        start = time.perf_counter()
        terminal = design_terminal(make(), degree, Weights(input=0.01))
        find_terminal_set(terminal, np.full(terminal.model.nw, 0.1))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        yield [name, str(degree), f"{time.perf_counter() - start:.1f}", f"{peak:.0f}"]


def horizon_rows() -> Iterator[list[str]]:
    for name in ("pendulum, T=20", "inverted, T=50"):
        problem = PROBLEMS[name]
        solvers = [Ours(problem, horizon=horizon) for horizon in HORIZONS]
        rounds = [[np.median(closed_loop(problem, s)["times"]) for s in solvers] for _ in range(7)]
        per_stage = np.median(rounds, axis=0) / HORIZONS
        yield [name.split(",")[0], *(f"{value:.2f}" for value in per_stage)]


def memory_rows() -> Iterator[list[str]]:
    problem = PROBLEMS["pendulum, T=20"]
    regulator, f, a = problem.regulator(), Numeric(problem.model.f), Numeric(problem.model.a)
    x, w = np.zeros(2), np.array([0.8, 0.0])
    for k in range(1, 1_000_001):
        x, w = f(x, regulator.step(x, w).u, w), a(w)
        if k in (1000, 1_000_000):
            yield [str(k), f"{resident_megabytes():.1f}"]


if __name__ == "__main__":
    print(machine())
    print_table(
        "Design with terminal set", ["Plant", "Degree", "Seconds", "Peak MB"], design_rows()
    )
    print_table("Median µs a stage", ["", *(f"T={T}" for T in HORIZONS)], horizon_rows())
    print_table("Memory", ["Steps", "Resident MB"], memory_rows())
