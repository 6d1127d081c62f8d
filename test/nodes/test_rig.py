"""The rig scenario against MuJoCo as a separate process, on one host and on two."""

import itertools
import os
import re
import shutil
import subprocess
import time

import numpy as np
import pytest

pytest.importorskip("mujoco")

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
    """Two network namespaces that are joined to each other and to nothing else."""
    names = [f"mpr{os.getpid()}{side}" for side in "ab"]

    def ip(command):
        subprocess.run(["ip", *command.split()], check=True, capture_output=True, text=True)

    if shutil.which("ip") is None:
        pytest.skip("the ip command is not installed")
    try:
        try:
            for name in names:
                ip(f"netns add {name}")
            ip(f"-n {names[0]} link add wire type veth peer name wire netns {names[1]}")
        except subprocess.CalledProcessError as error:
            pytest.skip(f"network namespaces are not permitted here: {error.stderr.strip()}")
        for i, name in enumerate(names):
            for command in (
                f"addr add 10.99.0.{i + 1}/24 dev wire",
                "link set wire up",
                "link set lo up",
            ):
                ip(f"-n {name} {command}")
        # Fast DDS uses only the interfaces that have a carrier when it starts.
        for name, _ in itertools.product(names, range(100)):
            if b"state UP" not in subprocess.check_output(["ip", "-n", name, "link"]):
                time.sleep(0.1)
        options = [
            {
                "prefix": ["ip", "netns", "exec", name],
                # Without shared memory, which the namespaces would still have in common.
                "env": {
                    "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
                    "ROS_STATIC_PEERS": f"10.99.0.{2 - i}",
                },
            }
            for i, name in enumerate(names)
        ]
        yield (*options, lambda state: ip(f"-n {names[0]} link set wire {state}"))
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "del", name], check=False, capture_output=True)


def test_a_cut_link_ends_in_zero_at_the_motor_and_tracking_returns_with_it(probe, hosts, tmp_path):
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
