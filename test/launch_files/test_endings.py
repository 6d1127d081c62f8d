"""Real launches beside a rig: how they end, and what a rehearsal leaves alone."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from support.launching import ros2_launch, started, write_parent  # isort: skip

from lifecycle_msgs.msg import Transition
from sensor_msgs.msg import JointState

from mpr_ros.nodes.runtime.parent import is_gone
from support.held_rig import REAL_TIME, SETTINGS, HeldRig
from support.ros import PATIENCE, Probe, new_namespace

pytestmark = pytest.mark.slow

GIVEN = dict(setting.split("=") for setting in (*SETTINGS, *REAL_TIME))
OWN_NODE = (
    "Node(package='mpr_ros', executable='mpr', namespace=LaunchConfiguration('namespace'), "
    "remappings=[('command', 'forward_command_controller/commands')], "
    f"arguments=['controller', 'rig', *{[f'--set={key}={value}' for key, value in GIVEN.items()]}])"
)
WITH_A_ROS_NODE = "OpaqueFunction(function=lambda context: get_ros_node(context) and None)"
STARTED = ["mpr_ros", "rig.launch.py", "autostart:=true", *map(":=".join, GIVEN.items())]


@pytest.fixture
def rig():
    with Probe(new_namespace(), "forward_command_controller/commands", "/diagnostics") as probe:
        yield probe


def hold(rig):
    held = HeldRig(rig)
    rig.node.create_timer(0.02, lambda: held.publish(rig.node.get_clock().now().to_msg()))


def assert_zeros(rig):
    rig.until(lambda: len(rig.commands) > 5 and not any(row[1] for row in rig.commands[-5:]))
    rig.drain()
    assert rig.commands[-1][1] == 0


@pytest.mark.parametrize(
    ("actions", "kill", "number"),
    [
        (None, os.kill, signal.SIGTERM),
        (None, os.kill, signal.SIGKILL),
        (None, os.killpg, signal.SIGQUIT),
        ([OWN_NODE], os.kill, signal.SIGTERM),
        ([WITH_A_ROS_NODE, f"ours(mpr_autostart='true', **{GIVEN})"], os.kill, signal.SIGTERM),
    ],
    ids=[
        "SIGTERM",
        "SIGKILL",
        "Ctrl-backslash",
        "a user's own file",
        "a launch with a node of its own",
    ],
)
def test_the_nodes_end_with_their_launch_and_leave_zero(rig, tmp_path, actions, kill, number):
    arguments = [write_parent(tmp_path, *actions)] if actions else STARTED
    with ros2_launch(*arguments, f"namespace:={rig.namespace}") as launch:
        hold(rig)
        rig.until_torque(20)
        rig.until(lambda: len(started(launch)) == (1 if actions == [OWN_NODE] else 3))
        nodes = started(launch).values()
        kill(launch.pid, number)
        rig.until(lambda: all(map(is_gone, nodes)))
        assert_zeros(rig)
        launch.kill()


@pytest.mark.parametrize("init", [[], ["tini", "--"]], ids=["as PID 1", "under tini"])
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP], ids=["SIGTERM", "SIGHUP"])
def test_a_container_that_is_stopped_lasts_until_the_zeros_are_out(rig, init, number):
    container = ["unshare", "--pid", "--fork", "--mount-proc", *init]
    if not all(map(shutil.which, ["unshare", *init[:1]])):
        pytest.skip("unshare or tini is not installed")
    if subprocess.run([*container, "true"], check=False).returncode:
        pytest.skip("a PID namespace cannot be made here")
    with ros2_launch(*STARTED, f"namespace:={rig.namespace}", prefix=container) as launch:
        hold(rig)
        rig.until_torque(20)
        first_process = Path(f"/proc/{launch.pid}/task/{launch.pid}/children").read_text()
        os.kill(int(first_process), number)
        rig.until(lambda: launch.poll() is not None)
        assert_zeros(rig)
        assert launch.returncode == 0 and "Shutting down on" in launch.output()
        assert launch.output().count("finished cleanly") == 3


def test_the_guard_outlives_a_killed_controller_and_sends_zero(rig):
    with ros2_launch(*STARTED, f"namespace:={rig.namespace}") as launch:
        hold(rig)
        rig.until_torque(20)
        os.kill(started(launch)["controller"], signal.SIGKILL)
        rig.until(lambda: "process has died" in launch.output())
        rig.until(lambda: "Sending zero" in launch.output().split("process has died")[1])
        rig.until_zero()
        os.killpg(launch.pid, signal.SIGINT)
        launch.wait(PATIENCE)
        assert_zeros(rig)
        assert launch.output().count("finished cleanly") == 2


def test_ctrl_z_leaves_zero_and_after_fg_it_is_latched(rig):
    with ros2_launch(*STARTED, f"namespace:={rig.namespace}") as launch:
        hold(rig)
        rig.until_torque(20)
        os.killpg(launch.pid, signal.SIGTSTP)
        assert_zeros(rig)
        os.killpg(launch.pid, signal.SIGCONT)
        assert "suspended" in rig.until_report(mode="latched")["message"]


def test_a_parents_parameter_file_does_not_activate_it(rig, tmp_path):
    (file := tmp_path / "all.yaml").write_text("/**:\n  ros__parameters:\n    autostart: true\n")
    parent = write_parent(tmp_path, f"SetParametersFromFile({str(file)!r})", "ours()")
    with ros2_launch(parent, f"namespace:={rig.namespace}"):
        assert rig.until_report()["mode"] == "inactive"


def test_a_rehearsal_neither_drives_a_real_rig_nor_hears_it(rig):
    arguments = ["simulate:=true", "use_sim_time:=true", f"namespace:={rig.namespace}"]
    with ros2_launch("mpr_ros", "rig.launch.py", *arguments):
        real = rig.publisher(JointState, "joint_states")
        beyond_the_envelope = JointState(name=["pendulum_joint"], position=[3.0])
        rig.node.create_timer(0.01, lambda: real.publish(beyond_the_envelope))
        assert rig.transition(Transition.TRANSITION_ACTIVATE)
        rig.until(lambda: int(rig.reports[-1]["steps"]) > 200)
        assert real.get_subscription_count() == 1
    rig.drain()
    assert rig.commands == rig.signals == []
    assert all(state.position[0] == 3 for state in rig.states)
