"""What `mpr check` finds: the method's assumptions, and how well the scenario's design tracks."""

import math
from typing import Any

import numpy as np

from mpr_ros.design.checks.detectability import Detectability
from mpr_ros.design.checks.steady_error import SIGNALS, amplitude, slowest_pole
from mpr_ros.design.report import LARGE, Finding, check_feedback, check_model, check_signal
from mpr_ros.design.terminal import Terminal
from mpr_ros.design.tracking import orbit
from mpr_ros.errors import DesignError, FileError
from mpr_ros.loop.laws.excitation import Excitation
from mpr_ros.model.accuracy import step_errors
from mpr_ros.model.functions import Numeric, evaluate_rows
from mpr_ros.scenario.build import build_feed, build_law, build_reference
from mpr_ros.scenario.designs import design_command, load_design, wanted_signal
from mpr_ros.scenario.estimation import find_tuning, measured_entries
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.scenario.terminal_file import Design
from mpr_ros.values import Array

_MOST_STEPS, _LONGEST_LOOK = 6_000, 20_000
_TIME_CONSTANTS = 30


def check_scenario(scenario: Scenario, design: Design | None = None) -> list[Finding]:
    """Test the scenario with `design`, or else with the one that it would run with."""
    findings = check_model(scenario.model, scenario["degree"], scenario.weights)
    if not all(finding.ok for finding in findings):
        return findings
    try:
        design = design or load_design(scenario, redesign_stale=True)
    except (DesignError, FileError) as error:
        return [*findings, Finding("design", False, str(error))]
    if scenario["estimator.enabled"] and not scenario.open_loop:
        findings.append(_detectability(scenario, design.terminal))
    if scenario["reference.enabled"]:
        return findings + _check_reference(scenario, design.terminal)
    w, slew = scenario.initial_exosignal, scenario.per_input("slew_limit")
    findings += check_signal(design.terminal, w, *scenario.input_bounds, slew)
    if not scenario.open_loop and not design.terminal.at_rest(w):
        findings.append(_steady_error(scenario, design))
    return findings


def _detectability(scenario: Scenario, terminal: Terminal) -> Finding:
    """Test the sensors that the simulator gives, along the tracking manifold."""
    unknowns, tuning = scenario.unknowns, find_tuning(scenario)
    model, sizes, nx, nw = unknowns.parametric, unknowns.sizes, scenario.model.nx, unknowns.nw
    steps = min(math.ceil(unknowns.patience / model.dt), _LONGEST_LOOK)
    W = orbit(model, np.append(scenario.initial_exosignal, model.linear.w[nw:]), steps, steps)
    X, U = np.split(evaluate_rows(terminal.lookup.manifold, W[:, :nw]), [nx], axis=1)
    # What references will show of the parameters cannot be known in advance.
    doubts = unknowns.doubts * (not scenario["reference.enabled"])
    noise = np.append(tuning.measurement_noise, tuning.exosignal_noise)
    test = Detectability(model, (X, U, W), sizes, np.append(sizes.x, doubts), noise)
    measured = np.concatenate(measured_entries(scenario))
    signal = [f"exosignal {i + 1}" for i in range(nw)]
    names, sensors = (
        [*model.state_names, *signal, *unknowns.parameters],
        model.reading_names + signal,
    )

    def listed(choices: list[str], chosen: Any, word: str = ", ") -> str:
        return word.join(name for name, flag in zip(choices, chosen, strict=True) if flag)

    if not (unseen := test.unseen(measured)).any():
        return Finding("detectability", True, f"all is seen from {listed(sensors, measured)}")
    left = [
        unseen.sum() if measured[i] else test.unseen(measured | one).sum()
        for i, one in enumerate(np.eye(len(measured), dtype=bool))
    ]
    cure = "No further sensor would show it. Use a signal that it bears on, or estimate less"
    if min(left) < unseen.sum():
        best = listed(sensors, np.equal(left, min(left)), " or ")
        cure = f"A sensor for {best} would show {'some of it' if min(left) else 'it'}"
    text = f"The sensors do not show {listed(names, unseen)} within {steps * model.dt:g} s. {cure}."
    return Finding("detectability", False, text)


def _check_reference(scenario: Scenario, terminal: Terminal) -> list[Finding]:
    """Say how far the design is exact, and its error if the file's reference stopped anywhere."""
    cure = "Set terminal.signal to the w of the largest reference, and run `mpr design`"
    text = terminal.accuracy if terminal.exact else f"{terminal.accuracy}. {cure}"
    findings = [Finding("manifold", True, text)]
    if reference := build_reference(scenario):
        feed, times = build_feed(scenario, reference), reference.times
        feed.begin(terminal.model.linear.x, 0.0)
        W = feed.along(np.append(times, times[-1] + scenario["reference.blend"]))
        extremes = np.concatenate([W.argmin(axis=0), W.argmax(axis=0)])
        W = np.vstack([W[extremes], W[:: 1 + len(W) // SIGNALS]])
        if not all(map(terminal.at_rest, W)):
            findings.append(check_feedback(terminal, W, cure))
    return findings


def _steady_error(scenario: Scenario, design: Design) -> Finding:
    """Run the law, with its constraints, on the model, and measure the second half of the run."""
    model, terminal, w = scenario.model, design.terminal, scenario.initial_exosignal
    settling = _TIME_CONSTANTS / (1 - slowest_pole(model, scenario.weights))
    signal = orbit(model, w, _MOST_STEPS, math.ceil(settling))
    # A series that diverges would be a wild place to start.
    linear = terminal.theta_series.through(1).coefficients @ np.append(1.0, w - model.linear.w)
    x = terminal.theta(w) if terminal.covers(w) else linear
    errors, (lower, upper) = [], scenario.envelope
    law, f, h = build_law(scenario, design), Numeric(model.f), Numeric(model.h)
    assert not isinstance(law, Excitation)
    for k, (w, miss) in enumerate(zip(signal, _integration_errors(terminal, signal), strict=True)):
        step = law.step(x, w)
        errors.append(abs(h(x, step.u, w)))
        x = f(x, step.u, w) - miss
        failed = not step.status.ok and 2 * k >= len(signal)
        if failed or not np.isfinite(x).all():
            why = step.status.value if failed else "The state is no longer finite."
            text = f"The loop fails after {k * model.dt:g} s with the model as the plant. {why}"
            return Finding("steady error", False, text)
        if 2 * k >= len(signal) and (outside := np.flatnonzero((x < lower) | (x > upper))).size:
            text = (
                f"The signal takes state {outside[0] + 1} out of its envelope. Use a smaller one."
            )
            return Finding("steady error", False, text)

    error = np.max(errors[len(errors) // 2 :], axis=0)
    share = (error / amplitude(model, scenario.weights, signal)).max()
    text = (
        f"up to {error.max():.1e}, or {share:.1e} of the amplitude, with the model as the plant "
        f"(run for {len(signal) * model.dt:g} s)"
    )
    if share <= LARGE:
        return Finding("steady error", True, text)
    cure = "Widen the constraints, or use a smaller or slower signal."
    if terminal.signal is None and wanted_signal(scenario) is not None:
        cure = f"The stored series are not exact. Run: {design_command(scenario)}"
    elif not terminal.covers(scenario.initial_exosignal):
        cure = f"The manifold is {terminal.accuracy}. Change that, the degree or the signal."
    return Finding("steady error", False, f"The steady error is large: {text}. {cure}")


def _integration_errors(terminal: Terminal, signal: Array) -> Array:
    """Return by how much each step along the manifold misses the differential equation's."""
    model = terminal.model
    if not terminal.covers(signal[0]):
        return np.zeros((len(signal), model.nx))
    x, u = np.split(evaluate_rows(terminal.lookup.manifold, signal), [model.nx], axis=1)
    return np.nan_to_num(step_errors(model, x, u, signal))
