"""The closed loop without ROS: the nodes' own controller and plant, as fast as they go."""

from collections.abc import Callable

import numpy as np

from mpr_ros import limits
from mpr_ros.errors import InputError
from mpr_ros.loop.loop import ControlLoop
from mpr_ros.model.functions import evaluate_rows
from mpr_ros.scenario.build import build_loop
from mpr_ros.scenario.designs import load_design
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.scenario.terminal_file import Design
from mpr_ros.simulation.plant import SimulatedPlant
from mpr_ros.simulation.run import Motion, Run
from mpr_ros.values import Array

_DETAIL, _LEAST_DETAIL = 20, 5
"""Points of the motion in each period. A run of very many steps has fewer, to save memory."""


def count_steps(scenario: Scenario) -> int:
    """Return the control steps in a simulation of the scenario, refusing too many."""
    steps = scenario.duration / scenario.model.dt
    with scenario.blame():
        if steps > limits.MAX_STEPS:
            raise InputError(
                f"simulator.duration is {steps:.3g} periods, above the limit of {limits.MAX_STEPS}."
            )
        has_reference = scenario["reference.file"] or scenario.excites_about_pose
        if scenario["reference.enabled"] and not has_reference:
            raise InputError("reference.file is needed to simulate with reference.enabled.")
    return max(round(steps), 1)


def simulate(
    scenario: Scenario,
    design: Design | None = None,
    progress: Callable[[str], None] = lambda stage: None,
    on_step: Callable[[ControlLoop, float, Array], None] = lambda loop, time, u: None,
) -> Run:
    """Run a scenario for its `simulator.duration`, or until its plant diverges.

    Without `design` it uses the coefficient file, and designs afresh if that is stale or missing.
    `on_step` is called after each control step, with the controller, the time and the command.
    """
    steps, dt = count_steps(scenario), scenario.model.dt
    if design is None and not scenario.open_loop:
        design = load_design(scenario, redesign_stale=True)
    detail = min(max(limits.MAX_STEPS // steps, _LEAST_DETAIL), _DETAIL)
    loop, plant = build_loop(scenario, design), SimulatedPlant(scenario, detail)
    # Only an estimator gains from the states between the control instants.
    samples = scenario["simulator.samples_per_period"] if scenario["estimator.enabled"] else 1
    loop.supervisor.activate()
    rows: list[tuple[float, Array, Array, Array, Array]] = []
    solve_times, trace, warning = [], [], ""
    for k in range(steps):
        if k and k % 10_000 == 0:
            progress(f"step {k} of {steps}")
        for j in range(1 - samples if k else 0, 1):
            plant.advance((k + j / samples) * dt)
            if not plant.diverged and not plant.lost():
                loop.on_state(plant.measure(), plant.time, plant.time)
        if rows and plant.diverged:
            break
        if not k or loop.signal.estimated:
            loop.on_exosignal(plant.published(plant.w), 0.0, plant.time)
        trace += _take_trace(plant, loop)
        u = loop.tick(plant.time)
        if u is not None:
            loop.sent(u, plant.time)
            plant.command(u)
        if loop.step is not None:
            solve_times.append(loop.step.solve_time)
            warning = " ".join(loop.warnings()) if k % 50 == 0 or k == steps - 1 else warning
        if loop.signal.previewed:
            plant.w = loop.signal.at(plant.time)[: plant.model.nw]
        u = plant.u if u is None else u
        rows.append((plant.time, plant.x, plant.w, u, plant.output()))
        on_step(loop, plant.time, u)
    time, x, w, inputs, y = (np.array(column) for column in zip(*rows, strict=True))
    fault = f"the plant diverged at {plant.time:.4g} s" if plant.diverged else loop.supervisor.fault
    if not fault and not loop.counts.steps:
        fault = f"no state was usable ({loop.counts.last_drop or 'all were lost'})"
    motion = Motion(time, x, w, inputs, y)
    if trace:
        motion = _motion(plant, [*trace, (time[-1:], np.hstack([x, w])[-1:], inputs[-1])])
    failed = loop.counts.failed_solves
    return Run(time, x, w, inputs, y, failed, fault, solve_times, motion, warning)


def _take_trace(plant: SimulatedPlant, loop: ControlLoop) -> list[tuple[Array, Array, Array]]:
    """Empty the plant's trace. A reference moves on between the instants, though w is held."""
    trace, plant.trace = plant.trace, []
    if loop.signal.previewed:
        for times, path, _ in trace:
            path[:, plant.model.nx :] = loop.signal.along(times)[:, : plant.model.nw]
    return trace


def _motion(plant: SimulatedPlant, trace: list[tuple[Array, Array, Array]]) -> Motion:
    times, paths, inputs = zip(*trace, strict=True)
    x, w = np.split(np.concatenate(paths), [plant.model.nx], axis=1)
    u = np.repeat(inputs, [len(stretch) for stretch in times], axis=0)
    return Motion(np.concatenate(times), x, w, u, evaluate_rows(plant.h, x, u, w))
