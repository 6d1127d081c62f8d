"""The picture of a closed-loop run."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from mpr_ros.model.functions import evaluate_rows
from mpr_ros.plots.figure import literal, new_figure, save
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.simulation.run import Run


def plot_run(run: Run, scenario: Scenario, path: Path) -> None:
    """Draw the output with what it should be, the size of the error, and the input."""
    model = scenario.model
    figure, (top, middle, bottom) = new_figure(3, sharex=True)
    at_rest = np.tile(model.guess[2], (len(run.time), 1))
    outputs = evaluate_rows(model.h, run.x, run.u, at_rest)
    for i, (output, error) in enumerate(zip(outputs.T, run.y.T, strict=True)):
        number = f" {i + 1}" if model.ny > 1 else ""
        top.plot(run.time, output, color=f"C{i}", label=f"plant{number}")
        top.plot(run.time, output - error, "k--", linewidth=0.8, label=None if i else "reference")
        middle.semilogy(run.time, np.maximum(np.abs(error), 1e-16), color=f"C{i}", linewidth=1)
    bottom.step(run.time, run.u, where="post")
    for bound in np.concatenate(scenario.input_bounds):
        if np.isfinite(bound):
            bottom.axhline(bound, color="grey", linestyle=":")
    top.set(ylabel="output", title=literal(scenario.path.stem))
    top.legend(loc="upper right", ncol=3)
    middle.set(ylabel="|error|")
    bottom.set(ylabel="input", xlabel="time (s)")
    save(figure, path)
