import math

import numpy as np
import pytest

from mpr_ros import FileError, InputError
from mpr_ros.commissioning.recordings.cleaning import clean
from mpr_ros.commissioning.recordings.recording import read_recordings
from mpr_ros.commissioning.recordings.series import Sources
from mpr_ros.model.joints import Joint
from mpr_ros.tables.units import reference_scale

TIME = np.arange(100) / 100
A, B, C, U, V = (np.round(np.sin(k * TIME + k), 6) for k in range(1, 6))
JOINTS = [Joint("arm"), Joint("arm_2"), Joint("target")]
CART = [Joint("cart", "prismatic"), Joint("pole")]
EPOCH = 1_800_000_000


def table(header, *columns):
    return [header, *(",".join(map(str, row)) for row in zip(TIME, *columns, strict=False))]


@pytest.fixture
def read(tmp_path):
    def read(lines, commands=None, joints=JOINTS, driven=(2, 0), period=0.0, **sources):
        (tmp_path / "log.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        if commands:
            sources["command_file"] = tmp_path / "commands.csv"
            sources["command_file"].write_text("\n".join(commands) + "\n")
        path = tmp_path / "log.csv"
        return read_recordings(path, joints, driven, Sources(**sources), period=period)

    return read


def assert_same(recordings):
    """The first input, U, drives the last joint, and the middle one is passive."""
    assert [recording.joint for recording in recordings] == [joint.name for joint in JOINTS]
    for recording, position, command in zip(recordings, (A, B, C), (V, 0 * V, U), strict=True):
        assert recording.position == pytest.approx(position)
        assert recording.command == pytest.approx(command)
        for times in (recording.position_times, recording.command_times):
            assert times == pytest.approx(TIME, abs=1e-3)


@pytest.mark.parametrize(
    "header",
    [
        "time,target/position,arm_2/position,arm/position,arm/command,target/command,arm_2/effort",
        "time,pos_target,pos_arm_2,pos_arm,tau_arm,tau_target,tau_arm_2",
        "t,Target (rad),Arm 2 (rad),Arm (rad),Arm torque,Target torque,Arm speed",
        "__time,/s/target/position,/s/arm_2/position,/s/arm/position,/c/commands/data[1],"
        "/c/commands/data[0],/s/arm/effort",
    ],
)
def test_columns_are_found_by_the_joints_names(read, header):
    assert_same(read(table(header, C, B, A, V, U, A + 9)))


def test_columns_that_name_no_joint_must_be_listed(read):
    lines = table('time,pos1,"pos, mid",pos3,tau1,tau3', A, B, C, V, U)
    named = {"position": "pos1,pos, mid, pos3", "command": "tau3,tau1"}
    assert_same(read(lines, **named))
    for change, words in [
        ({"position": None}, "each of arm, arm_2, target with --position; there are: time, pos1"),
        ({"command": None}, "each of target, arm with --command"),
        ({"position": "pos1,pos3"}, "each of arm, arm_2, target, and 'pos1,pos3' names 2"),
        ({"command": "tau1,TAU1"}, "names 'tau1' twice"),
        ({"command": "tau1,-"}, "no column for arm"),
        ({"command": "tau1,tau2"}, "has no 'tau2'"),
    ]:
        with pytest.raises(FileError, match=words):
            read(lines, **named | change)


def test_the_only_command_is_not_taken_from_another_joint(read):
    rig = {"joints": CART, "driven": [0]}
    cart, pole = read(table("time,cart,pole,u", A, B, U), **rig)
    assert cart.command == pytest.approx(U) and not pole.command.any()
    with pytest.raises(FileError, match="cannot tell which is the command"):
        read(table("time,cart,pole,pole_torque", A, B, U), **rig)


def test_a_name_column_gives_each_joint_its_rows(read):
    def rows(header, *joints):
        return [header, *(row for joint in joints for row in table("", *joint)[1:])]

    arm, passive, last = ([joint.name] * 100 for joint in JOINTS)
    lines = rows("time,name,position,effort", (arm, A, V), (passive, B, B), (last, C, U))
    assert_same(read(lines))
    assert_same(read(lines, position="position", command="effort"))
    assert_same(read(lines, rows("time,joint,command", (last, U), (arm, V))))
    with pytest.raises(FileError, match=r"has no joint 'target'.* there are: arm, arm_2"):
        read(lines[:201])


def test_an_echoed_array_has_a_number_for_each_input(read):
    stamps = [EPOCH * 10**9 + round(t * 1e9) for t in TIME]
    states = [
        f"{EPOCH},{stamp % 10**9},,target,arm,arm_2,{c},{a},{b},,{u},{v},0.0"
        for stamp, a, b, c, u, v in zip(stamps, A, B, C, U, V, strict=True)
    ]
    commands = [f"{t},{t},7,None,0,{u},{v}" for t, u, v in zip(stamps, U, V, strict=True)]
    assert_same(read(states))
    assert_same(read(states, commands))
    with pytest.raises(FileError, match="no command of 3 numbers"):
        read(states, commands, driven=(0, 1, 2))


def test_a_bags_array_has_a_number_for_each_input(tmp_path):
    rosbag2 = pytest.importorskip("rosbags.rosbag2")
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS2_HUMBLE)
    state, array = "sensor_msgs/msg/JointState", "std_msgs/msg/Float64MultiArray"
    layout = store.types["std_msgs/msg/MultiArrayLayout"]([], 0)
    with rosbag2.Writer(tmp_path / "bag", version=9) as bag:
        topics = {k: bag.add_connection(f"/{k[:3]}", k, typestore=store) for k in (state, array)}
        for t, *q, u, v in zip(TIME, A, B, C, U, V, strict=True):
            stamp = store.types["builtin_interfaces/msg/Time"](EPOCH, round(t * 1e9))
            header = store.types["std_msgs/msg/Header"](stamp, "")
            joints = [joint.name for joint in JOINTS], np.array(q), np.zeros(0), np.zeros(0)
            for kind, fields in {state: (header, *joints), array: (layout, np.r_[u, v])}.items():
                data = store.serialize_cdr(store.types[kind](*fields), kind)
                bag.write(topics[kind], EPOCH * 10**9 + stamp.nanosec, data)
    assert_same(read_recordings(tmp_path / "bag", JOINTS, (2, 0)))


@pytest.mark.parametrize(
    ("position", "length", "command", "force"),
    [
        ("cart (mm)", 1e-3, "force [kN]", 1e3),
        ("cart_pos_cm", 1e-2, "cart_force_mN", 1e-3),
        ("cart position / in", 0.0254, "force in lbf", 4.4482216),
        ("cart [µm]", 1e-6, "u (kgf)", 9.80665),
        ("cart_position_m", 1, "force_N", 1),
    ],
)
def test_a_prismatic_joint_has_lengths_and_forces(read, position, length, command, force):
    lines = table(f"time,{position},pole,{command}", A / length, B, U / force)
    cart, _ = read(lines, joints=CART, driven=[0])
    assert cart.position == pytest.approx(A) and cart.command == pytest.approx(U)
    assert len(cart.notes) == 2 * (length != 1) and not cart.in_radians
    assert not any("rad" in note or "N m" in note for note in cart.notes)
    assert reference_scale(position, False, prismatic=True) == pytest.approx(length)
    assert reference_scale(position, False) == 1


def test_an_angle_on_a_prismatic_joint_is_its_encoders(read):
    rig = {"joints": CART, "driven": [0]}
    cart, _ = read(table("time,cart (turns),pole,u", (3 * TIME) % 1, B, U), **rig)
    assert cart.in_radians and "joints.gear_ratio" in cart.notes[0]
    assert clean(cart, 1.0, 100.0, True).angle == pytest.approx(3 * TIME * math.tau / 100)
    with pytest.raises(FileError, match=r"'counts' .* unit of length.* one of m, cm"):
        read(table("time,cart (counts),pole,u", A, B, U), **rig)
    with pytest.raises(FileError, match=r"'mm' .* unit of angle"):
        read(table("time,cart,pole (mm),u", A, B, U), **rig)


def test_a_length_has_no_turns_to_take_out(read):
    jumping = A / 100 + 6.2 * (TIME > 0.5)
    cart, _ = read(table("time,cart (m),pole,u", jumping, B, U), joints=CART, driven=[0])
    samples = clean(cart, 1.0, 1.0, prismatic=True)
    assert not cart.in_radians and not samples.wraps and len(samples.jumps) == 1
    assert samples.angle[-1] == pytest.approx(jumping[-1])


def test_a_slow_plant_may_have_a_long_recording(read):
    lines, rig = table("time (h),cart,pole,u", A, B, U), {"joints": CART, "driven": [0]}
    with pytest.raises(InputError, match="limit of 1800 s"):
        read(lines, **rig)
    assert read(lines, period=1.0, **rig)[0].position_times[-1] == pytest.approx(3564)
