"""What every node needs from rclpy: starting, spinning, stopping, time and quality of service."""

from __future__ import annotations

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64MultiArray

from mpr_ros.errors import InputError
from mpr_ros.nodes.dispatch import Dispatcher
from mpr_ros.nodes.signals import StopRequest

RELIABLE = QoSProfile(depth=10)
BEST_EFFORT = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)


def seconds(stamp: Any) -> float:
    """Return a Time or Duration message in seconds."""
    return stamp.sec + stamp.nanosec * 1e-9


def now(node: Any) -> float:
    """Return the node's time in seconds, which is simulated time under `use_sim_time`."""
    clock = node.get_clock()
    # ROS time is otherwise the system's, which Python reads ten times faster.
    return clock.now().nanoseconds * 1e-9 if clock.ros_time_is_active else time.time()


def steady_timer(node: Any, period: float, callback: Callable[[], None]) -> Any:
    """Return a timer that runs in real time, whatever the node's clock does."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def send_last(publisher: Any, size: int) -> None:
    """Publish zero, and wait until every reliable subscriber has it or a second has passed."""
    publisher.publish(Float64MultiArray(data=[0.0] * size))
    publisher.wait_for_all_acked(Duration(seconds=1))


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
    """Spin until a stop is requested. The node's `close` runs however this ends."""
    dispatcher = Dispatcher(node)
    # A full collection over everything that start-up made would take several periods.
    gc.collect()
    gc.freeze()
    stop.running = True
    try:
        while not stop.requested:
            dispatcher.spin_once()
    finally:
        node.close()
        dispatcher.close()
        node.destroy_node()
