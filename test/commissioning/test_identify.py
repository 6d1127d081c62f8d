import json
import math

import numpy as np
import pytest

from mpr_ros import load_scenario
from mpr_ros.loop.excitation import Excitation
from mpr_ros.scenario.build import build_law, build_loop
from mpr_ros.scenario.designs import load_design

pytest.importorskip("mujoco")

from support.physics import COUNT, as_controller, close_loop, steady

INERTIA, GRAVITY_TORQUE = 0.6 * 0.3**2, 0.6 * 9.81 * 0.3


def record(excitation, seconds=30.0, **rig):
    """Return rows of time, encoder angle and command."""
    rows = close_loop(lambda time, angle: excitation(time)[0], seconds, **rig)
    rows[:, 1] = COUNT * np.round(rows[:, 1] / COUNT)
    return rows


@pytest.fixture(scope="module")
def rows():
    return record(build_law(load_scenario("rig", {"law": "excitation"}), None))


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


def test_the_fit_becomes_a_scenario_that_tracks(rows, mpr, tmp_path):
    save(rows)
    fit = assert_recovers(mpr, "log.csv")
    assert fit["friction"] == pytest.approx(0.0225, rel=0.2)
    assert fit["coulomb_friction"] == pytest.approx(0.02, rel=0.2)
    assert (tmp_path / "log_rig.png").read_bytes().startswith(b"\x89PNG")
    scenario = load_scenario("log_rig.yaml")
    loop = build_loop(scenario, load_design(scenario))
    assert steady(close_loop(as_controller(loop)))[0] < 1e-3
    status, _, errors = mpr("identify", "log.csv")
    assert status == 2 and "--force" in errors


def test_an_offset_wrapped_angle_and_a_torque_constant_are_handled(rows, mpr):
    save(
        np.column_stack(
            [rows[:, 0], (rows[:, 1] + 3.1 + math.pi) % math.tau - math.pi, -4 * rows[:, 2]]
        )
    )
    assert "opposite sign" in mpr("identify", "log.csv")[2]
    fit = assert_recovers(mpr, "log.csv", "--set", "joints.torque_constant=-0.25")
    assert fit["offset"] == pytest.approx(3.1, abs=0.002)


def test_a_spreadsheets_csv_is_read(rows, mpr, tmp_path):
    body = "".join(f"{t:.2f};{q:.6f};{u:.6f}\r\n" for t, q, u in rows).replace(".", ",")
    text = "Pendulum, run 2;;\r\nTime (s);Angle (rad);Torque (N·m)\r\n" + body
    (tmp_path / "log.csv").write_bytes(text.encode("utf-8-sig"))
    assert_recovers(mpr, "log.csv")


def test_plotjugglers_csv_is_read(rows, mpr, tmp_path):
    joints = [
        f"/joint_states/{j}/{f}" for j in ("a", "pendulum_joint") for f in ("effort", "position")
    ]
    names = ["__time", "/forward_command_controller/commands/data[0]"]
    names += [
        "/forward_command_controller/commands/layout/data_offset",
        "/joint_states/header/stamp",
    ]
    lines = [",".join(names + joints)]
    for t, q, u in rows + np.array([1.8e9, 0, 0]):
        lines += [f"{t:.6f},,,{t:.6f},nan,0.3,nan,{q}", f"{t + 2e-4:.6f},{u},0,,,,,"]
    (tmp_path / "log.csv").write_text("\n".join(lines))
    assert_recovers(mpr, "log.csv")


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
def test_a_bag_from_a_rig_with_its_own_clock_is_read(rows, mpr, tmp_path, storage):
    rosbag2 = pytest.importorskip("rosbags.rosbag2")
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS2_HUMBLE)

    def make(kind, *fields):
        return store.types[kind.replace("/", "/msg/")](*fields)

    with rosbag2.Writer(
        tmp_path / "bag", version=8, storage_plugin=rosbag2.StoragePlugin[storage]
    ) as bag:
        connections = {}
        for t, q, u in rows:
            stamp = make("builtin_interfaces/Time", *divmod(round((50 + t) * 1e9), 10**9))
            joints = (["a", "pendulum_joint"], np.array([0, q]), np.zeros(0), np.zeros(0))
            layout = make("std_msgs/MultiArrayLayout", [], 0)
            for topic, message in {
                "/joint_states": make(
                    "sensor_msgs/JointState", make("std_msgs/Header", stamp, ""), *joints
                ),
                "/motor/commands": make("std_msgs/Float64MultiArray", layout, np.array([u])),
                "/exosignal": make("std_msgs/Float64MultiArray", layout, np.zeros(2)),
            }.items():
                kind = message.__msgtype__
                if topic not in connections:
                    connections[topic] = bag.add_connection(topic, kind, typestore=store)
                bag.write(
                    connections[topic],
                    18 * 10**17 + round(t * 1e9),
                    store.serialize_cdr(message, kind),
                )
    assert_recovers(mpr, "bag")
    (data,) = (path for path in (tmp_path / "bag").iterdir() if path.suffix != ".yaml")
    assert_recovers(mpr, data, "--force")
    data.write_bytes(data.read_bytes()[:5000])
    assert "not a readable rosbag2" in mpr("identify", "bag", "--force")[2]


@pytest.mark.parametrize(
    ("amplitude", "frequencies", "seconds"),
    [(0.0, [1], 30), (0.04, [0.13, 1.9], 30), (0.8, [0.13, 1.9], 2), (0.5, [4.0], 30)],
)
def test_too_little_motion_is_said_and_only_the_plot_is_written(
    mpr, tmp_path, amplitude, frequencies, seconds
):
    save(record(Excitation(np.array([amplitude]), np.array(frequencies), 30.0), seconds))
    status, _, errors = mpr("identify", "log.csv")
    assert status == 2 and "too little motion" in errors
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.csv", "log_rig.png"]


def test_any_fit_that_is_accepted_is_within_five_percent(mpr):
    random, accepted = np.random.default_rng(0), 0
    for _ in range(16):
        frequencies = 10 ** random.uniform(-1, 0.6, random.integers(1, 4))
        save(record(Excitation(10 ** random.uniform(-1.2, 0, 1), frequencies, 15.0), 15.0))
        status, output, _ = mpr("identify", "log.csv", "--json", "--force", "--set", "degree=1")
        if status == 0:
            fit, accepted = json.loads(output), accepted + 1
            assert [fit["inertia"], fit["gravity_torque"]] == pytest.approx(
                [INERTIA, GRAVITY_TORQUE], rel=0.05
            )
    assert accepted >= 4


def test_columns_that_cannot_be_told_apart_can_be_named(rows, mpr):
    save(rows, "time,a,b")
    assert "--position; there are: time, a, b" in mpr("identify", "log.csv")[2]
    assert_recovers(mpr, "log.csv", "--position", "a", "--command", "b")
