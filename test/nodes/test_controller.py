"""The controller's behaviour towards a rig and an operator, in simulated time."""

import math
import os
from pathlib import Path

import numpy as np
import pytest
from lifecycle_msgs.msg import Transition
from scipy.integrate import solve_ivp
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from mpr_ros.nodes import rehearsal
from mpr_ros.nodes.controller import Controller
from mpr_ros.nodes.guard import Guard
from mpr_ros.nodes.runtime.lockstep import stamp_at
from mpr_ros.tables.flight_record import read_record
from support.closed_loop import PAPERS_BEST, PERIOD, STEPS
from support.held_rig import SETTINGS, ClockedRig, host
from support.ros import DEEP, LOSSY

pytestmark = pytest.mark.slow
ERROR = b"\x02"


def is_torque(commands):
    return len(commands) > 0 and all(commands)


def test_nothing_is_published_before_the_clock_and_both_inputs_arrive_nor_at_exit(probe):
    controller, rig = host(probe, "trigger=state")
    rig.publish(stamp_at(10**9))
    assert "Waiting for /clock" in probe.until_report(mode="waiting")["message"]
    probe.dismiss(controller)

    controller = probe.host(Controller, "rig")
    rig.angle = rig.signal = None
    rig.run(3)
    assert "pendulum_joint" in probe.until_report(mode="waiting")["message"]
    rig.angle = 0.3
    rig.run(3)
    assert "exosignal" in probe.until_report(mode="waiting")["message"]
    controller.close()
    probe.turn()
    assert probe.commands == []


def test_no_torque_flows_before_a_guard_listens_to_it(probe):
    _, rig = host(probe, "wait_for_guard=true")
    probe.adopt(Guard, 0.1, ros=["-r", "command:=elsewhere"])
    probe.until_reports(2)
    assert rig.run(20) == [] and probe.until_report()["message"] == "Waiting for the guard."
    probe.adopt(Guard, 60.0)
    probe.until(lambda: is_torque(rig.run(5)))


def test_each_latch_leaves_a_record_of_what_led_to_it(probe, capfd):
    folder = Path(os.environ["ROS_LOG_DIR"])
    earlier = set(folder.glob("*.csv"))
    controller, rig = host(probe, "envelope.max=[0.31, 99]")
    commands = rig.run(50)
    rig.angle = 0.32
    rig.run(20)
    assert probe.call(Trigger, "reset").success
    rig.run(20)
    controller.close()
    first, _ = sorted(set(folder.glob("*.csv")) - earlier)
    fault, samples = read_record(first)
    assert "outside its envelope" in fault and f"mpr view {first}" in capfd.readouterr().err
    assert [sample["input"][0] for sample in samples] == pytest.approx([*commands, 0.0])
    assert [sample["reading"][0] for sample in samples[-2:]] == [0.3, 0.32]
    assert samples[-2]["error"] == pytest.approx([0.3], abs=0.02) and samples[-1]["mode"] == [4]


def test_the_lifecycle_gates_commands_and_survives_a_wrong_request(probe):
    _, rig = host(probe, "autostart=false")
    assert rig.run(5) == [] and probe.until_report()["mode"] == "inactive"
    for stop in (Transition.TRANSITION_DEACTIVATE, Transition.TRANSITION_ACTIVE_SHUTDOWN):
        assert probe.transition(Transition.TRANSITION_ACTIVATE)
        assert is_torque(rig.run(10)[-5:])
        assert not probe.transition(Transition.TRANSITION_ACTIVATE)
        assert probe.transition(stop)
        assert probe.commands[-1][1] == 0 and not any(rig.run(10))


@pytest.mark.parametrize("trigger", ["timer", "state"])
def test_a_stale_state_gives_zero_and_an_error_and_then_it_resumes(probe, trigger):
    _, rig = host(probe, f"trigger={trigger}")
    assert is_torque(rig.run(5))
    rig.angle = None
    assert all(rig.run(9)) and rig.run(5)[-1] == 0
    assert probe.until_report(mode="stale")["level"] == ERROR
    rig.angle = 0.3
    assert is_torque(rig.run(5))


def test_leaving_the_envelope_latches_until_the_reset_service(probe):
    _, rig = host(probe)
    assert is_torque(rig.run(5))
    rig.angle = 2.5
    assert set(rig.run(5)) == {0}
    report = probe.until_report(mode="latched")
    assert report["level"] == ERROR and "envelope" in report["message"]
    rig.angle = 0.3
    assert set(rig.run(200)) == {0}
    assert "envelope" in probe.call(Trigger, "reset").message
    assert is_torque(rig.run(5))


def test_a_frozen_encoder_with_fresh_stamps_latches_and_again_after_a_reset(probe):
    _, rig = host(probe, "plausibility.enabled=true")
    for _ in range(2):
        commands = rig.run(100)
        assert is_torque(commands[:5]) and not any(commands[-20:])
        assert "frozen" in probe.until_report(mode="latched")["message"]
        assert "stands still" in probe.call(Trigger, "reset").message


def test_bad_messages_are_dropped_with_their_reason_and_other_joints_ignored(probe):
    _, rig = host(probe)
    rig.states.publish(JointState(name=["wheel"], position=[50.0]))
    assert is_torque(rig.run(5)) and probe.until_report()["dropped_messages"] == "0"
    for words, state in {
        "pendulum_joint was nan": JointState(name=["pendulum_joint"], position=[math.nan]),
        "2 joint names came with 1": JointState(name=["a", "pendulum_joint"], position=[50.0]),
    }.items():
        rig.states.publish(state)
        probe.until(lambda words=words: words in probe.reports[-1]["message"])
        assert is_torque(rig.run(5))
    assert np.abs(np.array(probe.commands)[:, 1]).max() <= 2


def test_a_best_effort_exosignal_is_accepted(probe):
    probe.host(Controller, "rig", *SETTINGS)
    rig = ClockedRig(probe, LOSSY)
    rig.angle = 0.01
    probe.until(lambda: rig.run(1))
    assert probe.until_report(mode="regulating")["in_terminal_set"] == "True"


def test_sign_offset_and_torque_constant_reach_the_command(probe):
    settings = ["joints.sign=-1", "joints.offset=1.3", "joints.torque_constant=0.5"]
    _, rig = host(probe, *settings, ros=["-p", "u_min:=-1"])
    assert rig.run(1) == [2.0]


def test_bounds_change_live_once_validated_and_code_cannot_change(probe):
    _, rig = host(probe, "u_ceiling=2.5")
    rig.run(5)
    for key, value, words in [
        ("u_min", 3.0, "u_min"),
        ("u_max", math.nan, "u_max"),
        ("slew_limit", [1.0, 2.0], "slew_limit"),
        ("u_min", 0.5, "keep zero between them"),
        ("u_max", math.inf, "began finite"),
        ("u_min", -1e300, "began finite"),
        ("u_min", -2.6, "u_ceiling"),
        ("u_ceiling", 9.0, "read-only"),
        ("model", "x.py", "read-only"),
        ("terminal.file", "x", "read-only"),
        ("degree", 2, "read-only"),
    ]:
        result = probe.set_parameter(key, value)
        assert not result.successful and words in result.reason, key
    for key, value in [("u_max", 2.5), ("u_max", 1), ("u_min", [-0.125])]:
        assert probe.set_parameter(key, value).successful
    assert min(rig.run(20)) == -0.125
    assert probe.until_report(saturated="True")["in_terminal_set"] == "unknown"


def test_a_paused_clock_stops_steps_and_one_that_jumps_back_restarts_them(probe):
    _, rig = host(probe)
    assert len(rig.run(20)) == 20
    probe.until_reports(3)
    assert len(probe.commands) == 20 and probe.reports[-1]["mode"] == "regulating"
    rig.ticks = 100
    assert is_torque(rig.run(20)[-15:])


def test_a_request_that_a_rehearsal_also_gets_does_not_start_the_real_motor(probe, capfd):
    _, rig = host(probe, "autostart=false")
    twin = type(probe.node)(
        "mpr_controller",
        namespace=probe.namespace,
        context=probe.context,
        start_parameter_services=False,
    )
    twin.create_publisher(Float64MultiArray, rehearsal.TOPICS["command"], DEEP)
    assert not probe.transition(Transition.TRANSITION_ACTIVATE)
    assert "A rehearsal has a node" in capfd.readouterr().err and rig.run(5) == []
    for name, value in (("u_max", 1.0), ("horizon", 30)):
        assert "rehearsal" in probe.set_parameter(name, value).reason
    twin.destroy_node()
    assert probe.transition(Transition.TRANSITION_ACTIVATE)
    assert is_torque(rig.run(5))


def test_another_program_plays_the_plant_and_sends_one_exosignal(probe):
    probe.host(Controller, "pendulum")
    rig, x, errors, phase = ClockedRig(probe), np.array([-1.0, 0.5]), [], 2.0

    def rate(t, x):
        u = probe.commands[-1][1] if probe.commands else 0.0
        return [x[1], -math.sin(x[0]) - x[1] - x[1] ** 2 - x[1] ** 3 + u]

    def publish(stamp):
        state = JointState(name=["a", "pendulum_joint"], position=[7.0, x[0]], velocity=[7.0, x[1]])
        state.header.stamp = stamp
        rig.states.publish(state)

    rig.publish = publish
    rig.run(1)
    rig.signals.publish(Float64MultiArray(data=[math.cos(phase), math.sin(phase)]))
    for tick in range(1, round(STEPS * PERIOD * 100)):
        x = solve_ivp(rate, (0, 0.01), x, rtol=1e-9, atol=1e-10).y[:, -1]
        if rig.run(1):
            errors.append(x[0] - math.cos(1.5 * tick / 100 + phase))
    assert len(errors) == STEPS and np.abs(errors[-16:]).mean() < PAPERS_BEST
