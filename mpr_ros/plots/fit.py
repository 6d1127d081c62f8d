"""The picture of a fit beside its recording."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from mpr_ros.commissioning.fit import Fit
from mpr_ros.commissioning.identify import Equation
from mpr_ros.commissioning.recording import Recording
from mpr_ros.plots.figure import new_figure, save


def plot_fit(recording: Recording, fit: Fit, torque_constant: float, path: Path) -> None:
    """Draw the angle, the recorded torque beside the fitted one, and their difference."""
    equation = Equation(recording, torque_constant)
    gravity = fit.gravity_torque * np.array([math.cos(fit.offset), -math.sin(fit.offset)])
    fitted = equation.terms @ [fit.inertia, fit.friction, fit.coulomb_friction, *gravity]
    fitted[~equation.usable] = math.nan
    torque = equation.torque(fit.delay)
    figure, (top, middle, bottom) = new_figure(3, sharex=True)
    top.plot(equation.time, equation.angle)
    top.set(ylabel="angle (rad)")
    middle.plot(equation.time, torque, label="commanded")
    middle.plot(
        equation.time, fitted, "k--", linewidth=0.8, label="what the fit needs for this motion"
    )
    middle.set(ylabel="filtered torque (N·m)")
    middle.legend(loc="upper right", ncol=2)
    bottom.plot(equation.time, torque - fitted)
    bottom.set(ylabel="difference (N·m)", xlabel="time (s)")
    save(figure, path)
