"""What a rig is asked to do, within which bounds, and the torque that this takes.

The torque is the inverse dynamics along the signal: u = J·q̈ + b·q̇ + c·sign(q̇) + g·sin(q).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mpr_ros.commissioning.identification.fit import Fit
from mpr_ros.commissioning.tuning.sheet import Sheet
from mpr_ros.design.tracking import fundamental
from mpr_ros.errors import InputError
from mpr_ros.model.model import Model
from mpr_ros.values import Array

_HANGING_SWING, _RAISED_SWING = 0.8, 0.3
_HEADROOM = 0.9
"""The part of the bounds that the signal may take. The rest is for feedback."""
_STAMP_JITTER = 1e-4
"""Seconds. However fine the encoder, a moving joint's angle is only as good as its stamp."""
_LEAST_CHANGE = {
    "inertia": 0.05,
    "gravity_torque": 0.05,
    "friction": 0.25,
    "coulomb_friction": 0.25,
}
"""However small the fit's errors, the rig may differ from it by these parts."""


def perturbed(fit: Fit, sign: float) -> Fit:
    """Return the fit with its inertia, gravity and friction two standard errors up or down."""
    values = {}
    for name, least in _LEAST_CHANGE.items():
        value = getattr(fit, name)
        change = max(2 * fit.errors.get(name, 0.0), least * value)
        values[name] = max(value + sign * change, value / 2)
    return replace(fit, **values)


@dataclass(frozen=True)
class Task:
    """To follow centre + amplitude·cos(omega·t), with a torque from u_min to u_max.

    Attributes:
        periodic: Whether the exosystem makes that sine. If not, it stands in for references.
    """

    fit: Fit
    period: float
    centre: float
    omega: float
    periodic: bool
    amplitude: float
    u_min: float
    u_max: float

    @property
    def pace(self) -> float:
        """The frequency to tune for: omega, or π rad/s if the signal is constant."""
        return self.omega or math.pi

    @property
    def bound(self) -> float:
        """The largest torque allowed."""
        return max(-self.u_min, self.u_max)

    @property
    def resolution(self) -> float:
        """The error to stay under: one count, or the sensor's noise, or a milliradian."""
        return max(self.fit.encoder_step, self.fit.position_noise, 1e-3)

    @property
    def noise(self) -> float:
        """The standard deviation of a measured angle."""
        speed = max(self.amplitude * self.omega, 1.0)
        return math.hypot(self.fit.position_noise, _STAMP_JITTER * speed)

    @property
    def _smooth_torque(self) -> float:
        """The most that gravity, inertia and viscous friction take together."""
        fit, speed = self.fit, max(self.amplitude, _RAISED_SWING) * self.pace
        return fit.gravity_torque + speed * (fit.inertia * self.pace + fit.friction)

    @property
    def torque(self) -> float:
        """The size of the rig's torques: its bound, unless that is far beyond any need."""
        return min(self.bound, 2 * (self._smooth_torque + self.fit.coulomb_friction))

    @property
    def model_error(self) -> float:
        """The torque by which a usable model may be wrong."""
        return 0.35 * self._smooth_torque + 2 * perturbed(self.fit, 1).coulomb_friction

    def torques(self, fit: Fit) -> Array:
        """Return the torque that tracks exactly, over a cycle."""
        phase = np.linspace(0.0, math.tau, 360)
        angle, speed = self.amplitude * np.cos(phase), -self.amplitude * self.omega * np.sin(phase)
        return (
            fit.gravity_torque * np.sin(self.centre + angle)
            - fit.inertia * self.omega**2 * angle
            + fit.friction * speed
            + fit.coulomb_friction * np.sign(speed)
        )

    def largest_amplitude(self) -> float:
        """Return the amplitude up to this one that leaves headroom, or zero if none does."""
        for amplitude in self.amplitude * 0.97 ** np.arange(150):
            task = replace(self, amplitude=amplitude)
            needed = np.array([task.torques(perturbed(self.fit, sign)) for sign in (-1, 1)])
            if _HEADROOM * self.u_min <= needed.min() and needed.max() <= _HEADROOM * self.u_max:
                return float(amplitude)
        return 0.0


def choose_bounds(sheet: Sheet, fit: Fit) -> None:
    """Complete the bounds from each other or from the recording, and cap live changes at them."""
    given = [key for key in ("u_min", "u_max") if key in sheet.users]
    size = abs(sheet[given[0]][0]) if given else float(f"{fit.largest_torque:.3g}")
    size = min(size, sheet.users.get("u_ceiling", [math.inf])[0])
    sheet.choose("u_min", -size, exact=True)
    sheet.choose("u_max", size, exact=True)
    if not given:
        sheet.notes.append(
            f"The bounds are {sheet['u_min'][0]:g} to {sheet['u_max'][0]:g} N m, no wider than the "
            "largest torque in the recording. Give what the rig can bear with --set u_max=TORQUE."
        )
    sheet.choose("u_ceiling", max(abs(sheet[key][0]) for key in ("u_min", "u_max")), exact=True)


def choose_task(sheet: Sheet, fit: Fit, model: Model) -> Task:
    """Choose the bounds, and the largest signal up to the usual one that they can track.

    Raises:
        InputError: They can track none.
    """
    choose_bounds(sheet, fit)
    centre, omega = model.linear.x.item(0), fundamental(model)
    usual = [_HANGING_SWING if math.cos(centre) > 0 else _RAISED_SWING, 0.0]
    wanted = math.hypot(*(sheet.users.get("initial_exosignal", usual)))
    periodic = omega is not None
    omega = math.pi if sheet["reference.enabled"] else omega or 0.0
    bounds = sheet["u_min"][0], sheet["u_max"][0]
    task = Task(fit, model.dt, centre, omega, periodic, wanted, *bounds)
    possible = task.largest_amplitude()
    needed = np.abs(task.torques(fit)).max()
    takes = f"A swing of {wanted:g} rad takes {needed:.3g} N m"
    if task.bound == 0 or (possible == 0 and wanted > 0):
        raise InputError(
            f"The bounds of {bounds[0]:g} to {bounds[1]:g} N m are too tight to track any signal. "
            f"{takes}, of which dry friction is {fit.coulomb_friction:.3g}. Give what the rig can "
            "bear with --set u_max=TORQUE."
        )
    if sheet["reference.enabled"]:
        return replace(task, amplitude=possible)
    sheet.choose("initial_exosignal", [possible, 0.0])
    if possible < wanted:
        outcome = "is kept as set" if "initial_exosignal" in sheet.users else "is shrunk to that"
        sheet.notes.append(
            f"{takes}. The bounds leave room for {possible:.3g} rad, "
            f"and initial_exosignal {outcome}."
        )
    return replace(task, amplitude=math.hypot(*sheet["initial_exosignal"]))
