"""Users' copies of the released launch files still start the same nodes."""

from pathlib import Path

import pytest

from support.launching import controllers, dry_launch, settings, write_parent

RELEASED = Path(__file__).with_name("released")


def each_release(name):
    files = sorted(RELEASED.glob(f"*/{name}.launch.py"))
    return pytest.mark.parametrize("file", files, ids=lambda file: file.parent.name)


@each_release("pendulum")
def test_a_copy_of_the_pendulums_file_takes_its_arguments(file):
    typed = ["scenario:=upright", "namespace:=a", "bound:=7", "speed:=2", "weights.input:=1"]
    _, commands = dry_launch(file, *typed, "view:=false")
    assert [words[0] for words in commands] == ["simulator", "controller"]
    wanted = {
        "autostart": "true",
        "simulator.wait_for_command": "true",
        "simulator.speed": "2",
        "u_min": "[-7.0]",
        "u_max": "[7.0]",
        "weights.input": "1",
    }
    for words in commands:
        assert settings(words).items() >= wanted.items()
        assert words[words.index("--") + 1] == "upright" and "__ns:=/a" in words


@each_release("rig")
def test_a_copy_of_the_rigs_file_takes_its_arguments(file):
    typed = ["autostart:=true", "sign:=-1", "delay:=0.02", "command_topic:=motor"]
    _, (guard, source, controller) = dry_launch(file, *typed, "guard_timeout:=0.3")
    assert guard[:2] == ["guard", "--timeout=0.3"]
    assert (source[0], controller[0]) == ("exosignal", "controller")
    assert {"wait_for_guard": "true"} | settings(controller) == {
        "wait_for_guard": "true",
        "autostart": "true",
        "simulator.publish_exosignal": "false",
        "joints.sign": "-1",
        "delay": "0.02",
    }
    assert controller[controller.index("--") + 1] == "rig"
    assert "command:=motor" in guard and "command:=motor" in controller


@each_release("rig")
def test_a_parent_starts_a_copys_motor_only_with_mpr_autostart(file, tmp_path):
    parent = write_parent(tmp_path, "ours()", "ours(mpr_autostart='true')", ours=file)
    log, commands = controllers(parent, "autostart:=true")
    assert [settings(words)["autostart"] for words in commands] == ["false", "true"]
    assert "Ignored autostart:=true" in log
