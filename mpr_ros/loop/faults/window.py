"""The residual window: the last moments of a run, with the model linearised along them.

The state z is x and then the entries of w that are only estimated. An estimator moves those to
absorb a fault, so the window holds them to the exosystem, as it holds x to the plant.
"""

from __future__ import annotations

import math
from collections import deque
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from mpr_ros.limits import slowness
from mpr_ros.loop.commands import CommandLog
from mpr_ros.model.functions import Numeric
from mpr_ros.model.integration.sensitivities import is_staged, linearised_flow
from mpr_ros.model.model import Model
from mpr_ros.values import Array

_PUSH = 0.3
"""Seconds for which a sound rig may be pushed, and so seem to ignore its command."""
_SPAN = 1.0
"""Seconds in a window. It holds the time before a fault too, which shows how wrong the model is."""
_PERIODS, _ROWS = 30, 100
"""A window has at least so many periods, and is thinned to about so many rows of residual."""


class Sample(NamedTuple):
    """A reading, and the interval that led to it. Stacked, each field has a row for each time."""

    time: Array
    x: Array  # the reading wherever there is one, and else the estimate
    y: Array  # the readings that are judged, with NaN for those that were not taken
    offset: Array  # the model's readings at x, less y
    C: Array  # their Jacobian by z
    u: Array  # the mean over the interval
    defect: Array  # the z that the model predicts from the last sample, less this one
    F: Array  # that prediction's Jacobian by z
    G: Array  # and by u


def _numeric(symbols: list[Any], value: Any, J: Any) -> Numeric:
    """Return a function that gives `value`, and then its Jacobian by rows."""
    # The root of an empty tank's level has no slope.
    rows = ca.if_else(ca.fabs(J) < math.inf, J, 0).T
    return Numeric(ca.Function("linearised", symbols, [ca.densify(value), ca.densify(rows)]))


class Linearised:
    """A `plant`'s step and readings, with their Jacobians. `estimated` are indices of w.

    Attributes:
        judged: The indices of the readings that count. Joints' speeds do not, being derived.
        rate: Of the plant's fastest pole, in 1/s.
    """

    def __init__(self, plant: Model, estimated: list[int]) -> None:
        x, u, w, _ = plant.flow.sx_in()
        joints, readings = len(plant.joints), plant.readings(x, u, w)
        self.plant, self.estimated = plant, estimated
        self.judged = [i for i in range(readings.numel()) if not joints <= i < 2 * joints]
        self._z = z = [*range(plant.nx), *(plant.nx + i for i in estimated)]
        start, y = ca.vertcat(x, w), readings[self.judged]
        self._read = _numeric([start, u], y, ca.jacobian(y, start[z]))
        flow = linearised_flow(plant, estimated, is_staged(plant))
        start, (_, u, _, seconds) = ca.MX.sym("start", start.numel()), flow.mx_in()
        end, J = flow(start[: plant.nx], u, start[plant.nx :, 0], seconds)
        self._step = _numeric([start, u, seconds], end, J[z, :])
        self.rate, signal = (
            float(np.abs(np.log(np.linalg.eigvals(M) + 1e-12 + 0j)).max(initial=1e-12)) / plant.dt
            for M in (plant.linear.F, plant.linear.A)
        )
        # The integrator is good for one period, or for longer while the plant is slow beside it.
        self._piece = max(plant.dt, 0.5 * plant.substeps / max(self.rate, signal))

    def sample(self, start: Array, u: Array, seconds: float, end: Array, y: Array) -> list[Array]:
        """Return a `Sample` without its time, given (x, w) at the interval's `start` and `end`."""
        size, pieces = len(self._z), max(round(seconds / self._piece), 1)
        slopes, y = np.eye(size + len(u)), y[self.judged]
        for _ in range(pieces):
            start = self._step(start, u, seconds / pieces)
            slopes[:size] = self._step.outputs[1].reshape(size, -1) @ slopes
        offset, C = self._read(end, u) - y, self._read.outputs[1].reshape(-1, size).copy()
        F, G = slopes[:size, :size], slopes[:size, size:]
        return [end[: self.plant.nx], y, offset, C, u, (start - end)[self._z], F, G]


class ResidualWindow:
    """Keeps about `span` seconds, in which a sound rig may be pushed for `push` seconds.

    Attributes:
        long: The seconds of something that clearly outlasts a push.
        stride: The seconds between samples, which are a whole number of periods.
        time: Of the newest sample.
    """

    def __init__(self, model: Linearised, span: float, push: float) -> None:
        self.model, self.span, self.push, self.long = model, span, push, 4 * push / 3
        rows, period = max(len(model.judged), model.plant.nx // 2), model.plant.dt
        self.stride = period * math.ceil(span * min(max(rows, 2), 6) / _ROWS / period - 1e-6)
        self._samples: deque[list[Array]] = deque(maxlen=round(span / self.stride) + 1)
        self.clear()

    def clear(self) -> None:
        """Forget the window."""
        self._samples.clear()
        self.time, self._last = -math.inf, np.zeros(0)

    def add(self, time: float, x: Array, w: Array, y: Array, log: CommandLog) -> bool:
        """Take in the state and the readings `y` if a stride has passed. Return whether it has."""
        if time - self.time < self.stride - self.model.plant.dt / 2:
            return False
        if time - self.time > self.span:
            self._samples.clear()
            self.time, self._last = time - self.stride, np.append(x, w)
        u, state = log.means(np.array([self.time, time]))[0], np.append(x, w)
        sample = self.model.sample(self._last, u, time - self.time, state, y)
        self._samples.append([np.array(time), *sample])
        self.time, self._last = time, state
        return True

    def since(self, time: float) -> Sample | None:
        """Return the stacked samples from `time` on, unless they are too few or have overflowed."""
        samples = [sample for sample in self._samples if sample[0] >= time]
        if len(samples) < 3:
            return None
        stacked = Sample(*map(np.array, zip(*samples, strict=True)))
        usable = np.abs(stacked.defect).max() < 1e100 and np.isfinite(stacked.offset).any()
        return stacked if usable else None


def windows_for(plant: Model, unsure: Array) -> list[ResidualWindow]:
    """Return a window, and longer ones for a slow plant. `unsure` is zero where w is published."""
    model = Linearised(plant, np.flatnonzero(unsure[: plant.nw]).tolist())
    span, push = max(_SPAN, _PERIODS * plant.dt), _PUSH * slowness(plant.dt)
    scales = [1, *(scale for scale in (4, 16, 64) if scale * span * model.rate < 10)]
    return [ResidualWindow(model, scale * span, scale * push) for scale in scales]
