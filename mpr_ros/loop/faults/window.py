"""The residual window: the last moments of a run, with the model linearised along them.

The state z is x and then the entries of w that are only estimated. An estimator moves those to
absorb a fault, so the window holds them to the exosystem, as it holds x to the plant.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import casadi as ca
import numpy as np

from mpr_ros.loop.commands import CommandLog
from mpr_ros.model.functions import Numeric
from mpr_ros.model.model import Model
from mpr_ros.values import Array


class Sample(NamedTuple):
    """A reading, and the interval that led to it. Stacked, each field has a row for each time.

    Attributes:
        time: Of the reading.
        x: The state: the reading wherever there is one, and else the estimate.
        y: The readings that are judged, with NaN for those that were not taken.
        offset: What the model says that they should be at `x`, less `y`.
        C: Their Jacobian by z.
        u: The mean input over the interval.
        defect: The z that the model predicts from the last sample, less this one.
        F: That prediction's Jacobian by z.
        G: Its Jacobian by u.
    """

    time: Array
    x: Array
    y: Array
    offset: Array
    C: Array
    u: Array
    defect: Array
    F: Array
    G: Array


def _fastest(matrix: Array) -> float:
    """Return the rate, in one step, of a map's fastest pole."""
    return float(np.abs(np.log(np.linalg.eigvals(matrix) + 1e-12 + 0j)).max(initial=1e-12))


def _finite(slopes: Array) -> Array:
    """Return `slopes` with zero where there is none, as at the root of an empty tank's level."""
    return np.where(np.isfinite(slopes), slopes, 0.0)


class Linearised:
    """A model's step and readings, with their Jacobians. `estimated` are indices of w.

    Attributes:
        judged: The indices of the readings that count. Joints' speeds do not, being derived.
        rate: Of the fastest pole, in 1/s.
    """

    def __init__(self, model: Model, estimated: list[int]) -> None:
        x, u, w, seconds = model.flow.sx_in()
        joints, readings = len(model.joints), model.readings(x, u, w)
        self.judged = [i for i in range(readings.numel()) if not joints <= i < 2 * joints]
        after = (x, w) if model.rates else (model.f(x, u, w), model.a(w))
        for _ in range(model.substeps):
            after = model.substep(after[0], u, after[1], seconds / model.substeps)
        end, y = ca.vertcat(*after), readings[self.judged]
        self._kept = kept = [*range(model.nx), *(model.nx + i for i in estimated)]
        whole = ca.vertcat(x, w)
        slopes = ca.jacobian(end[kept], ca.vertcat(whole[kept], u))
        step = [ca.densify(end), ca.densify(slopes.T)]
        self._step = Numeric(ca.Function("step", [whole, u, seconds], step))
        read = [ca.densify(y), ca.densify(ca.jacobian(y, whole[kept]).T)]
        self._read = Numeric(ca.Function("read", [whole, u], read))
        self.rate = _fastest(model.linear.F) / model.dt
        fastest = max(self.rate, _fastest(model.linear.A) / model.dt)
        # The integrator is good for one period, or for longer while the plant is slow beside it.
        self._nx, self._piece = model.nx, max(model.dt, 0.5 * model.substeps / fastest)

    def sample(self, start: Array, u: Array, seconds: float, end: Array, y: Array) -> list[Array]:
        """Return a `Sample` without its time, given (x, w) at the interval's `start` and `end`."""
        size, pieces = len(self._kept), max(round(seconds / self._piece), 1)
        slopes = np.eye(size + len(u))
        for _ in range(pieces):
            start = self._step(start, u, seconds / pieces)
            slopes[:size] = _finite(self._step.outputs[1]).reshape(size, -1) @ slopes
        y = y[self.judged]
        offset, C = self._read(end, u) - y, _finite(self._read.outputs[1]).reshape(-1, size)
        F, G = slopes[:size, :size], slopes[:size, size:]
        return [end[: self._nx], y, offset, C, u, (start - end)[self._kept], F, G]


class ResidualWindow:
    """Keeps about `span` seconds, in at most `most` intervals of a whole number of periods."""

    def __init__(self, model: Linearised, span: float, period: float, most: int) -> None:
        self._model, self.span, self._period = model, span, period
        self.stride = period * math.ceil(span / most / period - 1e-6)
        self._samples: deque[list[Array]] = deque(maxlen=round(span / self.stride) + 1)
        self.clear()

    @property
    def seconds(self) -> float:
        """From the oldest sample to the newest."""
        return self.time - float(self._samples[0][0])

    def clear(self) -> None:
        """Forget the window."""
        self._samples.clear()
        self.time, self._last = -math.inf, np.zeros(0)

    def inherit(self, old: ResidualWindow) -> None:
        """Take over another window's samples, if they are of the same kind."""
        if self.stride == old.stride and self._model._kept == old._model._kept:
            self._samples.extend(old._samples)
            self.time, self._last = old.time, old._last

    def add(self, time: float, state: Array, y: Array, log: CommandLog) -> bool:
        """Take in (x, w) and the readings if a stride has passed, and return whether it has."""
        if time - self.time < self.stride - self._period / 2:
            return False
        if time - self.time > self.span:
            self._samples.clear()
            self.time, self._last = time - self.stride, state
        u = log.means(np.array([self.time, time]))[0]
        sample = self._model.sample(self._last, u, time - self.time, state, y)
        self._samples.append([np.array(time), *sample])
        self.time, self._last = time, state
        return True

    def since(self, time: float = -math.inf) -> Sample:
        """Return the stacked samples from `time` on, and at least the newest."""
        samples = [sample for sample in self._samples if sample[0] >= min(time, self.time)]
        return Sample(*map(np.array, zip(*samples, strict=True)))
