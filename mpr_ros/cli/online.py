"""The commands that need ROS. They take over Ctrl-C first, and import what is slow after."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from mpr_ros import progress
from mpr_ros.errors import MprError
from mpr_ros.nodes.network import confine
from mpr_ros.nodes.runtime.interrupts import StopRequest

_CLASSES = {
    "controller": ("controller", "Controller"),
    "simulator": ("simulator", "Simulator"),
    "exosignal": ("exosignal_source", "ExosignalSource"),
}


@contextmanager
def _stoppable() -> Iterator[StopRequest]:
    if find_spec("rclpy") is None:
        raise MprError(
            "This command needs rclpy. Source a ROS 2 installation, or install the community "
            "wheels from a checkout of mpr_ros: pip install '.[ros]'"
        )
    stop, progress.in_logs = StopRequest(), True
    try:
        yield stop
    finally:
        stop.finish()


def _run(options: Namespace, make: Callable[[], Any]) -> int:
    with _stoppable() as stop:
        from mpr_ros.nodes.runtime.spin import ros_context, spin

        with ros_context(options.ros_arguments):
            spin(make(), stop)
    return 0


def node(options: Namespace) -> int:
    """Run one of the nodes that take a scenario."""

    def make() -> Any:
        from mpr_ros.scenario.scenario import parse_overrides

        module, name = _CLASSES[options.command]
        node_class = getattr(import_module(f"mpr_ros.nodes.{module}"), name)
        return node_class(options.scenario, parse_overrides(options.set), options.namespace)

    return _run(options, make)


def guard(options: Namespace) -> int:
    """Run the guard."""

    def make() -> Any:
        from mpr_ros.nodes.guard import Guard
        from mpr_ros.values import positive

        return Guard(positive("--timeout", options.timeout))

    return _run(options, make)


def demo(options: Namespace) -> int:
    """Run the demo."""
    confine()
    with _stoppable() as stop:
        from mpr_ros.cli.offline import load, print_summary
        from mpr_ros.nodes.demo import run_demo
        from mpr_ros.plots.figure import check_format
        from mpr_ros.plots.run import plot_run
        from mpr_ros.simulation.simulate import count_steps

        scenario = load(options)
        check_format(options.plot)
        count_steps(scenario)
        run = run_demo(scenario, options.set, stop, view=not options.no_view)
        if run is not None:
            print_summary(run.summary())
            plot_run(run, scenario, options.plot)
            print(f"Wrote {options.plot}")
    return 0
