"""Mechanisms in MuJoCo, from a URDF whose masses are 20% off and one recording to tracking."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.plants import SEVEN_JOINT_POSE, SEVEN_JOINTS
from benchmarks.report import print_table
from benchmarks.rig_commissioning import identify
from mpr_ros import load_scenario
from mpr_ros.scenario.designs import load_design
from support.mechanisms import CASES as TESTED
from support.mechanisms import Case, close_loop, machine_for, record, steady_error
from support.ros import Probe, new_namespace

CASES = TESTED | {
    "seven_joints": Case(
        SEVEN_JOINTS.read_text(), SEVEN_JOINT_POSE, 0.4, 0.5, SEVEN_JOINT_POSE, 0.005
    )
}
SECONDS, STEADY = 30.0, 10.0
"""Of a run in simulated time, and of its end that is measured."""
REAL_SECONDS, REAL_STEADY = 14.0, 6.0
SWING_UPS = ("furuta", "cartpole")
OVER_DDS = ("furuta", "cartpole", "arm", "seven_joints")


def _thousandths(values: object) -> str:
    return ", ".join(f"{1e3 * value:.2f}" for value in np.atleast_1d(np.array(values)))


def tracking(folder: Path, name: str) -> list[str]:
    """Record, identify and track. The tuned scenario is left in `folder`."""
    case = CASES[name]
    cad, output = case.write(folder, name), folder / f"{name}.yaml"
    fit = identify(record(cad, case.urdf, case.start), output, scenario=cad)
    scenario = load_scenario(output)
    loop, run = close_loop(scenario, machine_for(scenario, case.urdf), SECONDS)
    last = run["command"][-round(STEADY / scenario.model.dt) :]
    chatter = np.diff(last, 2, axis=0).std(axis=0) / scenario.input_bounds[1]
    return [
        name,
        f"{case.amplitude:g} at {case.frequency:g} Hz",
        _thousandths(fit["validation"]["errors"]),
        _thousandths(steady_error(run, STEADY)),
        f"{100 * chatter.max():.1f}",
        loop.supervisor.fault or "none",
    ]


def swing_up(folder: Path, name: str, phases: int = 10) -> list[str]:
    """Start from hanging, at phases spread over the signal's period."""
    case, scenario = CASES[name], load_scenario(folder / f"{name}.yaml")
    design, times, errors, stops = load_design(scenario), [], [], list[str]()
    for ahead in np.arange(phases) / phases / case.frequency:
        w = scenario.model.advance(scenario.initial_exosignal, ahead)
        machine = machine_for(scenario, case.urdf, case.start)
        loop, run = close_loop(scenario, machine, SECONDS / 2, design, w)
        down = np.cos(run["position"][:, 1] - case.pose[1]) < np.cos(0.5)
        times.append(run["time"][down][-1])
        errors.append(steady_error(run, STEADY / 2).max())
        stops += filter(None, [loop.supervisor.fault])
    up = f"{np.median(times):.1f} / {max(times):.1f}"
    return [name, up, _thousandths(max(errors)), "; ".join(stops) or "none"]


def over_dds(folder: Path, name: str, ahead: float, *options: str) -> tuple[float, int, str]:
    """Return the largest RMS error of the outputs, the missed deadlines, and any latch."""
    scenario, rows = folder / f"{name}.yaml", folder / "rows.npy"
    with Probe(new_namespace(), command="unused") as probe:
        probe.hear_only("diagnostics")
        controller = probe.mpr("controller", scenario, urgent=True)
        probe.until(lambda: "Waiting" in controller.output, 300)
        arguments = (rows, scenario, folder / f"{name}_true.urdf", f"--ahead={ahead}", *options)
        rig = probe.start("support.mujoco_machine", *arguments, urgent=True)

        def done() -> bool:
            ran = max(map(float, re.findall(r"ran (\S+)\n", rig.output)), default=0.0)
            return ran >= REAL_SECONDS or any(r["mode"] == "latched" for r in probe.reports[-1:])

        probe.until(done, 10 * REAL_SECONDS)
        last = probe.reports[-1]
        rig.stop()
    table = np.load(rows)
    error = steady_error({"time": table[:, 0], "error": table[:, 1:]}, REAL_STEADY).max()
    return error, int(last["missed_deadlines"]), last["message"] * (last["mode"] == "latched")


def real_time(folder: Path, names: list[str], phases: int) -> Iterator[list[str]]:
    """Yield a row for each mechanism from its pose, and for each swing-up."""
    runs: list[tuple[str, str, list[str]]] = [
        (name, "its pose", []) for name in names if name in OVER_DDS
    ]
    runs += [(name, "hanging", ["--start=0,0"]) for name in names if name in SWING_UPS]
    for name, start, options in runs:
        aheads = np.arange(phases) / phases / CASES[name].frequency
        errors, missed, stops = zip(
            *(over_dds(folder, name, ahead, *options) for ahead in aheads), strict=True
        )
        figures = f"{_thousandths(np.median(errors))} / {_thousandths(max(errors))}"
        yield [name, start, figures, str(sum(missed)), "; ".join(filter(None, stops)) or "none"]


def report(folder: Path, names: list[str], phases: int) -> None:
    """Print the tables. Errors are RMS, in mrad or mm."""
    header = ["", "Signal", "Predicted error", "Error", "Chatter, % of bound", "Stops"]
    rows = (tracking(folder, name) for name in names)
    print_table("Mechanisms from a wrong URDF and a recording, in mrad or mm", header, rows)
    header = ["", "Seconds until up, median / worst", "Worst error", "Stops"]
    rows = (swing_up(folder, name) for name in names if name in SWING_UPS)
    print_table("Swing-ups from ten phases", header, rows)
    if phases:
        header = ["", "From", "Error, median / worst", "Missed deadlines", "Stops"]
        title = f"Over DDS in real time, {REAL_SECONDS:g} s from each of {phases} phases"
        print_table(title, header, real_time(folder, names, phases))
