"""What a rig is asked to do, within which limits, and the effort that this takes.

The passive joints move as the linear part says. The effort is then the inverse dynamics of the
driven joints along the signal, plus their dry friction.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpr_ros.commissioning.identified import Identified
from mpr_ros.commissioning.tuning.sheet import Sheet
from mpr_ros.design.tracking import fundamental
from mpr_ros.errors import InputError
from mpr_ros.limits import slowness
from mpr_ros.model.functions import evaluate_rows, jacobians
from mpr_ros.model.model import Model
from mpr_ros.model.outputs import tracked_joints
from mpr_ros.values import Array, vector

_HANGING_SWING, _RAISED_SWING = 0.8, 0.3
"""The usual swing, as a part of a joint's scale, about a stable pose and about an unstable one."""
_HEADROOM = 0.9
"""The part of the limits that the signal may take. The rest is for feedback."""
_STAMP_JITTER = 1e-4
"""Seconds. However fine the encoder, a moving joint's position is only as good as its stamp."""
_LEAST_ERROR, FRICTION_ERROR = 0.05, 0.25
"""However small the fit's errors, the rig's masses and its friction may differ by these parts."""
_PHASES = np.exp(1j * np.linspace(0.0, math.tau, 120, endpoint=False))


@dataclass(frozen=True, eq=False)
class Task:
    """To make the outputs follow amplitude·cos(omega·t) about the pose, within the bounds.

    Attributes:
        model: The fitted one.
        periodic: Whether the exosystem makes that sine. If not, it stands in for references.
        amplitude: The size of w, or under references a part of each joint's scale.
    """

    rig: Identified
    model: Model
    omega: float
    periodic: bool
    amplitude: float
    u_min: Array
    u_max: Array

    @property
    def pace(self) -> float:
        """The frequency to tune for: omega, or half a hertz if the signal is constant."""
        return self.omega or math.pi / slowness(self.model.dt)

    @property
    def bound(self) -> Array:
        """The largest effort allowed."""
        return np.maximum(-self.u_min, self.u_max)

    @property
    def uncertainty(self) -> float:
        """The part by which the rig's masses may differ from the model's."""
        return min(max(2 * self.rig.relative_error, _LEAST_ERROR), 0.5)

    @cached_property
    def scales(self) -> Array:
        """Each joint's."""
        return np.array([joint.scale for joint in self.model.joints])

    @cached_property
    def tracked(self) -> list[int]:
        """Each output's joint."""
        return tracked_joints(self.model)

    @cached_property
    def slopes(self) -> list[Array]:
        """A and B of the continuous model at the pose."""
        linear = self.model.linear
        assert self.model.rates is not None
        return jacobians(self.model.rates[0], linear.x, linear.u, linear.w)[:2]

    @cached_property
    def falling(self) -> float:
        """The rate at which it leaves the pose without damping or feedback; zero if it stays."""
        count = len(self.scales)
        growth = np.linalg.eigvals(self.slopes[0][count:, :count]).real.max()
        return math.sqrt(growth) if growth * self.model.dt**2 > 1e-12 else 0.0

    @cached_property
    def swings(self) -> Array:
        """The amplitude of each output, for an `amplitude` of one."""
        return -self.model.linear.D[:, 0] if self.periodic else self.scales[self.tracked]

    @property
    def resolution(self) -> Array:
        """The error for each output to stay under: a count, or the noise, or a milliradian."""
        rig = self.rig
        return np.max([rig.encoder_step, rig.position_noise, 1e-3 * self.scales], 0)[self.tracked]

    @property
    def noise(self) -> Array:
        """The standard deviation of each measured position."""
        least = self.scales / slowness(self.model.dt)
        speed = np.maximum(np.abs(self.states()[:, len(least) :]).max(axis=0), least)
        return np.hypot(self.rig.position_noise, _STAMP_JITTER * speed)

    @property
    def dry_friction(self) -> Array:
        """At each driven joint."""
        return self.rig.dry_friction[list(self.model.driven)]

    @cached_property
    def _smooth_effort(self) -> Array:
        """About the most that gravity, inertia and viscous friction take together."""
        (A, B), count = self.slopes, len(self.scales)
        per_input = np.linalg.pinv(B[count:])
        stiffness = np.abs(per_input @ A[count:, :count]) @ self.scales
        swing = np.maximum(
            np.ptp(self.states()[:, :count], axis=0) / 2, _RAISED_SWING * self.scales
        )
        dynamic = self.pace * np.abs(per_input) + np.abs(per_input @ A[count:, count:])
        return np.hypot(stiffness, self.model.linear.u) + self.pace * dynamic @ swing

    @property
    def effort(self) -> Array:
        """The size of each input: its bound, unless that is far beyond any need."""
        return np.minimum(self.bound, 2 * (self._smooth_effort + self.dry_friction))

    @property
    def model_error(self) -> Array:
        """The effort by which a usable model may be wrong."""
        return 0.35 * self._smooth_effort + 2 * (1 + FRICTION_ERROR) * self.dry_friction

    def states(self) -> Array:
        """Return rows of x over a cycle."""
        linear, count = self.model.linear, len(self.scales)
        q = self.amplitude * (linear.tracking(self.omega * self.model.dt) @ self.swings)[:count]
        return linear.x + np.outer(_PHASES, np.append(q, 1j * self.omega * q)).real

    def efforts(self, mass: float = 1.0, friction: float = 1.0) -> Array:
        """Return rows of u over that cycle, with the masses and the dry friction multiplied."""
        model, x = self.model, self.states()
        assert model.rates is not None
        driven, w = np.array(model.driven), np.tile(model.linear.w, (len(x), 1))
        speeds, unit = len(self.scales) + driven, model.units[1]
        # The accelerations are affine in u.
        free, *pushed = (
            evaluate_rows(model.rates[0], x, np.tile(u, (len(x), 1)), w)[:, speeds]
            for u in np.eye(model.nu + 1, model.nu, -1) * unit
        )
        gains = (np.stack(pushed, axis=2) - free[:, :, None]) / unit
        wanted = -(self.omega**2) * (x - model.linear.x)[:, driven]
        smooth = np.linalg.solve(gains, (wanted - free)[:, :, None])[:, :, 0]
        return mass * smooth + friction * self.dry_friction * np.sign(x[:, speeds])

    def largest_amplitude(self, x_min: Array, x_max: Array) -> float:
        """Return the amplitude up to this one that leaves headroom, or zero if none does."""
        rest = self.model.linear.x
        least, most = (rest + _HEADROOM * (end - rest) for end in (x_min, x_max))
        for amplitude in self.amplitude * 0.97 ** np.arange(200):
            task = replace(self, amplitude=amplitude)
            x, u = task.states(), task.efforts(1 + self.uncertainty, 1 + FRICTION_ERROR)
            bounded = (_HEADROOM * self.u_min <= u) & (u <= _HEADROOM * self.u_max)
            if bounded.all() and ((least <= x) & (x <= most)).all():
                return float(amplitude)
        return 0.0


def listed(values: Array, units: list[str], digits: int = 3) -> str:
    """Return numbers with their units, for a sentence."""
    pairs = zip(values, units, strict=True)
    return ", ".join(f"{float(f'{value:.{digits}g}'):g} {unit}" for value, unit in pairs)


def choose_bounds(sheet: Sheet, rig: Identified, units: list[str]) -> tuple[Array, Array]:
    """Complete the bounds from each other, the URDF or the recording, and cap live changes."""

    def each(key: str, values: object) -> Array:
        return vector(key, values, len(units), spread=True, inf=True)

    given = [key for key in ("u_min", "u_max") if key in sheet.users]
    stated = each("u_max", sheet.defaults.default("u_max"))
    recorded = [float(f"{effort:.3g}") for effort in rig.largest_effort]
    size = np.abs(each(given[0], sheet[given[0]])) if given else stated
    size = size if given else np.where(np.isfinite(stated), stated, recorded)
    size = np.minimum(size, each("u_ceiling", sheet.users.get("u_ceiling", math.inf)))
    sheet.choose("u_min", -size, exact=True)
    sheet.choose("u_max", size, exact=True)
    lower, upper = each("u_min", sheet["u_min"]), each("u_max", sheet["u_max"])
    if not given and not np.isfinite(stated).all():
        sheet.notes.append(
            f"The bounds are {listed(upper, units)}, no wider than the largest torque or force in "
            "the recording. Give what the rig can bear with --set u_max=TORQUE."
        )
    sheet.choose("u_ceiling", np.maximum(np.abs(lower), np.abs(upper)), exact=True)
    return lower, upper


def choose_task(sheet: Sheet, rig: Identified, model: Model) -> Task:
    """Choose the bounds, and the largest signal up to the usual one that they can track.

    Raises:
        InputError: They can track none, or the pose is outside the URDF's limits.
    """
    units = [model.joints[i].effort_unit for i in model.driven]
    omega, references = fundamental(model), sheet["reference.enabled"]
    pace = math.pi / slowness(model.dt) if references else omega or 0.0
    task = Task(rig, model, pace, not references, 1.0, *choose_bounds(sheet, rig, units))
    # The joint that swings most, for its scale, has the usual swing.
    swings = np.abs(task.states() - model.linear.x).max(axis=0)[: len(task.scales)]
    usual = (_RAISED_SWING if task.falling else _HANGING_SWING) / (
        (swings / task.scales).max() or 1
    )
    wanted = usual if references else math.hypot(*sheet.users.get("initial_exosignal", [usual]))
    task = replace(task, amplitude=wanted)

    x_min, x_max = (
        vector(
            key, sheet.users.get(key, sheet.defaults.default(key)), model.nx, spread=True, inf=True
        )
        for key in ("envelope.min", "envelope.max")
    )
    for joint, low, pose, high in zip(model.joints, x_min, model.linear.x, x_max, strict=False):
        if not low < pose < high:
            raise InputError(
                f"The pose has '{joint.name}' at {pose:.6g} {joint.unit}, outside its envelope "
                f"{low:g} to {high:g}. Change the pose, or set envelope.min and envelope.max."
            )
    lower, upper = sheet.defaults.state_bounds
    possible = task.largest_amplitude(np.maximum(x_min, lower), np.minimum(x_max, upper))
    outputs = [model.joints[i].unit for i in task.tracked]
    takes = (
        f"A swing of {listed(wanted * task.swings, outputs)} takes "
        f"{listed(np.abs(task.efforts()).max(axis=0), units)}"
    )
    if not task.bound.all() or (possible == 0 and wanted > 0):
        raise InputError(
            f"The bounds of {listed(task.bound, units)} are too tight to track any signal. "
            f"{takes}, of which dry friction is {listed(task.dry_friction, units)}. Give what the "
            "rig can bear with --set u_max=TORQUE."
        )
    if references:
        return replace(task, amplitude=possible)
    sheet.choose("initial_exosignal", [possible, 0.0])
    if possible < wanted:
        outcome = "is kept as set" if "initial_exosignal" in sheet.users else "is shrunk to that"
        sheet.notes.append(
            f"{takes}. The limits leave room for {listed(possible * task.swings, outputs)}, "
            f"and initial_exosignal {outcome}."
        )
    return replace(task, amplitude=math.hypot(*sheet["initial_exosignal"]))
