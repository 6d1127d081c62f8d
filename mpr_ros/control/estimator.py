"""An extended Kalman filter for the state and an input disturbance.

The disturbance is a constant plus harmonics of the exosystem's lowest frequency ω:

    d(t) = c₀ + Σₕ aₕ·cos(hωt) + bₕ·sin(hωt)

While the plant tracks, every error of the model repeats with the signal, so this takes it up. The
filter is driven by the commands that were really sent, at the times when they took effect, so
saturation does not wind it up and a late step does not mislead it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from mpr_ros.control.commands import CommandLog
from mpr_ros.control.observer import Observer
from mpr_ros.design.tracking import fundamental
from mpr_ros.errors import InputError
from mpr_ros.model.functions import Numeric
from mpr_ros.model.model import Model
from mpr_ros.values import Array

_UNKNOWN = 10.0
"""The standard deviation of a state that has not been measured yet."""


@dataclass(frozen=True)
class Tuning:
    """The filter's model of noise, as standard deviations.

    Attributes:
        measurement_noise: Of each state's measurement.
        input_noise: Of white noise on each input, in input units × √s.
        drift: Of the random walk of each disturbance coefficient, in input units / √s.
        limit: The largest size of a disturbance coefficient, in input units.
        harmonics: The multiples of ω in the disturbance.
    """

    measurement_noise: Array
    input_noise: Array
    drift: Array
    limit: Array
    harmonics: Sequence[int] = ()


class Estimator(Observer):
    """Estimates the whole state from whichever entries of it are measured."""

    def __init__(
        self, model: Model, log: CommandLog, signal: Callable[[float], Array], tuning: Tuning
    ) -> None:
        super().__init__(model, log, signal)
        self._tuning = tuning
        omega = (fundamental(model) or 0.0) if tuning.harmonics else 0.0
        if tuning.harmonics and not 0 < max(tuning.harmonics) * omega * model.dt < math.pi:
            raise InputError(
                "estimator.harmonics needs an exosystem that oscillates, and each harmonic below "
                "half the control rate. Remove the highest, or set it to []."
            )
        multiples = np.array(sorted(set(tuning.harmonics)), dtype=float)
        self._omegas = omega * np.concatenate([[0.0], multiples, multiples])
        self._phases = np.where(np.arange(len(self._omegas)) > len(multiples), -math.pi / 2, 0.0)
        self._epoch = math.nan

        x, u, w, seconds = model.flow.sx_in()
        end = model.flow(x, u, w, seconds)
        # CasADi stores by columns, so the transpose reads as rows in NumPy.
        slopes = ca.densify(ca.jacobian(end, ca.vertcat(x, u)).T)
        self._linearised = Numeric(ca.Function("step", [x, u, w, seconds], [end, slopes]))
        self._drift = np.repeat(tuning.drift**2, len(self._omegas))
        self._coefficients = np.zeros((model.nu, len(self._omegas)))
        self._P = np.zeros((model.nx + self._drift.size,) * 2)
        self.forget_disturbance()

    def accepts(self, measured: Array) -> None:
        """Any part of the state will do."""

    def forget_disturbance(self) -> None:
        """Set the disturbance to zero, as uncertain as one second of drift makes it."""
        nx = self.model.nx
        self._coefficients[:] = self._P[nx:] = self._P[:, nx:] = 0.0
        self._P[nx:, nx:] = np.diag(self._drift)

    def _basis(self, time: float | Array) -> Array:
        return np.cos(self._omegas * (time - self._epoch) + self._phases)

    def _acting(self, u: Array, middle: float) -> Array:
        return u + self._coefficients @ self._basis(middle)

    def disturbance(self, time: float, steps: int) -> Array:
        """Return d in the middle of each of `steps` steps from `time`, as rows."""
        middles = time + self.model.dt * np.arange(0.5, steps)
        return self._basis(middles[:, None]) @ self._coefficients.T

    def update(self, measured: Array, time: float) -> None:
        """Move the estimate to `time`, and correct it by the entries that are not NaN."""
        nx, P = self.model.nx, self._P
        with np.errstate(all="ignore"):
            if self.time == -math.inf:
                self._epoch = time if math.isnan(self._epoch) else self._epoch
                self.x = np.where(np.isnan(measured), self.model.guess[0], measured)
                P[:nx] = P[:, :nx] = 0.0
                P[:nx, :nx] = _UNKNOWN**2 * np.eye(nx)
            else:
                for start, seconds, u in self._log.pieces(self.time, time):
                    self._advance(start, seconds, u)
            self.time = max(time, self.time)
            for i, value in enumerate(measured.tolist()):
                if not math.isnan(value):
                    gain = P[:, i] / (P[i, i] + self._tuning.measurement_noise[i] ** 2)
                    correction = gain * (value - self.x[i])
                    self.x = self.x + correction[:nx]
                    self._coefficients += correction[nx:].reshape(self._coefficients.shape)
                    P -= gain[:, None] * P[i]
            P[:] = (P + P.T) / 2
            limit = self._tuning.limit[:, None]
            np.clip(self._coefficients, -limit, limit, out=self._coefficients)
            if not math.isfinite(P.sum() + self.x.sum()):
                self.restart()
                self.forget_disturbance()

    def _advance(self, start: float, seconds: float, u: Array) -> None:
        nx, P, basis = self.model.nx, self._P, self._basis(start + seconds / 2)
        acting = u + self._coefficients @ basis
        self.x = self._linearised(self.x, acting, self._signal(start), seconds)
        slopes = self._linearised.outputs[1].reshape(nx, -1)
        G = slopes[:, nx:]
        rows = np.concatenate([slopes[:, :nx], (G[:, :, None] * basis).reshape(nx, -1)], axis=1)
        P[:nx] = rows @ P
        P[:, :nx] = P @ rows.T
        P[:nx, :nx] += (G * (self._tuning.input_noise**2 / seconds)) @ G.T
        np.einsum("ii->i", P)[nx:] += self._drift * seconds
