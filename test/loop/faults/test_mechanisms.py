"""Pushes and faults on mechanisms in MuJoCo, whose fine encoders show every detail of a push."""

import math

import pytest

from support.bench import shared_scenario
from support.fault_plants import Mechanism, run_plant_trial
from support.faults import Drive, Pushed, Slipping
from support.mechanisms import CASES

pytestmark = pytest.mark.slow


@pytest.fixture
def trial(shipped):
    pytest.importorskip("mujoco")

    def run(name, event, onset, entry=0):
        scenario = shared_scenario(f"{name}_rig")
        plant = Mechanism(scenario, CASES[name].urdf)
        return run_plant_trial(scenario, shipped(f"{name}_rig"), plant, event, onset, 1.3, entry)

    return run


def test_a_load_that_starts_between_samples_is_no_slip(trial):
    assert not trial("cartpole", Pushed(1.875, math.inf), 2.5).fault


def test_a_slow_push_on_one_joint_is_no_slip_of_another(trial):
    assert not trial("furuta", Pushed(0.2 / 6, 1.0, smooth=True), 3.6).fault


def test_a_creep_of_the_passive_joints_encoder_is_named(trial):
    found = trial("cartpole", Slipping(rate=1.0), 2.5, entry=1)
    assert "the reading of pole_joint has begun to stray" in found.fault and 0 < found.after < 0.5


def test_a_dead_drive_is_found(trial):
    assert 0 < trial("furuta", Drive(0), 2.5).after < 0.6
