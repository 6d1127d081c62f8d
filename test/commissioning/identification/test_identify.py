import json
import math

import numpy as np
import pytest

from benchmarks.identification import mujoco_fits, record_in_mujoco
from mpr_ros import load_scenario
from mpr_ros.loop.laws.excitation import Excitation
from mpr_ros.scenario.build import build_joints, build_law, build_loop
from mpr_ros.scenario.designs import load_design
from support.physics import as_controller, close_loop, steady

INERTIA, GRAVITY_TORQUE = 0.6 * 0.3**2, 0.6 * 9.81 * 0.3


@pytest.fixture(scope="module")
def rows():
    pytest.importorskip("mujoco")
    return record_in_mujoco(build_law(load_scenario("rig", {"law": "excitation"}), None))


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(rows, header="time,position,command"):
    np.savetxt("log.csv", rows, delimiter=",", header=header, comments="", fmt="%.6f")


def assert_recovers(mpr, log, *options):
    status, output, errors = mpr("identify", log, "--json", *options)
    assert status == 0, errors
    fit = json.loads(output)
    assert fit["inertia"] == pytest.approx(INERTIA, rel=0.05)
    assert fit["gravity_torque"] == pytest.approx(GRAVITY_TORQUE, rel=0.05)
    assert fit["delay"] == pytest.approx(0.01, abs=0.002)
    return fit


@pytest.mark.long
def test_the_fit_becomes_a_scenario_that_tracks(rows, mpr, tmp_path):
    save(rows)
    fit = assert_recovers(mpr, "log.csv", "--set", "u_min=-2", "--set", "u_max=2")
    assert fit["friction"] == pytest.approx(0.0225, rel=0.2)
    assert fit["coulomb_friction"] == pytest.approx(0.02, rel=0.2)
    assert (tmp_path / "log_rig.png").read_bytes().startswith(b"\x89PNG")
    scenario = load_scenario("log_rig.yaml", {"solver.compile": False})
    loop = build_loop(scenario, load_design(scenario))
    assert steady(close_loop(as_controller(loop)))[0] < 1e-3
    status, _, errors = mpr("identify", "log.csv")
    assert status == 2 and "--force" in errors


@pytest.mark.long
def test_a_geared_reversed_drive_that_takes_a_current_is_handled(rows, mpr, brief_validation):
    save(rows * [1, 30 / math.tau, -4000] + [0, 7, 0], "time,position (turns),current (mA)")
    geared = ["--set", "joints.gear_ratio=30", "--from", 2, "--to", 25]
    assert "has a current" in mpr("identify", "log.csv", *geared)[2]
    errors = mpr("identify", "log.csv", *geared, "--set", "joints.torque_constant=0.25")[2]
    assert "joints.torque_constant=-0.25" in errors
    settings = ["--set", "joints.torque_constant=-0.25", "--set", "solver.global_search=false"]
    assert_recovers(mpr, "log.csv", *geared, *settings)
    scenario = load_scenario("log_rig.yaml")
    joints = build_joints(scenario)
    assert joints.read(joints.names, [7 * math.tau + 15], [])[0] == pytest.approx(0.5, abs=1e-3)
    assert joints.command_scale == [-4] and scenario["joints.wrap"] == [False]


@pytest.mark.parametrize(
    ("position", "command", "advice"),
    [("rad", "N", "joints.gear_ratio"), ("m", "Nm", "joints.torque_constant")],
)
def test_a_cart_logged_in_its_motors_units_needs_their_conversion(mpr, position, command, advice):
    time = np.arange(500) / 100
    header = f"time,cart_joint ({position}),pole_joint (rad),command ({command})"
    save(np.column_stack([time, np.sin(time), np.cos(time), np.sin(2 * time)]), header)
    status, _, errors = mpr("identify", "log.csv", "--scenario", "cartpole_rig")
    assert status == 2 and advice in errors


def test_the_recording_is_never_overwritten(rows, mpr):
    save(rows)
    assert "must not name" in mpr("identify", "log.csv", "-o", "log.csv", "--force")[2]


@pytest.mark.parametrize(
    ("amplitude", "frequencies", "seconds"),
    [
        (0.8, [0.13, 1.9], 2),
        pytest.param(0.0, [1], 30, marks=pytest.mark.slow),
        pytest.param(0.04, [0.13, 1.9], 30, marks=pytest.mark.slow),
        pytest.param(0.5, [4.0], 30, marks=pytest.mark.slow),
    ],
)
def test_too_little_motion_is_said_and_only_the_plot_is_written(
    mpr, tmp_path, amplitude, frequencies, seconds
):
    pytest.importorskip("mujoco")
    save(record_in_mujoco(Excitation(np.array([amplitude]), np.array(frequencies), 30.0), seconds))
    status, _, errors = mpr("identify", "log.csv")
    assert status == 2 and "too little motion" in errors
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.csv", "log_rig.png"]


@pytest.mark.slow
def test_any_fit_that_is_accepted_is_within_three_of_its_errors():
    """benchmarks/identification.py runs many more."""
    pytest.importorskip("mujoco")
    accepted = list(filter(None, mujoco_fits(6)))
    assert len(accepted) >= 3
    for fit in accepted:
        for key, value in (("inertia", INERTIA), ("gravity_torque", GRAVITY_TORQUE)):
            assert abs(getattr(fit, key) - value) < min(3 * fit.errors[key], 0.1 * value)
