"""The viewer in the launch, and the example of a user's launch test."""

import os
import re
import signal
import subprocess
import time
from pathlib import Path

import pytest

from support.launching import ros2_launch  # isort: skip

from mpr_ros.testing import LoopWatcher
from support.display import virtual_screen, why_no_screen
from support.ros import PATIENCE, new_namespace

EXAMPLE = Path(__file__).parents[2] / "examples" / "test_tanks.py"


def test_the_example_passes():
    result = subprocess.run(["launch_test", EXAMPLE], capture_output=True, text=True, timeout=300)
    assert result.returncode == 0 and "Ran 1 test" in result.stderr, result.stdout + result.stderr


@pytest.mark.skipif(bool(why_no_screen()), reason=why_no_screen())
def test_the_launch_opens_the_viewer_on_a_display_and_outlives_it():
    namespace = new_namespace()
    with (
        virtual_screen() as screen,
        ros2_launch("mpr_ros", "pendulum.launch.py", f"namespace:={namespace}", **screen) as launch,
        LoopWatcher("pendulum", namespace=namespace) as loop,
    ):
        loop.watch(5)
        os.kill(int(re.search(r"\[view-\d.*pid \[(\d+)", launch.output())[1]), signal.SIGTERM)
        deadline = time.monotonic() + PATIENCE
        while not re.search(r"\[view-\d.*finished cleanly", launch.output()):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        loop.watch(3)
        assert loop.report["mode"] == "regulating" and launch.poll() is None
