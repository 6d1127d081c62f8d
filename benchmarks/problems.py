"""The programs that the solvers are compared on, and the closed loop that times them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter
from typing import Any, Protocol

import casadi as ca
import numpy as np

from mpr_ros import Model, Regulator, Terminal, Weights, design_terminal
from mpr_ros.design.weights import look_ahead
from mpr_ros.model import plants
from mpr_ros.model.constraints import gather_constraints
from mpr_ros.model.functions import Numeric
from mpr_ros.regulator.program import build_program
from mpr_ros.values import Array

TOLERANCE = 1e-8
STEPS = 300
NOISE = 1e-4
"""Added to each state at each step, so that no warm start is already the answer."""


@dataclass(frozen=True)
class Problem:
    """A program, where its closed loop starts, and the box that cold starts are drawn from."""

    make_model: Callable[[], Model]
    weights: Weights
    horizon: int
    bound: float
    x0: tuple[float, ...]
    amplitude: float
    box: tuple[float, ...]

    @cached_property
    def model(self) -> Model:
        return self.make_model()

    @cached_property
    def terminal(self) -> Terminal:
        return design_terminal(self.model, 3, self.weights)

    @cached_property
    def stage(self) -> Any:
        """(x, u, w) → the next state and the residual: the very expressions that we solve."""
        model = self.model
        program = build_program(model, self.terminal, 1, gather_constraints(model, None, None))
        x, u, w = model.f.sx_in()
        p = ca.vertcat(*look_ahead(model, w), ca.SX.zeros(model.nu))
        return ca.Function("stage", [x, u, w], list(program.stage(x, u, p)))

    @cached_property
    def tail(self) -> Any:
        """(x, w) → the input and the state that a warm start appends."""
        x, _, w = self.model.f.sx_in()
        u = ca.fmin(ca.fmax(self.terminal.feedback(x, w), -self.bound), self.bound)
        return ca.Function("tail", [x, w], [u, self.model.f(x, u, w)])

    @cached_property
    def signal(self) -> Array:
        """`signal @ w` is w at every node; the exosystems here are linear."""
        A = self.model.linear.A
        return np.vstack([np.linalg.matrix_power(A, k) for k in range(self.horizon + 1)])

    def cold_guess(self, x: Array) -> tuple[Array, Array]:
        """Return the states and inputs that `Regulator` starts from."""
        linear = self.model.linear
        return np.linspace(x, linear.x, self.horizon + 1), np.tile(linear.u, (self.horizon, 1))

    def regulator(self, **options: Any) -> Regulator:
        options = {"horizon": self.horizon, "tolerance": TOLERANCE, **options}
        return Regulator(self.model, self.terminal, u_min=-self.bound, u_max=self.bound, **options)

    def random_start(self, random: np.random.Generator) -> tuple[Array, Array]:
        """Return a state in the box, and the signal at any phase."""
        phase = random.uniform(0, math.tau)
        x = self.model.linear.x + random.uniform(-1, 1, self.model.nx) * self.box
        return x, self.amplitude * np.array([math.cos(phase), math.sin(phase)])


def _pendulum(horizon: int) -> Problem:
    return Problem(plants.rig, Weights(1, 0, 1e-3), horizon, 2.0, (0, 0), 0.8, (2, 3))


PROBLEMS = {
    "paper's map, T=4": Problem(plants.paper, Weights(), 4, 2.0, (2, 0), 1.0, (2, 1)),
    "pendulum, T=20": _pendulum(20),
    "pendulum, T=50": _pendulum(50),
    "pendulum, T=200": _pendulum(200),
    "inverted, T=50": Problem(
        lambda: plants.rig(centre=math.pi), Weights(1, 0, 1e-3), 50, 2.0, (0, 0), 0.3, (3, 3)
    ),
    "arm, T=20": Problem(plants.arm, Weights(1, 1, 1e-4), 20, 12.0, (0,) * 4, 0.5, (1,) * 4),
}


class Solver(Protocol):
    """What the closed loop needs. Only `step` is timed."""

    def reset(self) -> None: ...

    def step(self, x: Array, w: Array) -> Array: ...

    def converged(self) -> bool: ...


class Ours:
    """The public `Regulator.step`, and reading its input."""

    def __init__(self, problem: Problem, **options: Any) -> None:
        self._regulator = problem.regulator(**options)
        self.reset = self._regulator.reset

    def step(self, x: Array, w: Array) -> Array:
        self._last = self._regulator.step(x, w)
        return self._last.u

    def converged(self) -> bool:
        return self._last.status.ok


def closed_loop(problem: Problem, solver: Solver, steps: int = STEPS) -> dict[str, Any]:
    """Return the time of each step in µs, the failures, and the sum of the stage costs."""
    model, stage, random = problem.model, Numeric(problem.stage), np.random.default_rng(0)
    x, w = np.array(problem.x0, dtype=float), np.array([problem.amplitude, 0.0])
    times, failures, cost = [], 0, 0.0
    solver.reset()
    for noise in NOISE * random.normal(size=(steps, model.nx)):
        start = perf_counter()
        u = solver.step(x, w)
        times.append((perf_counter() - start) * 1e6)
        failures += not solver.converged()
        x, w = stage(x, u, w) + noise, model.advance(w, model.dt)
        if not np.abs(x).max() < 1e3:
            return {"times": times, "failures": failures + steps - len(times), "cost": math.inf}
        cost += float(stage.outputs[1] @ stage.outputs[1])
    return {"times": times, "failures": failures, "cost": cost}


def fastest(problem: Problem, variants: dict[str, Callable[[], Solver]]) -> tuple[str, Solver]:
    """Return the variant with the fewest failures, and among those the least median time."""
    solvers = {name: make() for name, make in variants.items()}
    scores: dict[str, list[tuple[int, float]]] = {name: [] for name in solvers}
    for _ in range(3 if len(solvers) > 1 else 0):
        for name, solver in solvers.items():
            result = closed_loop(problem, solver, STEPS // 2)
            scores[name].append((result["failures"], float(np.median(result["times"]))))
    best = min(solvers, key=lambda name: min(scores[name], default=(0, 0.0)))
    return best, solvers[best]
