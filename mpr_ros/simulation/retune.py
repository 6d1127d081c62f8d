"""A running controller's next design, and its record on disk. Both run in a worker process."""

import glob
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from mpr_ros.errors import DesignError, InputError
from mpr_ros.loop.loop import ControlLoop
from mpr_ros.scenario.build import build_loop
from mpr_ros.scenario.checks import check_scenario
from mpr_ros.scenario.designs import make_design, terminal_path
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.scenario.terminal_file import Design, write_design
from mpr_ros.simulation.simulate import simulate

_VALIDATION_STEPS = 600
_MOSTLY_FREE = 0.1
"""The part of the steady steps that may be at a bound."""
_OF_THE_LAUNCH = (
    "simulator.publish_exosignal",
    "simulator.wait_for_command",
    "status_period",
    "wait_for_guard",
)


@dataclass(frozen=True)
class Setup:
    """A scenario, and its design unless it plays an excitation."""

    scenario: Scenario
    design: Design | None


def retune(
    running: Setup, changes: dict[str, Any], limits: dict[str, Any]
) -> tuple[Setup, ControlLoop]:
    """Return the setup with `changes`, and an idle loop for it.

    `limits` are the bounds and the slew limit as they are now.

    Raises:
        MprError: It cannot be designed, or it fails a check that the running one passes.
    """
    scenario, design = running.scenario.changed(changes), running.design
    if design is None:
        raise InputError("An excitation has no design to tune. Start again with another law.")
    if repr(scenario.model) != repr(running.scenario.model):
        raise InputError(f"The sizes and the period cannot change, as to {scenario.model}.")
    if scenario.unknowns.names != running.scenario.unknowns.names:
        raise InputError(f"What is estimated cannot change, as to {scenario.unknowns.names}.")
    if any(key.startswith(("weights.", "model_parameters.")) for key in changes) or not (
        "initial_exosignal" not in changes or design.terminal.covers(scenario.initial_exosignal)
    ):
        design = make_design(scenario)
    setup = Setup(scenario, design)
    if faults := _faults(setup, limits):
        known = _faults(running, limits)
        if new := [text for topic, text in faults.items() if topic not in known]:
            raise DesignError(" ".join(new))
    design.terminal_set.prepare()
    return setup, build_loop(scenario, design, real_time=not scenario["use_sim_time"])


def _faults(setup: Setup, limits: dict[str, Any]) -> dict[str, str]:
    """Return what `mpr check` finds, and what a simulation that starts on the signal does."""
    assert setup.design is not None
    scenario = setup.scenario.changed(limits)
    faults = {f.topic: f.text for f in check_scenario(scenario, setup.design) if not f.ok}
    if scenario["reference.enabled"] and not scenario["reference.file"]:
        return faults
    start = {
        "initial_state": setup.design.terminal.theta(scenario.initial_exosignal),
        "simulator.duration": _VALIDATION_STEPS * scenario.model.dt,
    }
    run = simulate(scenario.changed(start), setup.design)
    steady, (lower, upper) = run.u[-_VALIDATION_STEPS // 2 :], scenario.input_bounds
    bounded = np.mean(((steady <= lower) | (steady >= upper)).any(axis=1))
    if run.fault:
        faults["stop"] = f"In a simulation, {run.fault}."
    elif bounded > _MOSTLY_FREE:
        faults["bound"] = f"In a simulation, the input is at a bound {bounded:.0%} of the time."
    return faults


def save(running: Setup, limits: dict[str, Any], folder: Path) -> Path:
    """Write the setup in `folder`, under a name that is free. Return the scenario's path."""
    scenario = running.scenario.changed(limits)
    left_out = {"terminal.file", *(key for key in _OF_THE_LAUNCH if key in scenario.overrides)}
    values = {key: value for key, value in scenario.portable().items() if key not in left_out}
    for number in count(1):
        path = folder / f"{scenario.path.stem}_saved_{number}.yaml"
        if not any(folder.glob(f"{glob.escape(path.stem)}.*")):
            break
    saved = Scenario(path, values, {})
    if running.design is not None:
        write_design(terminal_path(saved), running.design)
    saved.save(path, f"What was running from {scenario.path.name}, with its live changes.")
    return path
