"""A closed-loop test of a scenario of your own. Run it with `launch_test test_tanks.py`."""

import unittest
from pathlib import Path

import pytest
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node
from launch_testing.actions import ReadyToTest

from mpr_ros.testing import LoopWatcher

SCENARIO = str(Path(__file__).with_name("tanks.yaml"))
SETTINGS = {"use_sim_time": True, "simulator.speed": 10, "simulator.wait_for_command": True}


@pytest.mark.launch_test
def generate_test_description() -> LaunchDescription:
    common = {"package": "mpr_ros", "executable": "mpr", "parameters": [SETTINGS]}
    nodes = [
        Node(arguments=[name, SCENARIO], namespace="tanks_test", **common)
        for name in ("simulator", "controller")
    ]
    return LaunchDescription([*nodes, ReadyToTest()])


class TestTanks(unittest.TestCase):
    def test_it_tracks_and_stops(self) -> None:
        with LoopWatcher(SCENARIO, SETTINGS, namespace="tanks_test") as loop:
            loop.watch(seconds=30)
            loop.assert_converges(tolerance=1e-3)
            loop.assert_within_bounds()
            loop.assert_rate()
            loop.deactivate()
            loop.assert_stops_at_zero()
