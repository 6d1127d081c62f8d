"""What reaches the nodes through `ros2 launch`. They are not run: `echo` prints their commands."""

import re

import pytest

from support.launching import ros2_launch, write_parent  # isort: skip

pytestmark = pytest.mark.slow


def launch(*arguments, **environment):
    """Return the log, and the words of each controller's command."""
    with ros2_launch("--launch-prefix=echo", *arguments, **environment) as process:
        assert process.wait(120) == 0
        log = process.output()
    found = sorted(re.findall(r"\[controller-(\d+)\] \S+ controller (.*)", log))
    return log, [command.split() for _, command in found]


def declared(**defaults):
    return [f"DeclareLaunchArgument({n!r}, default_value={v!r})" for n, v in defaults.items()]


def settings(words):
    return dict(word[6:].split("=", 1) for word in words if word.startswith("--set="))


def test_all_that_is_typed_for_our_own_file_is_applied_and_logged():
    typed = ["autostart:=true", "model:=rig", "delay:=0.02", "mpr_period:=0.02", "sign:=-1"]
    log, (words,) = launch("mpr_ros", "rig.launch.py", *typed, "weights.inpt:=1", "mpr_horizn:=1")
    assert {"autostart": "true", "model": "rig", "delay": "0.02", "period": "0.02"}.items() <= (
        settings(words).items()
    )
    assert {"joints.sign", "weights.inpt", "horizn"} <= set(settings(words))
    assert all(f"Applied {word}." in log for word in typed) and "WARNING" not in log


@pytest.mark.parametrize(
    "include",
    [
        "ours()",
        "ours(autostart=LaunchConfiguration('autostart'))",
        "TimerAction(period=0.01, actions=[ours(autostart='true')])",
        "OpaqueFunction(function=lambda context: [GroupAction([ours()])])",
    ],
)
def test_a_parents_autostart_starts_no_motor(tmp_path, include):
    parent = write_parent(tmp_path, *declared(autostart="true"), include)
    log, (words,) = launch(parent, "autostart:=true")
    assert settings(words)["autostart"] == "false"
    assert "Ignored autostart:=true" in log and "mpr_autostart" in log


def test_a_parents_own_words_are_ignored_and_our_arguments_inherited_aloud(tmp_path):
    theirs = {"model": "waffle", "delay": "5", "period": "2", "scenario": "warehouse"}
    unrelated = {"camera.fps": "30", "mpr_notes": "x", "world": "empty"}
    parent = write_parent(
        tmp_path,
        *declared(**theirs, **unrelated, namespace="left", bound="0.5", sign="1", mpr_sign="-1"),
        "PushRosNamespace(LaunchConfiguration('namespace'))",
        "SetParameter('autostart', True), SetParameter('robot_name', 'r2')",
        "SetParameter('use_sim_time', True)",
        "ours(degree='3')",
    )
    log, (words,) = launch(parent)
    applied = {
        "autostart",
        "simulator.publish_exosignal",
        "u_min",
        "u_max",
        "joints.sign",
        "degree",
    }
    assert set(settings(words)) == applied and settings(words)["joints.sign"] == "-1"
    assert {"rig", "__ns:=/left", "use_sim_time:=True"} <= set(words)
    assert not {"autostart:=True", "robot_name:=r2"} & set(words)
    assert all(f"Ignored {name}:={value}" in log for name, value in theirs.items())
    assert "Applied bound:=0.5, which the including launch file has set" in log


def test_nothing_leaks_to_the_next_include_or_back_to_the_parent(tmp_path):
    names = ["scenario", "namespace", "simulate", "use_sim_time"]
    parent = write_parent(
        tmp_path,
        *declared(horizon="30"),
        "ours(mpr_autostart='true', namespace='a', sign='-1', horizon='9', simulate='true')",
        "ours()",
        *declared(**dict.fromkeys(names, "theirs")),
        *(f"LogInfo(msg=['{name} is ', LaunchConfiguration('{name}')])" for name in names),
    )
    log, (first, second) = launch(parent)
    assert settings(first)["autostart"] == "true" and settings(first)["horizon"] == "9"
    assert settings(second) == {
        "autostart": "false",
        "simulator.publish_exosignal": "false",
        "horizon": "30",
    }
    assert not any("rehearsal" in word or word == "__ns:=/a" for word in second)
    assert all(f"{name} is theirs" in log for name in names)


def test_no_remapping_leads_a_rehearsal_to_the_rig(tmp_path):
    include = "ours(simulate='true', command_topic='/motor')"
    _, (words,) = launch(write_parent(tmp_path, "SetRemap('command', '/motor')", include))
    assert next(word for word in words if word.startswith("command:=")).count("rehearsal/")


def test_open_discovery_is_mentioned_once():
    log, _ = launch("mpr_ros", "rig.launch.py", ROS_STATIC_PEERS="127.0.0.1")
    assert log.count("open to the network: ROS_STATIC_PEERS is set") == 1


@pytest.mark.parametrize(
    ("display", "typed", "opens"),
    [("", [], False), (":77", [], True), (":77", ["view:=false"], False)],
)
def test_the_viewer_opens_where_there_is_a_display(display, typed, opens):
    log, _ = launch("mpr_ros", "pendulum.launch.py", *typed, DISPLAY=display, WAYLAND_DISPLAY="")
    assert ("[view-3]" in log) == opens and ("no display" in log) == (not display)
