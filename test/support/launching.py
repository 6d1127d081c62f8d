"""What the launch tests share. Importing this skips a test module where they cannot run."""

import os
import signal
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

pytest.importorskip("launch_testing", reason="launch_testing comes only with a ROS installation")

from ament_index_python import PackageNotFoundError, get_package_share_directory
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_testing.actions import ReadyToTest

try:
    SHARE = Path(get_package_share_directory("mpr_ros"))
except (PackageNotFoundError, OSError):
    pytest.skip("mpr_ros is not built with colcon and sourced", allow_module_level=True)


def describe(name, **arguments):
    arguments.setdefault("view", "false")
    source = PythonLaunchDescriptionSource(str(SHARE / "launch" / name))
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


def write_parent(folder, *actions):
    """Write a user's launch file with these actions, in which `ours(NAME, …)` includes ours."""
    path = folder / "rig.launch.py"
    path.write_text(f"""
from launch import LaunchDescription
from launch.actions import *
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import *

def ours(name="rig", **arguments):
    file = {str(SHARE)!r} + f"/launch/{{name}}.launch.py"
    return IncludeLaunchDescription(file, launch_arguments=list(arguments.items()))

def generate_launch_description():
    return LaunchDescription([{", ".join(actions)}])
""")
    return path


@contextmanager
def ros2_launch(*arguments, **environment):
    """Run `ros2 launch` as a shell's job, and leave none of its processes behind."""
    with tempfile.TemporaryFile("a+") as log:
        process = subprocess.Popen(
            ["ros2", "launch", *map(str, arguments)],
            stdout=log,
            stderr=log,
            env={**os.environ, "PYTHONUNBUFFERED": "1", **environment},
            preexec_fn=os.setpgrp,
        )
        process.output = lambda: os.pread(log.fileno(), 2**24, 0).decode()
        try:
            yield process
        finally:
            with suppress(ProcessLookupError, subprocess.TimeoutExpired):
                os.killpg(process.pid, signal.SIGCONT)
                os.killpg(process.pid, signal.SIGINT)
                process.wait(30)
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            print(process.output())
