"""From a wrong URDF and one recording to tracking, against MuJoCo. benchmarks/rig.py has more."""

import math

import numpy as np
import pytest

from mpr_ros import InputError, load_scenario
from mpr_ros.commissioning.identified import Identified
from mpr_ros.commissioning.tuning.tune import tune
from support.mechanisms import ARM, CASES, close_loop, machine_for, record, steady_error

pytestmark = pytest.mark.slow
COUNT = math.tau / 4096


def as_in_its_urdf(scenario):
    bodies = scenario.model.mechanism.bodies
    steps = np.full(len(bodies), COUNT)
    return Identified(
        joints=tuple(scenario["joints.names"]),
        model={},
        dry_friction=np.array([body.friction for body in bodies]),
        offset=0 * steps,
        delay=0.01,
        delay_error=5e-4,
        relative_error=0.01,
        unexplained=0.03,
        encoder_step=steps,
        position_noise=steps / math.sqrt(12),
        largest_effort=np.full(scenario.model.nu, 1e3),
        sample_rate=100.0,
    )


@pytest.mark.long
def test_a_furuta_pendulum_swings_up_and_tracks_within_five_milliradians(
    tmp_path, mpr, brief_validation
):
    pytest.importorskip("mujoco")
    case, offset, output = CASES["furuta"], np.array([0.0, 0.02]), tmp_path / "fit.yaml"
    log = record(cad := case.write(tmp_path, "furuta"), case.urdf, case.start, offset=offset)
    status, _, errors = mpr("identify", log, "--scenario", cad, "--output", output)
    assert status == 0, errors
    scenario = load_scenario(output)
    loop, run = close_loop(scenario, machine_for(scenario, case.urdf, [0, 0], offset=offset), 15.0)
    assert not loop.supervisor.fault and steady_error(run, 10.0) < 5e-3
    assert np.cos(run["position"][-1000:, 1]).max() < -0.99


@pytest.mark.long
def test_an_arm_keeps_its_urdfs_limits_and_bears_commands_that_come_later(
    tmp_path, brief_validation
):
    pytest.importorskip("mujoco")
    keys = {"joints.names": ["elbow", "shoulder"], "model_parameters.pose": [1.0, 1.0]}
    base = load_scenario(ARM, keys)
    tuned = tune(base, as_in_its_urdf(base), tmp_path / "arm.yaml")
    scenario = tuned.scenario
    assert not tuned.problem and scenario["u_max"] == [15, 40]
    assert np.array_equal(scenario.envelope, base.envelope)
    # The shoulder's limit is 0.2 rad from the pose.
    assert 0.15 < scenario["initial_exosignal"][0] <= 0.18
    two = ARM.read_text().replace('name="waist" type="revolute"', 'name="waist" type="fixed"')
    for delay, most in ((0.01, 1e-3), (0.025, 3e-3)):
        machine = machine_for(scenario, two, delay=delay)
        loop, run = close_loop(scenario, machine, 8.0, tuned.design)
        assert not loop.supervisor.fault and (steady_error(run, 2.0) < most).all()


def test_a_pose_beyond_the_limits_is_refused(tmp_path):
    base = load_scenario(ARM, {"model_parameters.pose": [0, 1.5, 0]})
    with pytest.raises(InputError, match=r"'shoulder' at 1\.5 rad, outside its envelope"):
        tune(base, as_in_its_urdf(base), tmp_path / "arm.yaml")


@pytest.mark.long
def test_a_swing_up_may_take_any_number_of_turns_but_not_any_speed(tmp_path, brief_validation):
    (path := tmp_path / "pendubot.urdf").write_text(CASES["pendubot"].urdf)
    base = load_scenario(path, {"model_parameters.pose": [math.pi, 0.0]})
    tuned = tune(base, as_in_its_urdf(base), tmp_path / "pendubot.yaml")
    assert not tuned.problem
    assert np.abs(tuned.scenario.envelope).tolist() == [[math.inf, math.inf, 40, math.inf]] * 2
