"""A pendulum's parameters from a recording of its angle and its commands.

    J·q̈ + b·q̇ + c·sign(q̇) + g·sin(q − offset) = u(t − delay)

Every term passes through the same Gaussian filter. The equation still holds after it, the filter's
own derivatives give q̇ and q̈ without amplifying the encoder's steps, and for each delay the fit is
linear least squares. It works in closed loop and needs no initial guess.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d, minimum_filter1d
from scipy.optimize import minimize_scalar

from mpr_ros import limits
from mpr_ros.commissioning.fit import Fit
from mpr_ros.commissioning.recording import Recording
from mpr_ros.errors import InputError
from mpr_ros.values import Array

_GRID = 0.002
_WIDTH = 0.03
"""The filter's standard deviation, in seconds."""
_DELAYS = np.arange(-0.01, 0.1501, 0.005)
_LONGEST_GAP = 0.1
_LEAST_SWING = 0.05
_LEAST_SECONDS = 3.0
_MOVING = 0.03
"""Slower than this many rad/s the joint may be stuck, and then the equation does not hold."""
_BLOCKS = 8
_WORST_ERROR = 0.025
_WORST_UNEXPLAINED = 0.3
_MORE = "Record 20 s or more of the excitation, with an amplitude that swings it by 0.3 rad."


def _smooth(values: Array, order: int = 0, width: float = _WIDTH) -> Array:
    return gaussian_filter1d(values, width / _GRID, order=order, truncate=7.0) / _GRID**order


class Equation:
    """The filtered terms on an even grid, and which of its instants can be used."""

    def __init__(self, recording: Recording, torque_constant: float) -> None:
        taken, sent = recording.position_times, recording.command_times
        self.start = max(taken[0], sent[0])
        taken, sent = taken - self.start, sent - self.start
        seconds = min(taken[-1], sent[-1])
        if seconds > limits.MAX_RECORDING_SECONDS:
            raise InputError(
                f"The recording spans {seconds:.4g} s, above the limit of "
                f"{limits.MAX_RECORDING_SECONDS} s. If its times are not seconds, put the unit in "
                "the header, as in `time (ms)`."
            )
        if seconds < _LEAST_SECONDS:
            raise InputError(
                f"The recording has too little motion: positions and commands overlap for only "
                f"{max(seconds, 0):.2g} s. {_MORE}"
            )
        self.time = time = np.arange(0.0, seconds, _GRID)
        self.angle = q = CubicSpline(taken, np.unwrap(recording.position))(time)
        direction = np.sign(_smooth(q, 1, _WIDTH / 3))
        centred = q - q.mean()
        derivatives = [_smooth(centred, 2), _smooth(centred, 1)]
        self.terms = np.array([*derivatives, *map(_smooth, (direction, np.sin(q), np.cos(q)))]).T
        # The integral of a held command is piecewise linear, so it can be delayed exactly.
        impulse = np.cumsum(torque_constant * recording.command[:-1] * np.diff(sent))
        self._impulse = (sent, np.concatenate([[0.0], impulse]))

        after = np.clip(np.searchsorted(taken, time), 1, len(taken) - 1)
        covered = (taken[after] - taken[after - 1] < _LONGEST_GAP) & (time > _DELAYS[-1])
        covered[-1] = False
        self.covered = minimum_filter1d(covered.astype(int), round(8 * _WIDTH / _GRID)) > 0
        self.usable = self.covered & (np.abs(derivatives[1]) > _MOVING)

    def torque(self, delay: float) -> Array:
        """Return the filtered torque that acts with this delay."""
        before, after = (
            np.interp(self.time - delay + s, *self._impulse) for s in (-_GRID / 2, _GRID / 2)
        )
        return _smooth((after - before) / _GRID)


def fit_pendulum(recording: Recording, torque_constant: float = 1.0) -> Fit:
    """Fit the model.

    Raises:
        InputError: The recording does not determine it. The message says what to record.
    """
    equation = Equation(recording, torque_constant)
    used = equation.usable
    if not equation.covered.any():
        raise InputError(
            f"The positions are more than {_LONGEST_GAP} s apart. Record at 50 Hz or more."
        )
    swing = float(np.ptp(equation.angle[equation.covered]))
    if swing < _LEAST_SWING or used.sum() * _GRID < _LEAST_SECONDS / 2:
        raise InputError(f"The recording has too little motion: it spans {swing:.2g} rad. {_MORE}")
    if np.ptp(equation.torque(0.0)[used]) < 1e-9:
        raise InputError(
            f"The command never changes, so nothing sets the scale of the torque. {_MORE}"
        )
    terms = equation.terms[used]
    inverse = np.linalg.pinv(terms)

    def miss(delay: float) -> float:
        torque = equation.torque(delay)[used]
        return float(np.linalg.norm(terms @ (inverse @ torque) - torque) / np.linalg.norm(torque))

    near = min(_DELAYS, key=miss)
    delay = float(minimize_scalar(miss, bounds=(near - 0.005, near + 0.005), method="bounded").x)
    torque = equation.torque(delay)[used]
    values = _physical(inverse @ torque)

    # The delay is an unknown of the error estimate too: a single sine cannot tell it from the rest.
    slope = (equation.torque(delay + 1e-3) - equation.torque(delay - 1e-3))[used] / 2e-3
    extended = np.column_stack([terms, slope])
    block = np.arange(len(torque)) * _BLOCKS // len(torque)
    fits = [
        np.linalg.lstsq(extended[block != k], torque[block != k], rcond=None)[0]
        for k in range(_BLOCKS)
    ]
    spread = np.std([_physical(fit[:5])[:4] for fit in fits], axis=0) * math.sqrt(_BLOCKS - 1)
    # Repeating one motion makes the eighths agree even where the terms cannot be told apart. So
    # also take the error that the residual could cause if it were not noise but bias.
    leverage = (
        np.linalg.norm(np.linalg.pinv(extended), axis=1) * miss(delay) * np.linalg.norm(torque)
    )
    spread[0] = max(spread[0], leverage[0] / 8)
    names = ("inertia", "gravity_torque", "friction", "coulomb_friction")
    errors = dict(zip(names, spread.tolist(), strict=True))

    _refuse_poor_fit(values, spread, miss(delay))
    friction, coulomb = max(values[2], 0.0), max(values[3], 0.0)
    errors["delay"] = float(np.std([fit[5] for fit in fits]) * math.sqrt(_BLOCKS - 1))
    errors["offset"] = float(
        np.std([_physical(fit[:5])[4] for fit in fits]) * math.sqrt(_BLOCKS - 1)
    )
    steps = np.diff(np.unique(recording.position))
    angle = equation.angle - values[4]
    return Fit(
        *(values[0], values[1], friction, coulomb, max(delay, 0.0), values[4]),
        errors=errors,
        unexplained=miss(delay),
        encoder_step=float(steps.min()) if len(steps) < 0.9 * len(recording.position) else 0.0,
        position_noise=float(np.std(np.diff(recording.position, 4)) / math.sqrt(70)),
        largest_torque=float(np.abs(torque_constant * recording.command).max()),
        angle_range=(float(angle.min()), float(angle.max())),
        largest_speed=float(np.abs(terms[:, 1]).max()),
        sample_rate=float(1 / np.median(np.diff(recording.position_times))),
    )


def _physical(coefficients: Array) -> list[float]:
    """Return J, g, b, c and the offset."""
    inertia, friction, coulomb, along, across = coefficients.tolist()
    return [inertia, math.hypot(along, across), friction, coulomb, math.atan2(-across, along)]


def _refuse_poor_fit(values: list[float], errors: Array, unexplained: float) -> None:
    if unexplained > _WORST_UNEXPLAINED:
        raise InputError(
            f"A pendulum explains too little of this recording: {unexplained:.0%} of the torque is "
            "left. Either it has too little motion, or the columns are not the angle in radians "
            f"and the torque. {_MORE}"
        )
    for name, value, error in zip(("inertia", "gravity torque"), values, errors, strict=False):
        if not error < _WORST_ERROR * abs(value):
            raise InputError(
                f"The recording has too little motion, or too little variety in it, to fix the "
                f"{name}: {value:.3g} +- {error:.2g}. {_MORE}"
            )
    if values[0] < 0:
        raise InputError(
            "A positive command turns this joint backwards. Run again with the opposite sign of "
            "joints.torque_constant, as in --set joints.torque_constant=-1."
        )
