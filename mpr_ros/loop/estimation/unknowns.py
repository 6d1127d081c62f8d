"""What the estimator looks for besides x, and how much noise it expects on each thing.

Its state is z = (x, the estimated end of w, c). The end of w holds the exosystem's own state if
that is estimated, then the parameters, and then the disturbances on states. c is the coefficients
of the input disturbances.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.design.linear.spectra import zeros
from mpr_ros.design.sizes import Sizes
from mpr_ros.model.augmented import adds_rank
from mpr_ros.model.functions import jacobians
from mpr_ros.model.model import Model
from mpr_ros.values import Array

_READING_NOISE = 1e-3
"""The default noise of a reading, as a part of its size."""
_INPUT_NOISE, _INPUT_DRIFT, _SIGNAL_DRIFT, _PARAMETER_DRIFT = 0.01, 0.03, 0.01, 0.04
"""The other defaults: the part of its size by which each thing strays in its own time constant."""
_UNPUBLISHED = 6.0
"""A signal that shows only through the plant takes up the model's errors too, so it is taken to
stray this many times faster. A filter that trusted it more could lock on to a false frequency."""
_SLOW_DRIFT = 0.02
"""Holding y at zero leaves passive joints and other zero dynamics to swing or to fall. Their target
must not move fast, so the disturbances on states are then learnt at this part of the usual rate."""
_WEAR = 400
"""Time constants of the plant that make that of a parameter, unless it is one of the exosystem."""
_PARAMETER_DOUBT, _PARAMETER_RANGE = 0.2, 4.0
"""A parameter is known to this part of its size at first, and stays within this factor."""
_PATIENCE = 20
"""Of the longest time constant of the plant and of the estimated signal."""
_UNLEARNT = 100
"""Periods of drift by which a disturbance is unknown at first."""


def _depends(rows: Any, columns: Any) -> Array:
    """Return whether each entry of an expression depends on each of these symbols."""
    return ca.DM(ca.jacobian_sparsity(rows, columns), 1).full() > 0


@dataclass(frozen=True, eq=False)
class Unknowns:
    """What is to be estimated.

    Attributes:
        model: The plant, with the parameters and then the disturbances at the end of w.
        parametric: The same without the disturbances.
        exosignal: Whether the exosystem's own state is estimated.
        parameters: Their names.
        disturbed: The state that each disturbance acts on.
        sizes: Those of `model`.
    """

    model: Model
    parametric: Model
    exosignal: bool
    parameters: Sequence[str]
    disturbed: Sequence[int]
    sizes: Sizes

    @property
    def nw(self) -> int:
        """The number of the exosystem's own states."""
        return self.parametric.nw - len(self.parameters)

    @property
    def given(self) -> int:
        """How many leading entries of w are not estimated."""
        return 0 if self.exosignal else self.nw

    @property
    def patience(self) -> float:
        """The seconds within which everything should be known."""
        return _PATIENCE * float(
            self.sizes.times[self.given : self.nw].max(initial=self.sizes.time)
        )

    @cached_property
    def names(self) -> list[str]:
        """What to call each entry of x, and of the estimated end of w."""
        states = self.model.state_names
        signal = [f"exosignal {i + 1}" for i in range(self.given, self.nw)]
        pushed = [f"the disturbance on {states[i]}" for i in self.disturbed]
        return [*states, *signal, *self.parameters, *pushed]

    @cached_property
    def _bearing(self) -> Array:
        """Whether each entry of the exosystem's state, by row, depends on each, however late."""
        w = self.model.a.sx_in(0)
        moves = _depends(self.model.a(w), w)[: self.nw, : self.nw] | np.eye(self.nw, dtype=bool)
        return np.linalg.matrix_power(moves, self.nw)

    @cached_property
    def felt(self) -> Array:
        """Whether each entry of the exosystem's state moves the plant, or moves one that does."""
        x, u, w = self.model.f.sx_in()
        return _depends(self.model.f(x, u, w), w)[:, : self.nw].any(axis=0) @ self._bearing

    def haste(self, published: Array) -> Array:
        """Return what multiplies the drift of each estimated entry of the exosystem's state."""
        return np.where(published @ self._bearing, 1.0, _UNPUBLISHED)[self.given :]

    @cached_property
    def doubts(self) -> Array:
        """For each entry of the w of `parametric`, by how much it may be wrong at first."""
        shares = [float(self.exosignal)] * self.nw + [_PARAMETER_DOUBT] * len(self.parameters)
        return self.sizes.w[: len(shares)] * shares

    def detectable(self, read: Array, published: Array, turns: Array) -> tuple[Array, Array]:
        """Return which disturbances can be told apart from each other and from all else.

        This is the Hautus test at each one's own pole, taking first those on the inputs. It leaves
        as many constant ones as there are measurements, less the other constants.

        Args:
            read: Whether each reading arrives.
            published: Whether each entry of the exosystem's state does.
            turns: The radians a step of each coefficient of an input's disturbance.

        Returns:
            A flag for each disturbance on a state, and a row of them for each input.
        """
        model, linear, sizes, nx = self.model, self.model.linear, self.sizes, self.model.nx
        C, feedthrough, D = jacobians(model.readings, linear.x, linear.u, linear.w)
        signal = np.eye(self.nw, nx + model.nw + model.nu, nx)
        still = np.zeros((model.nw, nx)), np.zeros((model.nw, model.nu))
        steps = np.block([[linear.F, linear.B, linear.G], [still[0], linear.A, still[1]]])
        seen = np.vstack([np.hstack([C, D, feedthrough])[read], signal[published]])
        units = np.concatenate([sizes.x, sizes.w, sizes.u])
        moves = units[: len(steps)] * model.dt / sizes.time
        rows = np.concatenate([moves, sizes.readings[read], sizes.w[: self.nw][published]])
        others = [*range(nx), *range(nx + self.given, nx + self.parametric.nw)]
        inputs, states = range(len(steps), len(units)), range(nx + self.parametric.nw, len(steps))

        def chosen(turn: float, candidates: Sequence[int]) -> list[bool]:
            shifted = steps - np.exp(1j * turn) * np.eye(*steps.shape)
            pencil, kept = np.vstack([shifted, seen]) * units / rows[:, None], others.copy()
            for j in candidates:
                kept += [j] * adds_rank(pencil[:, kept], pencil[:, j])
            return [j in kept for j in candidates]

        constants = chosen(0.0, [*inputs, *states])
        harmonics = [chosen(turn, inputs) for turn in turns[1:]]
        return np.array(constants[model.nu :], bool), np.array(
            [constants[: model.nu], *harmonics]
        ).T


@dataclass(frozen=True)
class Tuning:
    """The filter's model of noise, as standard deviations. `default_noises` describes them."""

    measurement_noise: Array
    input_noise: Array
    drift: Array
    state_drift: Array
    limit: Array
    exosignal_noise: Array
    exosignal_drift: Array
    parameter_drift: Array
    harmonics: Sequence[int] = ()


def _has_slow_zeros(unknowns: Unknowns) -> bool:
    """Return whether any outlast the time constant. Those that sampling adds are negative."""
    found = zeros(unknowns.model.linear)
    slow = np.abs(found) > math.exp(-unknowns.model.dt / unknowns.sizes.time)
    return bool((slow & (found.real > 0)).any())


def default_noises(unknowns: Unknowns) -> dict[str, Array]:
    """Return the noises that suit the plant's sizes, by their names in `Tuning`.

    A noise on a reading is in its unit. `input_noise` is white, in input units × √s. A drift is a
    random walk, in its own unit / √s.
    """
    sizes, nw, model = unknowns.sizes, unknowns.nw, unknowns.parametric
    w = model.a.sx_in(0)
    moves = _depends(model.a(w), w)[:nw, nw:]
    times = [min(sizes.times[:nw][moved], default=_WEAR * sizes.time) for moved in moves.T]
    return {
        "measurement_noise": _READING_NOISE * sizes.readings,
        "input_noise": _INPUT_NOISE * sizes.u * sizes.time**0.5,
        "drift": _INPUT_DRIFT * sizes.u / sizes.time**0.5,
        "state_drift": np.array(
            [_SLOW_DRIFT if model.joints or _has_slow_zeros(unknowns) else 1.0]
        ),
        "exosignal_noise": _READING_NOISE * sizes.w[:nw],
        "exosignal_drift": _SIGNAL_DRIFT * sizes.w[:nw] / sizes.times[:nw] ** 0.5,
        "parameter_drift": _PARAMETER_DRIFT * sizes.w[nw : model.nw] / np.sqrt(times),
    }


@dataclass(frozen=True)
class Prior:
    """For each entry of z: its first mean and variance, that variance's rate, and its range."""

    mean: Array
    variance: Array
    walk: Array
    lower: Array
    upper: Array


def find_prior(unknowns: Unknowns, tuning: Tuning, terms: int) -> Prior:
    """Return the prior, where each input's disturbance has so many `terms`."""
    linear, sizes, nw, given = unknowns.model.linear, unknowns.sizes, unknowns.nw, unknowns.given
    values, pushes = np.split(linear.w[nw:], [len(unknowns.parameters)])
    # A disturbance on a state is tuned as the inputs' are, in proportion to its size.
    drift, limit = (
        np.append(np.mean(each / sizes.u) * sizes.w[nw + len(values) :], np.repeat(each, terms))
        for each in (tuning.drift, tuning.limit)
    )
    drift[: len(pushes)] *= tuning.state_drift > 0
    mean = np.concatenate([linear.x, linear.w[given:], np.zeros(len(drift) - len(pushes))])
    states = 2 * np.maximum(sizes.x, np.abs(linear.x))
    doubt = [states, unknowns.doubts[given:], drift * (_UNLEARNT * unknowns.model.dt) ** 0.5]
    drift[: len(pushes)] *= tuning.state_drift
    walk = [0 * states, tuning.exosignal_drift[given:], tuning.parameter_drift, drift]
    ends = np.sort(np.outer([1 / _PARAMETER_RANGE, _PARAMETER_RANGE], values), axis=0)
    ends = np.where(values == 0, [[-np.inf], [np.inf]], ends)
    free = np.full(len(states) + nw - given, np.inf)
    lower, upper = np.hstack([[-free, free], ends, [-limit, limit]])
    return Prior(mean, np.concatenate(doubt) ** 2, np.concatenate(walk) ** 2, lower, upper)
