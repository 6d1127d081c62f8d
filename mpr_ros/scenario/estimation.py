"""What a scenario measures, what it estimates, and with what noises."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from mpr_ros.design.sizes import find_sizes
from mpr_ros.errors import InputError
from mpr_ros.loop.estimation.tuning import Tuning
from mpr_ros.loop.estimation.unknowns import Unknowns
from mpr_ros.model.augmented import undriven_states, with_disturbances
from mpr_ros.model.model import Model
from mpr_ros.values import Array, vector

if TYPE_CHECKING:
    from mpr_ros.scenario.scenario import Scenario

NOISES = (
    "estimator.measurement_noise",
    "estimator.input_noise",
    "estimator.drift",
    "estimator.state_drift",
    "estimator.exosignal_noise",
    "estimator.exosignal_drift",
    "estimator.parameter_drift",
)
"""The keys whose defaults follow from the plant's sizes."""
_NEED_ESTIMATOR = (
    "estimator.exosignal",
    "estimator.parameters",
    "simulator.hidden_state",
    "simulator.hidden_exosignal",
)


def estimation_defaults(scenario: Scenario) -> dict[str, Any]:
    """Return the switches that the scenario's other keys turn on."""
    needed = scenario.model.measure or any(scenario[key] for key in _NEED_ESTIMATOR)
    return {
        **({"estimator.enabled": True} if needed else {}),
        **({"estimator.exosignal": True} if scenario["simulator.hidden_exosignal"] else {}),
    }


def check_estimation(scenario: Scenario) -> None:
    """Raise `InputError` if what is measured and what is estimated do not suit the model."""
    model, names = scenario.model, scenario["estimator.parameters"]
    scenario.arguments("estimator.parameters", names)
    if len(set(names)) < len(names):
        raise InputError(f"estimator.parameters names one twice, in {names}.")
    for key, count in (("hidden_state", model.states_read), ("hidden_exosignal", model.nw)):
        if max(scenario[f"simulator.{key}"], default=-1) >= count:
            raise InputError(
                f"simulator.{key} is {scenario[f'simulator.{key}']}, but its entries count from 0, "
                f"and there are {count} that could be hidden."
            )
    if not measured_entries(scenario)[0].any():
        raise InputError("simulator.hidden_state leaves nothing to measure.")
    if not scenario["estimator.enabled"]:
        causes = [key for key in _NEED_ESTIMATOR if scenario[key]]
        if causes or model.measure:
            cause = causes[0] if causes else "A model with `measure`"
            raise InputError(f"{cause} needs estimator.enabled to be true.")
    if scenario["simulator.hidden_exosignal"] and not scenario["estimator.exosignal"]:
        raise InputError("simulator.hidden_exosignal needs estimator.exosignal to be true.")
    if scenario["estimator.exosignal"] and scenario["reference.enabled"]:
        raise InputError(
            "estimator.exosignal needs an exosystem, which reference.enabled replaces."
        )
    scenario.per_reading("simulator.measurement_noise")
    for key, count in _noise_counts(scenario).items():
        if scenario.given.get(key) is not None:
            vector(key, scenario[key], count, spread=True)


def _noise_counts(scenario: Scenario) -> dict[str, int]:
    """Return the number of entries of each of `NOISES`."""
    model, parameters = scenario.model, len(scenario["estimator.parameters"])
    counts = len(model.reading_names), model.nu, model.nu, 1, model.nw, model.nw, parameters
    return dict(zip(NOISES, counts, strict=True))


def sensor_topics(model: Model) -> list[str]:
    """Return the topics on which the model's readings arrive, in their order."""
    states = ["joint_states" if model.joints else "state"] * bool(model.states_read)
    return states + ["measurement"] * bool(model.measure)


def measured_entries(scenario: Scenario) -> tuple[Array, Array]:
    """Return whether the simulator gives each of the model's readings, and each entry of w."""
    model, joints = scenario.model, len(scenario.model.joints)
    read, published = np.ones(len(model.reading_names), bool), np.ones(model.nw, bool)
    read[joints : 2 * joints] = scenario["simulator.publish_velocity"]
    read[scenario["simulator.hidden_state"]] = False
    published[scenario["simulator.hidden_exosignal"]] = False
    return read, published


def _parametric(scenario: Scenario) -> Model:
    """Return the model with the estimated parameters at the end of w."""
    own, names = scenario.model, scenario["estimator.parameters"]
    if not names:
        return own
    values = scenario.arguments("estimator.parameters", names)
    model = replace(scenario.parametric(values), mechanism=own.mechanism)
    return model.resting_like(own, np.array(list(values.values())))


def find_unknowns(scenario: Scenario) -> Unknowns:
    """Return what the scenario's estimator looks for, if it has one."""
    parametric, nw = _parametric(scenario), scenario.model.nw
    closed = scenario["estimator.enabled"] and not scenario.open_loop
    disturbed = undriven_states(scenario.model) if closed else []
    model, w = with_disturbances(parametric, disturbed), parametric.a.sx_in(0)
    # A parameter of the exosystem shows only in how w moves, so w must be estimated with it.
    moves_signal = nw and parametric.nw > nw and ca.depends_on(parametric.a(w)[:nw], w[nw:])
    exosignal = bool(nw and (scenario["estimator.exosignal"] or moves_signal))
    with scenario.blame():
        signal = vector(
            "terminal.signal", scenario["terminal.signal"] or scenario.initial_exosignal, nw
        )
    bound = np.abs(scenario.input_bounds).max(axis=0)
    inputs = np.where((bound > 0) & np.isfinite(bound), bound, 1.0)
    sizes = find_sizes(model, np.append(signal, model.linear.w[nw:]), inputs)
    values = np.abs(parametric.guess[2][nw:])
    np.copyto(sizes.w[nw : parametric.nw], values, where=values > 0)
    names = scenario["estimator.parameters"]
    return Unknowns(model, parametric, exosignal, names, disturbed, sizes)


def find_tuning(scenario: Scenario) -> Tuning:
    """Return the estimator's noises, each with all its entries."""
    noises = {
        key.removeprefix("estimator."): vector(key, scenario[key], count, spread=True)
        for key, count in _noise_counts(scenario).items()
    }
    limit, harmonics = scenario.per_input("estimator.limit"), scenario["estimator.harmonics"]
    return Tuning(**noises, limit=limit, harmonics=harmonics)
