import json
import math

import numpy as np
import pytest

from mpr_ros import FileError, InputError
from mpr_ros.commissioning.recordings.series import Sources
from support.real_recordings import read_recording

TIME = np.arange(200) / 100
ANGLE, TORQUE = np.round(np.sin(3 * TIME), 6), np.round(np.cos(5 * TIME), 6)
ROWS = list(zip(TIME.tolist(), ANGLE.tolist(), TORQUE.tolist(), strict=True))
EPOCH = 1_800_000_000


@pytest.fixture
def read(tmp_path):
    def read(lines, commands=None, joint="pivot", window=(None, None), **sources):
        (tmp_path / "log.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        if commands:
            sources["command_file"] = tmp_path / "commands.csv"
            sources["command_file"].write_text("\n".join(commands) + "\n")
        return read_recording(tmp_path / "log.csv", joint, Sources(**sources), window=window)

    return read


def table(header, scales=(1, 1, 1)):
    return [header, *(",".join(f"{v:.12g}" for v in np.divide(row, scales)) for row in ROWS)]


def assert_same(recording, command=TORQUE):
    assert recording.position == pytest.approx(ANGLE, abs=1e-6)
    assert recording.command == pytest.approx(command, abs=1e-6)
    for times in (recording.position_times, recording.command_times):
        assert times == pytest.approx(TIME, abs=1e-3)


def stamp(time):
    return "{},{}".format(*divmod(EPOCH * 10**9 + round(time * 1e9), 10**9))


DEGREE = math.pi / 180
UNITS = {
    "time,position (turns),torque (mNm)": (1, math.tau, 1e-3),
    "time [ms],angle [rev],torque [N·cm]": (1e-3, math.tau, 1e-2),
    "t_us,pos_deg,tau_Ncm": (1e-6, DEGREE, 1e-2),
    "Time / min,Angle / °,Torque / N m": (60, DEGREE, 1),
    "time in ms,theta in mrad,torque in oz-in": (1e-3, 1e-3, 0.00706155181),
    "time {µs},position <Revolutions>,torque （kgf·cm）": (1e-6, math.tau, 0.0980665),
    "time,positionDeg,torque_mNm_cmd": (1, DEGREE, 1e-3),
    "time,position (measured) [deg],command [N.mm]": (1, DEGREE, 1e-3),
    "time,position[0],current (mA)": (1, 1, 1e-3),
    "time,position,torque\nms,turns,lbf ft": (1e-3, math.tau, 1.35581795),
    "time,position (pivot),torque (-)": (1, 1, 1),
    "time,/turn/joint_states/pivot/position,/rev/commands/data[0]": (1, 1, 1),
}


@pytest.mark.parametrize("header", UNITS)
def test_a_known_unit_is_converted_however_it_is_written(read, header):
    assert_same(read(table(header, UNITS[header])))


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("time,position (counts),torque", "counts"),
        ("time,position_ticks,torque", "ticks"),
        ("time,position [furlong],torque", "furlong"),
        ("time,position in notches,torque", "notches"),
        ("time,position / gon,torque", "gon"),
        ("time,position (rad/s),torque", "rad/s"),
        ("time,position (Nm),torque", "Nm"),
        ("time,position,torque {%}", "%"),
        ("time,position,command_pwm", "pwm"),
        ("time,position,torque (0.1 Nm)", "0.1 Nm"),
        ("time,position,torque x100", "x100"),
        ("time,position,command (V)", "V"),
        ("time (frames),position,torque", "frames"),
        ("time,position,torque\ns,rad,dyn", "dyn"),
    ],
)
def test_any_other_unit_is_refused_by_name(read, header, unit):
    with pytest.raises(FileError, match=f"'{unit}' in the header"):
        read(table(header))


def test_a_word_that_may_be_a_unit_gets_a_note(read):
    assert read(table("time,measured_position,motor_torque")).notes == ()
    assert "'furlong'" in read(table("time,position_furlong,torque")).notes[0]


@pytest.mark.parametrize(
    ("name", "kind"),
    [("current", "current"), ("cmd [A]", "current"), ("current_torque", ""), ("u (Nm)", "torque")],
)
def test_a_current_is_told_from_a_torque(read, name, kind):
    assert read(table(f"time,position,{name}")).command_kind == kind


def test_a_commanded_position_is_neither_the_position_nor_the_command(read):
    lines = [f"{t},9,{q},{u}" for t, q, u in ROWS]
    assert_same(read(["time,position_cmd,position,effort", *lines]))


@pytest.mark.parametrize(
    "pair", ["sec,nanosec", "header.stamp.sec,header.stamp.nanosec", "stamp_secs,stamp_nsecs"]
)
def test_seconds_and_nanoseconds_make_one_time(read, pair):
    lines = [f"{stamp(t)},{j},{q * k},{u}" for t, q, u in ROWS for j, k in (("pivot", 1), ("b", 2))]
    assert_same(read([f"{pair},name,position,effort", *lines]))


def test_a_spreadsheets_and_plotjugglers_files_are_read(read):
    body = [f"{t};{q};{u}".replace(".", ",") for t, q, u in ROWS]
    assert_same(read(["\ufeffPendulum, run 2;;", "Time (s);Angle (rad);Torque (N·m)", *body]))
    names = ["__time", "/motor/commands/data[0]", "/motor/commands/layout/data_offset"]
    names += [f"/joint_states/header/stamp/{part}" for part in ("sec", "nanosec")]
    names += [f"/joint_states/{j}/{f}" for j in ("a", "pivot") for f in ("effort", "position")]
    lines = [",".join(names)]
    for t, q, u in ROWS:
        lines += [f"{EPOCH + t},,,{stamp(t)},nan,0.3,nan,{q}", f"{EPOCH + t + 2e-4},{u},0,,,,,,"]
    assert_same(read(lines))


LOST = ["A message was lost!!!", "\ttotal count change:1", "\ttotal count: 1---"]


@pytest.mark.parametrize(
    "line",
    [
        "{stamp},,pivot,{q},0.0,{u}",
        "{stamp},base_link,wheel,pivot,5.0,{q},,nan,{u}",
        "{stamp},,only,{q},nan,{u}",
    ],
)
def test_the_echo_of_joint_states_gives_positions_and_efforts(read, line):
    lines = [line.format(stamp=stamp(t), q=q, u=u) for t, q, u in ROWS]
    other = f"{stamp(0.5)},,gripper,1.0,," if "pivot" in line else ""
    recording = read([*LOST, *lines[:50], *LOST, other, *lines[50:], lines[0][:25]])
    assert_same(recording)
    assert "measured effort" in recording.notes[0]


@pytest.mark.parametrize("sender", ["", "{'implementation_identifier': 'x', 'data': b'\\x01,\"'},"])
def test_commands_can_be_echoed_to_a_second_file(read, sender):
    def info(t):
        return f"{round((EPOCH + t) * 1e9)},{round((EPOCH + t + 2e-4) * 1e9)},7,None,{sender}"

    states = [f"{stamp(t)},,pivot,{q},," for t, q, _ in ROWS]
    commands = [f"{info(t)}0,{u}" for t, _, u in ROWS]
    assert_same(read(states, commands))
    # With the times of arrival, the rig's own clock does not matter.
    assert_same(read([f"{info(t)}{stamp(t - 500)},,pivot,{q},," for t, q, _ in ROWS], commands))
    assert_same(read(states, ["time,command", *(f"{EPOCH + t},{u}" for t, _, u in ROWS)]))
    with pytest.raises(FileError, match="second file"):
        read(states)
    with pytest.raises(FileError, match="--include-message-info"):
        read(states, [f"0,{u}" for u in TORQUE])
    with pytest.raises(FileError, match="only commands"):
        read(commands)


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
def test_a_bag_from_a_rig_with_its_own_clock_is_read(tmp_path, storage):
    rosbag2 = pytest.importorskip("rosbags.rosbag2")
    from rosbags.typesys import Stores, get_typestore

    store, path, connections = get_typestore(Stores.ROS2_HUMBLE), tmp_path / "bag", {}

    def make(kind, *fields):
        return store.types[kind.replace("/", "/msg/")](*fields)

    with rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage]) as bag:
        for t, q, u in ROWS:
            time = make("builtin_interfaces/Time", *divmod(round((50 + t) * 1e9), 10**9))
            joints = (["a", "pivot"], np.array([0, q]), np.zeros(0), np.array([0, 2 * u]))
            layout = make("std_msgs/MultiArrayLayout", [], 0)
            for topic, message in {
                "/joint_states": make(
                    "sensor_msgs/JointState", make("std_msgs/Header", time, ""), *joints
                ),
                "/motor/commands": make("std_msgs/Float64MultiArray", layout, np.array([u])),
                "/exosignal": make("std_msgs/Float64MultiArray", layout, np.zeros(2)),
            }.items():
                kind = message.__msgtype__
                if topic not in connections:
                    connections[topic] = bag.add_connection(topic, kind, typestore=store)
                arrival = EPOCH * 10**9 + round(t * 1e9)
                bag.write(connections[topic], arrival, store.serialize_cdr(message, kind))
    (data,) = (file for file in path.iterdir() if file.suffix != ".yaml")
    assert_same(read_recording(path, "pivot"))
    assert_same(read_recording(data, "pivot", Sources(command="effort")), 2 * TORQUE)
    data.write_bytes(data.read_bytes()[:5000])
    with pytest.raises(FileError, match="not a readable rosbag2"):
        read_recording(path, "pivot")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (json.dumps([{"t": t, "q": q} for t, q, _ in ROWS * 50]), "is JSON"),
        (json.dumps(ROWS, indent=1), "is JSON"),
        ('<?xml version="1.0"?><log/>', "is XML"),
        ("header:\n  stamp:\n    sec: 1\n", "without --csv"),
        (" ".join(map(str, range(20_000))), "cannot tell which is the time"),
        (f"time,{'x' * 90_000},b\n1,2,3\n2,3,4", "cannot tell which is the position"),
        ("1,0,,pivot,0.5,,1.0\n" + "1,5,,pivot,(0.5),,1.0\n" * 5, "no JointState"),
        ("\n".join(table("time,position,torque") * 2), "goes back from 1.99 to 0"),
    ],
    ids=range(8),
)
def test_a_file_of_another_kind_gets_one_short_line(read, text, words):
    with pytest.raises(FileError, match=words) as error:
        read([text])
    assert len(str(error.value)) < 500 and "\n" not in str(error.value)


def test_a_window_counts_from_the_start_of_the_recording(read):
    lines = ["time,q,u", *(f"{t + 100},{q},{u}" for t, q, u in reversed(ROWS))]
    recording = read(lines, window=(0.495, 1.005))
    assert recording.position_times == pytest.approx(TIME[50:101])
    assert recording.command == pytest.approx(TORQUE[50:101])
    with pytest.raises(InputError, match=r"lasts 1\.99 s"):
        read(lines, window=(101, None))


def test_columns_that_cannot_be_told_apart_can_be_named(read):
    with pytest.raises(FileError, match="--position; there are: time, a, b"):
        read(table("time,a,b"))
    assert_same(read(table("time,a (deg),b", (1, DEGREE, 1)), position="a", command="b"))
