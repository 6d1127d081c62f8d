"""The controller: a lifecycle node around `ControlLoop`."""

from functools import partial
from time import monotonic
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.qos import ReliabilityPolicy
from std_srvs.srv import Trigger

from mpr_ros.loop.supervisor import Mode
from mpr_ros.nodes.guard import is_guarded
from mpr_ros.nodes.latches import LatchRecords
from mpr_ros.nodes.parameters.declare import adopt_scenario
from mpr_ros.nodes.parameters.tuning import Tuner
from mpr_ros.nodes.rehearsal import REFUSAL, mistaken_for_rehearsal
from mpr_ros.nodes.runtime.lockstep import Participant
from mpr_ros.nodes.runtime.spin import BEST_EFFORT, RELIABLE, node_timer, now, steady_timer
from mpr_ros.nodes.topics.commands import Commands
from mpr_ros.nodes.topics.diagnostics import Reporter
from mpr_ros.nodes.topics.messages import subscribe_array, subscribe_state
from mpr_ros.nodes.topics.references import References
from mpr_ros.nodes.topics.telemetry import TelemetryPublisher
from mpr_ros.progress import working
from mpr_ros.scenario.build import build_joints, build_loop
from mpr_ros.scenario.designs import load_design
from mpr_ros.scenario.estimation import sensor_topics
from mpr_ros.simulation.retune import Setup
from mpr_ros.values import Array

_REPORT_PERIOD = 0.1


class Controller(LifecycleNode):
    """Subscribes to the state and the signal, and publishes commands and diagnostics.

    All loading and compiling happens here in the constructor, so a bad scenario ends the process
    with its reason. The node then configures itself, and activates itself if `autostart` is set.
    """

    def __init__(
        self, name: str, overrides: dict[str, Any], namespace: str | None = None, **options: Any
    ) -> None:
        """`options` are those of a node."""
        super().__init__("mpr_controller", **options)
        self._scenario = scenario = adopt_scenario(
            self, name, overrides, live=True, namespace=namespace
        )
        # Asking rclpy which clock is in use takes microseconds, and the answer cannot change.
        self._now = partial(now, self) if scenario["use_sim_time"] else monotonic
        design = None if scenario.open_loop else load_design(scenario)
        self.loop = build_loop(scenario, design, real_time=not scenario["use_sim_time"])
        if self.loop.swing_up:
            with working("preparing the global search"):
                self.loop.swing_up.detach(patience=20.0)
        joints = ", ".join(scenario["joints.names"])
        source = " and ".join(
            f"{joints} on {topic}" if topic == "joint_states" else f"the {topic} topic"
            for topic in sensor_topics(scenario.model)
        )
        self._reporter = Reporter(self.loop, design.terminal_set if design else None, source)
        self._scale = build_joints(scenario).command_scale
        self._has_commanded = self._new_state = False
        self._reported_mode: Mode | None = None

        self._commands = Commands(self)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", RELIABLE)
        subscribe_state(self, scenario, self._on_state, self.loop.drop)
        subscribe_array(self, "exosignal", RELIABLE, self._on_exosignal)
        self._lossy_exosignal = None
        self._references = References(self, scenario, self.loop)
        self.create_service(Trigger, "~/reset", self._on_reset)
        self._tuner = Tuner(self, Setup(scenario, design), self.loop, self._on_retuned)
        self._survive_invalid_transitions()

        dt, discrete = scenario.model.dt, self.loop.schedule.discrete
        self._on_arrival = scenario["trigger"] == "state" and not discrete
        if self._on_arrival:
            node_timer(self, scenario.state_timeout / 4, self._watch)
        elif discrete:
            node_timer(self, dt / 8, self._poll)
        else:
            node_timer(self, dt, self._step)
        steady_timer(self, _REPORT_PERIOD, self._housekeep)
        self._telemetry = TelemetryPublisher(self, scenario)
        self._records = LatchRecords(self, scenario)
        self.lockstep = Participant(self, self._searching) if scenario["use_sim_time"] else None
        self._look_for_guard()
        self.trigger_configure()
        if scenario["autostart"]:
            self.trigger_activate()

    def _searching(self) -> bool:
        return self.loop.swing_up is not None and self.loop.swing_up.searching

    def _on_state(self, measured: Array, stamp: float) -> None:
        # Simulated time is zero until /clock speaks. No timer would follow up a step taken then.
        if time := self._now():
            self._new_state |= self.loop.on_state(measured, stamp, time)

    def caught_up(self) -> None:
        """Act on the newest of the states that have just been read."""
        self._references.deliver()
        loop, stepping, self._new_state = self.loop, self._new_state and self._on_arrival, False
        if stepping and loop.schedule.due(loop.sensors.time):
            self._step()
            if not self._in_lockstep:
                loop.prepare()
        elif loop.schedule.discrete:
            self._poll()
        if loop.supervisor.mode is Mode.LATCHED and self._reported_mode is not Mode.LATCHED:
            self._watch()

    def _on_exosignal(self, data: Any, stamp: float) -> None:
        self.loop.on_exosignal(data, stamp, self._now())

    @property
    def _in_lockstep(self) -> bool:
        return self.lockstep is not None and self.lockstep.has_master

    def _step(self) -> None:
        # In lockstep the plant waits, and the run must be the offline one.
        self._send(self.loop.tick(self._now(), test_later=not self._in_lockstep))
        if self.loop.monitor.test():
            self._send(self.loop.supervisor.idle_command())

    def _poll(self) -> None:
        if self.loop.schedule.due(self._now()):
            self._step()

    def _watch(self) -> None:
        """Stop if the loop may not regulate, without waiting for the next step."""
        if not self.loop.check(self._now()):
            self._send(self.loop.supervisor.idle_command())

    def _send(self, u: Array | None) -> None:
        if u is not None:
            self._has_commanded = True
            scale = self._scale.item
            self._commands.send([value * scale(i) + 0.0 for i, value in enumerate(u.tolist())])
            self.loop.sent(u, time := self._now())
            if self.lockstep:
                self.lockstep.answered_on.add(self._commands.topic)
            self._records.sent(u, time)
            self._telemetry.sent(u, time)
        if self.loop.supervisor.mode is not self._reported_mode:
            self._report()

    def _look_for_guard(self) -> None:
        """A guard stops only torque that it has heard, so none may flow before it listens."""
        supervisor = self.loop.supervisor
        if self._scenario["wait_for_guard"] and supervisor.mode is not Mode.REGULATING:
            supervisor.awaited = "" if is_guarded(self, self._commands.topic) else "the guard"

    def _housekeep(self) -> None:
        self._look_for_guard()
        # In lockstep, nothing that the plant can feel may happen in real time.
        if not self._in_lockstep:
            self._watch()
        self._report()
        signal = self.loop.signal
        if (signal.estimated or not signal.known) and self._lossy_exosignal is None:
            # One exosignal is enough only if it is reliable, but a best-effort source will do.
            sources = self.get_publishers_info_by_topic(self.resolve_topic_name("exosignal"))
            if any(s.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for s in sources):
                self._lossy_exosignal = subscribe_array(
                    self, "exosignal", BEST_EFFORT, self._on_exosignal
                )

    def _report(self) -> None:
        status = self._reporter.status(self.get_fully_qualified_name(), self._now())
        if self.loop.supervisor.mode is Mode.WAITING and not self._now():
            status.message = "Waiting for /clock, because use_sim_time is set."
        report = DiagnosticArray(status=[status])
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)
        if self.loop.supervisor.mode is not self._reported_mode:
            self._reported_mode = self.loop.supervisor.mode
            if status.level == DiagnosticStatus.ERROR:
                self.get_logger().error(status.message)
            else:
                self.get_logger().info(status.message)

    def _on_reset(self, request: Any, response: Any) -> Any:
        fault = self.loop.supervisor.fault
        if fault and mistaken_for_rehearsal(self):
            response.message = REFUSAL
            return response
        self.loop.supervisor.reset()
        self._records.rearm()
        response.success = True
        response.message = f"Cleared: {fault}." if fault else "There was no fault."
        return response

    def _on_retuned(self, setup: Setup, set_holds: bool) -> None:
        self._reporter.renew(setup.design.terminal_set if setup.design and set_holds else None)

    def _survive_invalid_transitions(self) -> None:
        """Answer a request such as a second `activate` with failure; rclpy would raise."""
        service = next(service for service in self.services if service.srv_type is ChangeState)
        change_state = service.callback

        def guarded(request: Any, response: Any) -> Any:
            try:
                return change_state(request, response)
            except RuntimeError:
                response.success = False
                return response

        service.callback = guarded

    def on_activate(self, state: Any) -> Any:
        """Start regulating as soon as the inputs are there."""
        if mistaken_for_rehearsal(self):
            return TransitionCallbackReturn.FAILURE
        self.loop.supervisor.activate()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: Any) -> Any:
        """Send zeros for a while, and then nothing."""
        self.loop.supervisor.deactivate()
        self._stop()
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_deactivate

    def _stop(self) -> None:
        if self._has_commanded:
            self._has_commanded = False
            self._commands.stop(len(self._scale))
            self.loop.sent(0.0 * self._scale, self._now())

    def suspend(self) -> bool:
        """Stop before Ctrl-Z takes effect, and latch, so that `fg` does not start the motor."""
        self.loop.supervisor.latch("the process was suspended, as by Ctrl-Z")
        self.close()
        return True

    def close(self) -> None:
        """Stop, with zeros as the last commands if there have been any."""
        self._stop()
        self._commands.finish()
        self._records.close()
