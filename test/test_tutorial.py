"""The tutorial's commands, read from its page, give the output that it shows.

With a ROS installation they all run as written. The wheels from PyPI have no `ros2` or `launch`, so
a second test starts the same nodes with `mpr`, and sends them the page's requests through rclpy.
"""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
import unittest
from contextlib import contextmanager
from pathlib import Path

import pytest
import yaml

from support import ROOT

PAGE = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
STEPS = re.findall(r"```sh\n(.*)\n```\n\n```text\n((?s:.*?))```", PAGE)
"""Each command, with the output that the page shows for it."""
(LAUNCH_TEST,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
NUMBER = r"[-+]?\d+\.?\d*(?:e[-+]\d+)?"
PATIENCE = 300.0


def steps(start):
    """Return the words and the shown output of the commands that begin with `start`."""
    found = [(shlex.split(line), shown) for line, shown in STEPS if line.startswith(start)]
    assert found, f"The tutorial has no command `{start}`."
    return found


def shows(output, shown):
    """Return whether `output` has the shown lines in order, with any measurements and times."""
    lines = iter(output.splitlines())
    for line in shown.splitlines():
        if line in ("", "..."):
            continue
        parts = re.split(rf"(\.\.\.|(?<= |\[|'){NUMBER})", line)
        pattern = "".join(
            ".*" if part == "..." else NUMBER if i % 2 else re.escape(part)
            for i, part in enumerate(parts)
        )
        if not any(re.fullmatch(pattern, candidate) for candidate in lines):
            return False
    return True


def assert_summary(output, shown):
    """A simulation repeats, so its figures must be the page's. Those under 1e-6 vary by solver."""
    printed, expected = (
        {name: float(value) for name, value in re.findall(rf"(?m)^(\w+) +({NUMBER})$", text)}
        for text in (output, shown)
    )
    assert len(expected) == 4 and printed["max_abs_error"] < 1e-6
    assert {name: printed[name] for name in expected} == pytest.approx(expected, rel=1e-3, abs=1e-6)


@contextmanager
def running(name, words, **environment):
    """Run a command, and give a function that returns what it has printed so far."""
    log = Path(f"{name}.log")
    environment = {**os.environ, "PYTHONUNBUFFERED": "1", **environment}
    with log.open("w") as file:
        process = subprocess.Popen(words, stdout=file, stderr=file, env=environment)
    try:
        yield lambda: log.read_text(encoding="utf-8")
    finally:
        process.terminate()
        try:
            process.wait(PATIENCE)
        finally:
            process.kill()
            print(log.read_text(encoding="utf-8"))


def run(words, may_fail=False):
    result = subprocess.run(
        words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=PATIENCE
    )
    assert may_fail or result.returncode == 0, result.stdout
    return result.stdout


def wait_for(read, shown):
    deadline = time.monotonic() + PATIENCE
    while not shows(output := read(), shown):
        assert time.monotonic() < deadline, f"The page shows\n{shown}\nbut the output is\n{output}"
        time.sleep(0.1)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)


def test_every_command_is_found_with_its_output():
    assert len(STEPS) == PAGE.count("```sh") == PAGE.count("```text")


def test_only_measurements_may_differ_from_the_page():
    shown = "...\n[node-2] at '.../saved_1.yaml'\nerror 1e-3\n"
    assert shows("first\n[node-2] at '/tmp/saved_1.yaml'\nerror -0.5\n", shown)
    assert not shows("[node-2] at '/tmp/saved_2.yaml'\nerror 1e-3\n", shown)
    assert not shows("error 1e-3\n[node-2] at '/tmp/saved_1.yaml'\n", shown)
    assert not shows("[node-2] at '/tmp/saved_1.yaml'\nerror nan\n", shown)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 comes only with a ROS installation")
def test_the_commands_run_as_written():
    pytest.importorskip("support.launching")
    (launch, log), *commands = steps("")
    stop = next(i for i, (words, _) in enumerate(commands) if "simulate" in words)
    try:
        with running("launch", launch) as output:
            wait_for(output, log)
            for words, shown in commands[:stop]:
                if words[1] in ("node", "topic"):
                    # These only look, and may do so before discovery is complete.
                    wait_for(lambda words=words: run(words, may_fail=True), shown)
                else:
                    assert shows(answer := run(words), shown), answer
    finally:
        run(["ros2", "daemon", "stop"])
    *simulations, (test, verdict) = commands[stop:]
    for words, shown in simulations:
        assert_summary(run(words), shown)
    Path(test[-1]).write_text(LAUNCH_TEST, encoding="utf-8")
    assert shows(answer := run(test), verdict), answer


@contextmanager
def nodes(scenario, settings):
    """Run the simulator and the controller, and give the controller's output."""
    # The scenario's 50 states a period are for smooth plots, and would cost most of the time.
    settings = {**settings, "simulator.samples_per_period": 4}
    overrides = [f"--set={key}={value}" for key, value in settings.items()]

    def node(name):
        words = [sys.executable, "-m", "mpr_ros", name, scenario, *overrides]
        path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        return running(name, words, PYTHONPATH=path)

    with node("simulator"), node("controller") as output:
        yield output


def assert_the_names_exist(probe):
    """The nodes, the topics and the diagnostics are those that the page names."""
    ((_, listed),) = steps("ros2 node list")
    ((echo, report),) = steps("ros2 topic echo")
    topics = {echo[-1], *re.findall(r"`(/[\w/]+)`", PAGE)}
    assert len(topics) == 5
    probe.until(lambda: set(listed.split()) <= {f"/{n}" for n in probe.node.get_node_names()})
    probe.until(lambda: all(probe.node.count_publishers(topic) for topic in topics))
    values = dict(re.findall(r"key: (\w+)\n +value: (\w+)", report))
    heard = probe.until_report(message=re.search("message: (.*)", report)[1], **values)
    assert set(re.findall(r"key: (\w+)", report)) <= set(heard)


def send_the_requests(probe):
    """Set the page's parameters, in one request so that they share a design, and save."""
    from rcl_interfaces.srv import SetParameters
    from rclpy.parameter import Parameter
    from std_srvs.srv import Trigger

    changes = [words[3:] for words, _ in steps("ros2 param set")]
    (node,) = {node for node, _, _ in changes}
    parameters = [
        Parameter(name, value=yaml.safe_load(value)).to_parameter_msg()
        for _, name, value in changes
    ]
    results = probe.call(SetParameters, "set_parameters", node, parameters=parameters).results
    assert [result.successful for result in results] == [True, True], results
    (((*_, service, _), shown),) = steps("ros2 service call")
    node, name = service.rsplit("/", 1)
    assert shows(repr(answer := probe.call(Trigger, name, node)), shown), answer


def run_the_test_case():
    """Run the launch test's own assertions. Only the lines that need `launch` are left out."""
    module, names = ast.parse(LAUNCH_TEST), {}
    module.body = [
        statement
        for statement in module.body
        if not isinstance(statement, ast.FunctionDef)
        and not getattr(statement, "module", "").startswith("launch")
    ]
    exec(compile(module, "test_tuned.py", "exec"), names)
    suite = unittest.defaultTestLoader.loadTestsFromTestCase(names["TestTuned"])
    assert suite.countTestCases() == 1
    with nodes(names["SCENARIO"], names["SETTINGS"]):
        suite.debug()


@pytest.mark.long
def test_the_same_steps_work_without_a_ros_installation(mpr):
    pytest.importorskip("rclpy", reason="rclpy is not installed")
    from support.ros import Probe

    ((_, log),) = steps("ros2 launch")
    launched = {"simulator.wait_for_command": True, "status_period": 3}
    with Probe("/") as probe, nodes("pendulum", launched) as output:
        wait_for(output, log.replace("[controller-2] ", ""))
        assert_the_names_exist(probe)
        send_the_requests(probe)
    for words, shown in steps("ros2 run mpr_ros mpr"):
        status, summary, _ = mpr(*words[4:])
        assert status == 0
        assert_summary(summary, shown)
    run_the_test_case()
