"""From a fit to a scenario that is tuned for that rig, and validated in simulation."""

import json
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mpr_ros.commissioning.identified import Identified
from mpr_ros.commissioning.tuning.gains import choose_gains
from mpr_ros.commissioning.tuning.sheet import Sheet
from mpr_ros.commissioning.tuning.task import Task, choose_task, listed
from mpr_ros.commissioning.tuning.validation import Validation, validate
from mpr_ros.limits import slowness
from mpr_ros.model.outputs import tracked_joints
from mpr_ros.scenario.designs import make_design
from mpr_ros.scenario.parameter_file import format_value
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.scenario.terminal_file import Design
from mpr_ros.values import Array

_HORIZONS = (20, 200)
_EXCITED_SWING = 0.5


@dataclass(frozen=True)
class Tuned:
    """The result of `tune`.

    Attributes:
        chosen: The values that were derived, by key.
        kept: The user's values that stand where one would have been.
        notes: What the user should know about them.
    """

    scenario: Scenario
    design: Design
    chosen: dict[str, Any]
    kept: dict[str, Any]
    notes: list[str]
    validation: Validation

    @property
    def problem(self) -> str:
        """Why the scenario must not be run as it is, or an empty string."""
        cause = self.validation.problem
        if not cause:
            return ""
        return f"The validation in simulation failed: {cause}. Do not run this scenario as it is."

    def report(self) -> list[str]:
        """Return the choices, the notes and what to expect, as lines."""
        lines = [
            f"{key:<30}{format_value(value).strip('[]') or 'none'}{remark}"
            for values, remark in ((self.chosen, ""), (self.kept, "  (yours)"))
            for key, value in values.items()
            if not key.startswith("simulator.")
        ]
        lines += [f"Note: {note}" for note in self.notes]
        if not self.problem:
            run, model = self.validation, self.scenario.model
            outputs = [f"m{model.joints[i].unit}" for i in tracked_joints(model)]
            inputs = [model.joints[i].effort_unit for i in model.driven]
            lines.append(
                f"Expect an error of {listed(run.error * 1e3, outputs, 2)} RMS and "
                f"{listed(run.chatter, inputs, 2)} of chatter; "
                f"{listed(run.worst_error * 1e3, outputs, 2)} and "
                f"{listed(run.worst_chatter, inputs, 2)} if the fit is as wrong as it may be."
            )
        return lines

    def summary(self) -> dict[str, Any]:
        """Return the same for JSON, with None for what is not finite.

        A figure such as `error` is the largest of the joints', and `errors` has them all.
        """
        figures: dict[str, Any] = {"problem": self.problem}
        for name in ("error", "worst_error", "chatter", "worst_chatter"):
            values = getattr(self.validation, name).tolist()
            figures |= {name: max(values), f"{name}s": values}
        summary = {"chosen": self.chosen, "kept": self.kept, "notes": self.notes}
        # Programs read the figures under either key.
        summary |= {"validation": figures, "rehearsal": figures}
        return json.loads(json.dumps(summary), parse_constant=lambda infinity: None)


def tune(base: Scenario, rig: Identified, path: Path) -> Tuned:
    """Return `base` with the fit in it and the tuning that follows, as a scenario at `path`.

    Nothing is written. A validation that fails is the result's `problem`.

    Raises:
        InputError: The limits are too tight to track anything.
    """
    sheet = Sheet(base)
    rig = _enter_fit(sheet, rig, base)
    sheet.defaults = Scenario(path.absolute(), sheet.values(), {})
    model = sheet.defaults.model
    sheet.default("degree", sheet["degree"] if model.mechanism else 5)
    sheet.default("weights.ahead", 0.0)
    sheet.default("estimator.enabled", True)
    sheet.default("simulator.duration", 20.0 * slowness(model.dt))
    sheet.default("simulator.publish_velocity", not sheet["estimator.enabled"])
    task = choose_task(sheet, rig, model)
    _choose_horizon(sheet, task)
    if model.mechanism:
        sheet.choose("weights.output", sheet.defaults.default("weights.output"))
    foreseen = choose_gains(sheet, task)
    if not model.mechanism:
        _choose_excitation(sheet, task)

    for key in ("envelope.min", "envelope.max"):
        sheet.choose(key, sheet.defaults.default(key), exact=True)
    scenario = Scenario(path.absolute(), sheet.values(), {})
    design = make_design(scenario)
    validation = validate(scenario, design, task, foreseen)
    _choose_envelope(sheet, task, validation)
    if not validation.problem and (validation.error > task.resolution).any():
        units = [f"m{model.joints[i].unit}" for i in task.tracked]
        sheet.notes.append(
            f"The error will not come down to the {listed(task.resolution * 1e3, units, 2)} that "
            "the encoder would allow."
        )
    scenario = Scenario(path.absolute(), sheet.values(), {})
    return Tuned(scenario, design, sheet.chosen, sheet.kept, sheet.notes, validation)


def _digits(values: Array) -> list[float]:
    return [float(f"{value:.3g}") for value in values]


def _enter_fit(sheet: Sheet, rig: Identified, base: Scenario) -> Identified:
    """Write the fit into the model and the simulator. Return it with the delay that is in force."""
    model = base.model
    for key, value in rig.model.items():
        sheet.fitted(key, value)
    # A recording of the measured torque shows no delay, so then any of the user's stands.
    delay = round(rig.delay, 4)
    shows = delay > max(2 * rig.delay_error, 1e-3)
    delay = sheet.fitted("delay", delay if shows else sheet.users.get("delay", delay))
    sheet.fitted("joints.offset", rig.offset.round(7))
    sheet.fitted("joints.names", list(rig.joints))
    sheet.fitted("simulator.delay", delay)
    driven = rig.dry_friction[list(model.driven)]
    sheet.fitted("simulator.coulomb_friction", _digits(driven))
    sheet.choose("friction_feedforward", driven)
    if not model.mechanism:
        step = rig.encoder_step[0] * sheet["joints.gear_ratio"][0]
        sheet.choose("simulator.encoder_counts", round(math.tau / step) if step > 1e-8 else 0)
    elif "simulator.encoder_counts" not in sheet.users:
        sheet.choose("simulator.encoder_step", rig.encoder_step)
    samples = round(rig.sample_rate * model.dt)
    sheet.choose("simulator.samples_per_period", min(max(samples, 1), 10))
    return replace(rig, delay=delay)


def _choose_horizon(sheet: Sheet, task: Task) -> None:
    """Look ahead as long as it takes to brake from a step onto the signal, or to swing up."""
    model, driven = task.model, list(task.model.driven)
    distance = np.abs(task.states() - sheet.defaults.initial_state).max(axis=0)[driven]
    # The seconds squared in which each input, at its bound, gives its joint a unit of distance.
    slowest = model.units[1] * model.dt**2 / task.scales[driven] / task.bound
    seconds = math.sqrt(2 * (distance * slowest).max())
    # How many times stronger than the inputs the fall is, a radian from the pose.
    weakness = task.falling**2 * (slowest * task.scales[driven]).max()
    if weakness > 0.5:
        seconds = max(seconds, 0.6 * weakness * math.tau / task.falling)
    sheet.choose("horizon", min(max(math.ceil(seconds / model.dt), _HORIZONS[0]), _HORIZONS[1]))


def _choose_excitation(sheet: Sheet, task: Task) -> None:
    """Size a pendulum's open-loop excitation: sines on both sides of its resonance."""
    inertia, gravity = (sheet[f"model_parameters.{key}"] for key in ("inertia", "gravity_torque"))
    torque = max(_EXCITED_SWING * gravity + 3 * task.dry_friction[0], task.effort[0] / 8)
    torque = max(min(float(f"{torque:.3g}"), -task.u_min[0], task.u_max[0]), 0.0)
    if gravity > torque:
        omega, ratios = math.sqrt(gravity / inertia), [0.14, 0.41, 2.1, 4.1]
    else:
        # Gravity is too weak to bring it back, so inertia must limit the swing.
        stiffness = gravity + torque / 4 / _EXCITED_SWING
        omega, ratios = math.sqrt(stiffness / inertia), [1.0, 1.7, 2.9, 4.7]
    frequencies = [min(ratio * omega / math.tau, 0.2 / task.model.dt) for ratio in ratios]
    seconds = float(np.clip(4 / frequencies[0] / slowness(task.model.dt), 30.0, 120.0))
    sheet.choose("excitation.amplitude", torque, exact=True)
    sheet.choose("excitation.frequencies", frequencies)
    sheet.choose("excitation.duration", seconds * slowness(task.model.dt))


def _choose_envelope(sheet: Sheet, task: Task, validation: Validation) -> None:
    """Bound the joints that have no limits: room about their motion, and for a free fall.

    A swing-up may take any number of turns. So where a joint is passive, this bounds only the
    speeds of the driven ones.
    """
    model, scales, pose = task.model, task.scales, task.model.linear.x
    reach = np.abs(task.states() - sheet.defaults.initial_state).max(axis=0)
    distance, speed = np.split(reach if validation.problem else validation.reach, 2)
    distance = distance + np.clip(1.5 * distance, scales, 1.5 * scales)
    # A joint falls like a pendulum, whose acceleration when level follows from that at the pose.
    (A, B), count = task.slopes, len(scales)
    level = np.hypot(np.abs(A[count:, :count]) @ scales, B[count:] @ model.linear.u)
    raised = np.arctan2(np.abs(B[count:] @ model.linear.u), -A[count:, :count].diagonal() * scales)
    height = 1 - np.cos(np.minimum(raised + distance / scales, math.pi))
    fall = np.sqrt(2 * height * level * scales)
    # The first estimate of the speed is the difference of two samples.
    speed = np.max([2 * speed, 1.2 * fall, scales / slowness(model.dt)], axis=0)
    room = np.append(distance, speed + 5 * task.rig.position_noise * task.rig.sample_rate)
    if model.nu < count:
        room[~np.isin(range(model.nx), np.add(model.driven, count))] = math.inf
    for key, ends in (("envelope.min", pose - room), ("envelope.max", pose + room)):
        stated = np.broadcast_to(sheet.defaults.default(key), model.nx)
        sheet.choose(key, np.where(np.isfinite(stated), stated, _digits(ends)), exact=True)
