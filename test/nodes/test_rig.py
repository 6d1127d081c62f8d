"""The rig scenario against MuJoCo as a separate process, on one host and on two."""

import re
import time

import numpy as np
import pytest

pytest.importorskip("mujoco")

from support.hosts import two_hosts
from support.physics import close_loop, steady
from support.pid import TUNED, pid


def until_tracking(probe, rig, error):
    """Wait for twelve new seconds with less than this RMS error, and return their chatter."""
    first = len(rig.output)

    def good():
        figures = re.findall(r"steady \S+ (\S+) (\S+)\n", rig.output[first:])
        return [float(chatter) for rms, chatter in figures[6:] if float(rms) < error]

    probe.until(good, timeout=180)
    return good()[0]


def test_it_tracks_below_one_milliradian_in_simulated_time(probe, tmp_path):
    rig = probe.start("support.mujoco_rig", tmp_path / "rig.npy", "--simulated")
    probe.mpr("controller", "rig", settings=["use_sim_time=true"])
    probe.until(lambda: len(probe.commands) > 2400, timeout=180)
    assert rig.stop() == 0
    error, chatter = steady(np.load(tmp_path / "rig.npy"), 12.0)
    assert error < 1e-3 and chatter < 0.03
    assert error < steady(close_loop(pid(*TUNED)))[0] / 3


def test_it_tracks_below_two_milliradians_in_real_time(probe, tmp_path):
    rig = probe.start("support.mujoco_rig", tmp_path / "rig.npy")
    probe.mpr("controller", "rig")
    assert until_tracking(probe, rig, error=2e-3) < 0.03


@pytest.fixture
def hosts():
    with two_hosts() as hosts:
        yield hosts


def test_a_cut_link_ends_in_zero_at_the_motor_and_tracking_returns_with_it(hosts, probe, tmp_path):
    rig_host, controller_host, set_link = hosts
    rig = probe.start("support.mujoco_rig", tmp_path / "rig.npy", **rig_host)
    guard = probe.mpr("guard", **rig_host)
    controller = probe.mpr("controller", "rig", **controller_host)

    def let_run(seconds):
        end = time.monotonic() + seconds
        probe.until(lambda: time.monotonic() > end)

    def last_said():
        return controller.output.strip().rsplit("\n", 1)[-1]

    probe.until(lambda: "Regulating" in last_said())
    let_run(4)
    set_link("down")
    probe.until(lambda: "stale" in last_said() and "Sending zero" in guard.output)
    let_run(3)
    set_link("up")
    probe.until(lambda: "Regulating" in last_said())
    until_tracking(probe, rig, error=2e-3)
    assert rig.stop() == 0
    rows = np.load(tmp_path / "rig.npy")
    driven = rows[rows[:, 2] != 0, 0]
    assert np.diff(driven).max() > 2.5
