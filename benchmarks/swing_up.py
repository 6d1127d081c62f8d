"""Swing-ups with too little torque, in the simulated closed loop."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from benchmarks.report import print_table
from mpr_ros import load_scenario, simulate
from mpr_ros.scenario.designs import make_design


def pendulum(bound: float, inertia: float, weight: float, viscous: float, dry: float) -> Any:
    """Return `upright` with only the pendulum, the bounds and the envelope changed."""
    changes: dict[str, Any] = {"u_min": -bound, "u_max": bound, "envelope.min": [-7.8, -20]}
    changes |= {"model_parameters.friction": viscous, "simulator.coulomb_friction": dry}
    for group in ("model_parameters.", "simulator.model_parameters."):
        changes |= {f"{group}inertia": inertia, f"{group}gravity_torque": weight}
    return load_scenario("upright", changes)


def row(scenario: Any) -> list[str]:
    """Return from when the error stays under 0.1, and its peak in the last 200 steps."""
    run = simulate(scenario, make_design(scenario))
    errors = np.abs(run.y[:, 0])
    last = np.flatnonzero(errors > 0.1)[-1]
    arrival = "never" if last + 1 == len(errors) else f"{run.time[last + 1]:.2f}"
    return [run.fault or arrival, f"{errors[-200:].max():.0e}"]


def main() -> None:
    """Print the table."""
    dfki = (0.1432, 2.81, 0.1, 0.093)
    hanging = {"u_min": -3, "u_max": 3, "initial_state": [0, math.pi, 0, 0]}
    cases = {
        **{f"DFKI's pendulum, {bound:g} N·m": pendulum(bound, *dfki) for bound in (2, 1.5, 1)},
        "the rig's pendulum, 0.7 N·m": pendulum(0.7, 0.045, 1.4715, 0.0225, 0.02),
        "`cartpole` from hanging, 3 N": load_scenario("cartpole", hanging),
    }
    print_table(
        "Swing-ups",
        ["Plant and bound", "Within 0.1 from, s", "Error at the end"],
        ([name, *row(scenario)] for name, scenario in cases.items()),
    )


if __name__ == "__main__":
    main()
