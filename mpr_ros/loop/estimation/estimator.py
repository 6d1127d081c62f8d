"""One observer for the state, the unmeasured signal, the parameters and the disturbances.

It is an extended Kalman filter, driven by the commands that were really sent at the times when they
took effect. So saturation does not wind it up, and a late step does not mislead it. It keeps as
many constant disturbances as its measurements can tell apart, which makes tracking offset-free.

Pannocchia and Rawlings, "Disturbance models for offset-free model-predictive control", AIChE
Journal 49(2), 2003. Maeder, Borrelli and Morari, "Linear offset-free model predictive control",
Automatica 45(10), 2009.
"""

import math
import pickle
from collections.abc import Callable
from contextlib import suppress
from itertools import compress
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.codegen.compiler import CompilerError, compile_functions
from mpr_ros.design.tracking import fundamental, lowest_turn
from mpr_ros.errors import InputError
from mpr_ros.loop.commands import CommandLog
from mpr_ros.loop.estimation.kalman import Kalman
from mpr_ros.loop.estimation.observer import Observer
from mpr_ros.loop.estimation.tuning import UNPUBLISHED, Tuning, find_prior
from mpr_ros.loop.estimation.unknowns import Unknowns
from mpr_ros.model.functions import Numeric
from mpr_ros.model.integration.sensitivities import LARGE, is_staged
from mpr_ros.values import Array

_MOST_COMPILED = 50_000
"""Operations in a step of the plant. Beyond this, even compiling without optimising takes long."""
_KNOWN = 0.9
"""Of its first standard deviation, what an estimate must be within to count as known."""
_SILENCE = 100
"""Periods after which a sensor or a signal that has not been heard counts as absent."""
_ITERATIONS = 10
"""Of the first correction, whose sensors may be linearised far from the state."""


class Estimator(Observer):
    """Estimates all the unknowns from whichever readings and entries of w arrive.

    Args:
        unknowns: What to estimate.
        tuning: The noises.
        log: The commands.
        source: Gives the entries of w that are not estimated, at a time.
        horizon: The steps for which `disturbance` forecasts.
        compile: Whether to try the C compiler.
    """

    needs_whole_state = False

    def __init__(
        self,
        unknowns: Unknowns,
        tuning: Tuning,
        log: CommandLog,
        source: Callable[[float], Array],
        horizon: int,
        compile: bool,
    ) -> None:
        super().__init__(model := unknowns.model, log, source, unknowns.given)
        self.unknowns = unknowns
        self._omega = (fundamental(model) or 0.0) if tuning.harmonics else 0.0
        if tuning.harmonics and not 0 < max(tuning.harmonics) * self._omega * model.dt < math.pi:
            raise InputError(
                "estimator.harmonics needs an exosystem that oscillates, and each harmonic below "
                "half the control rate. Remove the highest, or set it to []."
            )
        harmonics = sorted(set(tuning.harmonics))
        self._multiples = [0, *harmonics, *(-h for h in harmonics)]
        self._epoch, self._epoch_phase, self._began = math.nan, 0.0, -math.inf
        self._prior = prior = find_prior(unknowns, tuning, len(self._multiples))
        self._modelled = np.ones(len(prior.mean), dtype=bool)
        self._walk = prior.walk
        self._heard = [-math.inf] * (len(tuning.measurement_noise) + unknowns.nw)
        self._arriving: list[bool] = []
        self._prepared: tuple[Array, float] | None = None
        self._message: tuple[Array, float] | None = None

        kalman = Kalman(unknowns, tuning, prior, self._multiples)
        self._plain = [kalman.flowing(), kalman.advancing(), kalman.correcting()]
        self._plain += [kalman.forecasting(horizon)]
        self._plain += [kalman.correcting_signal()] if unknowns.exosignal else []
        functions = self._plain
        size = model.flow.n_instructions()
        if compile and size <= (_MOST_COMPILED if is_staged(model) else LARGE):
            with suppress(CompilerError):
                functions = compile_functions(functions, "-O2" if size <= LARGE else "-O0")
        self._fast = {function.name(): Numeric(function) for function in functions}
        w, self._exosystem = model.a.sx_in(0), None
        if harmonics and unknowns.exosignal and unknowns.parameters:
            own = w[: unknowns.nw]
            slope = ca.substitute(ca.jacobian(model.a(w), own), own, model.linear.w[: unknowns.nw])
            slope = slope[: unknowns.nw, :]
            self._exosystem = Numeric(ca.Function("A", [w], [ca.densify(slope)]))

        self._belief = np.zeros(len(prior.mean) * (len(prior.mean) + 1))
        self._name_parts()
        self._forget(slice(None))

    def _name_parts(self) -> None:
        # CasADi stores by columns, so in NumPy the belief's first row is z.
        size, nx, unknowns = len(self._prior.mean), self.model.nx, self.unknowns
        self._z, self._P = self._belief[:size], self._belief[size:].reshape(size, size)
        self._parameters_at = nx + unknowns.nw - unknowns.given
        self._disturbances_at = self._parameters_at + len(unknowns.parameters)
        self._w, self._c = np.split(self._z[nx:], [self.model.nw - unknowns.given])

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_fast": pickle.dumps(self._fast)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        try:
            self._fast = pickle.loads(state["_fast"])
        except RuntimeError:
            # A compiled function is pickled as its library's path, which a cache may not keep.
            self._fast = {function.name(): Numeric(function) for function in self._plain}
        self._name_parts()

    def inherit(self, old: Observer) -> None:
        """Carry on from another observer, with the unknowns that both have."""
        if not isinstance(old, Estimator) or old.time == -math.inf:
            return
        mine, theirs = self._labels(), old._labels()
        to = [i for i, label in enumerate(mine) if label in theirs]
        source = [theirs.index(mine[i]) for i in to]
        self._z[to], self._P[np.ix_(to, to)] = old._z[source], old._P[np.ix_(source, source)]
        self.x, self.time, self._heard, self._began = old.x, old.time, old._heard, old._began
        self._epoch, self._epoch_phase = old.time, old._phase(old.time)

    def _labels(self) -> list[Any]:
        """Name z's entries. A coefficient has its input and its signed multiple."""
        inputs = range(self.model.nu)
        return [*self.unknowns.names, *((j, h) for j in inputs for h in self._multiples)]

    def _forget(self, entries: Any) -> None:
        """Take these entries of z back to the prior."""
        indices, self._prepared = np.arange(len(self._z))[entries], None
        self._z[indices] = self._prior.mean[indices]
        self._P[indices] = self._P[:, indices] = 0.0
        self._P[indices, indices] = (self._prior.variance * self._modelled)[indices]

    def forget_disturbance(self) -> None:
        """Forget what has been learnt about the disturbances."""
        self._forget(slice(self._disturbances_at, None))

    def forget_all_but_state(self) -> None:
        """Forget the signal and the parameters too."""
        self._forget(slice(self.model.nx, None))
        self._began = self.time

    def turn(self, offset: Array) -> None:
        """Add whole turns to the angles."""
        self._z[: self.model.nx] = self.x = self.x + offset
        self._prepared = None

    def _phase(self, time: float) -> float:
        return self._epoch_phase + self._omega * (time - self._epoch)

    @property
    def estimated(self) -> Array:
        """The estimated end of w, at `time`."""
        return self._w

    def signal(self, time: float) -> Array:
        """Return the w that the plant feels at `time`."""
        if not self.unknowns.exosignal:
            return np.concatenate([self._given(time), self._w])
        return self.model.advance(self._w.copy(), time - self.time if self.time > -math.inf else 0)

    def predict(self, time: float) -> Array:
        """Return the state at `time`, under the commands that were sent."""
        z, flow = self._z, self._fast["flow"]
        for start, seconds, u in self._log.pieces(self.time, time):
            z = flow(z, u, self._given(start), self._phase(start + seconds / 2), seconds)
        return z[: self.model.nx].copy()

    def disturbance(self, time: float) -> Array:
        """Return d in the middle of each step of the horizon from `time`, as rows."""
        d = self._fast["forecast"](self._c, self._phase(time), self._omega * self.model.dt)
        return d.reshape(-1, self.model.nu)

    def estimates(self, time: float | None) -> dict[str, list[float]]:
        """Return the estimates beyond x and all the standard deviations, or NaN without `time`."""
        unknowns, nx, count = self.unknowns, self.model.nx, len(self._multiples)
        nw, pushes = unknowns.nw, unknowns.parametric.nw
        w, P, phase = np.full(self.model.nw, math.nan), self._P * math.nan, 0.0
        if time is not None:
            w, P, phase = self.signal(time), self._P, self._phase(time)
        deviations = np.sqrt(np.abs(P.diagonal()))
        of_w = np.append(np.zeros(unknowns.given), deviations[nx : nx + len(self._w)])
        on_states = np.zeros((2, nx))
        on_states[:, unknowns.disturbed] = w[pushes:], of_w[pushes:]
        terms = np.array(
            [math.cos(h * phase) if h >= 0 else -math.sin(h * phase) for h in self._multiples]
        )
        starts = range(nx + len(self._w), len(P), count)
        variances = [terms @ P[i : i + count, i : i + count] @ terms for i in starts]
        fields = {
            "state_std": deviations[:nx],
            "disturbance_std": np.sqrt(np.abs(variances)),
            "state_disturbance": on_states[0],
            "state_disturbance_std": on_states[1],
        }
        if unknowns.exosignal:
            fields |= {"exosignal": w[:nw], "exosignal_std": of_w[:nw]}
        for i, name in enumerate(unknowns.parameters, nw):
            fields[f"parameter {name}"] = np.array([w[i], of_w[i]])
        return {label: values.tolist() for label, values in fields.items()}

    def rejected_period(self) -> float:
        """Return the longest of those entries of w that are felt, and are surely not at rest."""
        unknowns, own = self.unknowns, slice(self.model.nx, self._parameters_at)
        sure = (self._z - self._prior.mean)[own] ** 2 > 9 * self._P.diagonal()[own]
        times = unknowns.sizes.times[unknowns.given : unknowns.nw]
        turning = sure & (unknowns.felt & unknowns.sizes.turning[: unknowns.nw])[unknowns.given :]
        return math.tau * max(times[turning], default=math.inf)

    def warnings(self) -> list[str]:
        """Name the states, signals and parameters that stay in doubt, or at their range's end."""
        prior, found = self._prior, list[str]()
        if self.time <= self._began + self.unknowns.patience:
            return found
        for wrong, text in (
            (
                self._P.diagonal() > _KNOWN**2 * prior.variance,
                "The sensors do not show {}. `mpr check` says which would.",
            ),
            (
                (self._z <= prior.lower) | (self._z >= prior.upper),
                "The estimate of {} is at the end of its range. Check the model and its guess.",
            ),
        ):
            if names := list(compress(self.unknowns.names, wrong[: self._disturbances_at])):
                found.append(text.format(", ".join(names)))
        return found

    def prepare(self, time: float) -> None:
        """Advance a copy of the belief to `time`, for the next update to carry on from."""
        if self.time < time < self.time + self.model.dt:
            self._prepared = self._advanced(time), time

    def _advanced(self, time: float) -> Array:
        """Return the belief at `time`, under the commands that were sent."""
        prepared, advance = self._prepared, self._fast["advance"]
        belief, since = prepared if prepared and prepared[1] <= time else (self._belief, self.time)
        for start, seconds, u in self._log.pieces(since, time):
            phase = self._phase(start + seconds / 2)
            belief = advance(belief, u, self._given(start), phase, seconds, self._walk)
        return belief

    def _hear(self, values: Array, first: int, time: float) -> None:
        for i, value in enumerate(values.tolist(), first):
            if value == value:
                self._heard[i] = time

    def update(self, measured: Array, time: float, taken: float) -> None:
        """Move the estimate to `time`, and correct it by the readings that are not NaN."""
        nx, belief, first = self.model.nx, self._belief, self.time == -math.inf
        self._hear(measured, 0, time)
        self._choose_disturbances(time)
        if first:
            self._epoch = time if math.isnan(self._epoch) else self._epoch
            self._began = time
            self._forget(slice(self._parameters_at))
            read = measured[: self.model.states_read]
            np.copyto(self._z[: len(read)], read, where=read == read)
        else:
            belief = self._advanced(time)
        correct, after = self._fast["correct"], belief
        if self.model.measure is None:
            after = correct(belief, measured)
        else:
            u, last = self._log.at(taken), self._log.at(taken - self.model.dt / 2)
            known = u, self._given(time), self._phase(time), last
            for _ in range(_ITERATIONS if first else 1):
                after = correct(belief, measured, after[: len(self._z)], *known)
        self._belief[...], self._prepared = after, None
        self.x, self.time = self._z[:nx].copy(), max(time, self.time)
        if not math.isfinite(correct.outputs[1].item()):
            self.restart()
            self._forget(slice(None))
        elif self.unknowns.exosignal:
            self._use_message()
            self._follow_frequency()

    def update_signal(self, w: Array, time: float) -> None:
        """Take in that the entries of `w` that are not NaN were measured at `time`."""
        self._message = w, time
        self._use_message()

    def _use_message(self) -> None:
        """Correct by the last message, once the estimate is of nearly the same time."""
        if self._message is None:
            return
        (w, time), model = self._message, self.model
        reach = self.unknowns.sizes.time if model.rates else model.dt / 2
        if time > self.time + reach:
            return
        self._message = None
        if time >= self.time - reach:
            self._hear(w, -len(w), time)
            innovation = w - self.signal(time)[: len(w)]
            after = self._fast["correct_signal"](self._belief, innovation, time - self.time)
            self._belief[...], self._prepared = after, None
            self.x = self._z[: model.nx].copy()

    def _follow_frequency(self) -> None:
        """Keep the harmonics at multiples of the estimated frequency."""
        if self._exosystem:
            A = self._exosystem(self._w)
            self._epoch, self._epoch_phase = self.time, self._phase(self.time)
            self._omega = lowest_turn(A.reshape(self.unknowns.nw, -1)) / self.model.dt

    def _choose_disturbances(self, time: float) -> None:
        """Model the disturbances that the measurements of late can tell apart, and no others."""
        since = time - _SILENCE * self.model.dt
        if (arriving := [heard > since for heard in self._heard]) == self._arriving:
            return
        self._arriving, before = arriving, self._modelled.copy()
        turns = np.abs(self._multiples) * self._omega * self.model.dt
        read, published = np.split(np.array(arriving), [len(arriving) - self.unknowns.nw])
        self._modelled[self._disturbances_at :] = np.append(
            *self.unknowns.detectable(read, published, turns)
        )
        self._walk = self._prior.walk * self._modelled
        hidden = ~self.unknowns.shown_by(published)[self.unknowns.given :]
        self._walk[self.model.nx + np.flatnonzero(hidden)] *= UNPUBLISHED**2
        self._forget(self._modelled != before)
