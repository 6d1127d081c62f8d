"""The least that an rclpy controller can do: answer each state with a command."""

from __future__ import annotations

import sys
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from mpr_ros.nodes.runtime import BEST_EFFORT, RELIABLE, ros_context, spin, steady_timer
from mpr_ros.nodes.signals import StopRequest


class Echo(Node):
    """Publishes a multiple of the first position."""

    def __init__(self) -> None:
        super().__init__("echo")
        self._commands = self.create_publisher(Float64MultiArray, "command", RELIABLE)
        self.create_subscription(JointState, "joint_states", self._on_state, BEST_EFFORT)
        steady_timer(self, 0.1, lambda: None)

    def _on_state(self, message: Any) -> None:
        self._commands.publish(Float64MultiArray(data=[-0.1 * message.position[0]]))

    def close(self) -> None:
        """There is nothing to stop."""


if __name__ == "__main__":
    with ros_context(sys.argv[1:]):
        spin(Echo(), StopRequest())
