"""A node that sends zero when commands stop, because a forward command controller never does.

It reads no scenario and loads no solver, so little that ends the controller can end it too.
"""

from time import monotonic
from typing import Any

from rclpy.node import Node

from mpr_ros.nodes.runtime.spin import now, steady_timer
from mpr_ros.nodes.topics.commands import Commands

_NAME = "mpr_guard"


def is_guarded(node: Any, topic: str) -> bool:
    """Return whether a guard listens to `topic`. Its name arrives only once it has found `node`."""
    listeners = node.get_subscriptions_info_by_topic(topic)
    return any(listener.node_name.startswith(_NAME) for listener in listeners)


class Guard(Node):
    """Listens to `command`, and stops the motor when the last torque there is too old.

    It does so even if it has heard a zero since, which the rig may have lost. If it has not, the
    controller is gone or cut off, and it goes on sending zero until someone commands again.
    """

    def __init__(self, timeout: float, **options: Any) -> None:
        """`options` are those of a node."""
        super().__init__(_NAME, **options)
        self._timeout = timeout
        self._size, self._heard, self._sent = 0, 0.0, 0.0
        self._armed = self._tripped = False
        self._commands = Commands(self, self._on_torque)
        steady_timer(self, min(timeout / 10, 0.1), self._check)

    def _now(self) -> float:
        # Simulated time is zero until /clock speaks, and it may never.
        return now(self) or monotonic()

    def _on_torque(self, size: int) -> None:
        self._size, self._heard, self._armed, self._tripped = size, self._now(), True, False

    def _check(self) -> None:
        time, commands = self._now(), self._commands
        self._heard = min(self._heard, time)
        if self._armed and time - self._heard > self._timeout:
            self._armed, self._tripped = False, commands.driven
            commands.stop(self._size)
            if self._tripped:
                self.get_logger().error(f"No command for {self._timeout:g} s. Sending zero.")
        elif self._tripped and not commands.stopping and abs(time - self._sent) > self._timeout:
            self._sent = time
            commands.send([0.0] * self._size)

    def suspend(self) -> bool:
        """Refuse to sleep, since torque may be on and the controller may hang."""
        self.get_logger().warning("The guard keeps running after Ctrl-Z. Ctrl-C ends it.")
        return False

    def close(self) -> None:
        """Stop the motor if torque may be on, since nothing will be watching it."""
        if self._armed or self._tripped:
            self._commands.stop(self._size)
        self._commands.finish()
