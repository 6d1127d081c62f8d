import os
import pickle
import select
import signal
import subprocess
import sys
import time
from concurrent.futures import CancelledError
from contextlib import closing

import pytest

from mpr_ros import load_scenario
from mpr_ros.errors import MprError
from mpr_ros.loop.worker import Worker
from support import ROOT

PARENT = """\
import sys
from mpr_ros.loop.worker import Worker

print("started", file=open(sys.argv[0] + ".log", "a"), flush=True)
worker = Worker()
worker.submit(exec, sys.argv[1])
sys.stdin.read()
"""


@pytest.fixture(scope="module")
def worker():
    with closing(Worker()) as worker:
        yield worker


def call(worker, function, *arguments):
    return worker.submit(function, *arguments).result()


def test_it_has_a_lower_priority_and_its_own_group_in_our_session(worker):
    assert call(worker, os.nice, 0) == min(os.nice(0) + 5, 19)
    assert call(worker, os.sched_getscheduler, 0) == os.SCHED_OTHER
    assert call(worker, os.getpgid, 0) == call(worker, os.getpid) != os.getpid()
    assert call(worker, os.getsid, 0) == os.getsid(0)


def test_the_working_directory_supplies_no_code(tmp_path, monkeypatch):
    for name in ("signal", "contextlib", "numpy", "argparse", "random"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the working directory ran')")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend("")
    with closing(Worker()) as worker:
        assert call(worker, load_scenario, "linear")["model"] == "linear"
    # Python itself may need this one to find a module.
    (tmp_path / "contextlib.py").unlink()
    subprocess.run([sys.executable, "-m", "mpr_ros", "check", "linear"], check=True)


def test_it_does_not_import_ros(worker):
    assert not call(worker, eval, "'rclpy' in __import__('sys').modules")


def test_what_a_call_prints_does_not_disturb_its_answer(worker):
    assert call(worker, os.write, 1, b"noise\n") == 6
    assert call(worker, bytes, 3_000_000) == bytes(3_000_000)


def test_errors_of_ours_and_of_pickling_come_back_and_the_process_stays(worker):
    before = call(worker, os.getpid)
    with pytest.raises(MprError, match="no_such_scenario"):
        call(worker, load_scenario, "no_such_scenario")
    with pytest.raises(TypeError, match="pickle"):
        call(worker, print, (n for n in ()))
    assert call(worker, os.getpid) == before


def test_a_process_that_dies_is_reported_and_replaced(worker):
    before = call(worker, os.getpid)
    with pytest.raises(MprError, match=r"status 1: ValueError: invalid literal"):
        call(worker, int, "one")
    assert call(worker, os.getpid) != before


def test_closing_a_copy_kills_its_own_process_mid_call(worker):
    copy = pickle.loads(pickle.dumps(worker))
    running, waiting = copy.submit(signal.pause), copy.submit(os.getpid)
    while not running.running():
        time.sleep(0.001)
    copy.close()
    with pytest.raises(MprError, match="status -9"):
        running.result()
    with pytest.raises(CancelledError):
        waiting.result()
    with pytest.raises(RuntimeError, match="closed"):
        copy.submit(os.getpid)
    assert call(worker, abs, -1) == 1


def test_a_worker_that_is_dropped_finishes_its_call_and_ends():
    pid = Worker().submit(os.getpid).result()
    with pytest.raises(ProcessLookupError):
        for _ in range(6000):
            os.kill(pid, 0)
            time.sleep(0.01)


@pytest.mark.slow
def test_it_ends_mid_call_with_its_parent_whose_script_it_does_not_run(tmp_path):
    script, fifo = tmp_path / "parent.py", tmp_path / "fifo"
    script.write_text(PARENT)
    os.mkfifo(fifo)
    hold = f"import signal; held = open({str(fifo)!r}, 'w'); signal.pause()"
    with (
        subprocess.Popen(
            [sys.executable, script, hold],
            env={**os.environ, "PYTHONPATH": os.pathsep.join([str(ROOT), *sys.path])},
            stdin=subprocess.PIPE,
        ) as parent,
        open(fifo) as held,
    ):
        parent.kill()
        # The pipe reads as empty once the worker, its only writer, is gone.
        assert select.select([held], [], [], 60)[0] and held.read() == ""
    assert (tmp_path / "parent.py.log").read_text() == "started\n"
