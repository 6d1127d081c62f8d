"""A scenario's terminal design: made, stored, or read back and checked."""

from __future__ import annotations

import logging
import shlex
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mpr_ros.design.terminal import Terminal, design_terminal
from mpr_ros.design.terminal_set import INPUTS, find_terminal_set
from mpr_ros.errors import FileError, StaleTerminalError
from mpr_ros.scenario.parameter_file import format_value
from mpr_ros.scenario.scenario import TERMINAL_SUFFIX, Scenario, config_folder
from mpr_ros.scenario.terminal_file import Design, read_design, same, sample
from mpr_ros.values import Array

_DESIGN_KEYS = ("model", "period", "degree", "weights.", "terminal.file", "reference.enabled")


def terminal_path(scenario: Scenario) -> Path:
    """Return where the scenario's coefficient file belongs."""
    if scenario["terminal.file"]:
        return scenario.file("terminal.file")
    return scenario.path.with_name(scenario.path.stem + TERMINAL_SUFFIX)


def design_command(scenario: Scenario) -> str:
    """Return the shell command that writes the scenario's coefficient file."""
    words = ["mpr", "design", str(scenario.path)]
    for key, value in scenario.overrides.items():
        if key.startswith(_DESIGN_KEYS):
            words += ["--set", f"{key}={value if isinstance(value, str) else format_value(value)}"]
    return shlex.join(words)


def _set_settings(scenario: Scenario) -> Array:
    options = [INPUTS.index(scenario["terminal.input"]), scenario["terminal.tolerance"]]
    bounds = (*scenario.input_bounds, *scenario.state_bounds)
    g = sample(scenario.model, scenario.model.g)
    return np.concatenate([options, scenario.initial_exosignal, *bounds, g])


def _with_set(scenario: Scenario, terminal: Terminal) -> Design:
    x_min, x_max = scenario.state_bounds
    region = find_terminal_set(
        terminal,
        scenario.initial_exosignal,
        *scenario.input_bounds,
        x_min=x_min,
        x_max=x_max,
        input=scenario["terminal.input"],
        tolerance=scenario["terminal.tolerance"],
    )
    return Design(terminal, region, _set_settings(scenario))


def make_design(scenario: Scenario, progress: Callable[[str], None] = lambda stage: None) -> Design:
    """Design the scenario's terminal cost, and sample its terminal set."""
    terminal = design_terminal(scenario.model, scenario["degree"], scenario.weights, progress)
    progress("terminal set")
    return _with_set(scenario, terminal)


def load_design(scenario: Scenario, *, redesign_stale: bool = False) -> Design:
    """Return the design in the scenario's coefficient file, or a new one if there is no file.

    A copy of a shipped scenario finds the shipped file. A terminal set that was sampled for
    other bounds is sampled again. Nothing is written.

    Raises:
        FileError: The file is damaged, or it is stale and `redesign_stale` is not set.
    """
    path, command = terminal_path(scenario), design_command(scenario)
    if not path.exists() and scenario["terminal.file"] == path.name:
        shipped = config_folder() / path.name
        path = shipped if shipped.exists() else path
    reason = f"{path} does not exist."
    if path.exists():
        try:
            design = read_design(path, scenario.model, scenario["degree"], scenario.weights)
        except FileError as error:
            if not (redesign_stale and isinstance(error, StaleTerminalError)):
                raise type(error)(f"{error} Regenerate it with: {command}") from None
            reason = str(error)
        else:
            current = same(design.sampled_for, _set_settings(scenario))
            return design if current else _with_set(scenario, design.terminal)
    logging.getLogger("mpr_ros").warning(
        "%s Designing for this run only; to keep the result, run: %s", reason, command
    )
    return make_design(scenario)
