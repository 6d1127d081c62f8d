"""The simulator: a node around `SimulatedPlant`, in real time or as the master of a lockstep."""

import math
import time
from typing import Any

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from mpr_ros.errors import InputError, MprError
from mpr_ros.loop.signals.generator import Generator
from mpr_ros.nodes.parameters.declare import adopt_scenario
from mpr_ros.nodes.parameters.following import Follower
from mpr_ros.nodes.runtime.lockstep import Master, Messages, stamp_at
from mpr_ros.nodes.runtime.spin import RELIABLE, steady_timer
from mpr_ros.scenario.build import build_joints
from mpr_ros.scenario.estimation import sensor_topics
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.simulation.plant import SimulatedPlant
from mpr_ros.values import Array, vector


class Simulator(Node):
    """Publishes the plant's state and exosignal, and applies the last command."""

    def __init__(
        self, name: str, overrides: dict[str, Any], namespace: str | None = None, **options: Any
    ) -> None:
        """`options` are those of a node."""
        super().__init__("mpr_simulator", **options)
        self._scenario = scenario = adopt_scenario(self, name, overrides, namespace=namespace)
        self._plant, self._joints = SimulatedPlant(scenario), build_joints(scenario)
        self._generator: Generator | None = None
        self._follower = Follower(self, scenario, self._ramp)

        self._sensors = {
            topic: self.create_publisher(
                JointState if topic == "joint_states" else Float64MultiArray, topic, RELIABLE
            )
            for topic in sensor_topics(scenario.model)
        }
        self._signals = None
        if scenario["simulator.publish_exosignal"] and not scenario["reference.enabled"]:
            self._signals = self.create_publisher(Float64MultiArray, "exosignal", RELIABLE)
        commands = self.create_subscription(
            Float64MultiArray, "command", self._on_command, RELIABLE
        )

        dt, samples = scenario.model.dt, scenario["simulator.samples_per_period"]
        waits = scenario["simulator.wait_for_command"]
        self._master = None
        if scenario["use_sim_time"]:
            speed = scenario["simulator.speed"]
            self._master = Master(self, self._measure, commands, dt, samples, speed, idle=waits)
            self.caught_up = self._master.caught_up
        else:
            steady_timer(self, dt / samples, self._publish)
        self._origin = None if waits else self._elapsed()
        steady_timer(self, 0.1, self._check)

    def _elapsed(self) -> float:
        return self._master.time if self._master else time.monotonic()

    def _ramp(self, scenario: Scenario) -> None:
        """From now on w comes from a generator, and the plant keeps its own parameters."""
        plant, first = self._plant, self._scenario.initial_exosignal
        if self._generator is None:
            model, start = plant.model, plant.time
            if model.rates is None:
                start = math.floor(start / model.dt + 1e-6) * model.dt
            self._generator = Generator(model, plant.w, start, first)
        self._generator.change(scenario.plant, scenario.initial_exosignal, scenario["live.ramp"])

    def _on_command(self, message: Any) -> None:
        model = self._plant.model
        try:
            u = vector("command", message.data, model.nu) / self._joints.command_scale
        except InputError as error:
            self.get_logger().warning(f"Dropped a command: {error}", throttle_duration_sec=1.0)
            return
        elapsed = self._elapsed()
        if self._origin is None:
            # A discrete plant starts in mid-step, well away from the controller's next command.
            self._origin = elapsed - (model.dt / 2 if model.rates is None else 0.0)
        self._plant.advance(elapsed - self._origin)
        self._plant.command(u)
        if self._master:
            self._master.commanded()

    def _publish(self) -> None:
        for publisher, message in self._measure(stamp_at(time.time_ns())):
            publisher.publish(message)

    def _measure(self, stamp: Any) -> Messages:
        plant, elapsed = self._plant, self._elapsed()
        if self._origin is not None:
            plant.advance(elapsed - self._origin)
        if self._generator is not None:
            plant.w = self._generator.at(plant.time)
        messages = [] if plant.lost() else self._readings(stamp)
        if self._signals is not None and plant.model.nw:
            w = plant.w
            if self._origin is not None and plant.model.rates is not None:
                # This message has no stamp, so it must be w as it leaves.
                w = plant.model.advance(w, self._elapsed() - elapsed)
            messages.append((self._signals, Float64MultiArray(data=plant.published(w).tolist())))
        return messages

    def _readings(self, stamp: Any) -> Messages:
        x, measured = np.split(self._plant.measure(), [self._plant.model.states_read])
        return [
            (publisher, self._joint_state(x, stamp))
            if topic == "joint_states"
            else (publisher, Float64MultiArray(data=(x if topic == "state" else measured).tolist()))
            for topic, publisher in self._sensors.items()
        ]

    def _joint_state(self, x: Array, stamp: Any) -> Any:
        position, velocity = self._joints.to_rig(x)
        read = ~np.isnan(position)
        names = [name for name, has in zip(self._joints.names, read, strict=True) if has]
        position, velocity = position[read], velocity[read]
        message = JointState(name=names, position=position.tolist())
        message.header.stamp = stamp
        if not np.isnan(velocity).all():
            message.velocity = velocity.tolist()
        return message

    def _check(self) -> None:
        if self._plant.diverged:
            raise MprError(f"The simulated plant diverged at {self._plant.time:.4g} s.")
