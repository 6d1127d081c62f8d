"""Validation in simulation: a tuned scenario on the fitted rig, and on rigs as wrong as it may be.

The wrong rigs are two corners of the fit's uncertainty, so a pass is evidence and not a proof.
"""

import math
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mpr_ros.commissioning.tuning.task import FRICTION_ERROR, Task
from mpr_ros.limits import slowness
from mpr_ros.model.angles import whole_turns
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.scenario.terminal_file import Design
from mpr_ros.simulation.run import Run
from mpr_ros.simulation.simulate import simulate
from mpr_ros.values import Array

_SECONDS, _CYCLES, _MOST_STEPS = 16.0, 8, 12_000
_BAD_ERROR, _WORST_ERROR = 0.02, 0.1
"""Parts of the swing. An error between them passes only if the linear loop foresaw it, since no
tuning can help that: balancing magnifies the counts of a passive joint's encoder."""
_BAD_CHATTER = 0.15
"""Of the bound."""


@dataclass(frozen=True, eq=False)
class Validation:
    """Figures over the last quarter of each run: for the fit, and the worst of all.

    Attributes:
        error: RMS, of each output.
        chatter: The RMS second difference of each input.
        reach: The largest distance of each state from the pose.
        problem: Why the scenario is not fit to run, or an empty string.
    """

    error: Array
    worst_error: Array
    chatter: Array
    worst_chatter: Array
    reach: Array
    problem: str


def _plant(task: Task, sign: float, lateness: float) -> dict[str, Any]:
    """Return the simulator's keys for a rig that is lighter (−1), as fitted (0) or heavier (1)."""
    model, mass = task.model, 1 + sign * task.uncertainty
    friction = task.rig.dry_friction * (1 + sign * FRICTION_ERROR) / mass
    return {
        # More mass moves as less effort does.
        "simulator.drive_gain": 1 / mass,
        "simulator.coulomb_friction": friction[list(model.driven)],
        "simulator.passive_friction": np.delete(friction, model.driven).tolist() or 0.0,
        "simulator.delay": task.rig.delay + lateness,
    }


def _settings(scenario: Scenario, task: Task, folder: Path) -> dict[str, Any]:
    dt = task.model.dt
    seconds = max(_SECONDS * slowness(dt), _CYCLES * math.tau / task.pace)
    seconds = min(seconds, _MOST_STEPS * dt)
    # One sample a period stands for all of them, and an encoder's rounding for all its noise.
    averaging = math.sqrt(task.rig.sample_rate * dt)
    settings = {
        # For one joint, compiling takes longer than the runs do.
        "solver.compile": scenario["solver.compile"] and len(task.scales) > 1,
        "simulator.duration": seconds,
        "simulator.samples_per_period": 1,
        "simulator.encoder_step": math.sqrt(12) * task.noise / averaging,
        "estimator.measurement_noise": scenario.measurement_noise / averaging,
    }
    if np.allclose(scenario.initial_state, task.model.linear.x, atol=1e-3 * task.scales.min()):
        # A rig that starts at its pose and then needs a swing-up has failed already.
        settings["solver.global_search"] = False
    if scenario["reference.file"]:
        settings["simulator.duration"] = min(scenario.duration, _MOST_STEPS * dt)
    elif scenario["reference.enabled"]:
        time = np.arange(0.0, seconds + 200 * dt, dt)
        swing = np.outer(np.sin(task.omega * time), task.amplitude * task.swings)
        rows = np.column_stack([time, task.model.linear.x[task.tracked] + swing])
        header = ",".join(["time", *(f"output {i}" for i in task.tracked)])
        settings["reference.file"] = path = str(folder / "sine.csv")
        np.savetxt(path, rows, delimiter=",", header=header, comments="")
    return settings


def _steady_rms(rows: Array) -> Array:
    last = rows[-max(len(rows) // 4, 1) :]
    return np.sqrt((last**2).sum(axis=0) / max(len(last), 1))


def _problem(runs: list[Run], task: Task, foreseen: Array, error: Array, chatter: Array) -> str:
    if fault := next((run.fault for run in runs if run.fault), ""):
        return f"it stopped, because {fault}"
    count, pose = len(task.scales), task.model.linear.x
    turning = [not joint.prismatic for joint in task.model.joints]
    offsets = ((run.x - pose)[:, :count] for run in runs)
    away = np.max([_steady_rms(q - whole_turns(q) * turning) for q in offsets], axis=0)
    swing = np.abs(task.states() - pose).max(axis=0)[:count]
    if task.falling and (away > math.pi / 2 * task.scales + swing).any():
        return "it did not swing up and stay there"
    least, most = (part * swing[task.tracked] for part in (_BAD_ERROR, _WORST_ERROR))
    allowed = np.maximum(np.clip(2 * foreseen, least, most), 3 * task.resolution)
    if not (error <= allowed).all():
        worst = np.argmax(error / allowed)
        unit = task.model.joints[task.tracked[worst]].unit
        return f"it missed the signal by {error[worst] * 1e3:.3g} m{unit} RMS"
    if not (chatter <= _BAD_CHATTER * task.bound).all():
        return f"the command chattered by {(chatter / task.bound).max():.0%} of the bound"
    return ""


def validate(scenario: Scenario, design: Design, task: Task, foreseen: Array) -> Validation:
    """Simulate the fitted rig, a lighter one that answers later, and a heavier one.

    `foreseen` is the error of each output in the linear loop.
    """
    lateness = max(2 * task.rig.delay_error, task.model.dt / 2)
    plants = [_plant(task, *case) for case in ((0, 0.0), (-1, lateness), (1, 0.0))]
    with tempfile.TemporaryDirectory() as folder:
        settings = _settings(scenario, task, Path(folder))
        runs = []
        for plant in plants:
            runs.append(run := simulate(scenario.changed(settings | plant), design))
            if run.fault:
                break
    errors = np.array([_steady_rms(run.y) for run in runs])
    chatters = np.array([_steady_rms(np.diff(run.u, 2, axis=0)) for run in runs])
    reach = np.abs(np.vstack([run.x for run in runs]) - task.model.linear.x).max(axis=0)
    worst = errors.max(axis=0), chatters.max(axis=0)
    return Validation(
        errors[0], worst[0], chatters[0], worst[1], reach, _problem(runs, task, foreseen, *worst)
    )
