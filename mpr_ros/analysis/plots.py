"""Figures, drawn without a display and written atomically."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mpr_ros.analysis.run import Run
from mpr_ros.errors import InputError
from mpr_ros.files import write_atomically
from mpr_ros.model.functions import evaluate_rows
from mpr_ros.scenario.scenario import Scenario

_FORMATS = ("png", "pdf", "svg")


def check_format(path: Path) -> str:
    """Return the picture format that a file's name asks for."""
    kind = path.suffix.lstrip(".").lower() or "png"
    if kind not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in {', '.join(_FORMATS)}.")
    return kind


def new_figure(
    rows: int, columns: int = 1, size: tuple[float, float] = (8, 6), **shared: Any
) -> tuple[Figure, Any]:
    """Return a figure and a flat array of its axes, each with a grid."""
    figure = Figure(figsize=size, constrained_layout=True)
    axes = np.ravel(figure.subplots(rows, columns, **shared))
    for axis in axes:
        axis.grid(alpha=0.3)
    return figure, axes


def literal(text: str) -> str:
    """Return a user's text so that Matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def save(figure: Figure, path: Path) -> None:
    """Write a figure in the format that its name asks for."""
    picture = io.BytesIO()
    figure.savefig(picture, format=check_format(path), dpi=100)
    write_atomically(path, picture.getvalue())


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
