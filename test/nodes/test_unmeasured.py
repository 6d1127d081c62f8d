"""Signals that nobody measures, and sensors that read no state, over DDS."""

from importlib.util import find_spec

import numpy as np
import pytest
from std_msgs.msg import Float64MultiArray

from mpr_ros.nodes.controller import Controller
from mpr_ros.nodes.monitor import Monitor
from mpr_ros.nodes.simulator import Simulator
from mpr_ros.nodes.topics.samples import unpack
from support.bench import NO_SEARCH
from support.held_rig import ClockedRig
from support.unmeasured import SHAKEN, TANKS, ShakenRig, Sine, close_loop, scenario_of, steady

pytestmark = pytest.mark.slow


@pytest.mark.skipif(not find_spec("mujoco"), reason="mujoco is not installed")
def test_mujocos_shaken_pendulum_tracks_within_a_milliradian(probe, tmp_path):
    scenario_of(SHAKEN | NO_SEARCH).save(path := tmp_path / "shaken.yaml", "")
    probe.host(Controller, path)
    rig, samples = ClockedRig(probe), []
    probe.listen(Float64MultiArray, "mpr_controller/tracking", samples.append)

    def over_dds(time, readings, w):
        rig.angle, rig.signal = readings[0], w.tolist()
        return rig.run(1)

    errors, _ = close_loop(ShakenRig(Sine(0.5, 0.5), Sine(0.4, 1.56, 1.0)), over_dds, 0.01, 8)
    assert steady(errors) < 1e-3
    assert unpack(samples[-1])["parameter shake"][0] == pytest.approx(1.56, abs=0.05)


def test_tanks_track_from_a_measurement_and_half_an_exosignal(probe, tmp_path):
    keys = {"model_parameters.gauge": True, "simulator.hidden_exosignal": [1], "degree": 1}
    keys |= {"simulator.model_parameters.leak": 0.1, "simulator.wait_for_command": True}
    scenario = scenario_of(
        TANKS | keys | NO_SEARCH | {"use_sim_time": True, "solver.compile": False}
    )
    scenario.save(path := tmp_path / "tanks.yaml", "")
    simulator = probe.host(Simulator, path)
    probe.host(Controller, path)
    monitor = probe.adopt(Monitor, scenario)
    probe.until(lambda: monitor.elapsed > 20, hurry=True)
    assert np.isnan(probe.signals[-1][-1]) and not probe.node.count_publishers("state")
    assert abs(simulator._plant.output()[0]) < 2e-3
    run = monitor.run()
    assert abs(run.y[-1, 0]) < 2e-3 and "estimate" in run.warning and not run.fault
