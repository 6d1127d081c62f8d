"""The controller's topics for watching it, and its status line."""

import math
import time
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray
from visualization_msgs.msg import MarkerArray

from mpr_ros.loop.supervisor import Mode
from mpr_ros.loop.telemetry import Telemetry, describe, mode_of
from mpr_ros.nodes.runtime.spin import RELIABLE, now, steady_timer
from mpr_ros.nodes.topics import markers
from mpr_ros.nodes.topics.samples import pack
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.scenario.watching import build_telemetry
from mpr_ros.values import Array

_FRAME, _IDLE = 0.04, 0.25
"""Real seconds between frames, and between looks for someone who wants them."""
_CLEARANCE = 0.02
"""Seconds before a step in which no other work starts."""


class TelemetryPublisher:
    """Publishes `~/tracking` with each command, and `~/motion` and `~/markers` as frames.

    Nothing is computed for a topic without a subscriber. While the loop regulates, the work is
    done just after a command has gone out, or else well before the next one is due.
    """

    def __init__(self, node: Any, scenario: Scenario) -> None:
        """The loop is `node.loop`, whose model a live change may replace."""
        self._node, self._scenario = node, scenario
        self._tracking = node.create_publisher(Float64MultiArray, "~/tracking", RELIABLE)
        self._motion = node.create_publisher(Float64MultiArray, "~/motion", RELIABLE)
        self._markers = node.create_publisher(MarkerArray, "~/markers", RELIABLE)
        self._telemetry: Telemetry | None = None
        self._messages: dict[Any, Any] = {}
        self._u, self._stepped = np.zeros(scenario.model.nu), -math.inf
        self._status_period = scenario["status_period"] or math.inf
        self._status_due = time.monotonic() + self._status_period
        self._frame_due, self._watched = 0.0, False
        self._timer = steady_timer(node, _IDLE, self._between_steps)

    def sent(self, u: Array, when: float) -> None:
        """Note that the command `u` has gone out, at `when` on the node's clock."""
        self._u, self._stepped = u, when
        if self._tracking.get_subscription_count():
            self._publish(self._tracking, self._current().read(when, u))
        self._do_what_is_due(when)

    def _between_steps(self) -> None:
        watched = any(topic.get_subscription_count() for topic in (self._motion, self._markers))
        if watched != self._watched:
            self._watched = watched
            self._timer.timer_period_ns = round((_FRAME if watched else _IDLE) * 1e9)
        loop, when = self._node.loop, now(self._node)
        regulating = loop.supervisor.mode is Mode.REGULATING
        if not regulating or when - self._stepped < loop.model.dt - _CLEARANCE:
            self._do_what_is_due(when)

    def _do_what_is_due(self, when: float) -> None:
        real = time.monotonic()
        if self._watched and real >= self._frame_due:
            self._frame_due = real + 0.9 * _FRAME
            sample = self._current().read_with_plan(when, self._u, self._stepped)
            if self._motion.get_subscription_count():
                self._publish(self._motion, sample)
            if self._markers.get_subscription_count():
                self._markers.publish(markers.draw(sample, self._node.loop.supervisor.fault))
        if real >= self._status_due:
            self._status_due = real + self._status_period
            sample = self._current().read(when, self._u)
            self._node.get_logger().info(f"{mode_of(sample).value}   {describe(sample)}")

    def _current(self) -> Telemetry:
        loop, telemetry = self._node.loop, self._telemetry
        if telemetry is None or telemetry.model is not loop.model:
            self._telemetry = telemetry = build_telemetry(self._scenario, loop)
            self._messages.clear()
        return telemetry

    def _publish(self, publisher: Any, sample: Any) -> None:
        self._messages[publisher] = message = pack(sample, self._messages.get(publisher))
        publisher.publish(message)
