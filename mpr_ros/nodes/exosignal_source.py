"""A node that publishes a scenario's exosignal, for a rig that has no source of its own."""

import math
from typing import Any

import numpy as np
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from mpr_ros.loop.schedule import clock_jump
from mpr_ros.loop.signals.generator import Generator
from mpr_ros.nodes.parameters.declare import adopt_scenario
from mpr_ros.nodes.parameters.following import Follower
from mpr_ros.nodes.runtime.lockstep import Participant
from mpr_ros.nodes.runtime.spin import RELIABLE, node_timer, now
from mpr_ros.scenario.estimation import measured_entries
from mpr_ros.scenario.scenario import Scenario

_PERIOD = 0.05


class ExosignalSource(Node):
    """Runs the exosystem from `initial_exosignal`."""

    def __init__(
        self, name: str, overrides: dict[str, Any], namespace: str | None = None, **options: Any
    ) -> None:
        """`options` are those of a node."""
        super().__init__("mpr_exosignal", **options)
        scenario = adopt_scenario(self, name, overrides, namespace=namespace)
        self._dt, self._last = scenario.model.dt, now(self)
        self._signal = Generator(scenario.model, scenario.initial_exosignal, self._last)
        self._published = measured_entries(scenario)[1]
        self._follower = Follower(self, scenario, self._ramp)
        self._publisher = self.create_publisher(Float64MultiArray, "exosignal", RELIABLE)
        node_timer(self, _PERIOD, self._publish)
        self._ramp_timer = node_timer(self, self._dt, self._publish_ramp)
        self.lockstep = Participant(self) if scenario["use_sim_time"] else None

    def _ramp(self, scenario: Scenario) -> None:
        self._signal.change(scenario.model, scenario.initial_exosignal, scenario["live.ramp"])
        self._ramp_timer.reset()

    @property
    def _changing(self) -> bool:
        """The controller's ramp begins first, while this node is still loading the new model."""
        return self._signal.ramping or self._follower.jobs.busy

    def _publish_ramp(self) -> None:
        """No exosystem carries a ramp on between messages, so each control step needs its own."""
        if self._changing:
            self._publish()
        else:
            self._ramp_timer.cancel()

    def _publish(self) -> None:
        if self._changing and self._ramp_timer.is_canceled():
            self._ramp_timer.reset()
        before, self._last = self._last, now(self)
        if jump := clock_jump(before, self._last, self._dt):
            self._signal.jump(jump)
        w = np.where(self._published, self._signal.at(self._last), math.nan)
        self._publisher.publish(Float64MultiArray(data=w.tolist()))
