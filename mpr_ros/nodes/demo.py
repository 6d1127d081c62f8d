"""The simulator and the controller as two processes, watched until the scenario ends."""

import os
import random
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import rclpy

from mpr_ros.errors import MprError
from mpr_ros.interpreter import python_command
from mpr_ros.nodes.monitor import Monitor
from mpr_ros.nodes.network import confine
from mpr_ros.nodes.runtime import parent
from mpr_ros.nodes.runtime.dispatch import Dispatcher
from mpr_ros.nodes.runtime.interrupts import StopRequest
from mpr_ros.nodes.runtime.spin import ros_context
from mpr_ros.plots.display import has_display
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.simulation.run import Run

_SILENCE = 120.0
"""Real seconds without a command, beyond three periods, after which the demo gives up."""


def keep_local() -> list[str]:
    """Confine discovery to this machine. Return ROS arguments that keep clear of a rig on it."""
    confine()
    # Humble knows only the older switch, and later releases warn about it.
    if not hasattr(rclpy.subscription.Subscription, "CallbackType"):
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ.setdefault("ROS_DOMAIN_ID", str(random.randint(50, 101)))
    space = f"/mpr_demo_{os.getpid()}"
    rules = (f"__ns:={space}", f"/clock:={space}/clock", f"/diagnostics:={space}/diagnostics")
    return ["--ros-args", *(word for rule in rules for word in ("-r", rule))]


@contextmanager
def _node(arguments: list[str]) -> Iterator[subprocess.Popen[bytes]]:
    command = [*python_command("from mpr_ros.cli.main import main; sys.exit(main())"), *arguments]
    process = subprocess.Popen(command, env={**os.environ, parent.VARIABLE: str(os.getpid())})
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()


def run_demo(
    scenario: Scenario, assignments: list[str], stop: StopRequest, view: bool = False
) -> Run | None:
    """Run the scenario over DDS with a live readout, and return its record.

    With `view`, a window shows it too. Closing that ends nothing.

    Raises:
        MprError: A node ended early, or the loop never closed.
    """
    ros_arguments, silence = keep_local(), _SILENCE + 3 * scenario.model.dt
    settings = ["simulator.wait_for_command=true", *assignments, "autostart=false"]
    common = [str(scenario.path), f"--namespace={scenario.namespace}"]
    common += [*(f"--set={item}" for item in settings), *ros_arguments, "--log-level", "warn"]
    if view and not has_display():
        view = False
        print("There is no display, so the viewer stays closed.", file=sys.stderr)
    with (
        _node(["simulator", *common]) as simulator,
        _node(["controller", *common]) as controller,
        _node(["view", str(scenario.path), *ros_arguments]) if view else nullcontext(),
        ros_context(ros_arguments),
    ):
        stop.running = True
        monitor = Monitor(scenario)
        dispatcher = Dispatcher(monitor)
        printed, line, progress = 0.0, "", (monitor.elapsed, time.monotonic())
        while not stop.requested and monitor.elapsed < scenario.duration:
            dispatcher.spin_once()
            for name, process in (("simulator", simulator), ("controller", controller)):
                if process.poll() is not None and not stop.requested:
                    raise MprError(f"The {name} ended early, with status {process.returncode}.")
            if monitor.elapsed != progress[0]:
                progress = (monitor.elapsed, time.monotonic())
            elif time.monotonic() - progress[1] > silence:
                raise MprError(f"No command for {silence:g} s. {monitor.readout()}")
            if time.monotonic() - printed > 1.0 and monitor.readout() != line:
                printed, line = time.monotonic(), monitor.readout()
                print(line, flush=True)
        dispatcher.close()
        return monitor.run()
