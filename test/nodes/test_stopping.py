"""However a node is stopped, the motor is left at zero."""

import itertools
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from lifecycle_msgs.msg import Transition
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from mpr_ros.nodes.guard import Guard
from mpr_ros.nodes.runtime import parent
from mpr_ros.nodes.runtime.lockstep import stamp_at
from mpr_ros.nodes.topics.commands import Commands
from support.held_rig import start

pytestmark = pytest.mark.slow

IN_A_GROUP = [
    sys.executable,
    "-c",
    "import os,sys; os.setpgid(0,0); os.execv(sys.argv[1],sys.argv[1:])",
]


def zeros_at_the_end(probe):
    torques = [any(row[1:]) for row in reversed(probe.commands)]
    return torques.index(True) if True in torques else 0


def state_of(process):
    return Path(f"/proc/{process.popen.pid}/stat").read_text().rpartition(")")[2].split()[0]


def send(publisher, *values):
    publisher.publish(Float64MultiArray(data=values))


def start_guard(probe, *arguments, **options):
    """Return a guard that has shown that it hears us, and our publisher."""
    guard = probe.mpr("guard", *arguments, **options)
    commands = probe.publisher(Float64MultiArray, "command", subscribers=2)
    timer = probe.node.create_timer(0.3, lambda: send(commands, 1.0, 1.0))
    probe.until(lambda: zeros_at_the_end(probe))
    timer.cancel()
    return guard, commands


@pytest.fixture
def hosted_guard(probe):
    """Return a guard in simulated time, and a function that sends a command and lets time pass."""
    guard = probe.adopt(Guard, 0.1, ros=["-p", "use_sim_time:=true"])
    clock = probe.publisher(Clock, "clock")
    commands = probe.publisher(Float64MultiArray, "command", subscribers=2)
    ticks = itertools.count(100)

    def step(*values):
        clock.publish(Clock(clock=stamp_at(next(ticks) * 10**7)))
        if values:
            send(commands, *values)
        probe.turn()

    return guard, step


def test_nothing_is_published_by_a_process_that_ends_before_its_inputs_arrive(probe):
    controller = probe.mpr("controller", "rig", settings=["law=excitation"])
    probe.until_report(mode="waiting")
    assert controller.stop() == 0
    probe.drain()
    assert probe.commands == []


@pytest.mark.parametrize(
    ("number", "busy"),
    [
        (signal.SIGINT, True),
        (signal.SIGTERM, True),
        (signal.SIGHUP, False),
        (signal.SIGQUIT, False),
    ],
)
def test_a_signal_ends_it_with_status_zero_and_zero_torque(probe, number, busy):
    # IPOPT at this horizon takes longer than the period, so the node is nearly always solving.
    slow = ["solver.name=ipopt", "horizon=100", "estimator.drift=0"]
    controller, _ = start(probe, *slow * busy)
    probe.until_torque(5)
    assert controller.stop(number) == 0 and "Traceback" not in controller.output
    probe.until_zero()
    probe.drain()
    assert probe.commands[-1][1] == 0


@pytest.mark.parametrize("node", ["controller", "simulator", "exosignal"])
def test_a_signal_during_start_up_ends_it_with_status_zero(probe, node):
    process = probe.mpr(node, "pendulum")
    probe.until(lambda: "numpy" in Path(f"/proc/{process.popen.pid}/maps").read_text())
    assert process.stop(signal.SIGINT) == 0 and "Traceback" not in process.output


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


def test_an_exception_in_a_step_ends_with_zero_torque(probe):
    controller, rig = start(probe, module="support.faulty")
    probe.until_torque(5)
    rig.angle = 0.31
    probe.until(lambda: controller.popen.poll() is not None)
    probe.until_zero()
    probe.drain()
    assert controller.wait() == 1 and "injected" in controller.output
    assert probe.commands[-1][1] == 0


def test_the_guard_sends_zero_when_the_controller_hangs_or_dies(probe):
    guard = probe.mpr("guard", "--timeout", "0.5")
    controller, _ = start(probe, "wait_for_guard=true")
    for number in (signal.SIGSTOP, signal.SIGKILL):
        probe.until_torque(30)
        probe.until(lambda: all(row[1] for row in probe.commands[-30:]))
        trips = guard.output.count("Sending zero")
        controller.popen.send_signal(number)
        probe.until(lambda trips=trips: guard.output.count("Sending zero") > trips)
        probe.until_zero()
        controller.popen.send_signal(signal.SIGCONT)
    assert guard.stop() == 0


def test_the_controller_repeats_its_zero_and_then_falls_silent(probe):
    controller, _ = start(probe)
    probe.until_torque(5)
    assert probe.transition(Transition.TRANSITION_DEACTIVATE)
    probe.until_reports(15)
    probe.drain()
    assert 5 < zeros_at_the_end(probe) < 60
    assert probe.transition(Transition.TRANSITION_ACTIVATE)
    probe.until_torque(5)
    assert controller.stop() == 0
    probe.drain()
    assert 5 < zeros_at_the_end(probe) < 60


@pytest.mark.parametrize("exiting", [False, True])
def test_the_controllers_zeros_give_way_to_one_that_takes_over(probe, exiting):
    controller, _ = start(probe)
    other = probe.publisher(Float64MultiArray, "command", subscribers=2)
    probe.until_torque(50)
    if exiting:
        controller.popen.terminate()
    else:
        assert probe.transition(Transition.TRANSITION_DEACTIVATE)
    probe.until(lambda: zeros_at_the_end(probe) > 1)
    send(other, 7.0)
    probe.until(lambda: any(row[1] == 7 for row in probe.commands))
    probe.drain()
    # One zero may have been on its way.
    assert zeros_at_the_end(probe) <= 1


def test_a_stop_gives_way_to_a_command_that_a_zero_has_crossed(probe):
    commands = Commands(probe.node)
    other = probe.publisher(Float64MultiArray, "command", subscribers=2)
    commands.stop(1)
    probe.until(lambda: len(probe.commands) > 1)
    send(other, 7.0)
    send(other, 0.0)
    probe.until(lambda: not commands.stopping)
    probe.drain()
    assert zeros_at_the_end(probe) <= 2


def test_a_zero_that_the_rig_may_have_lost_does_not_disarm_the_guard(probe, hosted_guard, capfd):
    _, step = hosted_guard
    step(-2.0, 0.5)
    step(0.0, 0.0)
    for _ in range(11):
        step()
    probe.until(lambda: zeros_at_the_end(probe) > 2)
    probe.drain()
    assert probe.commands[-1][1:] == (0, 0) and zeros_at_the_end(probe) < 60
    assert "Sending zero" not in capfd.readouterr().err


def test_the_guard_gives_way_to_a_controller_that_takes_over_and_then_guards_it(
    probe, hosted_guard
):
    guard, step = hosted_guard
    step(1.0, 1.0)
    probe.until(lambda: step() or zeros_at_the_end(probe) > 2)
    first, end = len(probe.commands), time.monotonic() + 0.2
    probe.until(lambda: step(3.0, 3.0) or time.monotonic() > end)
    assert {row[1:] for row in probe.commands[first:]} == {(3, 3)}
    guard.close()
    probe.until(lambda: zeros_at_the_end(probe) > 1)


@pytest.mark.parametrize("node", [["guard"], ["simulator", "pendulum"], ["exosignal", "pendulum"]])
def test_use_sim_time_cannot_be_set_on_a_running_node(probe, node):
    probe.mpr(*node)
    client = probe.node.create_client(SetParameters, f"mpr_{node[0]}/set_parameters")
    probe.until(client.service_is_ready)
    request = SetParameters.Request()
    request.parameters = [Parameter("use_sim_time", value=True).to_parameter_msg()]
    futures = []
    # The server answers only once it has discovered us in turn.
    probe.node.create_timer(0.2, lambda: futures.append(client.call_async(request)))
    probe.until(lambda: any(future.done() for future in futures))
    result = next(future for future in futures if future.done()).result().results[0]
    assert not result.successful and "use_sim_time" in result.reason
    assert probe.node.count_subscribers("clock") == 0


def test_a_guard_in_simulated_time_without_a_clock_still_guards(probe):
    guard, _ = start_guard(probe, ros=["-p", "use_sim_time:=true"])
    probe.until(lambda: "Sending zero" in guard.output)


def test_ctrl_z_leaves_zero_and_fg_does_not_start_the_motor(probe):
    guard = probe.mpr("guard", "--timeout", "30", prefix=IN_A_GROUP)
    controller, _ = start(probe, prefix=IN_A_GROUP)
    probe.until(lambda: probe.node.count_publishers("command") == 2)
    probe.until_torque(50)
    for process in (guard, controller):
        os.killpg(process.popen.pid, signal.SIGTSTP)
    probe.until(lambda: state_of(controller) == "T" and "keeps running" in guard.output)
    probe.drain()
    assert zeros_at_the_end(probe) > 5 and state_of(guard) != "T"
    first = len(probe.commands)
    controller.popen.send_signal(signal.SIGCONT)
    assert "suspended" in probe.until_report(mode="latched")["message"]
    probe.until_reports(5)
    assert not any(row[1] for row in probe.commands[first:])
    assert probe.call(Trigger, "reset").success
    probe.until_torque(5)

    # An `fg` that comes during the stop must not be lost.
    controller.popen.send_signal(signal.SIGTSTP)
    probe.until(lambda: zeros_at_the_end(probe) > 3)
    controller.popen.send_signal(signal.SIGCONT)
    probe.until_report(mode="latched")


def test_a_node_stops_with_the_process_that_it_is_told_of(probe):
    with subprocess.Popen(["sleep", "120"]) as launch:
        try:
            controller, _ = start(probe, env={parent.VARIABLE: str(launch.pid)})
            probe.until_torque(5)
        finally:
            launch.kill()
        probe.until(lambda: controller.popen.poll() is not None)
    probe.drain()
    assert controller.wait() == 0 and "the launch has ended" in controller.output
    assert zeros_at_the_end(probe) > 5


def test_a_node_under_nohup_outlives_its_shell(probe, tmp_path):
    script = f'nohup "$@" & echo $! > "{tmp_path}/pid"; exec sleep 120'
    shell, _ = start(probe, prefix=["sh", "-c", script, "sh"])
    try:
        probe.until_torque(5)
        shell.stop()
        os.kill(int((tmp_path / "pid").read_text()), signal.SIGHUP)
        probe.until_reports(15)
        probe.until_torque(5)
    finally:
        pid = int((tmp_path / "pid").read_text())
        os.kill(pid, signal.SIGTERM)
        end = time.monotonic() + 30
        while not parent.is_gone(pid) and time.monotonic() < end:
            time.sleep(0.05)
