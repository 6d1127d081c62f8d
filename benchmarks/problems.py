"""The programs that the solvers are compared on, and the closed loop that times them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter
from typing import Any, Protocol

import casadi as ca
import numpy as np

from benchmarks.plants import SEVEN_JOINT_POSE, puck, quadrotor, seven_joints
from mpr_ros import Model, Regulator, Terminal, Weights, design_terminal, find_terminal_set
from mpr_ros.codegen.routine import clip
from mpr_ros.design.weights import look_ahead
from mpr_ros.model import plants
from mpr_ros.model.constraints import gather_constraints
from mpr_ros.model.functions import Numeric
from mpr_ros.model.model import Map
from mpr_ros.regulator.program import build_program
from mpr_ros.values import Array

TOLERANCE = 1e-8
STEPS = 300
_TUNING_SECONDS = 0.3
NOISE = 1e-4
"""Added to each state at each step, so that no warm start is already the answer."""


@dataclass(frozen=True)
class Problem:
    """A program, where its closed loop starts, and the box that cold starts are drawn from.

    Each input stays within `bound` of its value at rest, and each state within `x_bound` of zero.
    """

    make_model: Callable[[], Model]
    weights: Weights
    horizon: int
    bound: float
    x0: tuple[float, ...]
    amplitude: float
    box: tuple[float, ...]
    x_bound: tuple[float, ...] | None = None
    slew_limit: float | None = None
    g: Map | None = None
    ends_in_set: bool = False
    degree: int = 3

    @cached_property
    def model(self) -> Model:
        return self.make_model()

    @cached_property
    def terminal(self) -> Terminal:
        return design_terminal(self.model, self.degree, self.weights)

    @property
    def u_bounds(self) -> tuple[Array, Array]:
        return self.model.linear.u - self.bound, self.model.linear.u + self.bound

    @property
    def x_max(self) -> Array:
        return np.array(self.x_bound or (math.inf,) * self.model.nx)

    @property
    def max_change(self) -> float:
        """How far an input may move in a step."""
        return (self.slew_limit or math.inf) * self.model.dt

    @cached_property
    def stage(self) -> Any:
        """(x, u, w) → the next state and the residual: the very expressions that we solve."""
        model = self.model
        program = build_program(model, self.terminal, 1, gather_constraints(model, None, None))
        x, u, w = model.f.sx_in()
        p = ca.vertcat(
            *look_ahead(model, w),
            ca.SX.zeros(model.nu),
            self.terminal.theta(w),
            self.terminal.alpha(w),
        )
        return ca.Function("stage", [x, u, w], list(program.stage(x, u, p)))

    @cached_property
    def tail(self) -> Any:
        """(x, the input before, w) → the input and the state that a warm start appends."""
        x, before, w = self.model.f.sx_in()
        u = clip(self.terminal.feedback(x, w), before - self.max_change, before + self.max_change)
        u = clip(u, *self.u_bounds)
        return ca.Function("tail", [x, before, w], [u, self.model.f(x, u, w)])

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
        u_min, u_max = self.u_bounds
        own: dict[str, Any] = {"horizon": self.horizon, "tolerance": TOLERANCE}
        own |= {"u_min": u_min, "u_max": u_max}
        own |= {"x_min": -self.x_max, "x_max": self.x_max, "slew_limit": self.slew_limit}
        if self.ends_in_set:
            signal = [self.amplitude, 0]
            own["terminal_set"] = find_terminal_set(self.terminal, signal, u_min, u_max)
        return Regulator(self.model, self.terminal, g=self.g, **(own | options))

    def random_start(self, random: np.random.Generator) -> tuple[Array, Array]:
        """Return a state in the box, and the signal at any phase."""
        phase = random.uniform(0, math.tau)
        x = self.model.linear.x + random.uniform(-1, 1, self.model.nx) * self.box
        return x, self.amplitude * np.array([math.cos(phase), math.sin(phase)])


def _pendulum(horizon: int) -> Problem:
    return Problem(plants.rig, Weights(1, 0, 1e-3), horizon, 2.0, (0, 0), 0.8, (2, 3))


_QUADROTOR = Problem(
    quadrotor, Weights(1, 0, 1e-2, 1e-2), 20, 2.0, (0,) * 12, 1.0, (1,) * 3 + (0.3,) * 9
)
_SEVEN_JOINTS = Problem(
    seven_joints,
    Weights(1, 0, (1e-4, 1e-5, 3e-5, 3e-5, 2e-4, 2e-4, 1e-3)),
    20,
    40.0,
    (*SEVEN_JOINT_POSE, *(0,) * 7),
    0.4,
    (0.5,) * 14,
)
INPUT_BOUNDED = {
    "paper's map, T=4": Problem(plants.paper, Weights(), 4, 2.0, (2, 0), 1.0, (2, 1)),
    "pendulum, T=20": _pendulum(20),
    "pendulum, T=50": _pendulum(50),
    "pendulum, T=200": _pendulum(200),
    "inverted, T=50": Problem(
        lambda: plants.rig(centre=math.pi), Weights(1, 0, 1e-3), 50, 2.0, (0, 0), 0.3, (3, 3)
    ),
    "arm, T=20": Problem(plants.arm, Weights(1, 1, 1e-4), 20, 12.0, (0,) * 4, 0.5, (1,) * 4),
}
PROBLEMS = {
    **INPUT_BOUNDED,
    "quadrotor, T=20": _QUADROTOR,
    # To track, the pendulum needs 2.5 rad/s and 2.7 N·m/s, and the quadrotor 1 m/s.
    "speed bound, T=20": replace(_pendulum(20), x_bound=(math.inf, 2), box=(2, 2.2)),
    "rate limit, T=20": replace(_pendulum(20), slew_limit=2.5),
    "quadrotor speed bound, T=20": replace(
        _QUADROTOR, x_bound=(math.inf,) * 6 + (0.8,) * 3 + (math.inf,) * 3
    ),
    # A URDF's scenario has degree 1, which is also the only terminal cost that Crocoddyl is given.
    "7-joint arm, T=20": replace(_SEVEN_JOINTS, degree=1),
    "7-joint arm, degree 3, T=20": _SEVEN_JOINTS,
}
COLD_PROBLEMS = {
    **PROBLEMS,
    "angle bound and rate limit, T=50": replace(
        _pendulum(50), x_bound=(0.6, math.inf), slew_limit=20.0, box=(0.62, 2)
    ),
    "power limit, T=20": replace(_pendulum(20), g=lambda x, u, w: 1 - u * x[1]),
    "terminal set, T=50": replace(_pendulum(50), ends_in_set=True),
    "round obstacle, T=30": Problem(
        puck,
        Weights(1, 0, 0.1),
        30,
        2.0,
        (-2, 0, 0, 0),
        0.3,
        (2.5, 0.6, 0.5, 0.5),
        g=lambda x, u, w: (x[0] + 1) ** 2 + x[1] ** 2 - 0.4**2,
    ),
}


class Solver(Protocol):
    """What the closed loop needs. Only `step` is timed.

    A solver may also have `prepare(x, w)`, which comes before, and `applied(x, u)`, which corrects
    its input after.
    """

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
    prepare = getattr(solver, "prepare", lambda x, w: None)
    applied = getattr(solver, "applied", lambda x, u: u)
    solver.reset()
    for noise in NOISE * random.normal(size=(steps, model.nx)):
        prepare(x, w)
        start = perf_counter()
        u = solver.step(x, w)
        times.append((perf_counter() - start) * 1e6)
        failures += not solver.converged()
        x, w = stage(x, applied(x, u), w) + noise, model.advance(w, model.dt)
        if not np.abs(x).max() < 1e3:
            return {"times": times, "failures": failures + steps - len(times), "cost": math.inf}
        cost += float(stage.outputs[1] @ stage.outputs[1])
    return {"times": times, "failures": failures, "cost": cost}


def fastest(problem: Problem, variants: dict[str, Callable[[], Solver]]) -> tuple[str, Solver]:
    """Return the variant with the fewest failures, and among those the least median time."""
    solvers = {name: make() for name, make in variants.items()}
    scores: dict[str, list[tuple[int, float]]] = {name: [] for name in solvers}
    spent = dict.fromkeys(solvers, 0.0)
    for _ in range(3 if len(solvers) > 1 else 0):
        for name, solver in solvers.items():
            if spent[name] < _TUNING_SECONDS:
                result = closed_loop(problem, solver, STEPS // 3)
                spent[name] += sum(result["times"]) / 1e6
                scores[name].append((result["failures"], float(np.median(result["times"]))))
    best = min(solvers, key=lambda name: min(scores[name], default=(0, 0.0)))
    return best, solvers[best]
