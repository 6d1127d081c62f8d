"""Scenarios whose model is a URDF, and joints that are not the first or not angles."""

import math

import numpy as np
import pytest

from mpr_ros import FileError, load_scenario, simulate
from mpr_ros.scenario.build import build_joints, build_reference
from mpr_ros.scenario.checks import check_scenario
from mpr_ros.scenario.designs import make_design, terminal_path
from mpr_ros.scenario.scenario import config_folder
from mpr_ros.simulation.plant import SimulatedPlant
from support.mechanisms import ARM
from support.trees import joint, link, robot, square_arm

CART, ACROBOT = (config_folder() / f"{name}_rig.urdf" for name in ("cartpole", "acrobot"))
INF = math.inf
QUICK = {"solver.compile": False, "solver.global_search": False}


def test_the_urdf_gives_the_defaults_and_the_scenario_outranks_them():
    cart = load_scenario(CART)
    assert (cart["joints.names"], cart["joints.wrap"]) == (["cart_joint", "pole_joint"], [0, 1])
    assert (cart["u_min"], cart["u_max"], cart["friction_feedforward"]) == ([-15], [15], [0.4])
    assert cart.envelope[1].tolist() == [0.5, INF, 4, INF]
    assert cart.state_bounds[1] == pytest.approx([0.425, INF, 3.4, INF])
    assert cart.dry_friction.tolist() == [0.4, 0.0001]
    own = cart.changed({"u_max": 3, "envelope.max": [0.2, INF, INF, INF], "joints.names": []})
    assert (own["u_max"], own.state_bounds[1][0], own.model.nx) == ([3], 0.17, 4)


def test_a_urdf_does_not_share_the_coefficient_file_of_the_scenario_beside_it():
    names = {terminal_path(load_scenario(name)).name for name in (CART, "cartpole_rig")}
    assert names == {"cartpole_rig.urdf.terminal.yaml", "cartpole_rig.terminal.yaml"}


def test_dry_friction_at_a_passive_joint_brings_it_to_rest_as_coulombs_law_says():
    keys = {"initial_state": [0, 0.1, 0, 0], "simulator.coulomb_friction": 1e3}
    plant = SimulatedPlant(load_scenario(CART, keys | {"simulator.passive_friction": 0.01}))
    weight = 0.15 * 9.81 * 0.3
    plant.advance(math.pi * math.sqrt(0.018 / weight))
    assert plant.x[1] == pytest.approx(-0.1 + 2 * 0.01 / weight, rel=0.1)


def test_joints_are_locked_ordered_and_driven_as_named(tmp_path):
    keys = {"joints.names": ["elbow", "waist"], "joints.driven": ["waist", "elbow"]}
    load_scenario(ARM, keys | {"model": str(ARM)}).save(path := tmp_path / "arm.yaml", "")
    arm = load_scenario(path, {"joints.sign": [1, -1], "model_parameters.tracked": "elbow"})
    assert (arm.model.nx, arm.model.driven, arm["u_max"]) == (4, (1, 0), [30, 15])
    assert arm.model.linear.H.tolist() == [[1, 0, 0, 0]]
    assert build_joints(arm).command_scale.tolist() == [-1, 1]


def test_a_function_that_reads_a_urdf_gets_its_defaults_and_keeps_its_joints(tmp_path):
    code = f"from mpr_ros import Model\nmodel = Model.from_urdf({str(ACROBOT)!r})\n"
    (tmp_path / "own.py").write_text(code)
    (path := tmp_path / "own.yaml").write_text("model: own.py\n")
    assert load_scenario(path)["joints.driven"] == ["elbow_joint"]
    with pytest.raises(FileError, match="differ from the model's own"):
        load_scenario(path, {"joints.names": ["elbow_joint", "shoulder_joint"]})


@pytest.mark.slow
def test_a_driven_joint_that_is_not_tracked_is_still_regulated():
    keys = {"model_parameters.tracked": "shoulder", "model_parameters.pose": [0, -0.6, 1], **QUICK}
    keys |= {"initial_exosignal": [0.1, 0], "initial_state": [0.5, -0.6, 1, 0, 0, 0]}
    run = simulate(load_scenario(ARM, keys))
    assert not run.fault and abs(run.y[-1]) < 1e-3 and abs(run.x[-1, 0]) < 0.1


def test_a_python_model_may_drive_its_second_joint():
    keys = {"joints.driven": "pendulum_joint", "joints.sign": [1, -1]}
    scenario = load_scenario("furuta", keys | {"simulator.coulomb_friction": 0.1})
    assert build_joints(scenario).command_scale == [-1]
    assert scenario.dry_friction.tolist() == [0, 0.1]
    with pytest.raises(FileError, match=r"joints\.driven names 'arm'"):
        load_scenario("furuta", {"joints.driven": "arm"})


def test_a_prismatic_joint_never_wraps_and_its_counts_are_in_a_metre():
    keys = {"joints.wrap": True, "simulator.encoder_counts": 100, "initial_state": [0.123, 1, 0, 0]}
    for name in ("cartpole", CART):
        scenario = load_scenario(name, keys | {"joints.names": ["cart_joint", "pole_joint"]})
        assert scenario.per_joint("joints.wrap").tolist() == [0, 1]
        assert SimulatedPlant(scenario).measure()[:2] == pytest.approx([0.12, 16 * math.tau / 100])


def test_a_reference_in_millimetres_is_converted_for_a_cart(tmp_path):
    (path := tmp_path / "move.csv").write_text("time,cart (mm)\n0,0\n1,250\n")
    scenario = load_scenario(CART, {"reference.enabled": True, "reference.file": str(path)})
    assert build_reference(scenario).values[-1] == [0.25]


@pytest.mark.slow
@pytest.mark.parametrize(("metres", "kilograms"), [(1e-3, 1e-3), (100.0, 1e5)])
def test_a_cart_of_any_size_balances_and_tracks_untuned(tmp_path, metres, kilograms):
    """The same motion in other units, so it must have the same figures in those."""
    seconds, moments = math.sqrt(metres), (1e-3 * kilograms * metres**2,) * 3
    rail = {"effort": 20 * kilograms, "span": metres, "speed": 5 * metres / seconds}
    (path := tmp_path / "cart.urdf").write_text(
        robot(
            joint("x", "base", "cart", "prismatic", axis=(1, 0, 0), **rail),
            link("cart", kilograms, (0, 0, 0), moments),
            joint("q", "cart", "pole", effort=0, speed=0),
            link("pole", 0.2 * kilograms, (0, 0, -0.5 * metres), moments),
        )
    )
    keys = {"period": 0.02 * seconds, "simulator.duration": 8 * seconds, **QUICK}
    keys |= {"model_parameters.pose": [0, 3.14159], "model_parameters.frequency": 0.3 / seconds}
    run = simulate(load_scenario(path, keys | {"initial_exosignal": [0.3 * metres, 0]}))
    assert not run.fault and not run.failed_solves
    assert run.summary()["max_abs_error"] < 1e-6 * metres


@pytest.mark.slow
def test_an_arm_follows_a_reference_for_each_joint_within_its_speed_limits(tmp_path):
    (path := tmp_path / "move.csv").write_text("time,a,b\n0,0,0\n0.1,-2,1.5\n")
    keys = {"reference.enabled": True, "reference.file": str(path), "reference.blend": 0, **QUICK}
    keys |= {"joints.names": ["waist", "elbow"], "simulator.coulomb_friction": 0.0}
    run = simulate(
        load_scenario(ARM, keys | {"friction_feedforward": 0, "simulator.duration": 1.5})
    )
    assert not run.fault and run.x[-1, 0] == pytest.approx(-2, abs=1e-3)
    assert run.x[-1, 1] == pytest.approx(1.5, abs=0.2)
    assert np.abs(run.x[:, 2]).max() == pytest.approx(0.85 * 8, rel=1e-3)


@pytest.mark.slow
def test_a_signal_beyond_a_joints_limit_fails_the_check():
    keys = {"joints.names": "shoulder", "model_parameters.frequency": 0.2, **QUICK}
    fine, wide = (load_scenario(ARM, keys | {"initial_exosignal": [a, 0]}) for a in (1.1, 1.3))
    assert all(finding.ok for finding in check_scenario(fine))
    assert "state 1 out of its envelope" in check_scenario(wide)[-1].text


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 9, 11, 14, 18])
@pytest.mark.long
def test_the_couplings_that_rounded_right_angles_leave_do_not_spoil_the_design(tmp_path, seed):
    (path := tmp_path / "arm.urdf").write_text(square_arm(seed, 2 + seed % 3))
    scenario = load_scenario(path, {"initial_exosignal": [0.3, 0]})
    assert scenario.model.integration.accurate
    assert make_design(scenario).terminal.exact.error < 1e-9
