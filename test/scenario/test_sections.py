import itertools
import json

import pytest

from mpr_ros import FileError, load_scenario
from mpr_ros.scenario.schema import SCHEMA
from mpr_ros.scenario.sections import Reader

MANAGER = """
controller_manager:
  ros__parameters:
    update_rate: 500
    horizon: 99
    broadcaster: {type: joint_state_broadcaster/JointStateBroadcaster}
"""


@pytest.fixture
def write(tmp_path):
    def write(sections, rest=""):
        lines = [f"'{n}': {{ros__parameters: {json.dumps(v)}}}\n" for n, v in sections.items()]
        (tmp_path / "robot.yaml").write_text("".join(lines) + rest)
        return tmp_path / "robot.yaml"

    return write


@pytest.mark.parametrize(
    ("section", "reached"),
    [
        ("/left/mpr_controller", ["/left"]),
        ("left/mpr_controller", ["/left"]),
        ("mpr_controller", ["/"]),
        ("/*", ["/"]),
        ("/*/mpr_controller", ["/left", "/right"]),
        ("/left/*", ["/left"]),
        ("/left/**", ["/left", "/left/arm"]),
        ("/**/arm/*", ["/left/arm"]),
        ("/**/mpr_controller", ["/", "/left", "/right", "/left/arm"]),
        ("/left/mpr_controller_2", ["/left"]),
        ("/le.t/mpr_controller", []),
    ],
)
def test_a_section_reaches_the_namespaces_that_it_does_in_ros(write, section, reached):
    path = write({section: {"horizon": 7}, "/**": {"model": "linear", "horizon": 3}}, MANAGER)
    spaces = ["/", "/left", "/right", "/left/arm"]
    assert [s for s in spaces if load_scenario(path, namespace=s)["horizon"] == 7] == reached


def test_namespaces_nest_and_the_fuller_name_wins_in_any_order(write):
    nested = "left:\n  arm:\n    mpr_controller:\n      ros__parameters: {horizon: 9}\n"
    wild = {
        "/**": {"model": "linear", "horizon": 3, "degree": 1},
        "/left/**": {"horizon": 5, "degree": 2},
    }
    for order in itertools.permutations(wild):
        path = write({name: wild[name] for name in order}, nested)
        scenario = load_scenario(path, namespace="left/arm/")
        assert (scenario["horizon"], scenario["degree"], scenario.namespace) == (9, 2, "/left/arm")


def test_a_file_for_two_controllers_needs_a_namespace(write, mpr):
    sides = {f"/{side}/mpr_controller": {"u_max": u} for side, u in (("left", 1), ("right", 2))}
    path = write({"/**": {"model": "linear"}, **sides})
    status, _, error = mpr("check", path)
    assert status == 2 and all(word in error for word in (*sides, "--namespace"))
    assert "to 2" in mpr("check", path, "--namespace", "/right")[1]


@pytest.mark.parametrize("name", ["/left/mpr_controller", "my_node", "/*/x"])
def test_a_file_with_one_section_is_for_any_node(write, name):
    path = write({name: {"model": "linear", "horizon": 7}})
    assert load_scenario(path, namespace=Reader("/right", "mpr_controller"))["horizon"] == 7


@pytest.mark.parametrize("name", ["/left/mpr_controller", "/renamed"])
def test_a_file_for_one_controller_needs_no_namespace(write, name):
    path = write({"/**": {"model": "linear"}, name: {"horizon": 7}}, MANAGER)
    assert load_scenario(path)["horizon"] == 7


def test_a_node_that_no_named_section_is_for_is_told(write, caplog):
    named = {"mpr_controller": {"model": "linear", "u_max": 1}}
    with pytest.raises(FileError, match=r"no section for /left/mpr_controller.*/mpr_controller, "):
        load_scenario(write(named, MANAGER), namespace="/left")
    load_scenario(write({"/**": {"model": "linear"}, **named}), namespace="/left")
    assert "nothing from /mpr_controller" in caplog.text


def test_the_simulator_shares_the_scenario_but_cannot_change_the_controllers(write):
    simulator = {"simulator.duration": 3, "horizon": 9}
    path = write({"mpr_controller": {"model": "linear"}, "mpr_simulator": simulator})
    ours = load_scenario(path)
    its = load_scenario(path, namespace=Reader("/", companion="mpr_simulator"))
    assert (ours["simulator.duration"], ours["horizon"], its["horizon"]) == (3, 4, 9)


def test_no_key_is_also_a_group_which_a_dump_could_not_write():
    assert not [key for key in SCHEMA if any(other.startswith(f"{key}.") for other in SCHEMA)]
