import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def demo(folder, *arguments):
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join([str(ROOT), *filter(None, sys.path)]),
    }
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    command = [sys.executable, "-m", "mpr_ros", "demo", *arguments]
    return subprocess.Popen(command, cwd=folder, env=environment, start_new_session=True, **pipes)


def test_the_demo_runs_a_discrete_plant_in_real_time_and_plots_it(tmp_path):
    process = demo(tmp_path, "linear", "--duration", "5")
    output, _ = process.communicate(timeout=120)
    assert process.returncode == 0, output
    assert float(output.split("mean_abs_error")[1].split()[0]) < 1e-9
    assert (tmp_path / "mpr_demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_demos_record_starts_with_the_first_command(tmp_path):
    process = demo(tmp_path, "--set", "use_sim_time=true", "--set", "simulator.speed=20")
    output, _ = process.communicate(timeout=120)
    assert process.returncode == 0, output
    assert float(output.split("max_abs_input")[1].split()[0]) == 8


def test_the_demo_stays_on_this_machine_and_ctrl_c_leaves_a_plot_and_no_process(tmp_path):
    process = demo(tmp_path)
    readouts = (line for line in process.stdout if "solve" in line)
    assert next(readouts) and next(readouts)
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    assert len(children) == 2
    for child in children:
        assert "__ns:=/mpr_demo_" in Path(f"/proc/{child}/cmdline").read_text()
    os.killpg(process.pid, signal.SIGINT)
    output, _ = process.communicate(timeout=60)
    assert process.returncode == 0 and "Traceback" not in output
    assert (tmp_path / "mpr_demo.png").exists()
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)


def test_the_demo_overrides_settings_that_would_reach_the_network(monkeypatch):
    from mpr_ros.nodes.demo import keep_local

    environment = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_STATIC_PEERS": "127.0.0.2"}
    monkeypatch.setattr(os, "environ", environment)
    keep_local()
    assert environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
    assert "ROS_STATIC_PEERS" not in environment and int(environment["ROS_DOMAIN_ID"]) > 0
