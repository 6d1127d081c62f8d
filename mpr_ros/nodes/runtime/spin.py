"""What every node needs from rclpy: starting, spinning, stopping, time and quality of service."""

import gc
import inspect
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from mpr_ros.errors import InputError
from mpr_ros.nodes.runtime.dispatch import Dispatcher
from mpr_ros.nodes.runtime.interrupts import StopRequest, Suspension

RELIABLE = QoSProfile(depth=10)
BEST_EFFORT = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)


def seconds(stamp: Any) -> float:
    """Return a Time or Duration message in seconds."""
    return stamp.sec + stamp.nanosec * 1e-9


def now(node: Any) -> float:
    """Return the node's time in seconds: the steady clock's, or /clock's under `use_sim_time`."""
    clock = node.get_clock()
    return clock.now().nanoseconds * 1e-9 if clock.ros_time_is_active else time.monotonic()


def steady_timer(node: Any, period: float, callback: Callable[[], None]) -> Any:
    """Return a timer that runs in real time, whatever the node's clock does."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def node_timer(node: Any, period: float, callback: Callable[[], None]) -> Any:
    """Return a timer that runs on the clock of `now`. rclpy's own follows the system clock."""
    if node.get_clock().ros_time_is_active:
        return node.create_timer(period, callback)
    return steady_timer(node, period, callback)


def keep_clock(node: Any) -> None:
    """Refuse a change of `use_sim_time`, which would stop the node's timers or void its times."""
    simulated = node.get_parameter("use_sim_time").value

    def check(parameters: list[Any]) -> Any:
        if any(p.name == "use_sim_time" and p.value != simulated for p in parameters):
            reason = "use_sim_time cannot change while the node runs."
            return SetParametersResult(successful=False, reason=reason)
        return SetParametersResult(successful=True)

    # The callback added last runs first, so rclpy's time source never sees the change.
    node.add_on_set_parameters_callback(check)


@contextmanager
def ros_context(ros_arguments: list[str]) -> Iterator[None]:
    """Run with rclpy initialised. It leaves signals alone, so a node can still publish on one."""
    try:
        rclpy.init(args=["mpr", *ros_arguments], signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS cannot start with these arguments: {error}") from None
    try:
        yield
    finally:
        rclpy.try_shutdown()


def spin(node: Any, stop: StopRequest) -> None:
    """Spin until a stop is requested.

    A node that drives a motor has a `close`, which runs however this ends, and a `suspend`, which
    runs before Ctrl-Z takes effect.
    """
    keep_clock(node)
    dispatcher = Dispatcher(node)
    suspension = Suspension(getattr(node, "suspend", lambda: True))
    # rclpy's logger looks up its caller, and the first such look-up visits every module's file.
    # That takes a tenth of a second, which must not follow the first command or the first fault.
    inspect.stack()
    # A full collection over everything that start-up made would take several periods.
    gc.collect()
    gc.freeze()
    stop.running = True
    try:
        while not stop.requested:
            dispatcher.spin_once()
            suspension.serve()
    finally:
        getattr(node, "close", lambda: None)()
        if stop.orphaned:
            node.get_logger().warning("Stopped, because the launch has ended.")
        dispatcher.close()
        node.destroy_node()
