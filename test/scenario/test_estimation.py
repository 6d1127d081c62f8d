"""What a scenario measures and estimates, and what `mpr check` says of it."""

import math

import numpy as np
import pytest

from mpr_ros import FileError, load_scenario
from mpr_ros.scenario.checks import _detectability
from support.bench import Bench
from support.unmeasured import TANKS, scenario_of

STATE, SIGNAL = "simulator.hidden_state", "simulator.hidden_exosignal"
PARAMETERS = "estimator.parameters"


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("pendulum", {PARAMETERS: ["omaga"]}, "Did you mean 'omega'"),
        ("pendulum", {PARAMETERS: ["omega", "omega"]}, "twice"),
        ("pendulum", {STATE: [2]}, "count from 0"),
        ("pendulum", {STATE: [0, 1]}, "nothing to measure"),
        ("pendulum", {STATE: [1], "estimator.enabled": False}, "needs estimator.enabled"),
        ("pendulum", {SIGNAL: [1], "estimator.exosignal": False}, "needs estimator.exosignal"),
        ("pendulum", {"estimator.exosignal_drift": [1, 2, 3]}, "must have length 2"),
        ("preview", {"estimator.exosignal": True}, "reference.enabled"),
    ],
)
def test_keys_that_do_not_fit_are_refused(name, keys, words):
    with pytest.raises(FileError, match=words):
        load_scenario(name, keys)


def test_what_is_hidden_turns_the_estimator_on():
    assert load_scenario("pendulum", {SIGNAL: [1]}).unknowns.exosignal
    assert load_scenario("pendulum", {PARAMETERS: ["omega"]}).unknowns.exosignal
    assert not load_scenario("pendulum", {PARAMETERS: ["damping"]}).unknowns.exosignal
    keys = {key: value for key, value in TANKS.items() if key != "estimator.enabled"}
    assert scenario_of(keys | {"model_parameters.gauge": True})["estimator.enabled"]


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("winch", {}, ["all is seen from state 1"]),
        (
            "winch",
            {STATE: [0, 1, 3]},
            ["not show state 1", "exosignal 2", "A sensor for state 1 or"],
        ),
        ("rig", {SIGNAL: [0, 1]}, ["show exosignal 1, exosignal 2", "for exosignal 1 or"]),
        ("rig", {PARAMETERS: ["inertia", "gravity_torque"]}, ["all is seen"]),
        ("rig", {PARAMETERS: ["inertia"], "initial_exosignal": [0, 0]}, ["inertia", "No further"]),
        ("cartpole", {STATE: [0]}, ["not show cart", "A sensor for cart"]),
    ],
)
def test_detectability_names_what_is_not_seen_and_a_sensor_for_it(shipped, name, keys, words):
    finding = _detectability(load_scenario(name, keys), shipped(name).terminal)
    assert finding.ok == words[0].startswith("all")
    assert all(part in finding.text for part in words), finding.text


def test_nan_is_dropped_with_advice_where_it_is_not_estimated(shipped):
    loop = Bench(shipped).loop
    loop.on_exosignal([0.1, math.nan], 0.0, 1.0)
    assert "estimator.exosignal" in loop.counts.last_drop
    assert not loop.on_state(np.full(2, math.nan), 1.0, 1.0) and "NaN" in loop.counts.last_drop
