"""What the launch tests share. Importing this skips a test module where they cannot run."""

import tempfile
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
