"""The picture of a fit beside its recording."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from mpr_ros.commissioning.identification.arguments import ArgumentFit
from mpr_ros.commissioning.identification.fit import Stretches, stretches
from mpr_ros.commissioning.identification.identify import Analysis
from mpr_ros.commissioning.identification.regression import JointSolution
from mpr_ros.plots.figure import literal, new_figure, save, with_breaks


def plot_fit(analysis: Analysis, path: Path) -> None:
    """Draw each joint's position, its recorded effort beside the fitted one, and the difference.

    Stretches that were left out are shaded. A refused recording gets what there is, and the cause.
    """
    solution, count = analysis.solution, len(analysis.joints)
    figure, flat = new_figure(3 if solution else 2, count, (3 + 5 * count, 6), sharex=True)
    left_out = stretches(solution) if solution else []
    for j, (joint, samples) in enumerate(zip(analysis.joints, analysis.samples, strict=True)):
        axes, unit = flat[j::count], joint.effort_unit.replace(" ", "·")
        position, effort = ("position", "force") if joint.prismatic else ("angle", "torque")
        axes[0].plot(samples.time, samples.angle)
        axes[0].set(ylabel=f"{position} ({joint.unit})", title=literal(joint.name) * (count > 1))
        axes[1].plot(samples.torque_time, samples.torque, "0.75", linewidth=0.5, label="recorded")
        axes[1].set(ylabel=f"{effort} ({unit})")
        axes[-1].set(xlabel="time (s)")
        if solution:
            _draw_rows(axes, solution.joints[j], left_out[j])
            axes[2].set(ylabel=f"difference ({unit})")
    _finish(figure, analysis.refusal, path)


def _draw_rows(axes: Any, fit: JointSolution, left_out: Stretches) -> None:
    # Where the joint moves in only a part of a window, the row is that much too small.
    share = np.ravel(fit.windows.average.sum(axis=1))
    rows = np.column_stack([fit.windows.time, fit.torque / share, fit.residual / share])
    time, torque, residual = with_breaks(rows, 1.5 * fit.windows.span).T
    axes[1].plot(time, torque, label="filtered, while it moves")
    if fit.torque.any():
        axes[1].set_ylim(axes[1].get_ylim())
    axes[1].plot(time, torque - residual, "k--", linewidth=0.8, label="what the fit needs")
    axes[2].plot(time, residual)
    for i, stretch in enumerate(left_out):
        for axis in axes:
            axis.axvspan(*stretch, color="C3", alpha=0.15, lw=0, label=None if i else "left out")
    axes[1].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=4, frameon=False, fontsize=8)


def plot_prediction(fit: ArgumentFit, path: Path) -> None:
    """Draw each state's samples beside the model's prediction, and then the inputs."""
    signals, count = fit.signals, fit.predicted.shape[1]
    figure, axes = new_figure(count + 1, size=(8, max(6, 1.2 * count)), sharex=True)
    for i, axis in enumerate(axes[:-1]):
        axis.plot(signals.time, signals.x[:, i], ".", markersize=2, label="recorded")
        label = f"predicted, {fit.horizon:.3g} s at a time"
        axis.plot(signals.time, fit.predicted[:, i], "k", linewidth=0.8, label=label)
        axis.set(ylabel=f"x[{i}]")
    axes[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=2, frameon=False)
    axes[-1].step(signals.time, signals.u, where="post")
    axes[-1].set(xlabel="time (s)", ylabel="u")
    _finish(figure, fit.refusal, path)


def _finish(figure: Any, refusal: str, path: Path) -> None:
    if refusal:
        figure.suptitle(literal(textwrap.fill(f"Refused. {refusal}", 110)), fontsize=9)
    save(figure, path)
