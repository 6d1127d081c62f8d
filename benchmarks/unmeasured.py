"""Signals that nobody measures, and a wrong model: beside a PID and a constant disturbance."""

from __future__ import annotations

import argparse
import logging
import math
import pickle
from collections.abc import Callable, Iterator
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from benchmarks.report import machine, print_table
from mpr_ros import load_scenario
from mpr_ros.model.functions import Numeric
from mpr_ros.scenario.designs import load_design
from mpr_ros.scenario.estimation import find_tuning
from support.bench import idle_loop
from support.unmeasured import (
    SHAKEN,
    TANKS,
    VALUE_ONLY,
    ShakenRig,
    Simulated,
    Sine,
    close_loop,
    regulating,
    scenario_of,
    steady,
)

GAIN_MARGIN = 1.5
KNOWING_ALL = {
    "estimator.enabled": True,
    "estimator.exosignal": False,
    "estimator.parameters": [],
    "estimator.state_drift": 0.0,
    "simulator.hidden_exosignal": [],
    "plausibility.enabled": False,
    "solver.global_search": False,
}


class Case(NamedTuple):
    """A scenario, a world for each random generator, and where a search for a PID starts.

    `held` names the frequencies that are zero in the constant model.
    """

    scenario: Any
    world: Callable[[Any], Any]
    seconds: float
    gains: tuple[float, float, float]
    held: tuple[str, ...] = ()


def cases() -> dict[str, Case]:
    """Return the cases. Each world has a random phase, and a signal of 50 to 150% of its size."""

    def sine(random: Any, size: float, frequency: float, drift: float = 0.0) -> Sine:
        off = random.choice([-1, 1])
        size, phase = size * random.uniform(0.5, 1.5), random.uniform(0, math.tau)
        return Sine(size, frequency * (1 + 0.2 * off), phase, -off * drift)

    def shaken(drift: float) -> Callable[[Any], Any]:
        return lambda random: ShakenRig(Sine(0.5, 0.5), sine(random, 0.3, 1.3, drift))

    def waves(random: Any) -> Simulated:
        wave = sine(random, 1.5, 0.125)
        keys = {
            "initial_exosignal": wave(0),
            "simulator.model_parameters.frequency": wave.frequency,
        }
        return Simulated(winch.changed({**keys, "simulator.seed": random.integers(2**31)}))

    def leaking(random: Any) -> Simulated:
        keys = {"simulator.model_parameters.hole": 0.1, "simulator.measurement_noise": 2e-4}
        return Simulated(tanks.changed({**keys, "simulator.seed": random.integers(2**31)}))

    winch, tanks, rig = load_scenario("winch"), scenario_of(TANKS), (12.0, 100.0, 1.0)
    return {
        "Shaken pendulum, mrad": Case(scenario_of(SHAKEN), shaken(0.0), 20, rig),
        "The same, drifting by 1% a second": Case(scenario_of(SHAKEN), shaken(0.01), 20, rig),
        "Only the reference's value, mrad": Case(
            scenario_of(VALUE_ONLY),
            lambda random: ShakenRig(sine(random, 0.6, 0.5)),
            20,
            rig,
            ("frequency",),
        ),
        "Winch, mm": Case(winch, waves, 80, (0.1, 0.01, 0.01)),
        "Leaking tanks, thousandths": Case(tanks, leaking, 60, (20.0, 10.0, 5.0)),
    }


def pid(case: Case, design: Any, gains: Any) -> Callable[..., Any]:
    """Return a PID on the measured error, with α(w) fed forward for what is published of w."""
    model, (lower, upper) = case.scenario.model, case.scenario.input_bounds
    manifold, h = Numeric(design.terminal.lookup.manifold), Numeric(model.h)
    lead, integral, rate, last = case.scenario["delay"], 0.0, 0.0, None

    def controller(time: float, readings: Any, w: Any) -> Any:
        nonlocal integral, rate, last
        w = np.nan_to_num(w)
        error = -h(np.nan_to_num(readings), 0.0, w)[0]
        rate += (0.0 if last is None else (error - last) / model.dt - rate) / (1 + gains[3])
        wanted = manifold(model.advance(w, lead))[model.nx :] + gains[:3] @ [error, integral, rate]
        integral, last = integral + error * model.dt * (lower[0] < wanted[0] < upper[0]), error
        return np.clip(wanted, lower, upper)

    return controller


@cache
def _pickled(world: Callable[[Any], Any], seed: int) -> bytes:
    return pickle.dumps(world(np.random.default_rng(seed)))


def error_of(case: Case, controller: Any, seed: int) -> float:
    world = pickle.loads(_pickled(case.world, seed))
    return steady(close_loop(world, controller, case.scenario.model.dt, case.seconds)[0])


def tuned_pid(case: Case, design: Any) -> Any:
    """Return the gains that do best in the first world, also at `GAIN_MARGIN` times their size."""

    def cost(logs: Any) -> float:
        scales = ([1, 1, 1, 1], [GAIN_MARGIN] * 3 + [1])
        errors = [error_of(case, pid(case, design, np.exp(logs) * s), 0) for s in scales]
        return math.log(np.nan_to_num(max(errors), nan=1e9))

    starts = [
        np.add(np.log([*case.gains, 0.3]), [*step, 0]) for step in product([-1.5, 0], repeat=3)
    ]
    start = min(starts, key=cost)
    options = {"initial_simplex": np.vstack([start, start + np.eye(4)]), "maxfev": 80}
    return np.exp(minimize(cost, start, method="Nelder-Mead", options=options).x)


def constant_model(scenario: Any, design: Any) -> Callable[..., Any]:
    """Return MPC that takes what is not published of w for zero."""
    controller = regulating(idle_loop(scenario, design))
    return lambda time, readings, w: controller(time, readings, np.nan_to_num(w))


def tuned_constant_model(case: Case) -> tuple[Any, Any]:
    """Return the scenario whose input disturbance does best in the first world, and its design."""
    plain = case.scenario.changed(KNOWING_ALL | {f"model_parameters.{k}": 0.0 for k in case.held})
    tuning, design = find_tuning(plain), load_design(plain, redesign_stale=True)
    candidates = [
        plain.changed(
            {"estimator.input_noise": a * tuning.input_noise, "estimator.drift": b * tuning.drift}
        )
        for a, b in product([0.3, 3, 30], [0.1, 1, 10, 100])
    ]
    return min(candidates, key=lambda each: error_of(case, constant_model(each, design), 0)), design


def rows(worlds: int) -> Iterator[list[str]]:
    for name, case in cases().items():
        design = load_design(case.scenario)
        gains, constant = tuned_pid(case, design), tuned_constant_model(case)
        loops = [idle_loop(case.scenario, design) for _ in range(worlds)]
        errors = [
            [error_of(case, regulating(loop), seed) for seed, loop in enumerate(loops)],
            [error_of(case, constant_model(*constant), seed) for seed in range(worlds)],
            [error_of(case, pid(case, design, gains), seed) for seed in range(worlds)],
        ]
        cells = [f"{1e3 * np.median(each):.3g} / {1e3 * max(each):.3g}" for each in errors]
        yield [name, *cells, str(sum(bool(loop.supervisor.fault) for loop in loops))]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--worlds", type=int, default=20)
    logging.getLogger("mpr_ros").setLevel(logging.ERROR)
    print(machine())
    header = ["Case", "MPR", "MPC, constant input disturbance", "PID", "MPR's stops"]
    print_table("RMS error, median / worst", header, rows(parser.parse_args().worlds))


if __name__ == "__main__":
    main()
