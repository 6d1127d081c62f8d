import math
import pickle

import numpy as np
import pytest

from mpr_ros import FileError, Model, ModelError, MprError
from mpr_ros.model.mechanism.dynamics import mass_at
from mpr_ros.model.mechanism.statics import hanging_pose
from mpr_ros.model.mechanism.urdf import read_urdf
from support.trees import joint, link, robot

UPPER = joint("a", "base", "upper") + link("upper")
LOWER = link("lower")


def two(**options):
    return robot(UPPER, LOWER, joint("b", "upper", "lower", xyz=(0, 0, -0.4), **options))


def extended(text, more):
    return text.replace("</robot>", f"{more}</robot>")


@pytest.fixture
def saved(tmp_path):
    def save(text, name="robot.urdf", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


CONTROL = '<ros2_control><joint name="{}"><command_interface name="{}"/></joint></ros2_control>'
GEARS = '<transmission name="t"><joint name="a"/></transmission>'


@pytest.mark.parametrize(
    ("text", "driven"),
    [
        (two(), (0, 1)),
        (two(effort=0), (0,)),
        (extended(two(), GEARS), (0,)),
        (extended(two(), GEARS + CONTROL.format("b", "effort")), (1,)),
        (extended(two(), GEARS + CONTROL.format("b", "position")), (0,)),
    ],
)
def test_an_effort_command_outranks_a_transmission_and_that_an_effort_limit(saved, text, driven):
    assert read_urdf(saved(text)).driven == driven


def with_lower(**inertial):
    return robot(UPPER, link("lower", **inertial), joint("b", "upper", "lower"))


CHAIN = [joint(f"j{i}", f"l{i - 1}" if i else "base", f"l{i}") + link(f"l{i}") for i in range(13)]
REFUSED = {
    "floating": (two(kind="floating"), "'b' is floating"),
    "planar": (two(kind="planar"), "'b' is planar"),
    "no such kind": (two(kind="ball"), "joint 'b' is not valid"),
    "mimic": (two(more='<mimic joint="a"/>'), "'b' mimics"),
    "negative mass": (with_lower(mass=-1), "link 'lower' is impossible: its mass"),
    "negative moment": (with_lower(moments=(-1, 2, 2)), "link 'lower' is impossible"),
    "triangle": (with_lower(moments=(1, 1, 2.1)), "link 'lower' is impossible"),
    "NaN": (with_lower(centre=(0, math.nan, 0)), "origin of link 'lower' must be finite"),
    "no mass": (with_lower(mass=0, moments=(0, 0, 0)), "'b' can move without moving any mass"),
    "mass on the axis": (with_lower(centre=(0, 1, 0), moments=(0, 0, 0)), "'b' can move without"),
    "zero axis": (two(axis=(0, 0, 0)), "axis of joint 'b' is zero"),
    "short axis": (two(axis=(0, 1)), "joint 'b'"),
    "decimal comma": (two(damping="0,1"), "joint 'b'"),
    "negative damping": (two(damping=-1), "joint 'b' must not be negative"),
    "reversed limits": (two(kind="revolute", span=-1), "limits of joint 'b'"),
    "missing link": (robot(UPPER, joint("b", "upper", "lowr")), "'lowr', which is missing"),
    "two trees": (robot(UPPER, LOWER, joint("b", "uper", "lower")), "'uper' are not joined"),
    "loop": (extended(two(), joint("c", "base", "lower")), "'b' and 'c' close a loop"),
    "island": (robot(UPPER, LOWER, joint("b", "lower", "lower")), "'lower' hangs in a loop"),
    "twice": (extended(two(), LOWER), "Two links are called 'lower'"),
    "not driven": (two().replace('effort="10.0"', 'effort="0"'), "joints.driven"),
    "rigid": (robot(), "0 moving joints"),
    "too many joints": (robot(*CHAIN), "13 moving joints, and the limit is 1 to 12"),
    "too many inputs": (robot(*CHAIN[:9]), "9 joints are driven, above the limit of 8"),
    "too many links": (robot(*(f'<link name="{i}"/>' for i in range(1000))), "limit of 1000"),
    "cut short": (two()[:-30], "not valid XML"),
    "another format": ("<sdf/>", "is no URDF"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_is_no_fixed_base_tree_is_refused_by_name(saved, case):
    text, words = REFUSED[case]
    with pytest.raises(MprError, match=words):
        Model.from_urdf(saved(text))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"joints": ["a", "bb"]}, "joints.names names 'bb'.*Did you mean 'b'"),
        ({"joints": ["a"], "driven": ["b"]}, "joints.driven names 'b'"),
        ({"tracked": ["a", "a"]}, "twice"),
        ({"pose": [0.0]}, "pose must have length 2"),
    ],
)
def test_a_wrong_option_is_named(saved, options, words):
    with pytest.raises(MprError, match=words):
        Model.from_urdf(saved(two()), **options)


def test_a_locked_mimic_joint_still_weighs_on_its_parent(saved):
    mechanism = read_urdf(saved(two(more='<mimic joint="a"/>')), ["a"])
    assert mass_at(mechanism, [0.0]) == pytest.approx(0.02 + 0.2**2 + 0.6**2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_what_exporters_and_editors_add_changes_nothing(saved, encoding, capsys):
    mesh = '<visual><geometry><mesh filename="package://lost/é.stl"/><capsule/></geometry></visual>'
    text = two(more="<hardware/>").replace("</inertial>", f"</inertial>{mesh}")
    text = text.replace('<link name="base"/>', "<gazebo/>").replace("\n", "\r\n")
    found = read_urdf(saved(f'\n<?xml version="1.0" encoding="utf-8"?>{text}', encoding=encoding))
    assert mass_at(found, [0, 1]) == pytest.approx(mass_at(read_urdf(saved(two())), [0, 1]))
    assert capsys.readouterr() == ("", "")


def test_limits_of_zero_are_none_and_a_continuous_joint_has_no_ends(saved):
    first, second = read_urdf(saved(two(kind="revolute", span=0, effort=0, speed=0))).joints
    assert (first.lower, first.upper, first.effort) == (-math.inf, math.inf, 10)
    assert (second.upper, second.effort, second.speed) == (math.inf,) * 3


def test_armature_is_a_rotors_inertia(saved):
    geared = read_urdf(saved(two().replace("<dynamics ", '<dynamics armature="0.5" ')))
    plain = read_urdf(saved(two()))
    assert mass_at(geared, [0, 1]) - mass_at(plain, [0, 1]) == pytest.approx(0.5 * np.eye(2))


def test_xacro_is_expanded_with_its_includes_and_arguments(saved):
    space = 'xmlns:xacro="http://www.ros.org/wiki/xacro"'
    bob = link("lower", mass=7.0).replace("7.0", "${2 * m}")
    saved(
        f'<robot {space}><xacro:macro name="bob" params="m">{bob}</xacro:macro></robot>', "b.xacro"
    )
    use = '<xacro:arg name="m" default="1"/><xacro:include filename="b.xacro"/>'
    use += '<xacro:bob m="$(arg m)"/>'
    path = saved(two().replace(LOWER, use).replace("<robot", f"<robot {space}"), "r.urdf.xacro")
    assert read_urdf(path).bodies[1].inertia[3, 3] == 2
    assert read_urdf(path, arguments=["m:=3"]).bodies[1].inertia[3, 3] == 6
    with pytest.raises(FileError, match=r"xacro failed.*lost\.xacro"):
        read_urdf(saved(path.read_text().replace("b.xacro", "lost.xacro")))


def test_the_outputs_are_the_tracked_joints_less_the_pose_and_the_signal(saved):
    options = {"pose": [0.1, 0.2], "tracked": ["b", "a"], "amplitudes": [2, -1], "frequency": 0.25}
    model = pickle.loads(pickle.dumps(Model.from_urdf(saved(two()), **options)))
    assert model.h([1, 2, 0, 0], 0, [0.5, 9]).full().ravel() == pytest.approx([0.8, 1.4])
    assert model.advance(np.array([1.0, 0.0]), 1.0) == pytest.approx([0, 1])


@pytest.mark.parametrize("shoulder", [0.0, 1.0, -2.0])
def test_a_passive_link_hangs_down_from_wherever_it_starts(saved, shoulder):
    mechanism = read_urdf(saved(two(effort=0)))
    for elbow in (0.3, math.pi - shoulder):
        found = hanging_pose(mechanism, np.array([shoulder, elbow]))
        assert found == pytest.approx([shoulder, -shoulder], abs=1e-6)


def test_a_python_model_can_say_what_its_joints_are():
    def model(**joints):
        return Model.discrete(lambda x, u, w: x, lambda x, u, w: x[0], nx=4, nu=1, dt=1, **joints)

    cart = model(joints=["prismatic", "continuous"], driven=[1])
    assert [each.unit for each in cart.joints] == ["m", "rad"] and cart.driven == (1,)
    for wrong in ({"joints": ["revolute"]}, {"joints": ["slide"] * 2}, {"driven": [0]}):
        with pytest.raises(ModelError, match="joint"):
            model(**{"joints": (), **wrong})
