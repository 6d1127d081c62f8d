"""Closed loops on signals that nobody measures, and on wrong models."""

import math
from functools import cache
from importlib.util import find_spec

import numpy as np
import pytest

from mpr_ros import load_scenario, simulate
from mpr_ros.scenario.build import build_loop
from mpr_ros.scenario.designs import load_design
from mpr_ros.scenario.watching import build_telemetry
from mpr_ros.simulation.plant import SimulatedPlant
from support.bench import NO_SEARCH, idle_loop, shared_scenario
from support.unmeasured import (
    PLANTS,
    SHAKEN,
    TANKS,
    VALUE_ONLY,
    ShakenRig,
    Simulated,
    Sine,
    close_loop,
    regulating,
    scenario_of,
    steady,
)

pytestmark = pytest.mark.slow
needs_mujoco = pytest.mark.skipif(not find_spec("mujoco"), reason="mujoco is not installed")
TRUE = "simulator.model_parameters."
INTERPRETED = {"solver.compile": False, **NO_SEARCH}


@cache
def designed(name):
    scenario = scenario_of(
        {"shaken": SHAKEN, "value": VALUE_ONLY, "tanks": TANKS}[name] | NO_SEARCH
    )
    return scenario, load_design(scenario)


@needs_mujoco
@pytest.mark.parametrize("shake", [Sine(0.4, 1.56, 1.0), Sine(0.15, 1.04, 4.0, drift=0.01)])
def test_a_shaken_pendulum_tracks_within_a_milliradian_and_starts_gently(shake):
    loop = idle_loop(*designed("shaken"))
    errors, inputs = close_loop(ShakenRig(Sine(0.5, 0.5), shake), regulating(loop), 0.01, 8)
    assert steady(errors) < 1e-3 and not loop.supervisor.fault
    assert np.abs(inputs[:400]).max() < 1.25 * np.abs(inputs[400:]).max()
    sample = build_telemetry(designed("shaken")[0], loop).read(7.99, inputs[-1:])
    value, deviation = sample["parameter shake"]
    assert value == pytest.approx(shake.frequency * (1 + 8 * shake.drift), abs=min(deviation, 0.05))
    assert sample["exosignal"][2] == pytest.approx(shake(7.99)[0], abs=sample["exosignal_std"][2])


@needs_mujoco
@pytest.mark.parametrize("reference", [Sine(0.8, 0.6, 0.3), Sine(0.5, 0.4, 2.0, drift=0.01)])
def test_a_reference_of_unknown_frequency_is_followed_from_its_value_alone(reference):
    loop = idle_loop(*designed("value"))
    errors, inputs = close_loop(ShakenRig(reference), regulating(loop), 0.01, 6)
    assert steady(errors) < 1e-3 and np.abs(inputs).max() < 1.0 and not loop.supervisor.fault


def test_the_winch_rejects_waves_from_one_sensor_and_does_so_again(shipped):
    scenario = load_scenario("winch", {"simulator.duration": 40, **NO_SEARCH})
    run = simulate(scenario, shipped("winch"))
    assert run.summary()["max_abs_error"] < 0.003 * 1.5 and not run.fault + run.warning
    again = simulate(scenario.changed({"simulator.duration": 5}), shipped("winch"))
    assert (again.u == run.u[:100]).all()


def test_a_frozen_sensor_does_not_pass_for_a_perfect_rejection(shipped):
    scenario = shared_scenario("winch", NO_SEARCH)
    controller, frozen = regulating(loop := idle_loop(scenario, shipped("winch"))), []

    def freezing(time, readings, w):
        if time < 20:
            frozen[:] = [readings]
            assert not loop.warnings()
        return controller(time, frozen[0], w)

    close_loop(Simulated(scenario), freezing, 0.05, 30)
    assert "may be frozen" in loop.warnings()[-1]


def test_the_winch_locks_on_though_a_load_of_the_wrong_mass_starts_with_a_bounce(shipped):
    keys = {"simulator.duration": 40, "initial_exosignal": [1.117, 0.294], **NO_SEARCH}
    run = simulate(load_scenario("winch", keys), shipped("winch"))
    assert run.summary()["rms_error"] < 0.003 * 1.1 and not run.fault


@pytest.mark.parametrize(
    ("keys", "tolerance"),
    [
        ({TRUE + "leak": 0.1}, 1e-7),
        ({TRUE + "hole": 0.1, "simulator.measurement_noise": 2e-4}, 1e-3),
        ({TRUE + "hole": 0.1, "simulator.hidden_state": [0]}, 1e-3),
        ({TRUE + "leak": 0.1, "model_parameters.gauge": True, **INTERPRETED}, 1e-3),
        ({TRUE + "hole": 0.1, "estimator.parameters": ["hole"], **INTERPRETED}, 1e-4),
    ],
    ids=["steady leak", "hole", "one level", "one flow", "as a parameter"],
)
def test_leaking_tanks_track_and_do_not_stop(keys, tolerance):
    scenario, design = designed("tanks")
    run = simulate(scenario.changed({"simulator.duration": 30, **keys}), design)
    assert run.summary()["rms_error"] < tolerance and not run.fault + run.warning


def test_empty_tanks_whose_model_has_no_slope_do_not_overflow_the_estimate():
    (scenario, design), loops = designed("tanks"), []
    scenario = scenario.changed({"initial_state": [0, 0], "simulator.duration": 15})
    run = simulate(scenario, design, on_step=lambda loop, time, u: loops.append(loop))
    assert not loops[0].counts.dropped_messages and abs(run.y[-1, 0]) < 1e-4


def test_the_default_noises_give_the_same_loop_in_any_units():
    def inputs(metre, second):
        keys = {"model_parameters.metre": metre, "model_parameters.second": second}
        keys |= {"initial_state": [0.9 * metre, 1.1 * metre], "simulator.duration": 6 * second}
        keys |= {"initial_exosignal": [0.2 * metre, 0], "terminal.manifold": "series", "degree": 1}
        keys |= {"simulator.hidden_exosignal": [1], "estimator.parameters": ["omega"]}
        keys |= {TRUE + "hole": 0.1, TRUE + "omega": 0.6, **INTERPRETED}
        return simulate(scenario_of(TANKS | keys)).u

    assert inputs(1e3, 100.0) == pytest.approx(inputs(1.0, 1.0), abs=1e-4)


@pytest.mark.parametrize(("seed", "hidden"), [(0, []), (1, [2]), (2, [2, 3])])
def test_tracking_is_offset_free_wherever_a_load_enters(seed, hidden):
    keys = {"model": f"{PLANTS}:random_linear", "model_parameters.seed": seed, TRUE + "load": 0.3}
    keys |= {"estimator.enabled": True, "simulator.hidden_state": hidden, "initial_exosignal": [1]}
    keys |= {"weights.input": 0.1, "weights.state": 0.0, "terminal.manifold": "series", "degree": 1}
    keys |= {"simulator.samples_per_period": 1, "estimator.state_drift": 1, **INTERPRETED}
    run = simulate(scenario_of(keys))
    assert np.abs(run.y[-1]).max() < 1e-6 and not run.fault


def test_an_offset_of_a_passive_joints_encoder_leaves_no_error(shipped):
    scenario = load_scenario("cartpole_rig", {"initial_state": [0, math.pi, 0, 0], **NO_SEARCH})
    plant, rows = SimulatedPlant(scenario), []
    controller = regulating(build_loop(scenario, shipped("cartpole_rig")))
    for time in 0.01 * np.arange(1000):
        plant.advance(time)
        plant.command(controller(time, plant.measure() + np.array([0, 0.02, 0, 0]), plant.w))
        rows.append(plant.output()[0])
    assert steady(np.array(rows)) < 3e-3


def test_a_sensor_that_feels_the_input_is_used_beside_the_encoder():
    keys = {"model": f"{PLANTS}:accelerometer", "initial_exosignal": [0.3, 0], TRUE + "shake": 1.5}
    keys |= {"simulator.hidden_exosignal": [0, 1], "simulator.delay": 0.01, "degree": 1}
    keys |= {"simulator.measurement_noise": [2e-4, 0, 0.02], "simulator.samples_per_period": 1}
    run = simulate(scenario_of(SHAKEN | keys | INTERPRETED | {"simulator.duration": 4}))
    assert run.summary()["rms_error"] < 1e-3 and not run.fault


@needs_mujoco
def test_a_retuned_loop_keeps_what_it_has_learnt():
    scenario, design = designed("shaken")
    loop, rig = idle_loop(scenario, design), ShakenRig(Sine(0.5, 0.5), Sine(0.3, 1.56))
    new, controller = idle_loop(scenario, design), regulating(loop)

    def retuning(time, readings, w):
        if round(100 * time) == 400:
            loop.take_over(new, time, 0.5)
        return controller(time, readings, w)

    assert np.abs(close_loop(rig, retuning, 0.01, 5)[0][350:]).max() < 2e-3
    assert loop.observer is new.observer
