"""A scenario's terminal design: made, stored, or read back and checked."""

import logging
import math
import shlex
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpr_ros.design.terminal import Terminal, design_terminal
from mpr_ros.design.terminal_set import INPUTS, find_terminal_set
from mpr_ros.errors import FileError, StaleTerminalError
from mpr_ros.scenario.parameter_file import format_value
from mpr_ros.scenario.plant_loader import is_urdf
from mpr_ros.scenario.scenario import TERMINAL_SUFFIX, Scenario, config_folder
from mpr_ros.scenario.terminal_file import Design, read_design, same, sample
from mpr_ros.values import Array, vector

_DESIGN_KEYS = ("model", "period", "degree", "weights.", "terminal.file", "reference.enabled")
_JOINT_KEYS = ("joints.names", "joints.driven")
_SIGNAL_KEYS = ("initial_exosignal", "terminal.manifold", "terminal.signal")
_SERIES_BY_DEFAULT = ("paper", "linear")
"""The models that keep the paper's power series, so that they give the paper's numbers."""
_UNSET_TOLERANCE = 1e-3
"""What a coefficient file of any format records where `terminal.tolerance` is not set."""


def terminal_path(scenario: Scenario) -> Path:
    """Return where the scenario's coefficient file belongs."""
    if scenario["terminal.file"]:
        return scenario.file("terminal.file")
    # A URDF that stands for a scenario often has a tuned one of the same name beside it.
    path = scenario.path
    return path.with_name((path.name if is_urdf(path) else path.stem) + TERMINAL_SUFFIX)


def design_command(scenario: Scenario) -> str:
    """Return the shell command that writes the scenario's coefficient file."""
    words = ["mpr", "design", str(scenario.path)]
    for key, value in scenario.overrides.items():
        if key.startswith(_DESIGN_KEYS + _SIGNAL_KEYS) or (
            key in _JOINT_KEYS and scenario.model.mechanism
        ):
            words += ["--set", f"{key}={value if isinstance(value, str) else format_value(value)}"]
    return shlex.join(words)


def wanted_signal(scenario: Scenario) -> Array | None:
    """Return the signal that the scenario's design is to be exact for, or None for the series."""
    manifold = scenario["terminal.manifold"]
    if manifold == "series" or (manifold == "auto" and scenario["model"] in _SERIES_BY_DEFAULT):
        return None
    with scenario.blame():
        signal = scenario["terminal.signal"] or scenario.initial_exosignal
        return vector("terminal.signal", signal, scenario.model.nw)


def _recorded_tolerance(tolerance: float | None) -> float:
    """Return the tolerance's number in a file: negated, if it would be read as "not set"."""
    if tolerance is None:
        return _UNSET_TOLERANCE
    return -tolerance if math.isclose(tolerance, _UNSET_TOLERANCE, rel_tol=1e-6) else tolerance


def _set_settings(scenario: Scenario) -> Array:
    """Return all that the terminal set depends on besides the terminal cost, as numbers."""
    tolerance = _recorded_tolerance(scenario["terminal.tolerance"])
    options = [INPUTS.index(scenario["terminal.input"]), tolerance]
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
    signal = wanted_signal(scenario)
    terminal = design_terminal(
        scenario.model, scenario["degree"], scenario.weights, progress, signal
    )
    progress("terminal set")
    return _with_set(scenario, terminal)


def load_design(scenario: Scenario, *, redesign_stale: bool = False) -> Design:
    """Return the design in the scenario's coefficient file, or a new one if there is no file.

    A copy of a shipped scenario finds the shipped file. A terminal set that was sampled for
    other bounds is sampled again, and tables that do not reach the scenario's signal are solved
    again. A file of format 1 runs as it is. An excitation has no file. Nothing is written.

    Raises:
        FileError: The file is damaged, or it is stale and `redesign_stale` is not set.
    """
    if scenario.excites_about_pose:
        return make_design(scenario)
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
            terminal = _for_wanted_signal(scenario, design, path)
            if terminal is design.terminal and same(design.sampled_for, _set_settings(scenario)):
                return design
            return replace(_with_set(scenario, terminal), version=design.version)
    logging.getLogger("mpr_ros").warning(
        "%s Designing for this run only; to keep the result, run: %s", reason, command
    )
    return make_design(scenario)


def _for_wanted_signal(scenario: Scenario, design: Design, path: Path) -> Terminal:
    """Return the stored terminal cost itself if it serves, or else one from its series."""
    terminal, signal, log = design.terminal, wanted_signal(scenario), logging.getLogger("mpr_ros")
    if signal is None:
        return terminal.for_signal(None) if terminal.exact else terminal
    if terminal.at_rest(signal):
        return terminal
    command = design_command(scenario)
    if design.version == 1:
        log.warning("%s holds only the series. To make them exact, run: %s", path, command)
        return terminal
    as_asked = terminal.signal is not None and same(terminal.signal, signal)
    if terminal.exact and (as_asked or (terminal.covers(signal) and terminal.exact.complete)):
        terminal.warn_unless_exact()
        return terminal
    if not as_asked:
        log.warning(
            "%s is not exact for this signal. Solving for this run only; to keep the result, "
            "run: %s", path, command,
        )  # fmt: skip
    return terminal.for_signal(signal)
