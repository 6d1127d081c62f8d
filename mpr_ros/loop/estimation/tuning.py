"""How much noise the estimator expects on each thing, and what it believes at first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpr_ros.design.linear.spectra import zeros
from mpr_ros.loop.estimation.unknowns import Unknowns
from mpr_ros.values import Array

_READING_NOISE = 1e-3
"""The default noise of a reading, as a part of its size."""
_INPUT_NOISE, _INPUT_DRIFT, _SIGNAL_DRIFT, _PARAMETER_DRIFT = 0.01, 0.03, 0.01, 0.04
"""The other defaults: the part of its size by which each thing strays in its own time constant."""
_WEAR = 400
"""Time constants of the plant that make that of a parameter, unless it is one of the exosystem."""
_SLOW_DRIFT = 0.02
"""Holding y at zero leaves passive joints and other zero dynamics to swing or to fall. Their target
must not move fast, so the disturbances on states are then learnt at this part of the usual rate."""
UNPUBLISHED = 6.0
"""A signal that shows only through the plant takes up the model's errors too, so it is taken to
stray this many times faster. A filter that trusted it more could lock on to a false frequency."""
_PARAMETER_RANGE = 4.0
"""The factor within which a parameter stays."""
_UNLEARNT = 100
"""Periods of drift by which a disturbance is unknown at first."""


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
    random walk, in its own unit / √s, but `state_drift` is a multiple of `drift`.
    """
    sizes, nw, model = unknowns.sizes, unknowns.nw, unknowns.parametric
    times = [min(sizes.times[:nw][moved], default=_WEAR * sizes.time) for moved in unknowns.moved]
    return {
        "measurement_noise": _READING_NOISE * sizes.readings,
        "input_noise": _INPUT_NOISE * sizes.u * sizes.time**0.5,
        "drift": _INPUT_DRIFT * sizes.u / sizes.time**0.5,
        "state_drift": np.array(_SLOW_DRIFT if model.joints or _has_slow_zeros(unknowns) else 1.0),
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
