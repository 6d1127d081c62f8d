"""Processor time from a plant's equations to a regulator that is ready, with nothing cached."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.report import machine, print_table
from benchmarks.textbook import CASES, Case
from mpr_ros import Regulator, design_terminal, find_terminal_set


def _seconds() -> float:
    """Return the processor time so far, the compiler's included."""
    return sum(os.times()[:4])


def build(case: Case) -> Iterator[Any]:
    """Do what a controller does when it starts without a coefficient file, and yield a row."""
    times, signal = [_seconds()], [case.amplitude, 0.0]
    model = case.make_model()
    times.append(_seconds())
    terminal = design_terminal(model, 3, case.weights, signal=signal)
    find_terminal_set(terminal, signal)
    times.append(_seconds())
    regulator = Regulator(model, terminal, 20, time_budget=10.0)
    times.append(_seconds())
    if not (regulator.compiled and regulator.step(terminal.theta(signal), signal).status.ok):
        raise SystemExit(f"The regulator for {model} is not compiled, or does not solve.")
    assert model.integration is not None
    yield from (model.nx, f"{model.substeps} {model.integration.method}")
    yield from (f"{seconds:.1f}" for seconds in (*np.diff(times), times[-1] - times[0]))


def main() -> None:
    """Print the table, for the plants whose names hold any of the arguments, or for all."""
    names = [name for name in CASES if any(word in name for word in sys.argv[1:] or [""])]
    with tempfile.TemporaryDirectory() as cache:
        os.environ["XDG_CACHE_HOME"] = cache
        print_table(
            f"Seconds of processor time, at degree 3 and T=20, on {machine()}",
            ["Plant", "States", "Substeps", "Model", "Design", "Compile", "Ready"],
            ([name, *build(CASES[name])] for name in names),
        )


if __name__ == "__main__":
    main()
