"""How soon faults latch, and that sound rigs do not stop: on MuJoCo, in simulated time."""

from __future__ import annotations

import argparse
import math
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.report import machine, print_table
from benchmarks.rig_commissioning import identify
from mpr_ros import load_scenario
from mpr_ros.scenario.designs import load_design
from support.faults import (
    Drive,
    Frozen,
    Glitch,
    Healthy,
    Held,
    Knocked,
    Pushed,
    Slipping,
    ordeal,
    run_trial,
)
from support.physics import BOUNDS, RIGS, record
from support.pid import CORNERS

FAULTS: dict[str, Callable[[], Healthy]] = {
    "Frozen encoder": Frozen,
    "Jammed": lambda: Held(300),
    "Held by a firm hand": lambda: Held(40),
    "Dead drive": lambda: Drive(0),
    "Encoder jumps by 0.3 rad": lambda: Slipping(jump=0.3),
    "Encoder creeps at 1 rad/s": lambda: Slipping(rate=1.0),
    "Encoder follows a quarter of the motion": lambda: Slipping(0.25),
    "Encoder follows half of the motion": lambda: Slipping(0.5),
}
PATIENCE = 3.0

Rig = tuple[Any, Any, dict[str, Any]]
"""A scenario, its design, and the arguments of MuJoCo's pendulum."""


def commissioned(folder: Path, name: str) -> Rig:
    """Return the shipped rig, or one that `mpr identify` has tuned from its recording."""
    path = "rig"
    if name != "shipped":
        log, path = folder / f"{name}.csv", str(folder / f"{name}.yaml")
        header = "time,position,command"
        np.savetxt(log, record(**RIGS[name]), delimiter=",", header=header, comments="")
        identify(log, Path(path), f"u_min={-BOUNDS[name]}", f"u_max={BOUNDS[name]}")
    scenario = load_scenario(path)
    return scenario, load_design(scenario), RIGS.get(name, {})


def detections(rigs: list[Rig], onsets: list[float]) -> Iterator[list[str]]:
    for name, make in FAULTS.items():
        cells = []
        for scenario, design, rig in rigs:
            trials = [run_trial(scenario, design, make(), t, PATIENCE, rig=rig) for t in onsets]
            times = [math.inf if trial.after is None else trial.after for trial in trials]
            cells.append(f"{np.median(times):.2f} / {max(times):.2f}".replace("inf", "no"))
        yield [name, *cells]
    starts = {"Frozen before activation": Frozen, "Reversed sign": lambda: Drive(-1)}
    for name, make in starts.items():
        cells = []
        for scenario, design, rig in rigs:
            trial = run_trial(scenario, design, make(), 0.0, PATIENCE, rig=rig)
            part = np.abs(trial.rows[:, 2]).max() / scenario["u_max"][0]
            cells.append("no" if trial.after is None else f"{trial.after:.2f}, at {part:.0%}")
        yield [name, *cells]


def sound(rigs: list[Rig], onsets: list[float], ordeals: int) -> Iterator[list[str]]:
    def row(name: str, trials: list[Any]) -> list[str]:
        faults = [trial.fault for trial in trials if trial.fault]
        return [name, str(len(trials)), str(len(faults)), "; ".join(text[:60] for text in faults)]

    scenario, upright = load_scenario("rig"), load_scenario("upright")
    design = load_design(scenario)
    stalls = [(2.3, 0.045), (4.8, 0.02), (6.1, 0.15)]
    bodies: list[Any] = [{}, *CORNERS]
    cases = [{"rig": body, "loss": loss} for body in bodies for loss in (0.0, 0.1)]
    trials = [run_trial(scenario, design, Healthy(), 0, 10, stalls=stalls, **c) for c in cases]
    yield row("Mass ±30%, delay 0 to 25 ms, lost messages, stalls", trials)
    swings = load_design(upright)
    trials = [
        run_trial(upright, swings, Healthy(), 0, 8, rig={"delay": d}) for d in (0, 0.01, 0.02)
    ]
    yield row("Swing-up", trials)
    events: dict[str, Callable[[float], Healthy]] = {
        "A push with the bound's torque for 0.1 s": lambda bound: Pushed(-bound, 0.1),
        "A push with half of it for 0.3 s": lambda bound: Pushed(bound / 2, 0.3),
        "A knock of 2 rad/s": lambda bound: Knocked(2.0),
        "A new load of a quarter of it": lambda bound: Pushed(bound / 4, math.inf),
        "Outliers of 0.3 rad": lambda bound: Glitch(0.3),
    }
    for name, make in events.items():
        runs = [(*rig, t) for rig in rigs for t in onsets]
        yield row(
            name, [run_trial(s, d, make(s["u_max"][0]), t, 1.2, rig=r) for s, d, r, t in runs]
        )
    drawn = (ordeal(seed) for seed in range(2000, 2000 + ordeals))
    trials = [run_trial(load_scenario("rig", keys), design, **rest) for keys, rest in drawn]
    yield row("Random ordeals", trials)


def main() -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", nargs="+", default=["shipped", *RIGS], choices=["shipped", *RIGS])
    parser.add_argument("--phases", type=int, default=5, help="onsets in half a swing")
    parser.add_argument("--ordeals", type=int, default=200)
    options = parser.parse_args()
    onsets = [1.5 + k / options.phases for k in range(options.phases)]
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        rigs = [commissioned(Path(folder), name) for name in options.rigs]
        title = f"Seconds to latch, median / worst; 'no' is not within {PATIENCE:g} s"
        print_table(title, ["Fault", *options.rigs], detections(rigs, onsets))
        header = ["Sound rig", "Runs", "Stops", "Why"]
        print_table("False stops", header, sound(rigs, onsets, options.ordeals))


if __name__ == "__main__":
    main()
