"""When a message without a header was sent, on the node's clock."""

from __future__ import annotations

from bisect import bisect_right
from collections import deque
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock

from mpr_ros.nodes.runtime import seconds

_TICKS = 1000


class SendTimes:
    """Converts the middleware's source timestamps, which are always real time.

    Under simulated time, a message was sent at the last /clock tick that was sent before it. The
    node's own clock cannot tell that: it skips to the newest tick while other messages queue.
    """

    def __init__(self, node: Any) -> None:
        self._ticks: deque[tuple[int, float]] = deque(maxlen=_TICKS)
        self._clock = None
        if node.get_parameter("use_sim_time").value:
            qos = QoSProfile(depth=_TICKS, reliability=ReliabilityPolicy.BEST_EFFORT)
            self._clock = node.create_subscription(Clock, "/clock", self._on_tick, qos)

    def _on_tick(self, message: Any, info: Any) -> None:
        self._ticks.append((info["source_timestamp"] or 0, seconds(message.clock)))

    def time(self, info: Any) -> float:
        """Return the time for a message's `info` in seconds, or zero if it is not known."""
        sent = info["source_timestamp"] or 0
        if self._clock is None or not sent:
            return sent * 1e-9
        with self._clock.handle:
            while taken := self._clock.handle.take_message(Clock, False):
                self._on_tick(*taken)
        later = bisect_right(self._ticks, sent, key=lambda tick: tick[0])
        return self._ticks[later - 1][1] if later else 0.0
