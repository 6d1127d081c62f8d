"""The rig scenario against MuJoCo: beside PID in simulated time, then a soak over DDS."""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.report import machine, print_table, resident_megabytes
from mpr_ros import load_scenario
from mpr_ros.scenario.build import build_loop
from mpr_ros.scenario.designs import load_design
from support.physics import as_controller, close_loop, steady
from support.pid import CORNERS, TUNED, pid, tune
from support.ros import Probe, new_namespace

SETTLING = 20.0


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
        controllers = (as_controller(build_loop(scenario, design)), pid(*gains))
        figures = [steady(close_loop(controller, 30.0, **case)) for controller in controllers]
        yield [name, *(f"{pair[i] * 1e3:.{2 - 2 * i}f}" for i in (0, 1) for pair in figures)]


def soak(seconds: float) -> list[list[str]]:
    with tempfile.TemporaryDirectory() as folder, Probe(new_namespace(), command="unused") as probe:
        rig = probe.start("support.mujoco_rig", f"{folder}/rig.npy")
        controller = probe.mpr("controller", "rig")
        probe.until_report(mode="regulating")
        marks = []
        for length in (SETTLING, seconds):
            end = time.monotonic() + length
            probe.until(lambda end=end: time.monotonic() > end, length + 10)
            marks.append((resident_megabytes(controller.popen.pid), probe.reports[-1]))
        stale = controller.output.count("is stale")
        rig.stop()
        record = np.load(f"{folder}/rig.npy")
    (first_memory, first), (last_memory, last) = marks
    windows = [
        record[record[:, 0] <= end]
        for end in np.arange(record[-1, 0], record[-1, 0] - seconds + 5, -10)
    ]
    counts = ("steps", "missed_deadlines", "failed_solves")
    return [
        ["RMS error, mrad", f"{steady(record, seconds)[0] * 1e3:.2f}"],
        [
            "RMS error of the worst 10 s, mrad",
            f"{max(steady(w, 10)[0] for w in windows) * 1e3:.2f}",
        ],
        *(
            [key.replace("_", " ").capitalize(), str(int(last[key]) - int(first[key]))]
            for key in counts
        ),
        ["Times stale", str(stale)],
        ["Resident MB, first and last", f"{first_memory:.1f}, {last_memory:.1f}"],
    ]


def main() -> None:
    """Run the comparison, and the soak."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--soak", type=float, default=600.0, metavar="SECONDS")
    parser.add_argument("--tune-pid", action="store_true", help="search for the gains again")
    options = parser.parse_args()
    gains = tune() if options.tune_pid else TUNED
    print(f"{machine()}; PID gains {gains}")
    header = ["", "RMS error, mrad", "PID's", "Chatter, mN·m", "PID's"]
    print_table("Simulated time", header, comparison(gains))
    if options.soak:
        print_table(f"{options.soak:g} s over DDS in real time", ["", ""], soak(options.soak))


if __name__ == "__main__":
    main()
