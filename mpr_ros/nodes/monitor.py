"""A node that starts a closed loop, says how it goes, and records it."""

from __future__ import annotations

import math
from time import monotonic
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.node import Node
from rclpy.parameter import Parameter

from mpr_ros.loop.exosignal import Exosignal
from mpr_ros.loop.schedule import Schedule
from mpr_ros.model.functions import evaluate_rows
from mpr_ros.nodes.messages import subscribe_array, subscribe_state
from mpr_ros.nodes.runtime import RELIABLE, now
from mpr_ros.scenario.build import build_feed, build_joints
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.simulation.run import Run
from mpr_ros.values import Array


class Monitor(Node):
    """Records the plant's own state and the signal at the instant of each command.

    It activates the controller once it hears both nodes, so that the record has the first step.

    Attributes:
        report: The controller's latest diagnostics, with its sentence as "message".
    """

    def __init__(self, scenario: Scenario) -> None:
        simulated = Parameter("use_sim_time", value=scenario["use_sim_time"])
        super().__init__("mpr_monitor", parameter_overrides=[simulated])
        self._model, self._scale = scenario.model, build_joints(scenario).command_scale
        self._feed, self._signal = build_feed(scenario), Exosignal(scenario.model)
        self._schedule = Schedule(scenario.model)
        self._states: list[tuple[float, Array]] = []
        self._commands: list[tuple[float, Array, Array]] = []
        self.report: dict[str, str] = {}
        subscribe_state(self, scenario, self._on_state, self.get_logger().warning)
        subscribe_array(self, "exosignal", RELIABLE, self._on_exosignal)
        subscribe_array(self, "command", RELIABLE, self._on_command)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_report, RELIABLE)
        self._lifecycle = self.create_client(ChangeState, "mpr_controller/change_state")
        self._asked = -math.inf

    @property
    def elapsed(self) -> float:
        """Seconds from the first command to the last."""
        return self._commands[-1][0] - self._commands[0][0] if self._commands else -math.inf

    def _on_state(self, measured: Array, stamp: float) -> None:
        time = stamp or now(self)
        changed = bool(self._states) and measured.tobytes() != self._states[-1][1].tobytes()
        self._schedule.saw_state(time, changed)
        self._states.append((time, measured))

    def _on_exosignal(self, data: Any, stamp: float) -> None:
        self._signal.update(np.array(data), stamp or now(self))

    def _on_command(self, data: Any, stamp: float) -> None:
        time, signal = stamp or now(self), self._feed or self._signal
        if self._states and signal.known:
            if self._feed is not None and not self._commands:
                self._feed.begin(np.nan_to_num(self._states[-1][1]), time)
            w = signal.at(self._schedule.snap(time))
            self._commands.append((time, w, np.array(data) / self._scale))

    def _on_report(self, message: Any) -> None:
        for status in message.status:
            self.report = {"message": status.message, **{v.key: v.value for v in status.values}}
        heard = self._states and (self._feed or self._signal).known
        if heard and self.report.get("mode") == "inactive" and monotonic() > self._asked + 2.0:
            self._asked = monotonic()
            activate = Transition(id=Transition.TRANSITION_ACTIVATE)
            self._lifecycle.call_async(ChangeState.Request(transition=activate))

    def readout(self) -> str:
        """Return one line on the present state of the loop."""
        report = self.report
        if report.get("mode") != "regulating" or not self._commands:
            starting = report.get("mode", "inactive") == "inactive"
            return "Starting the nodes." if starting else report["message"]
        inputs = " ".join(f"{value:+7.3f}" for value in self._commands[-1][2])
        return (
            f"t {self.elapsed:6.1f} s   |y| {float(report['tracking_error']):8.2e}   u {inputs}   "
            f"solve {float(report['solve_time']) * 1e6:5.0f} us   {report['solver_status']}"
        )

    def run(self) -> Run | None:
        """Return the record so far, or None if there was no command."""
        commands = [row for row in self._commands if row[0] <= self._states[-1][0]]
        if not commands:
            return None
        time, w, u = (np.array(column) for column in zip(*commands, strict=True))
        taken, states = (np.array(column) for column in zip(*self._states, strict=True))
        if self._schedule.discrete:
            x = states[np.maximum(np.searchsorted(taken, time, side="right") - 1, 0)]
        else:
            x = np.array([np.interp(time, taken, column) for column in states.T]).T
        y = evaluate_rows(self._model.h, x, u, w)
        fault = self.report["message"] if self.report.get("mode") == "latched" else ""
        return Run(time - time[0], x, w, u, y, int(self.report.get("failed_solves", 0)), fault)
