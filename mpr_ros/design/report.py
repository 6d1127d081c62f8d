"""Whether the method applies to a model, finding by finding."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mpr_ros.design.checks.assumptions import ASSUMPTIONS
from mpr_ros.design.checks.smoothness import smooth_degree
from mpr_ros.design.checks.steady_error import SIGNALS, steady_error
from mpr_ros.design.conserved import stabilised
from mpr_ros.design.linear import spectra
from mpr_ros.design.series.fbi import solve_fbi
from mpr_ros.design.terminal import Terminal, check_degree, design_terminal
from mpr_ros.design.text import listed, listed_poles
from mpr_ros.design.tracking import tracking_input, visited
from mpr_ros.design.weights import Weights
from mpr_ros.errors import DesignError
from mpr_ros.model.model import Model
from mpr_ros.values import Array, bounds, vector

LARGE = 1e-3
"""A steady error above this share of the amplitude fails a check."""


@dataclass(frozen=True)
class Finding:
    """One line of the report. If it is not `ok`, `text` says what to change."""

    topic: str
    ok: bool
    text: str


def check(
    model: Model,
    degree: int = 3,
    weights: Weights | None = None,
    w: Any = None,
    u_min: Any = None,
    u_max: Any = None,
    slew_limit: Any = None,
) -> list[Finding]:
    """Test each assumption of the method. A failure has the words that `design_terminal` raises.

    With a state `w` of the exosystem, also say how exact a design for that signal is, and compare
    the input that exact tracking needs with the bounds and with `slew_limit`, per second.
    """
    weights = weights or Weights()
    findings = check_model(model, degree, weights)
    if not all(finding.ok for finding in findings):
        return findings
    w = None if w is None else vector("w", w, model.nw)
    try:
        terminal = design_terminal(model, degree, weights, signal=w)
    except DesignError as error:
        return [*findings, Finding("design", False, str(error))]
    if w is None:
        return findings
    limits = bounds(("u_min", "u_max"), u_min, u_max, model.nu)
    slew = np.inf if slew_limit is None else slew_limit
    slew = vector("slew_limit", slew, model.nu, spread=True, inf=True)
    findings += check_signal(terminal, w, *limits, slew)
    if terminal.obstacle:
        cure = "Use a smaller signal, a higher degree, or an exosystem of oscillators and constants"
        findings.append(check_feedback(terminal, visited(model, w, SIGNALS), cure))
    return findings


def check_model(model: Model, degree: int, weights: Weights) -> list[Finding]:
    """Return the findings that need no design."""
    degree = check_degree(model, degree)
    findings: list[Finding] = []

    def passes(topic: str, test: Callable[[], str]) -> bool:
        try:
            findings.append(Finding(topic, True, test()))
        except DesignError as error:
            findings.append(Finding(topic, False, str(error)))
        return findings[-1].ok

    for topic, assumption in ASSUMPTIONS.items():
        holds = passes(topic, partial(assumption, model, weights))
        if not holds and topic in ("equilibrium", "relative degree"):
            return findings
    if model.integration is not None:
        findings.append(Finding("integration", model.integration.accurate, str(model.integration)))
    try:
        degree, corner = smooth_degree(model, degree)
    except DesignError as error:
        return [*findings, Finding("smoothness", False, str(error))]
    if corner:
        text = f"the series stop at degree {degree}, because {corner} at the operating point"
        findings.append(Finding("smoothness", True, text))
    for k in range(1, degree + 1):
        if not passes(f"resonance, degree {k}", partial(_resonance, stabilised(model), k)):
            break
    return findings


def check_signal(
    terminal: Terminal, w: Array, u_min: Array, u_max: Array, slew: Array
) -> list[Finding]:
    """Return the findings on a design's tracking of the signal from `w`."""
    (inputs, following), exact = tracking_input(terminal, w)
    low, high = inputs.min(axis=0), inputs.max(axis=0)
    rate = abs(following - inputs).max(axis=0) / terminal.model.dt
    source = "" if exact else ", by the series alone"

    text = (
        f"exact tracking needs |u| up to {listed(np.maximum(-low, high), 2)} "
        f"(from {listed(low, 3)} to {listed(high, 3)}{source}), "
        f"and the bounds are {listed(u_min, 3)} to {listed(u_max, 3)}"
    )
    if not (fits := bool((low >= u_min).all() and (high <= u_max).all())):
        text = (
            f"The bounds are too tight: {text}. The regulator will run, but with a steady error. "
            "Widen u_min and u_max, or use a smaller or slower signal."
        )
    findings = [] if terminal.at_rest(w) else [_manifold(terminal, w)]
    findings.append(Finding("input", fits, text))
    if np.isfinite(slew).any():
        text = (
            f"exact tracking needs u to change by up to {listed(rate, 3)} a second{source}, and "
            f"slew_limit is {listed(slew, 3)}"
        )
        if not (fits := bool((rate <= slew).all())):
            text = (
                f"The slew limit is too low: {text}. Raise it, or use a smaller or slower signal."
            )
        findings.append(Finding("slew", fits, text))
    return findings


def check_feedback(terminal: Terminal, signals: Array, cure: str) -> Finding:
    """Return the steady error under the terminal feedback, for these rows of w."""
    error = steady_error(terminal.model, terminal.weights, terminal.lookup, signals)
    text = f"up to {error:.1e} of the amplitude, under the terminal feedback on the model"
    if error <= LARGE:
        return Finding("steady error", True, text)
    return Finding("steady error", False, f"The steady error is large: {text}. {cure}.")


def _manifold(terminal: Terminal, w: Array) -> Finding:
    if terminal.exact is None or (terminal.covers(w) and terminal.exact.error <= LARGE):
        return Finding("manifold", True, terminal.accuracy)
    text = (
        f"The manifold does not track this signal: it is {terminal.accuracy}. The plant may be "
        "unable to follow it. Use a smaller or slower signal, or smooth the model's corners."
    )
    return Finding("manifold", False, text)


def _resonance(model: Model, degree: int) -> str:
    solve_fbi(model, degree)
    hit = spectra.resonances(model.linear, degree)
    return f"at the zero {listed_poles(hit)}, but nothing excites it" if hit else "none"
