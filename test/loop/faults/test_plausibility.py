"""Sensors that lie, and sound rigs that seem to, on MuJoCo in simulated time."""

import math
from importlib.util import find_spec

import numpy as np
import pytest

from mpr_ros import load_scenario
from mpr_ros.scenario.designs import load_design
from support import faults
from support.bench import NO_SEARCH, shared_scenario
from support.faults import Backwards, Drive, Frozen, Glitch, Healthy, Held, Pushed, Slipping

pytestmark = pytest.mark.skipif(not find_spec("mujoco"), reason="mujoco is not installed")
FAULTS = {
    "frozen": (Frozen, "frozen"),
    "jammed": (lambda: Held(300), "jammed"),
    "dead drive": (lambda: Drive(0), "drive"),
    "creeping": (lambda: Slipping(rate=-1.5), "slipping"),
    "jumped": (lambda: Slipping(jump=0.3), "jumped by 0.3"),
}
EXCITATION = {"law": "excitation"}
OPEN_ENVELOPE = {"envelope.min": -math.inf, "envelope.max": math.inf}


@pytest.fixture
def trial(shipped):
    def run(fault, onset, seconds, overrides=None, **options):
        scenario = shared_scenario("rig", {**NO_SEARCH, **(overrides or {})})
        return faults.run_trial(scenario, shipped("rig"), fault, onset, seconds, **options)

    return run


@pytest.mark.parametrize("onset", [1.5, 1.85])
@pytest.mark.parametrize("name", FAULTS)
@pytest.mark.slow
def test_a_fault_latches_within_half_a_second_and_names_its_cause(trial, name, onset):
    make, cause = FAULTS[name]
    result = trial(make(), onset, 0.5)
    assert result.after is not None and result.after > 0
    assert cause in result.fault and "pendulum_joint" in result.fault
    assert result.rows[-1, 2] == 0


@pytest.mark.parametrize("estimator", [True, False])
@pytest.mark.parametrize("fault", [Frozen, lambda: Drive(0)], ids=["frozen", "dead"])
@pytest.mark.slow
def test_a_fault_from_before_activation_latches(trial, fault, estimator):
    assert "stands still" in trial(fault(), 0, 0.5, {"estimator.enabled": estimator}).fault


@pytest.mark.parametrize("angle", [0.15, -0.3, 1.0])
def test_a_reading_frozen_off_a_set_point_latches_inside_the_bounds_too(trial, angle):
    result = trial(Frozen(), 0, 0.5, {"initial_exosignal": [0.0, 0.0]}, rig={"angle": angle})
    assert "stands still" in result.fault


@pytest.mark.parametrize("rig", [{}, {"delay": 0.025, "mass": 0.35, "counts": 512}], ids=str)
@pytest.mark.parametrize("fault", [Backwards(), Drive(-1)], ids=["encoder", "motor"])
@pytest.mark.slow
def test_a_reversed_sign_is_named_before_full_torque(trial, fault, rig):
    result = trial(fault, 0, 0.5, rig=rig)
    assert "joints.sign" in result.fault and "joints.torque_constant" in result.fault
    assert np.abs(result.rows[:, 2]).max() <= 0.6 * 2


def test_a_sound_rig_gets_full_torque_within_a_tenth_of_a_second(trial):
    assert trial(Healthy(), 0, 0.1).rows[:, 2].max() == 2


def test_a_slip_from_the_start_latches_once_it_ends_tracking(trial):
    result = trial(Slipping(rate=-0.5), 0, 5)
    assert result.after > 1 and "keeps forcing pendulum_joint" in result.fault


@pytest.mark.parametrize("estimator", [True, False])
@pytest.mark.slow
def test_isolated_outliers_are_counted_and_give_no_kick(trial, estimator):
    overrides = {"estimator.enabled": estimator}
    clean = trial(Healthy(), 1, 1, overrides)
    assert clean.loop.sensors.outliers == 0
    for size in (0.15, -0.3, 1.0, 3.0):
        spoilt = trial(Glitch(size), 1, 1, overrides)
        assert not spoilt.fault, size
        # The speed that is the difference of the readings is wrong twice.
        assert spoilt.loop.sensors.outliers == (3 if estimator else 6), size
        assert np.abs(spoilt.rows - clean.rows)[:, 1].max() < 3e-3, size


def test_the_switch_turns_it_all_off(trial):
    off = {"plausibility.enabled": False}
    result = trial(Frozen(), 0, 1, off)
    assert not result.fault and result.rows[0, 2] == 2
    assert trial(Glitch(0.05), 0.5, 0.2, off).loop.sensors.outliers == 0


@pytest.mark.parametrize("onset", [0, 1.1, 1.6])
@pytest.mark.parametrize(
    "push", [(-2, 0.1), (2, 0.2), (-2, 0.3), (6, 0.02), (0.6, math.inf)], ids=str
)
@pytest.mark.slow
def test_a_brief_push_or_a_new_load_does_not_stop_it(trial, push, onset):
    assert not trial(Pushed(*push), onset, 0.9).fault


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 18, 74, 109, 112, 140, 1017, 1128])
def test_no_ordeal_stops_a_sound_rig(shipped, seed):
    """benchmarks/faults.py draws hundreds more."""
    overrides, arguments = faults.ordeal(seed)
    result = faults.run_trial(load_scenario("rig", overrides), shipped("rig"), **arguments)
    assert not result.fault


@pytest.mark.slow
def test_the_time_to_latch_does_not_depend_on_the_rigs_size(trial):
    scale = 0.01
    base = load_scenario("rig")
    keys = ["u_min", "u_max", "estimator.input_noise", "estimator.drift", "estimator.limit"]
    overrides = {key: scale * base[key][0] for key in [*keys, "excitation.amplitude"]}
    body = {"inertia": 0.045, "gravity_torque": 1.4715, "friction": 0.0225}
    overrides |= {f"model_parameters.{key}": scale * value for key, value in body.items()}
    overrides |= {**NO_SEARCH, "solver.compile": False}
    scenario = load_scenario("rig", {**overrides, "weights.input": 0.03 / scale**2})
    design = load_design(scenario, redesign_stale=True)
    rig = {"mass": 0.6 * scale, "coulomb": 0.02 * scale, "damping": 0.0225 * scale}
    for make in (Frozen, lambda: Drive(0)):
        scaled = faults.run_trial(scenario, design, make(), 1.2, 0.5, rig=rig)
        assert scaled.after == pytest.approx(trial(make(), 1.2, 0.5).after, abs=0.04)


@pytest.mark.slow
def test_staying_at_a_tight_bound_warns_and_does_not_stop(trial):
    tight = {"u_min": -0.2, "u_max": 0.2, "excitation.amplitude": 0, "solver.global_search": True}
    result = trial(Healthy(), 0, 3, tight, rig={"breakaway": 0.03})
    assert not result.fault and "sits at a bound" in result.loop.monitor.warnings()[0]
    assert trial(Healthy(), 0, 1).loop.monitor.warnings() == []


def test_an_encoder_that_stops_dead_ends_the_excitation(trial):
    angle = trial(Healthy(), 0, 2.5, EXCITATION).rows[:, 1]
    fastest = 0.01 * np.abs(np.diff(angle)).argmax()
    assert "stopped dead" in trial(Frozen(), fastest, 0.5, EXCITATION).fault


@pytest.mark.parametrize("friction", [0.15, 1.0])
def test_friction_does_not_end_the_excitation_but_no_motion_warns(trial, friction):
    result = trial(Healthy(), 0, 5, EXCITATION, rig={"coulomb": friction, "breakaway": friction})
    assert not result.fault
    assert any("does not move" in text for text in result.loop.monitor.warnings()) == (
        friction == 1
    )


@pytest.mark.slow
@pytest.mark.parametrize(("speed", "onset"), [(3, 1.5), (-3, 1.51), (1.5, 1.53), (-5, 1.54)])
@pytest.mark.parametrize("size", [0.0, 0.3])
def test_a_knock_on_an_upright_pendulum_is_no_slip(shipped, size, speed, onset):
    scenario = shared_scenario("upright", {"initial_exosignal": [size, 0], **OPEN_ENVELOPE})
    rig = {"angle": math.pi - 0.01, "counts": 2**17}
    trial = faults.run_trial(
        scenario, shipped("upright"), faults.Knocked(speed), onset, 0.8, rig=rig
    )
    assert not trial.fault and len(trial.rows) == round((onset + 0.8) / 0.01) + 1


@pytest.mark.slow
def test_a_coarse_encoder_that_freezes_in_a_small_swing_latches(trial):
    overrides = {"initial_exosignal": [0.25, 0], "estimator.measurement_noise": 3.5e-3}
    overrides |= {"u_min": -20, "u_max": 20}
    assert "stands still" in trial(Frozen(), 2, 0.8, overrides, rig={"counts": 512}).fault
