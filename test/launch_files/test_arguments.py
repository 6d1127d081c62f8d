"""What a launch file hands to its nodes, which are not run."""

import pytest

from support import ROOT, UDP_ONLY

from support.launching import PENDULUM, RIG, controllers, dry_launch, settings, write_parent  # isort: skip

from launch.launch_description_sources import get_launch_description_from_python_launch_file


def declared(**defaults):
    return [f"DeclareLaunchArgument({n!r}, default_value={v!r})" for n, v in defaults.items()]


def test_all_that_is_typed_for_our_own_file_is_applied_and_logged(monkeypatch):
    for name in UDP_ONLY:
        monkeypatch.delenv(name)
    typed = ["autostart:=true", "model:=rig", "delay:=0.02", "mpr_period:=0.02", "sign:=-1"]
    log, (words,) = controllers(RIG, *typed, "weights.inpt:=1", "mpr_horizn:=1")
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
    log, (words,) = controllers(parent, "autostart:=true")
    assert settings(words)["autostart"] == "false"
    assert "Ignored autostart:=true" in log and "mpr_autostart" in log


def test_a_parent_that_calls_our_file_as_a_function_starts_no_motor(tmp_path):
    call = f"__import__('runpy').run_path({str(RIG)!r})['generate_launch_description']()"
    _, (words,) = controllers(write_parent(tmp_path, call), "autostart:=true")
    assert settings(words)["autostart"] == "false"


def test_a_parents_own_words_are_ignored_and_our_arguments_inherited_aloud(tmp_path):
    theirs = {"model": "waffle", "delay": "5", "period": "2", "scenario": "warehouse"}
    theirs["urdf"] = "waffle.urdf"
    unrelated = {"camera.fps": "30", "mpr_notes": "x", "world": "empty"}
    parent = write_parent(
        tmp_path,
        *declared(**theirs, **unrelated, namespace="left", bound="0.5", sign="1", mpr_sign="-1"),
        "PushRosNamespace(LaunchConfiguration('namespace'))",
        "SetParameter('autostart', True), SetParameter('robot_name', 'r2')",
        "SetParameter('use_sim_time', True)",
        "ours(degree='3')",
    )
    log, (words,) = controllers(parent)
    applied = {
        "autostart",
        "simulator.publish_exosignal",
        "u_min",
        "u_max",
        "joints.sign",
        "degree",
        "wait_for_guard",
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
    log, (first, second) = controllers(parent)
    assert settings(first)["autostart"] == "true" and settings(first)["horizon"] == "9"
    assert settings(second) == {
        "autostart": "false",
        "simulator.publish_exosignal": "false",
        "horizon": "30",
        "wait_for_guard": "true",
    }
    assert not any("rehearsal" in word or word == "__ns:=/a" for word in second)
    assert all(f"{name} is theirs" in log for name in names)


@pytest.mark.parametrize("file", [PENDULUM, RIG], ids=lambda file: file.name)
def test_a_urdf_is_the_scenario_or_else_its_model(file, tmp_path, monkeypatch):
    (urdf := tmp_path / "it's: #1.urdf").write_bytes((ROOT / "test/support/arm.urdf").read_bytes())
    monkeypatch.chdir(tmp_path)
    _, (words,) = controllers(file, f"urdf:={urdf.name}", "model_parameters.pose:=[0, 1, 1]")
    assert words[words.index("--") + 1] == str(urdf) and "model" not in settings(words)
    assert settings(words)["model_parameters.pose"] == "[0, 1, 1]"
    parent = write_parent(tmp_path, f"ours(urdf={urdf.name!r}, scenario='a/b.yaml')", ours=file)
    _, (words,) = controllers(parent)
    assert words[words.index("--") + 1] == "a/b.yaml"
    assert settings(words)["model"] == str(urdf)
    with pytest.raises(RuntimeError, match="urdf and model both"):
        dry_launch(file, f"urdf:={urdf.name}", "model:=rig")


def test_no_remapping_leads_a_rehearsal_to_the_rig(tmp_path):
    include = "ours(simulate='true', command_topic='/motor')"
    _, (words,) = controllers(write_parent(tmp_path, "SetRemap('command', '/motor')", include))
    first = next(word for word in words if word.startswith("command:="))
    assert first == "command:=rehearsal/forward_command_controller/commands"


def test_open_discovery_is_mentioned_once(monkeypatch):
    monkeypatch.setenv("ROS_STATIC_PEERS", "127.0.0.1")
    log, _ = dry_launch(RIG)
    assert log.count("open to the network: ROS_STATIC_PEERS is set") == 1


@pytest.mark.parametrize(
    ("display", "typed", "opens"),
    [("", [], False), (":77", [], True), (":77", ["view:=false"], False)],
)
def test_the_viewer_opens_where_there_is_a_display(monkeypatch, display, typed, opens):
    monkeypatch.setenv("DISPLAY", display)
    monkeypatch.setenv("WAYLAND_DISPLAY", "")
    log, commands = dry_launch(PENDULUM, *typed)
    assert [words[0] for words in commands] == ["simulator", "controller"] + ["view"] * opens
    assert ("no display" in log) == (not display)


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("bound:=-1", "The launch argument bound"),
        ("simulate:=maybe", "argument simulate"),
        ("urdf:=missing.urdf", "argument urdf names no"),
    ],
)
def test_a_bad_value_ends_the_launch_and_names_its_argument(word, message):
    with pytest.raises(RuntimeError, match=message):
        dry_launch(RIG, word)


def test_show_args_lists_the_arguments_with_their_defaults():
    description = get_launch_description_from_python_launch_file(str(RIG))
    defaults = {a.name: a.default_value[0].text for a in description.get_launch_arguments()}
    assert defaults.items() >= {"scenario": "rig", "bound": "", "mpr_autostart": ""}.items()


@pytest.mark.parametrize(
    ("typed", "timeout"),
    [([], 0.1), (["scenario:=linear", "period:=3"], 9), (["guard_timeout:=0.3"], 0.3)],
)
def test_the_guard_is_awaited_and_allows_for_the_period(typed, timeout):
    _, (guard, _, controller) = dry_launch(RIG, *typed)
    assert float(guard[1].removeprefix("--timeout=")) == timeout
    assert settings(controller)["wait_for_guard"] == "true"
