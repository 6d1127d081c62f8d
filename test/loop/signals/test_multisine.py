"""The excitation of a mechanism, on MuJoCo's, from a URDF whose masses are wrong."""

import math

import numpy as np
import pytest

from mpr_ros import FileError, load_scenario
from mpr_ros.model.mechanism.dynamics import mass_at
from mpr_ros.scenario.build import build_reference
from support.mechanisms import ARM, CASES, close_loop, machine_for, with_wrong_masses

SHORT_RAIL = CASES["cartpole"].urdf.replace('lower="-0.5" upper="0.5"', 'lower="-0.03" upper="0.1"')
BRIEF = {"solver.compile": False, "excitation.duration": 8.0, "reference.blend": 1.0}


@pytest.fixture
def exciting(tmp_path):
    def load(text, **keys):
        (path := tmp_path / "cad.urdf").write_text(with_wrong_masses(text))
        return load_scenario(path, {"law": "excitation", **BRIEF, **keys})

    return load


def test_no_two_joints_move_alike_and_each_keeps_to_its_range(exciting):
    keys = {"model_parameters.pose": [0, 1.0, 0], "excitation.range": [0.2, 0, 0]}
    reference = build_reference(exciting(ARM.read_text(), **keys, **{"excitation.duration": 30}))
    moves = reference.values - [0, 1.0, 0]
    # The shoulder's limit is 0.2 rad from the pose.
    assert (np.abs(moves).max(axis=0) <= np.array([0.2, 0.1, 0.8]) + 1e-9).all()
    assert (np.abs(moves).max(axis=0) > [0.1, 0.05, 0.3]).all()
    assert moves[[0, -1]] == pytest.approx(0, abs=1e-12)
    assert np.abs(np.corrcoef(moves.T) - np.eye(3)).max() < 0.3


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"model_parameters.pose": [0, 1.3, 0]}, "envelope leaves 'shoulder' no room"),
        ({"u_min": -5.0}, "input's range leaves 'shoulder' no room"),
    ],
)
def test_a_pose_that_cannot_be_held_is_refused(exciting, keys, words):
    with pytest.raises(FileError, match=words):
        build_reference(exciting(ARM.read_text(), **keys))


@pytest.mark.slow
def test_a_cart_stays_on_a_short_rail_with_its_pole_hanging(exciting):
    pytest.importorskip("mujoco")
    scenario = exciting(SHORT_RAIL, **{"model_parameters.pose": [0.02, math.pi]})
    loop, run = close_loop(scenario, machine_for(scenario, SHORT_RAIL, [0, 0]), 10.0)
    cart, pole = run["position"].T
    assert not loop.supervisor.fault and np.abs(cart - 0.02).max() < 0.035
    assert np.ptp(cart) > 0.025 and 0.05 < np.abs(pole).max() < 0.8


@pytest.mark.long
def test_an_arm_with_unknown_rotors_is_held_up_throughout_and_after(exciting):
    pytest.importorskip("mujoco")
    scenario = exciting(ARM.read_text(), **{"model_parameters.pose": [0, -0.6, 1.0]})
    machine = machine_for(scenario, ARM.read_text(), armature=[0.3, 0.3, 0.1])
    loop, run = close_loop(scenario, machine, 11.0)
    away = np.abs(run["position"] - [0, -0.6, 1.0])
    assert not loop.supervisor.fault and away.max() < 1.0 and (away.max(axis=0) > 0.3).all()
    assert away[-1].max() < 0.3


@pytest.mark.long
def test_a_rotor_that_the_urdf_lacks_is_no_weak_drive(exciting):
    pytest.importorskip("mujoco")
    text = CASES["furuta"].urdf
    scenario = exciting(text)
    inertia = mass_at(scenario.model.mechanism, np.zeros(2))[0, 0]
    loop, run = close_loop(scenario, machine_for(scenario, text, armature=[5 * inertia, 0]), 10.0)
    assert not loop.supervisor.fault and 0.3 < np.abs(run["position"][:, 0]).max() < 1.5


@pytest.mark.slow
def test_under_a_low_bound_a_reversed_motor_stops_well_before_the_end_of_the_rail(exciting):
    pytest.importorskip("mujoco")
    keys = {"joints.torque_constant": -1, "u_min": -3, "u_max": 3}
    scenario = exciting(CASES["cartpole"].urdf, **keys)
    loop, _ = close_loop(scenario, machine := machine_for(scenario, CASES["cartpole"].urdf), 10.0)
    machine.advance(machine.time + 3.0)
    assert "cart_joint moves against the command" in loop.supervisor.fault
    assert abs(machine.position[0]) < 0.25


@pytest.mark.slow
def test_a_joint_that_friction_holds_while_its_command_reverses_is_no_fault(exciting):
    pytest.importorskip("mujoco")
    text = ARM.with_name("scara.urdf").read_text()
    keys = {"excitation.duration": 30.0, "reference.blend": 3.0}
    scenario = exciting(text, **keys, **{"model_parameters.pose": [0, 1.0, 0.1, 0]})
    loop, run = close_loop(scenario, machine_for(scenario, text), 7.0)
    assert not loop.supervisor.fault
    assert np.ptp(run["encoders"][615:640, 3]) < 2e-3 < np.ptp(run["command"][615:640, 3])


@pytest.mark.long
def test_a_ball_is_steered_along_its_beam_and_never_rolls_off(exciting):
    pytest.importorskip("mujoco")
    text = ARM.with_name("ball_and_beam.urdf").read_text()
    scenario = exciting(text)
    loop, run = close_loop(scenario, machine_for(scenario, text, [0, 0.1]), 12.0)
    beam, ball = run["position"].T
    assert not loop.supervisor.fault and np.abs(ball).max() < 0.3 and np.abs(beam).max() < 0.4
    assert np.ptp(ball[200:]) > 0.1 and np.ptp(ball[-100:]) < 0.02
