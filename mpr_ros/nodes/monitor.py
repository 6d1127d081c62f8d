"""A node that records a closed loop, says how it goes, and can start and stop it."""

import math
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from time import monotonic
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64MultiArray

from mpr_ros.errors import InputError
from mpr_ros.nodes.runtime.dispatch import Dispatcher
from mpr_ros.nodes.runtime.spin import now
from mpr_ros.nodes.runtime.timebase import Stamps, timebase
from mpr_ros.nodes.topics.messages import subscribe_array, subscribe_state
from mpr_ros.nodes.topics.samples import unpack
from mpr_ros.scenario.build import build_joints
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.simulation.run import Run
from mpr_ros.simulation.traffic import Rows, Traffic
from mpr_ros.values import Array

_DEEP = QoSProfile(depth=5000)
_DEEP_LOSSY = QoSProfile(depth=5000, reliability=ReliabilityPolicy.BEST_EFFORT)
_OTHER_CLOCK = 5.0
"""Real seconds by which a stamp must be off for the time of arrival to replace it."""
_NEXT_TICK = 0.5
"""Real seconds to wait for the tick of simulated time after a command."""


class Monitor(Node):
    """Records the states, the signal, the commands and the reports of one controller.

    Attributes:
        traffic: The record.
        active: What to make of the controller, until it is so; None leaves it alone. It is
            activated only once the plant is heard, so that the record has the first step.
        failure: What ended the thread of `monitoring`, if anything has.
    """

    def __init__(
        self,
        scenario: Scenario,
        active: bool | None = True,
        controller: str = "mpr_controller",
        **options: Any,
    ) -> None:
        """`options` are those of a node."""
        self._simulated = scenario["use_sim_time"]
        simulated = Parameter("use_sim_time", value=self._simulated)
        super().__init__("mpr_monitor", parameter_overrides=[simulated], **options)
        self.traffic, self.active = Traffic(scenario), active
        self.failure: Exception | None = None
        self._model, self._scale = scenario.model, build_joints(scenario).command_scale
        self._controller = self.resolve_topic_name(controller, only_expand=True)
        unpublished = scenario["reference.enabled"] or self.traffic.needs_estimates
        self._needs_signal = scenario.model.nw > 0 and not unpublished
        subscribe_state(self, scenario, self._on_state, self.get_logger().warning, _DEEP_LOSSY)
        if self.traffic.needs_estimates:
            self.create_subscription(
                Float64MultiArray, f"{controller}/tracking", self._on_estimates, _DEEP
            )
        elif scenario["reference.enabled"]:
            subscribe_array(self, f"{controller}/tracking", _DEEP, self._on_tracking)
        elif self._needs_signal:
            subscribe_array(self, "exosignal", _DEEP_LOSSY, self._on_exosignal)
        self._untimed: deque[tuple[float, Any, Any]] = deque()
        self._stamps = Stamps(timebase(self))
        self.create_subscription(Float64MultiArray, "command", self._on_command, _DEEP)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_report, _DEEP)
        self._lifecycle = self.create_client(ChangeState, f"{controller}/change_state")
        self._asked = -math.inf

    @property
    def elapsed(self) -> float:
        """Seconds from the first command to the last."""
        commands = self.traffic.commands
        return commands[-1][0] - commands[0][0] if commands else -math.inf

    def _note(self, rows: Rows, values: Array, stamp: float) -> None:
        arrival = now(self)
        believed = stamp and (self._simulated or abs(stamp - arrival) < _OTHER_CLOCK)
        # Simulated time is zero until /clock is heard.
        if time := stamp if believed else arrival:
            rows.append((time, values))

    def _on_state(self, measured: Array, stamp: float) -> None:
        self._note(self.traffic.states, measured[: self._model.nx], stamp)

    def _on_exosignal(self, data: Any, stamp: float) -> None:
        if len(data) == self._model.nw and math.isfinite(sum(data)):
            self._note(self.traffic.signals, np.array(data), stamp)

    def _on_tracking(self, data: Any, stamp: float) -> None:
        wanted = np.array(data[: self._model.ny])
        if len(wanted) == self._model.ny and np.isfinite(wanted).all():
            self._note(self.traffic.signals, wanted, stamp)

    def _on_estimates(self, message: Any) -> None:
        with suppress(InputError):
            sample = unpack(message)
            w = sample.get("exosignal", [math.nan] * self._model.nw)
            row = np.array([*sample.get("state", ()), *w, *sample["error"]])
            if len(row) == self._model.nx + self._model.nw + self._model.ny:
                self._note(self.traffic.estimates, row, sample["time"][0])

    def _on_command(self, message: Any, info: Any) -> None:
        self._untimed.append((monotonic() + _NEXT_TICK, message.data, info))

    def caught_up(self) -> None:
        """Record the commands whose time is certain, or for which /clock has stayed silent."""
        base, untimed = timebase(self), self._untimed
        while untimed and (base.is_final(untimed[0][2]) or monotonic() > untimed[0][0]):
            _, data, info = untimed.popleft()
            values = np.array(data) if len(data) == len(self._scale) else math.nan
            # One that was sent before any tick that we heard has no time, not even its arrival's.
            if (sent := base.sent(info)) or not info["source_timestamp"]:
                self._note(self.traffic.commands, values / self._scale, self._stamps(sent))

    def _on_report(self, message: Any) -> None:
        for status in message.status:
            if status.name == self._controller:
                report = {"message": status.message, **{v.key: v.value for v in status.values}}
                self.traffic.reports.append((now(self), report))
                self._steer(report.get("mode") != "inactive")

    def _steer(self, active: bool) -> None:
        traffic, wanted = self.traffic, self.active
        heard = traffic.states and (traffic.signals or not self._needs_signal)
        if wanted is active:
            self.active, self._asked = None, -math.inf
        elif wanted is not None and (heard or not wanted) and monotonic() > self._asked + 2.0:
            self._asked = monotonic()
            number = Transition.TRANSITION_ACTIVATE if wanted else Transition.TRANSITION_DEACTIVATE
            self._lifecycle.call_async(ChangeState.Request(transition=Transition(id=number)))

    def readout(self) -> str:
        """Return one line on the present state of the loop."""
        report, commands = self.traffic.report, self.traffic.commands
        if report.get("mode") != "regulating" or not commands:
            starting = report.get("mode", "inactive") == "inactive"
            return "Starting the nodes." if starting else report["message"]
        inputs = " ".join(f"{value:+7.3f}" for value in commands[-1][1])
        return (
            f"t {self.elapsed:6.1f} s   |y| {float(report['tracking_error']):8.2e}   u {inputs}   "
            f"solve {float(report['solve_time']) * 1e6:5.0f} us   {report['solver_status']}"
        )

    def run(self) -> Run | None:
        """Return the record so far, from time zero, or None if there was no command."""
        if (run := self.traffic.run()) is None:
            return None
        motion = run.motion and replace(run.motion, time=run.motion.time - run.time[0])
        return replace(run, time=run.time - run.time[0], motion=motion)


@contextmanager
def monitoring(scenario: Scenario, controller: str, rules: list[str]) -> Iterator[Monitor]:
    """Run a monitor on a thread and a ROS context of its own, with these remapping rules."""
    context, done = rclpy.Context(), threading.Event()
    arguments = ["--ros-args", *(word for rule in rules for word in ("-r", rule))]
    rclpy.init(args=arguments, context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        monitor = Monitor(scenario, None, controller, context=context)
        dispatcher = Dispatcher(monitor)

        def spin() -> None:
            try:
                while not done.is_set():
                    dispatcher.spin_once()
            except Exception as error:
                monitor.failure = error

        thread = threading.Thread(target=spin, daemon=True)
        thread.start()
        try:
            yield monitor
        finally:
            done.set()
            thread.join()
            dispatcher.close()
            monitor.destroy_node()
    finally:
        rclpy.shutdown(context=context)
