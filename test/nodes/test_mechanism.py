"""A mechanism's nodes over DDS, in simulated time."""

import numpy as np
import pytest

from mpr_ros.nodes.controller import Controller
from mpr_ros.nodes.simulator import Simulator


@pytest.mark.slow
def test_an_acrobot_balances_through_a_reversed_elbow(probe):
    settings = ["joints.sign=[1, -1]", "joints.offset=[0.3, 0]", "simulator.wait_for_command=true"]
    settings += ["solver.compile=false", "solver.global_search=false"]
    controller = probe.host(Controller, "acrobot_rig", *settings)
    probe.host(Simulator, "acrobot_rig", *settings)
    probe.until(lambda: len(probe.commands) > 400, hurry=True)
    assert not controller.loop.supervisor.fault
    assert controller.get_parameter("joints.driven").value == ["elbow_joint"]
    shoulder, elbow = np.array([state.position for state in probe.states[-200:]]).T
    assert np.abs(shoulder - np.pi - 0.3).max() < 0.4 and np.ptp(elbow) > 0.5
