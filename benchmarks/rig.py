"""Rigs in MuJoCo: beside PID in simulated time, then over DDS in real time."""

from __future__ import annotations

import argparse
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import mechanisms
from benchmarks.report import machine, print_table, resident_megabytes
from benchmarks.rig_commissioning import HEADER, identify, rows
from mpr_ros import load_scenario
from mpr_ros.scenario.build import build_loop
from mpr_ros.scenario.designs import load_design
from support.physics import RIGS, as_controller, close_loop, steady
from support.pid import CORNERS, TUNED, pid, tune
from support.ros import Probe, new_namespace

SETTLING = 20.0
PARTS = ["commissioning", "robustness", "mechanisms", "recorded", "soak"]


def comparison(gains: Any) -> Iterator[list[str]]:
    scenario = load_scenario("rig")
    design = load_design(scenario)
    cases: dict[str, dict[str, Any]] = {
        "mass +20%, delay 10 ms": {},
        "the same, 10% of messages lost": {"loss": 0.1},
        "the same, stalls of 20 to 45 ms": {"stalls": [(25.3, 0.045), (27.8, 0.02), (29.1, 0.03)]},
        **{f"mass {c['mass'] / 0.5 - 1:+.0%}, delay {c['delay'] * 1e3:.0f} ms": c for c in CORNERS},
    }
    for name, case in cases.items():
        loop = build_loop(scenario, design)
        controllers = (as_controller(loop), pid(*gains))
        figures = [steady(close_loop(controller, 30.0, **case)) for controller in controllers]
        cells = (f"{pair[i] * 1e3:.{2 - 2 * i}f}" for i in (0, 1) for pair in figures)
        yield [name, *cells, loop.supervisor.fault or "none"]


def soak(seconds: float, scenario: str = "rig", *rig_options: str) -> list[list[str]]:
    amplitude = load_scenario(scenario)["initial_exosignal"][0]
    with tempfile.TemporaryDirectory() as folder, Probe(new_namespace(), command="unused") as probe:
        options = (f"{folder}/rig.npy", f"--amplitude={amplitude}", *rig_options)
        rig = probe.start("support.mujoco_rig", *options)
        controller = probe.mpr("controller", scenario)
        probe.until_report(mode="regulating")
        marks = []
        for length in (SETTLING, seconds):
            end = time.monotonic() + length
            probe.until(lambda end=end: time.monotonic() > end, length + 10)
            marks.append((resident_megabytes(controller.popen.pid), probe.reports[-1]))
        stale = controller.output.count("is stale")
        stops = {report["message"] for report in probe.reports if report["mode"] == "latched"}
        rig.stop()
        record = np.load(f"{folder}/rig.npy")
    (first_memory, first), (last_memory, last) = marks
    windows = [
        record[record[:, 0] <= end]
        for end in np.arange(record[-1, 0], record[-1, 0] - seconds + 5, -10)
    ]
    errors = [steady(window, 10, amplitude)[0] for window in windows]
    counts = ("steps", "missed_deadlines", "failed_solves")
    return [
        ["Swing, rad", f"{amplitude:g}"],
        ["RMS error, mrad", f"{steady(record, seconds, amplitude)[0] * 1e3:.2f}"],
        ["RMS error of the median 10 s, mrad", f"{np.median(errors) * 1e3:.2f}"],
        ["RMS error of the worst 10 s, mrad", f"{max(errors) * 1e3:.2f}"],
        ["Chatter, mN·m", f"{steady(record, seconds, amplitude)[1] * 1e3:.0f}"],
        *(
            [key.replace("_", " ").capitalize(), str(int(last[key]) - int(first[key]))]
            for key in counts
        ),
        ["Times stale", str(stale)],
        ["Stops", "; ".join(stops) or "none"],
        ["Resident MB, first and last", f"{first_memory:.1f}, {last_memory:.1f}"],
    ]


def recorded(folder: Path, seconds: float) -> None:
    """Take each real recording through `mpr identify`, with no bounds given, to MuJoCo over DDS."""
    logs = sorted(Path(os.environ.get("MPR_RECORDINGS") or folder / "none").glob("*.csv"))
    if not logs:
        print("\nThe recorded rig is left out: set MPR_RECORDINGS to the recordings' folder.")
    for log in logs:
        scenario = folder / f"real_{log.stem}.yaml"
        # The real encoder reads some milliradians when hanging, and MuJoCo's reads zero.
        bound = identify(log, scenario, "joints.offset=0")["chosen"]["u_max"][0]
        title = f"Tuned from {log.name}, within {bound:g} N·m, {seconds:g} s over DDS in real time"
        print_table(title, ["", ""], soak(seconds, str(scenario), "--rig=recorded"))


def main() -> None:
    """Run the parts that are asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--rigs", nargs="+", choices=RIGS, default=list(RIGS))
    parser.add_argument(
        "--mechanisms", nargs="+", choices=mechanisms.CASES, default=list(mechanisms.CASES)
    )
    parser.add_argument("--phases", type=int, default=10, help="of each mechanism's runs over DDS")
    parser.add_argument("--recorded", type=float, default=60.0, metavar="SECONDS")
    parser.add_argument("--soak", type=float, default=600.0, metavar="SECONDS")
    parser.add_argument("--tune-pid", action="store_true", help="search for the stored gains again")
    options = parser.parse_args()
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if "commissioning" in options.only:
            print_table("From a recording, in simulated time", HEADER, rows(folder, options.rigs))
        if "robustness" in options.only:
            gains = tune() if options.tune_pid else TUNED
            header = ["", "RMS error, mrad", "PID's", "Chatter, mN·m", "PID's", "Stops"]
            print_table(f"The shipped rig; PID gains {gains}", header, comparison(gains))
        if "mechanisms" in options.only:
            mechanisms.report(folder, options.mechanisms, options.phases)
        if "recorded" in options.only and options.recorded:
            recorded(folder, options.recorded)
        if "soak" in options.only and options.soak:
            title = f"The shipped rig, {options.soak:g} s over DDS in real time"
            print_table(title, ["", ""], soak(options.soak))


if __name__ == "__main__":
    main()
