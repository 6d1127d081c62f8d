"""Rigs of every size, from a recording in MuJoCo through `mpr identify` to tracking."""

from __future__ import annotations

import contextlib
import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mpr_ros import load_scenario
from mpr_ros.cli.main import main as mpr
from mpr_ros.scenario.build import build_loop
from mpr_ros.scenario.designs import load_design
from support.physics import BOUNDS, RIGS, Pendulum, as_controller, close_loop, record, steady
from support.pid import Belief, corners, pid, tune

HEADER = [
    "Rig", "Goal, mrad", "Expected", "RMS error", "PID's", "Chatter, % of bound", "PID's",
    "Error with 20% more mass", "PID's", "Worst error in the corners", "Stops",
]  # fmt: skip


def identify(
    log: Path, output: Path, *settings: str, scenario: Path | str = "rig"
) -> dict[str, Any]:
    """Run `mpr identify` with these settings, and return what it reports."""
    overrides = [f"--set={setting}" for setting in settings] + [f"--scenario={scenario}"]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = mpr(["identify", str(log), "--output", str(output), "--json", *overrides])
    if status:
        raise SystemExit(f"mpr identify ended with status {status} for {log.name}.")
    return json.loads(printed.getvalue())


def rows(folder: Path, names: list[str]) -> Iterator[list[str]]:
    """Yield a row for each rig."""
    for name in names:
        yield _row(folder, name)


def _row(folder: Path, name: str) -> list[str]:
    rig, bound, plant = RIGS[name], BOUNDS[name], Pendulum(**RIGS[name])
    log, output = folder / f"{name}.csv", folder / f"{name}.yaml"
    np.savetxt(log, record(**rig), delimiter=",", header="time,position,command", comments="")
    fit = identify(log, output, f"u_min={-bound}", f"u_max={bound}")
    scenario = load_scenario(output)
    design, stops = load_design(scenario), []
    belief = Belief(*(fit[key] for key in Belief._fields[:-1]), bound)
    gains = tune(rig, corners(rig), belief)

    def ours(case: dict[str, Any]) -> tuple[float, float]:
        loop = build_loop(scenario, design)
        figures = steady(close_loop(as_controller(loop), 30.0, **case))
        stops.append(loop.supervisor.fault)
        return figures

    def theirs(case: dict[str, Any]) -> tuple[float, float]:
        return steady(close_loop(pid(*gains, belief), 30.0, **case))

    loaded = {**rig, "mass": 1.2 * rig["mass"]}
    (error, chatter), (pid_error, pid_chatter) = ours(rig), theirs(rig)
    first = [max(plant.count, 1e-3), fit["validation"]["error"], error, pid_error]
    later = [ours(loaded)[0], theirs(loaded)[0], max(ours(case)[0] for case in corners(rig))]
    return [
        f"{name}, {plant.gravity_torque:.2g} N·m",
        *(f"{value * 1e3:.{2 if value > 1e-4 else 3}f}" for value in first),
        *(f"{value / bound * 100:.1f}" for value in (chatter, pid_chatter)),
        *(f"{value * 1e3:.{2 if value > 1e-4 else 3}f}" for value in later),
        "; ".join(filter(None, stops)) or "none",
    ]
