"""The controller's behaviour towards a rig and an operator, over DDS."""

import math
import signal
from pathlib import Path

import numpy as np
import pytest
from lifecycle_msgs.msg import Transition
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from support.held_rig import HeldRig, start, until_guarded
from support.ros import LOSSY

ERROR = b"\x02"


def test_nothing_is_published_before_both_inputs_arrive_nor_at_exit(probe):
    controller = probe.mpr("controller", "rig")
    assert "pendulum_joint" in probe.until_report(mode="waiting")["message"]
    states = probe.publisher(JointState, "joint_states", subscribers=2)
    state = JointState(name=["pendulum_joint"], position=[0.3])
    probe.node.create_timer(0.01, lambda: states.publish(state))
    probe.until(lambda: "exosignal" in probe.reports[-1]["message"])
    probe.until_reports(3)
    assert controller.stop() == 0
    probe.drain()
    assert probe.commands == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT])
@pytest.mark.parametrize("busy", [False, True], ids=["idle", "in mid-solve"])
def test_a_signal_ends_it_with_status_zero_and_zero_torque(probe, number, busy):
    # IPOPT at this horizon takes longer than the period, so the node is nearly always solving.
    slow = ["solver.name=ipopt", "horizon=300", "state_timeout=60", "estimator.drift=0"]
    controller, _ = start(probe, *slow * busy)
    probe.until_torque(5)
    assert controller.stop(number) == 0 and "Traceback" not in controller.output
    probe.drain()
    assert probe.commands[-1][1] == 0


@pytest.mark.parametrize("node", ["controller", "simulator", "exosignal"])
def test_a_signal_during_start_up_ends_it_with_status_zero(probe, node):
    process = probe.mpr(node, "pendulum")
    probe.until(lambda: "numpy" in Path(f"/proc/{process.popen.pid}/maps").read_text())
    assert process.stop(signal.SIGINT) == 0 and "Traceback" not in process.output


def test_an_exception_in_a_step_ends_with_zero_torque(probe):
    controller, rig = start(probe, module="support.faulty")
    probe.until_torque(5)
    rig.angle = 0.31
    probe.until(lambda: controller.popen.poll() is not None)
    probe.drain()
    assert controller.wait() == 1 and "injected" in controller.output
    assert probe.commands[-1][1] == 0


def test_the_lifecycle_gates_commands_and_survives_a_wrong_request(probe):
    start(probe, "autostart=false")
    probe.until_report(mode="inactive")
    probe.until_reports(3)
    assert probe.commands == []
    for stop in (Transition.TRANSITION_DEACTIVATE, Transition.TRANSITION_ACTIVE_SHUTDOWN):
        assert probe.transition(Transition.TRANSITION_ACTIVATE)
        probe.until_torque(5)
        assert not probe.transition(Transition.TRANSITION_ACTIVATE)
        assert probe.transition(stop)
        probe.drain()
        assert probe.commands[-1][1] == 0


@pytest.mark.parametrize("trigger", ["timer", "state"])
def test_a_stale_state_gives_zero_and_an_error_and_then_it_resumes(probe, trigger):
    _, rig = start(probe, f"trigger={trigger}")
    probe.until_torque(5)
    rig.angle = None
    assert probe.until_report(mode="stale")["level"] == ERROR
    probe.until_zero()
    rig.angle = 0.3
    probe.until_torque(5)


def test_leaving_the_envelope_latches_until_the_reset_service(probe):
    _, rig = start(probe)
    probe.until_torque(5)
    rig.angle = 2.5
    report = probe.until_report(mode="latched")
    assert report["level"] == ERROR and "envelope" in report["message"]
    rig.angle = 0.3
    probe.until_reports(20)
    assert probe.reports[-1]["mode"] == "latched" and probe.commands[-1][1] == 0
    assert "envelope" in probe.call(Trigger, "reset").message
    probe.until_torque(5)


def test_bad_messages_are_counted_and_other_joints_ignored(probe):
    start(probe)
    probe.until_torque(5)
    second = probe.publisher(JointState, "joint_states", subscribers=2)
    probe.until_reports(5)
    second.publish(JointState(name=["wheel"], position=[50.0]))
    second.publish(JointState(name=["pendulum_joint"], position=[math.nan]))
    second.publish(JointState(name=["a", "pendulum_joint"], position=[50.0]))
    probe.until_report(dropped_messages="2", mode="regulating")
    probe.until_torque(5)
    assert np.abs(np.array(probe.commands)[:, 1]).max() <= 2


def test_a_best_effort_exosignal_is_accepted(probe):
    probe.mpr("controller", "rig")
    HeldRig(probe, LOSSY)
    probe.until_torque(5)
    assert probe.until_report(mode="regulating")["in_terminal_set"] in ("True", "False")


def test_sign_offset_and_torque_constant_reach_the_command(probe):
    settings = ["joints.sign=-1", "joints.offset=1.3", "joints.torque_constant=0.5"]
    start(probe, *settings, ros=["-p", "u_min:=-1"])
    probe.until_torque()
    assert next(row[1] for row in probe.commands if row[1]) == 2.0


def test_bounds_change_live_once_validated_and_code_cannot_change(probe):
    start(probe)
    probe.until_torque(5)
    refused = {"u_min": 3.0, "u_max": math.nan, "slew_limit": [1.0, 2.0], "model": "x.py"}
    for name, value in [*refused.items(), ("u_min", 0.5), ("terminal.file", "x"), ("degree", 2)]:
        result = probe.set_parameter(name, value)
        assert not result.successful and result.reason, name
    assert probe.set_parameter("u_max", 1).successful
    assert probe.set_parameter("u_min", [-0.125]).successful
    assert probe.until_report(saturated="True")["in_terminal_set"] == "unknown"
    first = len(probe.commands) + 20
    probe.until(lambda: len(probe.commands) > first + 20)
    assert min(row[1] for row in probe.commands[first:]) == -0.125


def test_a_paused_clock_stops_steps_and_one_that_jumps_back_restarts_them(probe):
    probe.mpr("controller", "rig", ros=["-p", "use_sim_time:=true"])
    clock = probe.publisher(Clock, "clock")
    states = probe.publisher(JointState, "joint_states", subscribers=2)
    probe.publisher(Float64MultiArray, "exosignal", subscribers=2).publish(
        Float64MultiArray(data=[0.0, 0.0])
    )
    ticks = 100_000

    def tick():
        nonlocal ticks
        ticks += 1
        state = JointState(name=["pendulum_joint"], position=[0.3])
        state.header.stamp.sec, state.header.stamp.nanosec = ticks // 100, ticks % 100 * 10**7
        clock.publish(Clock(clock=state.header.stamp))
        states.publish(state)

    timer = probe.node.create_timer(0.01, tick)
    probe.until_torque(20)
    timer.cancel()
    probe.drain()
    count = len(probe.commands)
    probe.until_reports(5)
    assert len(probe.commands) == count and probe.reports[-1]["mode"] == "regulating"
    ticks = 100
    timer.reset()
    probe.until_torque(20)


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("weights.input:=0.5", "Regenerate it with: mpr design"),
        ("horizn:=5", "Did you mean 'horizon'"),
    ],
)
def test_a_bad_start_is_refused_with_the_remedy(probe, override, words):
    controller = probe.mpr("controller", "pendulum", ros=["-p", override])
    assert controller.wait() == 2
    assert words in controller.output and "Traceback" not in controller.output


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_the_guard_sends_zero_when_the_controller_dies_or_hangs(probe, number):
    guard = probe.mpr("guard", "--timeout", "0.5")
    controller, _ = start(probe, "state_timeout=0.5")
    until_guarded(probe, guard, controller)
    trips = guard.output.count("Sending zero")
    controller.popen.send_signal(number)
    probe.until(lambda: guard.output.count("Sending zero") > trips)
    probe.until_zero()
    if number == signal.SIGSTOP:
        controller.popen.send_signal(signal.SIGCONT)
        probe.until(lambda: all(row[1] for row in probe.commands[-100:]))
    assert guard.stop() == 0
