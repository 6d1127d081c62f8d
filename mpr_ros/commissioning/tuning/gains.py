"""The inputs' weights and the estimator's noises that suit a rig, by multi-model LQG tuning.

    minimise (error / allowed error)² + (chatter / allowed chatter)² + (wanted decay / decay)²

Each figure is the worst over the joints, and over several wrong plants in `linear_loop`. The
encoders set the allowed error, the motors the allowed chatter, and the signal's period the wanted
decay rate. The inputs share three bandwidths, each scaled by its own inertia, so the search is as
small for an arm as for a pendulum. The criterion is a heuristic of ours, and the search is SciPy's
Nelder-Mead simplex method.
"""

import itertools
import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from mpr_ros.commissioning.tuning.linear_loop import LinearLoop, LinearPlant, Load
from mpr_ros.commissioning.tuning.sheet import Sheet
from mpr_ros.commissioning.tuning.task import Task
from mpr_ros.design.linear.riccati import linear_cost
from mpr_ros.design.weights import Weights
from mpr_ros.limits import slowness
from mpr_ros.model.mechanism.dynamics import mass_at
from mpr_ros.values import Array, vector

_KEYS = ("weights.input", "estimator.input_noise", "estimator.drift")
_MASS_MARGIN, _DELAY_MARGIN = 0.3, 1.5
"""What the loop must bear besides the fit's own errors: a part of the mass, and periods."""
_WORTH = 1.3
"""With passive joints, half of those margins is given up if that lowers the criterion by this
factor. Their zero dynamics limit the bandwidth, so there a margin costs far more error."""
_UNKNOWN_FRICTION = 0.3
"""The part of the dry friction that its feedforward is taken to miss."""
_STRAY_PART, _STRAY_RANGE = 0.1, (0.001, 0.01)
"""The part of the fit's residual that will not repeat with the signal, and its limits as parts of
the effort. So the less that a rig is like its model, the stiffer its loop is made."""
_ERROR, _CHATTER = 0.5, 0.025
"""What counts as one: these parts of the resolution, and of the effort."""
_UNSTABLE = 1e3


class _Gains(NamedTuple):
    """A row for each of `_KEYS`, the criterion there (infinite if unstable), and the error."""

    values: Array
    criterion: float
    error: Array


def choose_gains(sheet: Sheet, task: Task) -> Array:
    """Choose the cost and the estimator. What the user has set is held, and the rest fits it.

    Returns:
        The RMS error of each output with the worst of the wrong plants.
    """
    rig, dt, noise = task.rig, task.model.dt, task.noise
    # A drive's own velocity is often filtered and late, so it gets next to no weight.
    speed_noise = 4 * noise * max(rig.sample_rate, 1 / dt)
    sheet.choose("estimator.measurement_noise", np.append(noise, speed_noise))
    sheet.choose("estimator.limit", np.minimum(task.model_error, task.bound))
    lateness = _DELAY_MARGIN * dt + 2 * rig.delay_error
    # Where the effort is reversed half a cycle later, its errors have only odd harmonics.
    first, second = np.split(task.efforts(friction=0.0), 2)
    odd = (np.abs(first + second).max(axis=0) <= 0.1 * task.effort).all()
    usable = [h for h in range(1, 6, 2 if odd else 1) if h == 1 or h * task.omega * lateness < 0.5]
    sheet.choose("estimator.harmonics", usable if task.periodic and task.omega else [])

    def best(share: float) -> _Gains:
        return _Search(sheet, task, share * _MASS_MARGIN, share * lateness).best()

    share, gains = 1.0, best(1.0)
    if gains.criterion == math.inf or task.model.nu < len(task.scales):
        half = best(0.5)
        if gains.criterion >= _WORTH * half.criterion:
            share, gains = 0.5, half
    for smaller in (0.25, 0.0):
        if gains.criterion == math.inf:
            share, gains = smaller, best(smaller)
    if share < 1:
        sheet.notes.append(
            f"The loop has a reduced margin. It bears a mass that is {share * _MASS_MARGIN:.0%} "
            f"off together with a delay that is {share * lateness * 1e3:.0f} ms off."
            if gains.criterion < math.inf
            else "The loop has no margin: no stable tuning was found."
        )
    for key, value in zip(_KEYS, gains.values, strict=True):
        sheet.choose(key, value)
    return gains.error


def _load(task: Task, units: Array) -> Load:
    """Return square waves of friction, and efforts that do not repeat, with x in these units."""
    model, count, omega = task.model, len(task.scales), task.pace * task.model.dt
    driven, odd = list(model.driven), np.arange(1, 16, 2)
    unknown = task.rig.dry_friction.copy()
    unknown[driven] *= _UNKNOWN_FRICTION
    band = np.geomspace(0.4 * omega, max(0.5, 4 * omega), 12)
    part = np.clip(_STRAY_PART * task.rig.unexplained, *_STRAY_RANGE)
    stray = np.zeros((len(band), count))
    stray[:, driven] = part * task.effort * math.sqrt(2 / len(band))
    efforts = np.vstack([4 / math.pi * unknown / odd[:, None], stray])
    mobility = task.slopes[1][count:] @ np.eye(count)[driven]
    if model.mechanism:
        mobility = np.linalg.inv(mass_at(model.mechanism, model.linear.x[:count]))
    rates = np.vstack([0 * mobility, mobility]) * model.dt / units[:, None]
    return Load(np.append(odd * omega, band), rates * efforts[:, None])


class _Search:
    """Over the logarithms of the regulator's, the filter's and the disturbance's bandwidths."""

    def __init__(self, sheet: Sheet, task: Task, mass_margin: float, lateness: float) -> None:
        self._sheet, self._task = sheet, task
        rig, model, scales, dt = task.rig, task.model, task.scales, task.model.dt
        count, driven = len(scales), list(model.driven)
        x_units, self._units = model.units
        A = task.slopes[0] * dt * x_units / x_units[:, None]
        B = task.slopes[1] * dt * self._units / x_units[:, None]

        wrong = 1 + mass_margin + min(rig.relative_error, mass_margin)
        plants = [
            LinearPlant(A, B, max(rig.delay + late, 0.0) / dt, gain)
            for gain, late in ((wrong, lateness), (wrong, -lateness), (1 / wrong, lateness))
        ]
        omega = task.pace * dt
        omegas = [0.0, *(h * omega for h in sorted(set(sheet["estimator.harmonics"])))]
        drifts = np.any(sheet.users.get("estimator.drift", 1.0))
        noise = vector("noise", sheet["estimator.measurement_noise"], model.nx, spread=True)[:count]
        noise = noise / scales / math.sqrt(rig.sample_rate * dt)
        believed, load = LinearPlant(A, B, rig.delay / dt), _load(task, x_units)
        self._loop = LinearLoop(believed, plants, omegas if drifts else [], noise, load)
        self._wanted_decay = min(omega / 8, dt / slowness(dt))
        self._lag = 1 + believed.delay

        self._terms = np.hstack(linear_cost(model, Weights(1, 1, 1, 1)))
        self._terms *= np.append(x_units, self._units)
        output, ahead, state = (sheet[f"weights.{name}"] for name in ("output", "ahead", "state"))
        self._weights = Weights(output, ahead, 1.0, state).diagonal(model)
        self._inputs = slice(2 * model.ny, 2 * model.ny + model.nu)
        on_positions = self._weights @ self._terms[:, :count] ** 2
        on_driven = np.where(on_positions > 0, on_positions, on_positions.max() or 1.0)[driven]
        self._to_filter = np.array([[1 / math.sqrt(dt)], [math.sqrt(dt)]]) / self._units
        self._scales = np.vstack([on_driven / self._units**2, noise[driven] / self._to_filter])

    def _values(self, logs: Array) -> Array:
        """Return a row for each of `_KEYS`, for bandwidths in radians a period."""
        regulator, estimator, learning = np.exp(np.clip(logs, -9.0, 1.0))
        values = self._scales * [[regulator**-4], [estimator**2], [estimator**2 * learning]]
        for row, key in zip(values, _KEYS, strict=True):
            row[:] = self._sheet.users.get(key, row)
        return values

    def _judged(self, logs: Array) -> tuple[float, Array]:
        """Return the criterion's logarithm, or `_UNSTABLE` and more, and the error."""
        task, values, loop = self._task, self._values(logs), self._loop
        self._weights[self._inputs] = values[0]
        try:
            K = loop.regulator(np.sqrt(self._weights)[:, None] * self._terms)
            responses = loop.responses(K, loop.filter(*values[1:] * self._to_filter))
        except ValueError:
            return 2 * _UNSTABLE, math.inf * task.resolution
        decay = min(response.decay for response in responses)
        error = (np.max([each.error for each in responses], axis=0) * task.scales)[task.tracked]
        if not np.isfinite(error).all():
            return _UNSTABLE + abs(decay), error
        chatter = np.max([each.chatter for each in responses], axis=0) * self._units
        shares = (error / task.resolution / _ERROR).max(), (chatter / task.effort / _CHATTER).max()
        return math.log(math.hypot(*shares, self._wanted_decay / decay)), error

    def best(self) -> _Gains:
        """Return the best that is found from a grid of starts."""

        def cost(logs: Array) -> float:
            return self._judged(logs)[0]

        slow = self._lag**-0.5
        grid = itertools.product(
            [0.05 * slow, 0.2 * slow],
            [0.1 * slow, 0.3 * slow, slow, 2 * slow],
            [self._wanted_decay, 5 * self._wanted_decay],
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            start = min(np.log(list(grid)), key=cost)
            simplex = np.vstack([start, start + 0.5 * np.eye(3)])
            options = {"initial_simplex": simplex, "xatol": 0.1, "fatol": 0.01, "maxfev": 120}
            logs = minimize(cost, start, method="Nelder-Mead", options=options).x
            least, error = self._judged(logs)
        return _Gains(self._values(logs), math.exp(least) if least < _UNSTABLE else math.inf, error)
