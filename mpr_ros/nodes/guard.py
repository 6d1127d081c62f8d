"""A node that sends zero when commands stop, because a forward command controller never does.

It reads no scenario and loads no solver, so little that ends the controller can end it too.
"""

from __future__ import annotations

from typing import Any

from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from mpr_ros.nodes.runtime import BEST_EFFORT, RELIABLE, now, send_last, steady_timer


class Guard(Node):
    """Listens to `command`. If the last one is not zero and is too old, publishes zero there.

    It repeats the zero, in case the link is down, until someone else commands again.
    """

    def __init__(self, timeout: float) -> None:
        super().__init__("mpr_guard")
        self._timeout = timeout
        self._size, self._heard, self._sent = 0, 0.0, 0.0
        self._driving = self._tripped = False
        self._publisher = self.create_publisher(Float64MultiArray, "command", RELIABLE)
        self.create_subscription(Float64MultiArray, "command", self._on_command, BEST_EFFORT)
        steady_timer(self, min(timeout / 10, 0.1), self._check)

    def _on_command(self, message: Any) -> None:
        # A zero may be our own, so it says nothing about whether the controller is back.
        self._driving = any(message.data)
        if self._driving:
            self._size, self._heard, self._tripped = len(message.data), now(self), False

    def _check(self) -> None:
        time = now(self)
        self._heard = min(self._heard, time)
        expired = self._driving and time - self._heard > self._timeout
        if expired or (self._tripped and abs(time - self._sent) > self._timeout):
            self._publisher.publish(Float64MultiArray(data=[0.0] * self._size))
            if not self._tripped:
                self.get_logger().error(f"No command for {self._timeout:g} s. Sending zero.")
            self._driving, self._tripped, self._sent = False, True, time

    def close(self) -> None:
        """Send zero if torque may be on, since nothing will be watching it."""
        if self._driving:
            send_last(self._publisher, self._size)
