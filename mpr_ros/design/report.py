"""Whether the method applies to a model, finding by finding."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mpr_ros.design import spectra
from mpr_ros.design.assumptions import ASSUMPTIONS
from mpr_ros.design.fbi import solve_fbi
from mpr_ros.design.terminal import Terminal, check_degree, design_terminal
from mpr_ros.design.tracking import tracking_input
from mpr_ros.design.weights import Weights
from mpr_ros.errors import DesignError
from mpr_ros.model.model import Model
from mpr_ros.values import Array, bounds, vector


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
) -> list[Finding]:
    """Test each assumption of the method. A failure has the words that `design_terminal` raises.

    With a state `w` of the exosystem, also compare the input that exact tracking of that signal
    needs with the bounds.
    """
    degree, weights = check_degree(model, degree), weights or Weights()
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
    for k in range(1, degree + 1):
        if not passes(f"resonance, degree {k}", partial(_resonance, model, k)):
            break
    if all(finding.ok for finding in findings):
        try:
            terminal = design_terminal(model, degree, weights)
        except DesignError as error:
            return [*findings, Finding("design", False, str(error))]
        if w is not None:
            limits = bounds(("u_min", "u_max"), u_min, u_max, model.nu)
            passes("input", partial(_input, terminal, vector("w", w, model.nw), *limits))
    return findings


def _resonance(model: Model, degree: int) -> str:
    solve_fbi(model, degree)
    hit = spectra.resonances(model.linear, degree)
    return f"at the zero {spectra.listed(hit)}, but nothing excites it" if hit else "none"


def _input(terminal: Terminal, w: Array, u_min: Array, u_max: Array) -> str:
    inputs, exact = tracking_input(terminal, w)
    low, high = inputs.min(axis=0), inputs.max(axis=0)

    def numbers(values: Array, digits: int = 3) -> str:
        return ", ".join(f"{float(f'{value:.{digits}g}'):g}" for value in values)

    text = (
        f"exact tracking needs |u| up to {numbers(np.maximum(-low, high), 2)} "
        f"(from {numbers(low)} to {numbers(high)}{'' if exact else ', by the series alone'}), "
        f"and the bounds are {numbers(u_min)} to {numbers(u_max)}"
    )
    if (low < u_min).any() or (high > u_max).any():
        raise DesignError(
            f"The bounds are too tight: {text}. The regulator will run, but with a steady error. "
            "Widen u_min and u_max, or use a smaller or slower signal."
        )
    return text
