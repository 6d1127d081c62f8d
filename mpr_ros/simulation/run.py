"""The record of a closed-loop run, and its summary."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpr_ros.values import Array


@dataclass(frozen=True)
class Motion:
    """A plant's path, at and between the control instants. The arrays are as in `Run`.

    The rows are evenly spaced in time, and `u` is the input that acts.
    """

    time: Array
    x: Array
    w: Array
    u: Array
    y: Array


@dataclass(frozen=True)
class Run:
    """A row for each control instant.

    Attributes:
        time: Seconds.
        x: The plant's state.
        w: The exosystem's state.
        u: The command.
        y: The output, which is the tracking error.
        failed_solves: How many steps had no solved program.
        fault: Why the run stopped regulating, or an empty string.
        solve_times: Seconds, for each solve.
        motion: The path between the instants too, if it is known. A discrete plant has only them.
        warning: Why the run may have tracked badly though nothing failed, or an empty string.
    """

    time: Array
    x: Array
    w: Array
    u: Array
    y: Array
    failed_solves: int = 0
    fault: str = ""
    solve_times: list[float] = field(default_factory=list)
    motion: Motion | None = None
    warning: str = ""

    def summary(self) -> dict[str, Any]:
        """Return the figures of the run. Steady ones are over its last quarter.

        The errors are at the control instants, except those named `continuous`.
        """
        steady = slice(-max(len(self.time) // 4, 1), None)
        between = np.array([math.nan])
        if self.motion is not None:
            between = np.abs(self.motion.y[self.motion.time >= self.time[steady][0] - 1e-9])

        def figure(value: float) -> float | None:
            return float(value) if math.isfinite(value) else None

        with np.errstate(over="ignore"):
            return {
                "rms_error": figure(np.sqrt(np.mean(self.y[steady] ** 2))),
                "mean_abs_error": figure(np.mean(np.abs(self.y[steady]))),
                "max_abs_error": figure(np.abs(self.y[steady]).max()),
                "continuous_rms_error": figure(np.sqrt(np.mean(between**2))),
                "continuous_mean_abs_error": figure(between.mean()),
                "continuous_max_abs_error": figure(between.max()),
                "whole_run_rms_error": figure(np.sqrt(np.mean(self.y**2))),
                "max_abs_input": figure(np.abs(self.u).max()),
                "steady_max_abs_input": figure(np.abs(self.u[steady]).max()),
                "failed_solves": self.failed_solves,
                "steps": len(self.time),
                "fault": self.fault,
                "warning": self.warning,
            }
