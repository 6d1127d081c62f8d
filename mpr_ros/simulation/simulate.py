"""The closed loop without ROS: the nodes' own controller and plant, as fast as they go."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mpr_ros import limits
from mpr_ros.errors import InputError
from mpr_ros.scenario.build import build_loop
from mpr_ros.scenario.designs import load_design
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.scenario.terminal_file import Design
from mpr_ros.simulation.plant import SimulatedPlant
from mpr_ros.simulation.run import Run
from mpr_ros.values import Array


def count_steps(scenario: Scenario) -> int:
    """Return the control steps in a simulation of the scenario, refusing too many."""
    steps = scenario.duration / scenario.model.dt
    with scenario.blame():
        if steps > limits.MAX_STEPS:
            raise InputError(
                f"simulator.duration is {steps:.3g} periods, above the limit of {limits.MAX_STEPS}."
            )
        if scenario["reference.enabled"] and not scenario["reference.file"]:
            raise InputError("reference.file is needed to simulate with reference.enabled.")
    return max(round(steps), 1)


def simulate(
    scenario: Scenario,
    design: Design | None = None,
    progress: Callable[[str], None] = lambda stage: None,
) -> Run:
    """Run a scenario for its `simulator.duration`, or until its plant diverges.

    Without `design` it uses the coefficient file, and designs afresh if that is stale or missing.
    """
    steps, dt = count_steps(scenario), scenario.model.dt
    if design is None and scenario["law"] != "excitation":
        design = load_design(scenario, redesign_stale=True)
    loop, plant = build_loop(scenario, design), SimulatedPlant(scenario)
    # Only an estimator gains from the states between the control instants.
    samples = scenario["simulator.samples_per_period"] if scenario["estimator.enabled"] else 1
    loop.supervisor.activate()
    loop.on_exosignal(plant.w, 0.0, 0.0)
    rows: list[tuple[float, Array, Array, Array, Array]] = []
    solve_times = []
    for k in range(steps):
        if k and k % 10_000 == 0:
            progress(f"step {k} of {steps}")
        for j in range(1 - samples if k else 0, 1):
            plant.advance((k + j / samples) * dt)
            if not plant.diverged and not plant.lost():
                loop.on_state(plant.measure(), plant.time, plant.time)
        if rows and plant.diverged:
            break
        u = loop.tick(plant.time)
        if u is not None:
            loop.sent(u, plant.time)
            plant.command(u)
        if loop.step is not None:
            solve_times.append(loop.step.solve_time)
        if scenario["reference.enabled"]:
            plant.w = loop.signal.at(plant.time)
        rows.append((plant.time, plant.x, plant.w, plant.u if u is None else u, plant.output()))
    time, x, w, inputs, y = (np.array(column) for column in zip(*rows, strict=True))
    fault = f"the plant diverged at {plant.time:.4g} s" if plant.diverged else loop.supervisor.fault
    if not fault and not loop.counts.steps:
        fault = f"no state was usable ({loop.counts.last_drop or 'all were lost'})"
    return Run(time, x, w, inputs, y, loop.counts.failed_solves, fault, solve_times)
