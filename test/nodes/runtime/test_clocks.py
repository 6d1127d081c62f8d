"""Steps of the system clock, made for single processes."""

import mmap
import shutil
import subprocess
import time
from types import SimpleNamespace

import numpy as np
import pytest

from mpr_ros.nodes.runtime.timebase import Stamps
from support.held_rig import start
from support.ros import TEST


@pytest.fixture
def stepped(tmp_path):
    """Return the environment for a process whose system clock we can step, and the shift."""
    if shutil.which("cc") is None:
        pytest.skip("there is no C compiler")
    library, file = tmp_path / "stepped_clock.so", tmp_path / "shift"
    source = TEST / "support" / "stepped_clock.c"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    file.write_bytes(bytes(8))
    with file.open("r+b") as opened:
        shift = memoryview(mmap.mmap(opened.fileno(), 8)).cast("q")
    return {"LD_PRELOAD": str(library), "STEPPED_CLOCK": str(file)}, shift


@pytest.mark.slow
@pytest.mark.parametrize("one_host", [True, False], ids=["every node", "the controller alone"])
def test_tracking_goes_on_through_steps_of_the_system_clock(probe, stepped, one_host):
    environment, shift = stepped
    others = {"env": environment if one_host else None}
    settings = ["initial_state=[1, 0]", "simulator.publish_exosignal=false"]
    settings += ["simulator.samples_per_period=20"]
    probe.mpr("simulator", "pendulum", settings=settings, **others)
    probe.mpr("exosignal", "pendulum", **others)
    probe.mpr("controller", "pendulum", env=environment)
    probe.until_report(mode="regulating")
    probe.until(lambda: all(float(r["tracking_error"]) < 0.01 for r in probe.reports[-10:]))
    first = len(probe.reports)
    for shift[0] in (-3, -3600, 86400):
        signals = len(probe.signals)
        probe.until_torque(3)
        probe.until(lambda signals=signals: len(probe.signals) > signals + 10)
    reports = probe.reports[first:]
    assert probe.commands[-1][0] > time.time() + 86000
    assert max(float(r["tracking_error"]) for r in reports) < 0.05
    assert {(r["mode"], r["clock_offset"]) for r in reports} == {("regulating", "0")}
    assert reports[-1]["dropped_messages"] == reports[0]["dropped_messages"]


@pytest.mark.slow
def test_the_guard_keeps_its_timeout_while_the_system_clock_steps(probe, stepped):
    environment, shift = stepped
    guard = probe.mpr("guard", "--timeout", "2", env=environment)
    controller, _ = start(probe, "wait_for_guard=true")
    probe.until_torque(50)
    for shift[0] in (3600, 7200):
        probe.until_torque(50)
    assert guard.output.count("Sending zero") == 0
    controller.popen.kill()
    # Time that only ever goes back.
    probe.node.create_timer(0.1, lambda: shift.__setitem__(0, shift[0] - 10))
    probe.until(lambda: guard.output.count("Sending zero") == 1)
    probe.until_zero()


@pytest.mark.parametrize("seed", range(20))
def test_stamps_stay_true_whenever_the_sender_follows_a_step(seed):
    random, offset = np.random.default_rng(seed), -1.7e9
    step = random.choice([-1, 1]) * 10 ** random.uniform(0, 7)
    ours, theirs = random.integers(1, 8), random.integers(0, 4)
    stamps = Stamps(SimpleNamespace(simulated=False, offset=lambda: offset))
    for k in range(12):
        offset = -1.7e9 - step * (k >= ours)
        taken = time.monotonic() - random.uniform(0, 0.05)
        stamp = taken + 1.7e9 + step * (k >= ours + theirs)
        assert stamps(stamp) == pytest.approx(taken, abs=1e-5)
    assert stamps(0.0) == 0
