import math
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest

from mpr_ros import load_scenario
from mpr_ros.loop.commands import CommandLog
from mpr_ros.loop.estimation.estimator import Estimator
from mpr_ros.scenario.estimation import find_tuning
from support.unmeasured import SHAKEN, TANKS, VALUE_ONLY, Sine, scenario_of

ON = {"estimator.enabled": True}


def estimator_of(scenario, compile=False):
    """Return an estimator with a horizon of 7, and its log."""
    log, unknowns = CommandLog(scenario.model, 1.0), scenario.unknowns
    source = {}.get if unknowns.exosignal else np.zeros(unknowns.nw).__mul__
    return Estimator(unknowns, find_tuning(scenario), log, source, 7, compile), log


@pytest.mark.parametrize("compile", [False, True])
def test_each_inputs_disturbance_is_found_from_positions_and_forecast(compile):
    noises = {"measurement_noise": 1e-4, "input_noise": 1e-3, "drift": 0.05, "harmonics": [1, 2]}
    scenario = load_scenario("arm", ON | {f"estimator.{k}": value for k, value in noises.items()})
    model, (estimator, log) = scenario.model, estimator_of(scenario, compile)

    def disturbance(time):
        middle = math.pi / 2 * (time + model.dt / 2)
        return np.array([0.3 + 0.2 * math.sin(middle), -0.1 * math.cos(2 * middle + 1)])

    x = np.zeros(4)
    for time in model.dt * np.arange(800):
        estimator.update(np.array([*x[:2], math.nan, math.nan]), time, time)
        u = -np.array([1.0, 0.2]) * x[2:]
        log.record(time, u)
        x = model.f(x, u + disturbance(time), np.zeros(2)).full().ravel()
    assert estimator.predict(time + model.dt) == pytest.approx(x, abs=1e-4)
    expected = [disturbance(time + k * model.dt) for k in range(7)]
    assert estimator.disturbance(time) == pytest.approx(np.array(expected), abs=1e-3)


@pytest.mark.slow
def test_an_estimator_unpickles_though_its_library_is_gone(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    data = pickle.dumps(estimator_of(load_scenario("rig"), compile=True)[0])
    shutil.rmtree(tmp_path / "mpr_ros", ignore_errors=True)
    code = (
        "e = pickle.load(sys.stdin.buffer); e.update(numpy.array([0.25, 0]), 0, 0); print(e.x[0])"
    )
    command = [sys.executable, "-c", f"import numpy, pickle, sys; {code}"]
    printed = subprocess.run(command, input=data, capture_output=True, check=True).stdout
    assert float(printed) == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("keys", "read", "on_input", "on_states"),
    [
        (TANKS, [1, 1], [True], [True]),
        (TANKS, [0, 1], [True], [False]),
        # Each of these parameters stands for one of the disturbances.
        (TANKS | {"estimator.parameters": ["leak"]}, [1, 1], [True], [False]),
        (TANKS | {"estimator.parameters": ["leak", "drain"]}, [1, 1], [False], [False]),
        # The shake is the second harmonic.
        (SHAKEN | {"model_parameters.shake": 1.0}, [1, 0], [True, True, False], []),
    ],
)
def test_only_the_disturbances_that_can_be_told_apart_are_kept(keys, read, on_input, on_states):
    unknowns = scenario_of(keys).unknowns
    turns = math.pi * 0.01 * np.arange(len(on_input))
    states, inputs = unknowns.detectable(np.array(read, bool), np.arange(unknowns.nw) < 2, turns)
    assert states.tolist() == on_states and inputs.tolist() == [on_input]


def test_messages_from_between_the_readings_count_at_their_own_times():
    estimator, _ = estimator_of(scenario_of(VALUE_ONLY | {"estimator.harmonics": [1]}))
    reference, random = Sine(0.7, 0.61, 2.0), np.random.default_rng(0)
    for time in 0.01 * np.arange(400):
        estimator.update(np.array([0.0, math.nan]), time, time)
        sent = time + random.uniform(-0.03, 0.009)
        estimator.update_signal(reference(sent) * [1, math.nan], sent)
    assert estimator.signal(4.2) == pytest.approx([*reference(4.2), 0.61], abs=1e-5)
    assert estimator._omega == pytest.approx(math.tau * 0.61, rel=1e-4), "the harmonics follow"
    assert not estimator.warnings()


@pytest.mark.parametrize(
    ("reference", "words"),
    [(Sine(math.nan, 0.5), "do not show exosignal 1"), (Sine(0.8, 2.4), "frequency is at the end")],
)
def test_an_estimate_that_fails_is_named(reference, words):
    estimator, _ = estimator_of(scenario_of(VALUE_ONLY))
    for time in 0.01 * np.arange(700):
        estimator.update(np.array([0.0, math.nan]), time, time)
        estimator.update_signal(reference(time), time)
        assert time > 6 or not estimator.warnings()
    assert words in estimator.warnings()[0]
