"""Both launch files in closed loop, given nothing but a URDF, in simulated time."""

import unittest

import pytest

from support.launching import PENDULUM, RIG, SHARE, describe  # isort: skip

import launch_testing

from mpr_ros.nodes.rehearsal import TOPICS
from mpr_ros.testing import LoopWatcher
from support.ros import new_namespace

URDF = SHARE / "config" / "cartpole_rig.urdf"
SETTINGS = {
    "model_parameters.pose": [0, 3.141592653589793],
    "initial_exosignal": [0.05, 0],
    "degree": 1,
    "use_sim_time": True,
    "autostart": False,
}


@pytest.mark.launch_test
@launch_testing.parametrize("file", [PENDULUM, RIG])
def generate_test_description(file):
    namespace, arguments = new_namespace(), {key: str(value) for key, value in SETTINGS.items()}
    if file == RIG:
        arguments |= {"simulate": "true", "simulator.wait_for_command": "true"}
    description = describe(file, namespace=namespace, urdf=str(URDF), **arguments)
    return description, {"namespace": namespace}


class TestClosedLoop(unittest.TestCase):
    def test_the_cart_tracks_under_its_pole(self, namespace, file):
        topics = TOPICS if file == RIG else {}
        with LoopWatcher(URDF, SETTINGS, namespace=namespace, remappings=topics) as loop:
            loop.activate()
            loop.watch(5)
            loop.assert_converges(5e-3, last=1)
            loop.assert_within_bounds()
