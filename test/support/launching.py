"""What the launch tests share. Importing this skips a test module where they cannot run."""

import io
import os
import re
import signal
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

pytest.importorskip("launch_testing", reason="launch_testing comes only with a ROS installation")

from ament_index_python import PackageNotFoundError, get_package_share_directory
from launch import LaunchDescription, LaunchService
from launch.actions import IncludeLaunchDescription, RegisterEventHandler
from launch.event_handlers import OnProcessStart
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.logging import launch_config
from launch_testing.actions import ReadyToTest

from support.ros import PATIENCE, written

try:
    SHARE = Path(get_package_share_directory("mpr_ros"))
except (PackageNotFoundError, OSError):
    pytest.skip("mpr_ros is not built with colcon and sourced", allow_module_level=True)

RIG = SHARE / "launch" / "rig.launch.py"
PENDULUM = SHARE / "launch" / "pendulum.launch.py"


def describe(file, **arguments):
    """Return a description for launch_testing that includes `file`."""
    # After Ctrl-C, launch would otherwise kill a node that takes ten seconds to end.
    arguments = {"view": "false", "sigterm_timeout": str(PATIENCE), **arguments}
    source = PythonLaunchDescriptionSource(str(file))
    included = IncludeLaunchDescription(source, launch_arguments=arguments.items())
    return LaunchDescription([included, ReadyToTest()])


def as_people_write_it(name):
    """Return a copy of a shipped scenario that ROS's own parser would refuse."""
    text = (SHARE / "config" / f"{name}.yaml").read_text(encoding="utf-8")
    path = Path(tempfile.mkdtemp(prefix="my scenarios ")) / "it's.yaml"
    path.write_bytes(
        (text + "    x_min: []\n    x_max: [.inf, 1000]\n").replace("\n", "\r\n").encode("utf-16")
    )
    return str(path)


def write_parent(folder, *actions, ours=RIG):
    """Write a user's launch file with these actions, in which `ours(…)` includes ours."""
    path = folder / "rig.launch.py"
    path.write_text(f"""
from launch import LaunchDescription
from launch.actions import *
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import *
from launch_ros.ros_adapters import get_ros_node

def ours(**arguments):
    return IncludeLaunchDescription({str(ours)!r}, launch_arguments=list(arguments.items()))

def generate_launch_description():
    return LaunchDescription([{", ".join(actions)}])
""")
    return path


def dry_launch(file, *typed):
    """Launch `file` in this process, with `true` put before each node's command so that none runs.

    Return the log, and the words after `mpr` of each command, in the order of the nodes.
    """
    commands = {}

    def record(event, context):
        number = int(event.process_name.rpartition("-")[2])
        commands[number] = event.cmd[2:]

    arguments = [word.split(":=", 1) for word in (*typed, "launch-prefix:=true")]
    include = IncludeLaunchDescription(str(file), launch_arguments=arguments)
    recorder = RegisterEventHandler(OnProcessStart(on_start=record))
    service = LaunchService(argv=list(typed))
    service.include_launch_description(LaunchDescription([recorder, include]))
    log, screen = io.StringIO(), launch_config.get_screen_handler()
    stream = screen.setStream(log)
    try:
        status = service.run()
    finally:
        screen.setStream(stream)
    if status != 0:
        raise RuntimeError(f"The launch failed:\n{log.getvalue()}")
    return log.getvalue(), [commands[number] for number in sorted(commands)]


def controllers(file, *typed):
    """Return the log of a dry launch, and the words of each controller's command."""
    log, commands = dry_launch(file, *typed)
    return log, [words for words in commands if words[0] == "controller"]


def settings(words):
    """Return what a command sets with --set."""
    pairs = (word.removeprefix("--set=") for word in words if word.startswith("--set="))
    return dict(pair.split("=", 1) for pair in pairs)


def started(launch):
    """Return the process id of each node that a `ros2_launch` has started, by its command."""
    found = re.findall(r"\[(\w+)-\d+\]: process started with pid \[(\d+)", launch.output())
    return {command: int(pid) for command, pid in found}


@contextmanager
def ros2_launch(*arguments, prefix=(), **environment):
    """Run `ros2 launch` as a shell's job, and leave none of its processes behind."""
    with tempfile.TemporaryFile("a+") as log:
        process = subprocess.Popen(
            [*prefix, "ros2", "launch", *map(str, arguments), f"sigterm_timeout:={PATIENCE}"],
            stdout=log,
            stderr=log,
            env={**os.environ, "PYTHONUNBUFFERED": "1", **environment},
            preexec_fn=os.setpgrp,
        )
        process.output = lambda: written(log)
        try:
            yield process
        finally:
            with suppress(ProcessLookupError, subprocess.TimeoutExpired):
                os.killpg(process.pid, signal.SIGCONT)
                os.killpg(process.pid, signal.SIGINT)
                process.wait(PATIENCE)
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            print(process.output())
