"""Ten live changes in a row, on the MuJoCo rig over DDS in real time, with the guard watching."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.report import machine, print_table
from support.ros import Probe, new_namespace

CHANGES: list[tuple[str, str, Any]] = [
    ("mpr_controller", "weights.input", 0.015),
    ("mpr_controller", "horizon", 40),
    ("mpr_controller", "model_parameters.inertia", 0.054),
    ("mpr_controller", "model_parameters.gravity_torque", 1.77),
    ("mpr_controller", "model_parameters.frequency", 0.7),
    ("mpr_exosignal", "initial_exosignal", [0.4, 0.0]),
    ("mpr_controller", "estimator.drift", 0.015),
    ("mpr_exosignal", "model_parameters.frequency", 0.4),
    ("mpr_controller", "estimator.harmonics", [1, 2, 3, 5]),
    ("mpr_controller", "initial_exosignal", [1.0, 0.0]),
]
SETTLING, WINDOW = 12.0, 4.0


def wait(probe: Probe, seconds: float) -> None:
    end = time.monotonic() + seconds
    probe.until(lambda: time.monotonic() > end, seconds + 10)


def error(probe: Probe) -> float:
    """Return the RMS of the encoder less the published signal, over the last `WINDOW`."""
    signals, states = np.array(probe.signals), probe.states[-round(WINDOW * 100) :]
    times = np.array([m.header.stamp.sec + m.header.stamp.nanosec * 1e-9 for m in states])
    # The signal turns steadily, so its angle is a straight line through the messages.
    sent, cos, sin = signals[signals[:, 0] > times[0]].T
    line = np.polyfit(sent - sent[0], np.unwrap(np.arctan2(sin, cos)), 1)
    wanted = np.hypot(cos, sin).mean() * np.cos(np.polyval(line, times - sent[0]))
    return float(np.sqrt(np.mean(([m.position[0] for m in states] - wanted) ** 2)))


def largest_step(commands: list[Any], punctual: bool = False) -> str:
    """Return it in mN·m. `punctual` leaves out the ten steps from each that is a period late."""
    intervals, steps = np.abs(np.diff(commands, axis=0)).T
    late = np.convolve(intervals > 0.02, np.ones(10))[: len(steps)] > 0
    return f"{steps[~(late & punctual)].max() * 1e3:.0f}"


def rows(probe: Probe, folder: str) -> Iterator[list[str]]:
    probe.start("support.mujoco_rig", f"{folder}/rig.npy", ros=["-r", "exosignal:=unused"])
    probe.mpr("exosignal", "rig")
    guard, controller = probe.mpr("guard"), probe.mpr("controller", "rig")
    probe.until_report(mode="regulating")
    wait(probe, SETTLING)
    for node, key, value in CHANGES:
        before, began, first = probe.reports[-1], time.monotonic(), len(probe.commands)
        result = probe.set_parameter(key, value, node)
        took = time.monotonic() - began
        wait(probe, SETTLING)
        yield [
            f"{node} {key} {value}" + ("" if result.successful else f" REFUSED: {result.reason}"),
            f"{took:.1f}",
            f"{error(probe) * 1e3:.2f}",
            largest_step(probe.commands[first:]),
            largest_step(probe.commands[first:], punctual=True),
            largest_step(probe.commands[-400:], punctual=True),
            str(int(probe.reports[-1]["missed_deadlines"]) - int(before["missed_deadlines"])),
            str(controller.output.count("[ERROR]") + guard.output.count("[ERROR]")),
        ]


def main() -> None:
    """Make the changes, and print a row for each."""
    header = [
        "Change",
        "Seconds to take effect",
        "RMS error after, mrad",
        "Largest step of torque, mN·m",
        "Away from stalls",
        "The same when steady",
        "Missed deadlines",
        "Stale states, latches and guard trips so far",
    ]
    print(machine())
    with tempfile.TemporaryDirectory() as folder, Probe(new_namespace()) as probe:
        print_table("Live changes", header, rows(probe, folder))


if __name__ == "__main__":
    main()
