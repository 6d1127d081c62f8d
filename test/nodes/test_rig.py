"""The rig scenario against MuJoCo over DDS, on one host and on two."""

import re
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from mpr_ros.nodes.controller import Controller
from support.held_rig import ClockedRig
from support.hosts import two_hosts
from support.physics import close_loop, signal, steady
from support.pid import TUNED, pid

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not find_spec("mujoco"), reason="mujoco is not installed"),
]


def until_second(probe, rig, second):
    """Wait until the rig has run for so long, and return how long that is."""

    def elapsed():
        return max(map(float, re.findall(r"steady (\S+) .*\n", rig.output)), default=0.0)

    probe.until(lambda: elapsed() >= second, timeout=180)
    return elapsed()


def typical_figures(rows, start, seconds):
    """Return the median error and chatter of each second. A stall of the machine spoils a few."""
    ends = start + np.arange(1, seconds + 1)
    return np.median([steady(rows[rows[:, 0] <= end], 1.0) for end in ends], axis=0)


def test_it_tracks_below_one_milliradian_in_simulated_time(probe):
    probe.host(Controller, "rig")
    rig = ClockedRig(probe)

    def over_dds(time, angle):
        rig.angle, rig.signal = angle, signal(time).tolist()
        (torque,) = rig.run(1)
        return torque

    error, chatter = steady(close_loop(over_dds, 24.0), 12.0)
    assert error < 1e-3 and chatter < 0.03
    assert error < steady(close_loop(pid(*TUNED)))[0] / 3


def test_it_tracks_below_two_milliradians_in_real_time(probe, tmp_path):
    controller = probe.mpr("controller", "rig", urgent=True)
    probe.until(lambda: "Waiting" in controller.output)
    rig = probe.start("support.mujoco_rig", tmp_path / "rig.npy", urgent=True)
    until_second(probe, rig, 20)
    # Opening a peer's shared-memory port can keep commands from the motor for a third of a second.
    assert not re.search(r"/dev/shm/\w+_port\d+", Path(f"/proc/{rig.popen.pid}/maps").read_text())
    assert rig.stop() == 0
    error, chatter = typical_figures(np.load(tmp_path / "rig.npy"), 8, 12)
    assert error < 2e-3 and chatter < 0.03


@pytest.fixture
def hosts():
    with two_hosts() as hosts:
        yield hosts


def test_a_cut_link_ends_in_zero_at_the_motor_and_tracking_returns_with_it(hosts, probe, tmp_path):
    rig_host, controller_host, set_link = hosts
    rig = probe.start("support.mujoco_rig", tmp_path / "rig.npy", urgent=True, **rig_host)
    guard = probe.mpr("guard", urgent=True, **rig_host)
    guarded = ["wait_for_guard=true"]
    controller = probe.mpr("controller", "rig", settings=guarded, urgent=True, **controller_host)

    def last_said():
        return controller.output.strip().rsplit("\n", 1)[-1]

    probe.until(lambda: "Regulating" in last_said())
    until_second(probe, rig, until_second(probe, rig, 0) + 2)
    earlier = len(guard.output)
    set_link("down")
    probe.until(lambda: "stale" in last_said() and "Sending zero" in guard.output[earlier:])
    probe.let_pass(3)
    set_link("up")
    probe.until(lambda: "Regulating" in last_said())
    resumed = until_second(probe, rig, 0) + 2
    until_second(probe, rig, resumed + 14)
    assert rig.stop() == 0
    rows = np.load(tmp_path / "rig.npy")
    driven = rows[rows[:, 2] != 0, 0]
    assert np.diff(driven).max() > 2.5
    assert typical_figures(rows, resumed + 4, 10)[0] < 2e-3
