"""The nodes as plain processes, closing the loop over DDS."""

import math
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import rclpy
from scipy.integrate import solve_ivp
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from mpr_ros.scenario.scenario import config_folder, parse_overrides
from support.closed_loop import PAPERS_BEST, STEPS, assert_regulates, watcher
from support.ros import LOSSY

EXAMPLE = Path(__file__).parents[2] / "examples" / "tanks.yaml"
WAIT = "simulator.wait_for_command=true"


def test_the_pendulum_converges_within_bounds_at_its_rate_and_exits_cleanly(probe):
    settings = [WAIT, "autostart=false"]
    nodes = [probe.mpr(name, "pendulum", settings=settings) for name in ("simulator", "controller")]
    with watcher(probe, "pendulum") as loop:
        assert_regulates(loop, activate=True)
        for node in reversed(nodes):
            assert node.stop(signal.SIGINT) == 0 and "Traceback" not in node.output
        loop.assert_stops_at_zero()


def test_another_program_plays_the_plant_and_sends_one_exosignal(probe):
    probe.mpr("controller", "pendulum")
    states = probe.publisher(JointState, "joint_states", LOSSY, subscribers=2)
    signals = probe.publisher(Float64MultiArray, "exosignal", subscribers=2)
    x, u, clock, errors = np.array([-1.0, 0.5]), 0.0, time.time(), []
    start, phase = clock, 2.0
    signals.publish(Float64MultiArray(data=[math.cos(phase), math.sin(phase)]))

    def advance():
        nonlocal x, clock

        def rate(t, x):
            return [x[1], -math.sin(x[0]) - x[1] - x[1] ** 2 - x[1] ** 3 + u]

        before, clock = clock, time.time()
        x = solve_ivp(rate, (0, clock - before), x, rtol=1e-9, atol=1e-10).y[:, -1]

    def on_command(message):
        nonlocal u
        advance()
        u = message.data[0]
        errors.append(x[0] - math.cos(1.5 * (clock - start) + phase))

    def publish():
        advance()
        state = JointState(
            name=["other", "pendulum_joint"], position=[7.0, x[0]], velocity=[7.0, x[1]]
        )
        state.header.stamp = rclpy.time.Time(nanoseconds=round(clock * 1e9)).to_msg()
        states.publish(state)

    probe.node.create_subscription(Float64MultiArray, "command", on_command, 10)
    probe.node.create_timer(0.05, publish)
    probe.until(lambda: len(errors) >= STEPS)
    assert np.abs(errors[-16:]).mean() < PAPERS_BEST


@pytest.mark.parametrize(
    ("scenario", "steps", "speed", "limit"),
    [
        ("pendulum", 30, 10, 1e-4),
        ("pendulum", 60, 1000, 1e-4),
        ("paper", 30, 10, 1e-6),
        ("paper", 60, 1000, 1e-6),
        ("linear", 20, 4, 1e-9),
        ("arm", 60, 2, 1e-6),
        ("cartpole", 400, 5, 1e-3),
        (EXAMPLE, 150, 10, 1e-3),
    ],
)
def test_scenarios_converge_on_the_simulators_clock(probe, tmp_path, scenario, steps, speed, limit):
    settings = ["use_sim_time=true", f"simulator.speed={speed}", WAIT]
    settings += ["initial_exosignal=[0.5, 0]"] * (scenario == "paper")
    for name in ("simulator", "controller"):
        probe.mpr(name, scenario, settings=settings, cwd=tmp_path)
    with watcher(probe, scenario, parse_overrides(settings)) as loop:
        period = loop.scenario.model.dt
        # The signal moves once the simulator has heard a command, which discovery can hold up.
        probe.until(lambda: len({row[1:] for row in probe.signals}) > 1)
        loop.watch(period)
        loop.watch((steps + 20) * period)
        loop.assert_converges(limit, last=20 * period, statistic="mean", at_instants=True)
        assert loop.report["failed_solves"] == "0"


def test_a_trajectory_on_the_reference_topic_is_followed_and_a_bad_one_dropped(probe):
    settings = ["use_sim_time=true", "simulator.speed=5", "reference.file="]
    for name in ("simulator", "controller"):
        probe.mpr(name, "preview", settings=settings)
    references = probe.publisher(JointTrajectory, "reference")

    def send(names, *positions):
        point = JointTrajectoryPoint(positions=positions)
        point.time_from_start.sec = 1
        references.publish(JointTrajectory(joint_names=names, points=[point]))

    def settles_at(angle):
        return len(probe.states) > 200 and all(
            abs(m.position[0] - angle) < 0.005 for m in probe.states[-200:]
        )

    send(["other"], 0.1)
    send(["pendulum_joint"], math.nan)
    probe.until_report(dropped_messages="2", mode="waiting")
    for angle in (0.6, -0.3):
        send(["other", "pendulum_joint"], 9.0, angle)
        probe.until(lambda angle=angle: settles_at(angle))
    assert np.abs(np.diff(np.array(probe.commands)[:, 1])).max() <= 0.6 + 1e-9


def test_the_simulator_alone_swings_freely_and_holds_a_command(probe):
    probe.mpr("simulator", "pendulum", settings=["use_sim_time=true", "simulator.speed=20"])
    commands = probe.publisher(Float64MultiArray, "command", subscribers=2)
    probe.until(lambda: probe.states and probe.states[-1].header.stamp.sec >= 15)
    assert abs(probe.states[-1].position[0]) < 0.01
    for data in ([0.5], [math.nan], [1.0, 2.0]):
        commands.publish(Float64MultiArray(data=data))
    probe.until(
        lambda: (
            abs(probe.states[-1].position[0] - math.pi / 6) + abs(probe.states[-1].velocity[0])
            < 1e-4
        )
    )


@pytest.mark.parametrize("path", sorted(config_folder().glob("*.yaml")), ids=lambda path: path.name)
def test_ros_itself_reads_every_shipped_file(path):
    context = rclpy.Context()
    rclpy.init(args=["test", "--ros-args", "--params-file", str(path)], context=context)
    node = rclpy.create_node(
        "any", context=context, automatically_declare_parameters_from_overrides=True
    )
    assert node.get_parameter("format_version").value == (2 if ".terminal" in path.name else 1)
    node.destroy_node()
    rclpy.shutdown(context=context)
