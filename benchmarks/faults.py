"""How soon faults latch, and that sound rigs do not stop: on MuJoCo, in simulated time."""

from __future__ import annotations

import argparse
import math
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.report import machine, print_table
from benchmarks.rig_commissioning import identify
from mpr_ros import load_scenario
from mpr_ros.scenario.designs import load_design
from support import ROOT
from support.fault_plants import Mechanism, Tanks, run_plant_trial
from support.faults import (
    Drive,
    Frozen,
    Glitch,
    Healthy,
    Held,
    Knocked,
    Pushed,
    Slipping,
    Trial,
    ordeal,
    run_trial,
)
from support.mechanisms import CASES, close_loop, machine_for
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
OTHERS = ["furuta", "cartpole", "tanks", "tanks, estimator", "tanks, upper hidden"]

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


def latencies(trials: list[Trial]) -> str:
    times = [math.inf if trial.after is None else trial.after for trial in trials]
    return f"{np.median(times):.2f} / {max(times):.2f}".replace("inf", "no")


def row(name: str, trials: list[Any]) -> list[str]:
    faults = [trial.fault for trial in trials if trial.fault]
    return [name, str(len(trials)), str(len(faults)), "; ".join(text[:60] for text in faults)]


def detections(rigs: list[Rig], onsets: list[float]) -> Iterator[list[str]]:
    for name, make in FAULTS.items():
        cells = []
        for scenario, design, rig in rigs:
            trials = [run_trial(scenario, design, make(), t, PATIENCE, rig=rig) for t in onsets]
            cells.append(latencies(trials))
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


class Other:
    """A plant other than the pendulum. `make` builds it, and `entries` are its two readings."""

    def __init__(self, name: str) -> None:
        self.name, self.tanks, hidden = name, name.startswith("tanks"), "hidden" in name
        self.make: Callable[..., Any]
        if self.tanks:
            keys = {"estimator.enabled": name != "tanks"}
            self.scenario = load_scenario(ROOT / "examples" / "tanks.yaml", keys)
            self.make, self.entries = partial(Tanks, hidden=hidden), [1, None if hidden else 0]
        else:
            self.scenario = load_scenario(f"{name}_rig")
            self.make, self.entries = partial(Mechanism, self.scenario, CASES[name].urdf), [0, 1]
        self.design = load_design(self.scenario, redesign_stale=True)

    def trials(
        self, event: Callable[[], Healthy], phases: int, entry: int = 0, **plant: Any
    ) -> list[Trial]:
        """Start the event at so many phases, in half a period of the signal."""
        start, half, seconds = (10.0, 6.3, 10.0) if self.tanks else (2.5, 1.5, PATIENCE)
        run = partial(run_plant_trial, self.scenario, self.design)
        onsets = [round(start + half * k / phases, 1) for k in range(phases)]
        return [run(self.make(**plant), event(), onset, seconds, entry) for onset in onsets]


def other_detections(plants: list[Other], phases: int) -> Iterator[list[str]]:
    faults: dict[str, tuple[Callable[[], Healthy], int]] = {
        "Frozen sensor of the output": (Frozen, 0),
        "The other sensor frozen": (Frozen, 1),
        "Dead drive": (lambda: Drive(0), 0),
    }
    for name, (make, which) in faults.items():
        pairs = [(plant, plant.entries[which]) for plant in plants]
        yield [name, *("" if i is None else latencies(p.trials(make, phases, i)) for p, i in pairs)]
    jam = partial(Held, 300)
    yield ["Jammed", *("" if p.tanks else latencies(p.trials(jam, phases)) for p in plants)]


def other_sound(plants: list[Other], phases: int) -> Iterator[list[str]]:
    for plant in plants:
        bound, entry = plant.scenario["u_max"][0], plant.entries[0] or 0
        pushes = [(-bound / 4, 0.1), (bound / 8, 0.3), (bound / 6, 1, True), (bound / 8, math.inf)]
        trials = [t for push in pushes for t in plant.trials(partial(Pushed, *push), phases, entry)]
        yield row(f"{plant.name}: pushes and a new load", trials)
        if plant.tanks:
            leaks = [{"leak": leak, "power": power} for leak in (0.1, 0.2) for power in (0, 0.5)]
            trials = [trial for leak in leaks for trial in plant.trials(Healthy, 1, entry, **leak)]
            yield row(f"{plant.name}: a leak", trials)
            continue
        text = CASES[plant.name].urdf
        loop, _ = close_loop(plant.scenario, machine_for(plant.scenario, text), 8.0, plant.design)
        trials = [loop.supervisor, *plant.trials(Healthy, 1, offset=np.array([0.0, 0.02]))]
        trials += plant.trials(partial(Knocked, 0.3), phases)
        yield row(f"{plant.name}: swing-up, an encoder's offset, knocks", trials)


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", nargs="*", default=["shipped", *RIGS], choices=["shipped", *RIGS])
    parser.add_argument("--others", nargs="*", default=OTHERS, choices=OTHERS)
    parser.add_argument("--phases", type=int, default=5, help="onsets in half a swing")
    parser.add_argument("--ordeals", type=int, default=200)
    options = parser.parse_args()
    onsets = [1.5 + k / options.phases for k in range(options.phases)]
    print(machine())
    title = f"Seconds to latch, median / worst; 'no' is not within {PATIENCE:g} s"
    header = ["Sound rig", "Runs", "Stops", "Why"]
    with tempfile.TemporaryDirectory() as folder:
        if rigs := [commissioned(Path(folder), name) for name in options.rigs]:
            print_table(title, ["Fault", *options.rigs], detections(rigs, onsets))
            print_table("False stops", header, sound(rigs, onsets, options.ordeals))
    if plants := [Other(name) for name in options.others]:
        rows = other_detections(plants, options.phases)
        print_table(f"{title}, or 10 s for the tanks", ["Fault", *options.others], rows)
        print_table("False stops", header, other_sound(plants, options.phases))


if __name__ == "__main__":
    main()
