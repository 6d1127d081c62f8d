"""The record of a closed-loop run, and its summary."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpr_ros.values import Array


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
    """

    time: Array
    x: Array
    w: Array
    u: Array
    y: Array
    failed_solves: int = 0
    fault: str = ""
    solve_times: list[float] = field(default_factory=list)

    def summary(self) -> dict[str, Any]:
        """Return the figures of the run. Steady ones are over its last quarter."""
        steady = slice(-max(len(self.time) // 4, 1), None)

        def figure(value: float) -> float | None:
            return float(value) if math.isfinite(value) else None

        with np.errstate(over="ignore"):
            return {
                "rms_error": figure(np.sqrt(np.mean(self.y[steady] ** 2))),
                "mean_abs_error": figure(np.mean(np.abs(self.y[steady]))),
                "whole_run_rms_error": figure(np.sqrt(np.mean(self.y**2))),
                "max_abs_input": figure(np.abs(self.u).max()),
                "steady_max_abs_input": figure(np.abs(self.u[steady]).max()),
                "failed_solves": self.failed_solves,
                "steps": len(self.time),
                "fault": self.fault,
            }
