"""The rig's controller against MuJoCo, in one process and in simulated time."""

import json
import math
from importlib.util import find_spec

import numpy as np
import pytest

from mpr_ros import load_scenario
from mpr_ros.scenario.build import build_loop
from mpr_ros.scenario.designs import load_design
from support.bench import idle_loop, shared_scenario
from support.physics import BOUNDS, RIGS, Pendulum, as_controller, close_loop, record, steady
from support.pid import CORNERS, TUNED, pid

pytestmark = pytest.mark.skipif(not find_spec("mujoco"), reason="mujoco is not installed")


@pytest.fixture
def controller(shipped):
    return as_controller(idle_loop(shared_scenario("rig"), shipped("rig")))


@pytest.mark.slow
def test_it_tracks_below_a_milliradian_and_a_third_of_pid_without_chatter(controller):
    error, chatter = steady(close_loop(controller))
    assert error < 1e-3
    assert error < steady(close_loop(pid(*TUNED)))[0] / 3
    assert chatter < 0.03


@pytest.mark.parametrize("corner", CORNERS, ids=str)
@pytest.mark.slow
def test_it_is_stable_over_mass_delay_and_message_loss(controller, corner):
    """benchmarks/rig.py has the same corners for longer, and without loss."""
    error, chatter = steady(close_loop(controller, 20.0, 0.1, **corner))
    assert error < 3e-3 and chatter < 0.05


@pytest.mark.slow
def test_stalls_of_the_machine_hardly_show(controller):
    stalls = [(14.3, 0.045), (15.8, 0.02), (17.1, 0.045), (18.55, 0.03)]
    assert steady(close_loop(controller, stalls=stalls))[0] < 1e-3


@pytest.mark.slow
def test_upright_swings_up_and_tracks(shipped):
    controller = as_controller(build_loop(load_scenario("upright"), shipped("upright")), 0.3)
    assert steady(close_loop(controller), amplitude=0.3, centre=math.pi)[0] < 1e-3


def test_the_geared_rig_truly_sticks_until_it_breaks_away():
    def moved(torque):
        plant = Pendulum(**RIGS["geared"])
        plant.command(torque)
        plant.advance(1.0)
        return plant.angle

    assert moved(0.2) < 1e-5 and moved(0.22) > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["desk", "geared"])
@pytest.mark.long
def test_a_recording_and_a_bound_are_enough_to_track_within_a_count(name, mpr, tmp_path):
    rig, bound, log, output = RIGS[name], BOUNDS[name], tmp_path / "log.csv", tmp_path / "rig.yaml"
    np.savetxt(log, record(15.0, **rig), delimiter=",", header="time,position,command", comments="")
    status, printed, errors = mpr("identify", log, "-o", output, "--json", f"--set=u_max={bound}")
    assert status == 0, errors
    scenario = load_scenario(output)
    loop = build_loop(scenario, load_design(scenario))
    error, chatter = steady(close_loop(as_controller(loop), 16.0, **rig))
    assert error < Pendulum(**rig).count and chatter < 0.05 * bound and not loop.supervisor.fault
    expected = json.loads(printed)["validation"]
    assert expected["error"] / 2 < error < 2 * expected["worst_error"]
    assert chatter == pytest.approx(expected["chatter"], rel=0.3)
