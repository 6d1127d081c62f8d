"""A model's prediction errors along a recording, by multiple shooting.

The model is simulated over short segments, each from a state of its own, so it may be unstable and
some states need not be measured. Those states are fitted for each trial of the parameters and so
drop out, which is variable projection: Golub and Pereyra, "The differentiation of pseudo-inverses
and nonlinear least squares problems whose variables separate", SIAM Journal on Numerical Analysis
10(2), 1973.
"""

import math
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.commissioning.recordings.signals import Signals
from mpr_ros.model import discretise
from mpr_ros.model.functions import Numeric
from mpr_ros.model.model import Model
from mpr_ros.values import Array

_PROJECTIONS = 3
"""Gauss-Newton steps on the segments' states, from the best so far."""


def on_steps(signals: Signals, model: Model, delay: float) -> Signals:
    """Return the signals at times that are at most a period apart, with the input as it acts."""
    time, dt = signals.time, model.dt
    measured = [(time[np.isfinite(x)], x[np.isfinite(x)]) for x in signals.x.T]
    if model.rates is None:
        steps = np.arange(time[0], time[-1] + dt / 4, dt)
    else:
        periods = [np.unique(np.round(t / dt), return_index=True)[1] for t, _ in measured]
        steps = np.unique(
            np.concatenate([t[i] for (t, _), i in zip(measured, periods, strict=True)])
        )
        place = np.append(0, np.cumsum(np.ceil(np.diff(steps) / (1.1 * dt))))
        steps = np.interp(np.arange(place[-1] + 1), place, steps)
    steps = steps[steps >= time[0] + delay - 1e-9 * dt]
    x, reach = np.full((len(steps), model.nx), np.nan), dt * (1e-6 if model.rates else 0.25)
    for i, (t, values) in enumerate(measured):
        if len(t):
            near = np.searchsorted(t, steps - reach) < np.searchsorted(t, steps + reach)
            x[near, i] = np.interp(steps[near], t, values)
    # The integral of a held input is piecewise linear, so it can be resampled exactly.
    integrals = np.cumsum(signals.u * np.diff(time, append=time[-1] + 2 * dt)[:, None], axis=0)
    knots, edges = np.append(time, time[-1] + 2 * dt), np.append(steps, steps[-1:] + dt) - delay
    u = [
        np.diff(np.interp(edges, knots, np.append(0, one))) / np.diff(edges) for one in integrals.T
    ]
    w = (
        None
        if signals.w is None
        else np.transpose([np.interp(steps, time, w) for w in signals.w.T])
    )
    return Signals(steps, x, np.transpose(u), w, signals.notes)


def _with_slopes(value: Any, slopes: Any) -> Any:
    return ca.densify(ca.vec(ca.horzcat(value, slopes).T))


def _exosystem(model: Model, count: int) -> Numeric:
    """Return the function from w and its slopes, and each step's seconds, to those after each."""
    both, seconds = ca.SX.sym("both", 1 + model.nw, model.nw), ca.SX.sym("seconds")
    w, slopes = both[0, :].T, both[1:, :].T
    flow = model.rates and discretise.exosystem_flow(model.rates[1], model.dt, model.guess[2])
    after = flow(w, seconds) if flow else model.a(w)
    step = _with_slopes(after, ca.jacobian(after, w) @ slopes)
    return Numeric(ca.Function("step", [ca.vec(both), seconds], [step]).mapaccum(count))


def _plant(model: Model, count: int) -> Numeric:
    """Return the like for x, whose slopes are by its segment's first state and then the values."""
    nx, nw = model.nx, model.nw
    both, signal = ca.SX.sym("both", 1 + nx + nw, nx), ca.SX.sym("signal", 1 + nw, nw)
    u, seconds, starts, start = (ca.SX.sym("given", size) for size in (model.nu, 1, 1, nx))
    x, w = both[0, :].T, signal[0, :].T
    after = model.flow(x, u, w, seconds)
    slopes = ca.jacobian(after, x) @ both[1:, :].T
    slopes[:, nx:] += ca.jacobian(after, w) @ signal[1:, :].T
    fresh = _with_slopes(start, ca.DM(np.eye(nx, nx + nw)))
    step = ca.densify(ca.if_else(starts, fresh, _with_slopes(after, slopes)))
    arguments = [ca.vec(both), ca.vec(signal), u, seconds, starts, start]
    return Numeric(ca.Function("step", arguments, [step]).mapaccum(count))


class Shooting:
    """The errors as a function of the first w, whose last entries are the model's parameters.

    Args:
        model: Made by `Model.parametric`.
        signals: As `on_steps` returns them.

    Attributes:
        measured: The indices of the states that have samples.
        states: The best prediction so far, from which the segments start.
    """

    def __init__(self, model: Model, signals: Signals) -> None:
        self.model, self.signals, time = model, signals, signals.time
        self._seen, self._seconds = np.isfinite(signals.x), np.diff(time, prepend=time[0])
        self.measured = np.flatnonzero(self._seen.any(axis=0)).tolist()
        self._plant, self._exosystem = _plant(model, len(time)), _exosystem(model, len(time))
        self.cut(len(time), None)

    def samples(self, i: int) -> tuple[Array, Array]:
        """Return the times and the values of state i."""
        return self.signals.time[self._seen[:, i]], self.signals.x[self._seen[:, i], i]

    def cut(self, samples: int, states: Array | None) -> None:
        """Make segments of so many samples, which start from `states` or from the recording."""
        if states is None:
            states = np.tile(self.model.guess[0], (len(self._seen), 1))
            for i in self.measured:
                states[:, i] = np.interp(self.signals.time, *self.samples(i))
        self.states = states
        rows = np.flatnonzero(self._seen.any(axis=1))
        self.firsts = np.append(0, rows[samples : len(rows) - samples // 2 : samples])
        self._starts = np.isin(np.arange(len(self._seen)), self.firsts)
        self._segment, self._least = np.cumsum(self._starts) - 1, math.inf

    def _signal(self, values: Array) -> Array:
        """Return w and its slopes by the values, at each time."""
        first, count = np.column_stack([values, np.eye(len(values))]), len(self._seconds)
        if (recorded := self.signals.w) is None:
            later = self._exosystem(first.ravel(), np.roll(self._seconds, -1))
            return np.vstack([first[None], later.reshape(count, *first.shape)[:-1]])
        signal = np.tile(first, (count, 1, 1))
        signal[:, : recorded.shape[1], 0] = recorded
        return signal

    def __call__(self, values: Array) -> tuple[Array, Array]:
        """Return the errors of each measured state, one after another, and their Jacobian."""
        nx, seen, segment, measured = self.model.nx, self._seen, self._segment, self.measured
        given = [
            np.roll(rows, 1, axis=0).ravel() for rows in (self._signal(values), self.signals.u)
        ]
        starts, weights = self.states[self.firsts], np.zeros(seen.shape)
        for _ in range(_PROJECTIONS):
            both = self._plant(0.0, *given, self._seconds, self._starts, starts[segment].ravel())
            both = both.reshape(len(seen), nx, -1)
            if not (np.abs(both[:, :, 0]) < 1e100).all():
                return np.full(seen.sum(), math.inf), np.zeros((seen.sum(), len(values)))
            # A root or a power has no slope at zero, as when a tank is empty.
            both = np.nan_to_num(both, posinf=0.0, neginf=0.0)
            states, by_start = both[:, :, 0], both[:, :, 1 : 1 + nx]
            errors = np.where(seen, states - self.signals.x, 0.0)
            for i in measured:
                size = np.median(np.abs(errors[seen[:, i], i])) + 1e-6 * np.nanstd(
                    self.signals.x[:, i]
                )
                weights[:, i] = seen[:, i] / ((3.5 * size) ** 2 + errors[:, i] ** 2)
            table = np.dstack([errors, both[:, :, 1 + nx :]])
            weighted = np.swapaxes(by_start * weights[:, :, None], 1, 2)
            normal, pull = (np.add.reduceat(weighted @ m, self.firsts) for m in (by_start, table))
            steps = np.linalg.solve(normal * (1 + 1e-9 * np.eye(nx)) + 1e-100 * np.eye(nx), pull)
            starts = starts - steps[:, :, 0]
        change = by_start @ steps[segment]
        table, states = table - change, states - change[:, :, 0]
        parts = [table[seen[:, i], i] for i in measured]
        if (miss := sum(np.log(np.mean(part[:, 0] ** 2) + 1e-300) for part in parts)) < self._least:
            self.states, self._least = states, miss
        return np.concatenate(parts)[:, 0], np.concatenate(parts)[:, 1:]
