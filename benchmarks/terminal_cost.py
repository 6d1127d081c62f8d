"""What the terminal cost buys: the shortest horizon that converges from a grid of starts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import casadi as ca
import numpy as np

from benchmarks.report import print_table
from mpr_ros import Regulator, Scenario, Terminal, design_terminal, load_scenario
from mpr_ros.design.weights import look_ahead, stage_residual
from mpr_ros.model.functions import Numeric
from mpr_ros.values import Array

HORIZONS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96)
CONVERGED = 1e-3

# Each scenario, its overrides, and the half-widths of the grid in its first two states.
PLANTS: dict[str, tuple[dict[str, float], tuple[float, float]]] = {
    "paper": ({"u_min": -8, "u_max": 8}, (2.0, 1.0)),
    "pendulum": ({}, (2.0, 1.0)),
    "rig": ({}, (2.0, 3.0)),
    "upright": ({}, (3.0, 3.0)),
    "arm": ({}, (1.0, 1.0)),
    "cartpole": ({}, (1.0, 0.4)),
}


def _variants(scenario: Scenario) -> dict[str, tuple[Terminal, bool]]:
    """All three share θ and α of degree 3, so that their stage cost is the same."""
    quartic, lowest = (design_terminal(scenario.model, d, scenario.weights) for d in (3, 1))
    quadratic = replace(quartic, squares=lowest.squares)
    return {"none": (quartic, False), "quadratic": (quadratic, True), "quartic": (quartic, True)}


def _cost(scenario: Scenario, regulator: Regulator, stage: Numeric, x: Array) -> float | None:
    """Return the closed loop's cost from `x`, or None if it does not converge."""
    model, w, cost, errors = scenario.model, scenario.initial_exosignal, 0.0, []
    regulator.reset()
    for _ in range(round(scenario.duration / model.dt)):
        step = regulator.step(x, w)
        x, w = stage(x, step.u, w), model.advance(w, model.dt)
        if not (step.status.ok and np.abs(x).max() < 100):
            return None
        cost += stage.outputs[1].item()
        errors.append(np.abs(stage.outputs[2]).max())
    return cost if np.mean(errors[-len(errors) // 4 :]) < CONVERGED else None


def _mean_cost(
    scenario: Scenario, terminal: Terminal, use: bool, horizon: int, starts: list[Array]
) -> float | None:
    model = scenario.model
    x, u, w = model.f.sx_in()
    z, v = x - terminal.theta(w), u - terminal.alpha(w)
    cost = ca.sumsqr(stage_residual(model, scenario.weights, x, u, look_ahead(model, w), z, v))
    stage = Numeric(ca.Function("stage", [x, u, w], [model.f(x, u, w), cost, model.h(x, u, w)]))
    regulator = Regulator(model, terminal, horizon, *scenario.input_bounds, terminal_cost=use)
    total = 0.0
    for start in starts:
        if (one := _cost(scenario, regulator, stage, start)) is None:
            return None
        total += one
    return total / len(starts)


def rows() -> Iterator[list[str]]:
    for name, (overrides, widths) in PLANTS.items():
        scenario, cells = load_scenario(name, overrides), []
        rest = scenario.model.linear.x
        grid = product(*(np.linspace(-width, width, 5) for width in widths))
        starts = [rest + np.pad(point, (0, len(rest) - 2)) for point in grid]
        for terminal, use in _variants(scenario).values():
            costs = ((T, _mean_cost(scenario, terminal, use, T, starts)) for T in HORIZONS)
            found = next(((T, cost) for T, cost in costs if cost is not None), None)
            cells.append(
                f"T={found[0]}, cost {found[1]:.4g}" if found else f"none up to T={HORIZONS[-1]}"
            )
        yield [name, *cells]


if __name__ == "__main__":
    header = ["", "No terminal cost", "Quadratic", "Quartic"]
    print_table("Shortest horizon that converges from all 25 starts", header, rows())
