"""The `command` topic, and how a node stops the motor on it."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.duration import Duration
from std_msgs.msg import Float64MultiArray

from mpr_ros.nodes.runtime.dispatch import OnDemand, read_all
from mpr_ros.nodes.runtime.spin import BEST_EFFORT, RELIABLE, steady_timer
from mpr_ros.nodes.topics.cdr import encode_array

STOP_PERIOD, STOP_TIME = 0.02, 1.0
"""Real seconds between the zeros of a stop, and from its first to its last."""


class Commands:
    """Publishes commands. A stop is many zeros, because a best-effort subscriber can lose one.

    A stop gives way as soon as someone else sends a command that is not zero.

    Args:
        node: Whose topic it is.
        on_torque: Called with the length of each command heard that is not zero, our own too.
            Without it, the topic is read only during a stop.

    Attributes:
        topic: Its resolved name.
        driven: Whether the last command heard is not zero.
    """

    def __init__(self, node: Any, on_torque: Callable[[int], None] | None = None) -> None:
        self.driven, self._on_torque = False, on_torque
        self._zero = b""
        self._until = 0.0
        self._repeated = self._torque_since = False
        # Not a lifecycle publisher, which would swallow the zeros that follow deactivation.
        self._publisher = node.create_publisher(Float64MultiArray, "command", RELIABLE)
        self.topic: str = self._publisher.topic_name
        group = None if on_torque else OnDemand()
        self._subscription = node.create_subscription(
            Float64MultiArray, "command", self._hear, BEST_EFFORT, callback_group=group
        )
        self._timer = steady_timer(node, STOP_PERIOD, self._repeat)
        self._timer.cancel()

    @property
    def stopping(self) -> bool:
        """Whether a stop is being repeated."""
        return self._until > 0

    def _hear(self, message: Any) -> None:
        self.driven = any(message.data)
        self._torque_since |= self.driven
        if self.driven and self._on_torque:
            self._on_torque(len(message.data))

    def send(self, values: list[float]) -> None:
        """Publish one command, which ends any stop."""
        self._publisher.publish(encode_array(values))
        if self._until:
            self._end()

    def stop(self, size: int) -> None:
        """Publish zero now, and again for `STOP_TIME` while the node spins."""
        self._zero = encode_array([0.0] * size)
        self._publisher.publish(self._zero)
        self._until, self._repeated = time.monotonic() + STOP_TIME, False
        self._timer.reset()

    def _repeat(self) -> None:
        read_all(self._subscription)
        # Torque after our first zero is someone else's, even if a repeat has crossed it.
        taken_over = self._torque_since if self._repeated else self.driven
        self._repeated, self._torque_since = True, False
        if not taken_over:
            self._publisher.publish(self._zero)
        if taken_over or time.monotonic() > self._until:
            self._end()

    def _end(self) -> None:
        self._until = 0.0
        self._timer.cancel()

    def finish(self) -> None:
        """See a stop through without spinning, for a process that is about to end or sleep."""
        if self.stopping:
            while self.stopping:
                time.sleep(STOP_PERIOD)
                self._repeat()
            self._publisher.wait_for_all_acked(Duration(seconds=1))
