import struct
import threading

import numpy as np
import pytest
from builtin_interfaces.msg import Duration
from rclpy.serialization import serialize_message
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from mpr_ros import InputError, limits, load_scenario
from mpr_ros.nodes.runtime.dispatch import Dispatcher
from mpr_ros.nodes.runtime.spin import seconds
from mpr_ros.nodes.topics import references
from mpr_ros.nodes.topics.cdr import decode_trajectory as decode
from mpr_ros.scenario.build import build_loop

FIELDS = ("positions", "velocities", "accelerations", "effort")


def random_trajectory(random):
    message = JointTrajectory(
        joint_names=["é" * n for n in random.integers(0, 7, random.integers(4))]
    )
    message.header.frame_id = "f" * random.integers(9)
    message.header.stamp.sec, message.header.stamp.nanosec = -5, 123
    sizes, odd = random.integers(0, 4, 4), random.choice([0, 0, 0.1, 1])
    for k in range(random.choice([1, 2, 3, 4, 30, 250])):
        own = np.where(
            random.random(4) < odd * random.integers(0, 2), random.integers(0, 3, 4), sizes
        )
        fields = {name: random.normal(size=n).tolist() for name, n in zip(FIELDS, own, strict=True)}
        time = Duration(sec=k - 2, nanosec=int(random.integers(10**9)))
        message.points.append(JointTrajectoryPoint(time_from_start=time, **fields))
    return message


@pytest.mark.parametrize("seed", range(100))
def test_the_bytes_decode_to_what_ros_put_in_them(seed):
    message = random_trajectory(np.random.default_rng(seed))
    trajectory = decode(serialize_message(message))
    assert trajectory.names == message.joint_names
    assert trajectory.stamp == seconds(message.header.stamp)
    assert trajectory.times.tolist() == [seconds(p.time_from_start) for p in message.points]
    for field in FIELDS[:2]:
        rows, decoded = (
            [list(getattr(p, field)) for p in message.points],
            getattr(trajectory, field),
        )
        assert decoded is None if len(set(map(len, rows))) > 1 else decoded.tolist() == rows


def test_a_big_endian_sender_is_understood():
    data = b"\0\0\0\0" + struct.pack(">iII4sIIII", 3, 0, 1, b"", 0, 1, 1, 0)
    trajectory = decode(data + struct.pack(">dIIIiI", 0.25, 0, 0, 0, 7, 0))
    assert (trajectory.stamp, trajectory.times, trajectory.positions) == (3, 7, 0.25)


def test_bytes_that_are_cut_short_or_damaged_raise_nothing_but_an_input_error():
    random = np.random.default_rng(0)
    point = JointTrajectoryPoint(positions=[1.0], velocities=[2.0])
    last = JointTrajectoryPoint(
        positions=[1.0], velocities=[2.0], time_from_start=Duration(sec=123456, nanosec=654321)
    )
    data = serialize_message(JointTrajectory(joint_names=["a"], points=[*[point] * 3, last]))
    # The buffer goes on after the last point's time, with whatever its memory held before.
    data = data[: data.index(struct.pack("<iI", 123456, 654321)) + 8]
    assert len(decode(data).times) == 4
    for size in range(4, len(data)):
        with pytest.raises(InputError):
            decode(data[:size])
    refused = 0
    for place in random.integers(4, len(data), 500):
        try:
            decode(data[:place] + bytes([random.integers(256)]) + data[place + 1 :])
        except InputError:
            refused += 1
    assert 0 < refused < 500


def ramp(count, end):
    points = [
        JointTrajectoryPoint(
            positions=[end * (k + 1) / count],
            velocities=[end / count],
            time_from_start=Duration(sec=k + 1),
        )
        for k in range(count)
    ]
    return JointTrajectory(joint_names=["pendulum_joint"], points=points)


@pytest.mark.slow
def test_timers_run_while_the_longest_reference_is_read_and_order_is_kept(probe, monkeypatch):
    scenario, followed, ticks = load_scenario("preview", {"law": "excitation"}), [], []
    loop, gate, read = build_loop(scenario, None), threading.Event(), references.read_trajectory
    begun = threading.Event()

    def held(*arguments):
        begun.set()
        assert gate.wait(60)
        return read(*arguments)

    monkeypatch.setattr(references, "read_trajectory", held)
    monkeypatch.setattr(loop, "on_reference", lambda reference, *_: followed.append(reference))
    node = type(probe.node)("reader", namespace=probe.namespace, context=probe.context)
    node.caught_up = references.References(node, scenario, loop).deliver
    node.create_timer(0.01, lambda: ticks.append(begun.is_set()))
    dispatcher, publisher = Dispatcher(node), probe.publisher(JointTrajectory, "reference")
    longest = ramp(limits.MAX_REFERENCE_POINTS, 0.5)
    publisher.publish(longest)
    longest.points.append(longest.points[0])
    publisher.publish(longest)
    publisher.publish(ramp(2, -0.25))
    probe.until(lambda: dispatcher.spin_once() or sum(ticks) > 10)
    assert followed == []
    gate.set()
    probe.until(lambda: dispatcher.spin_once() or len(followed) == 2)
    assert followed[0]([50_000.5, 1e6]).ravel() == pytest.approx([0.2500025, 0.5], abs=1e-12)
    assert followed[1](1e6) == pytest.approx(-0.25)
    assert loop.counts.dropped_messages == 1 and "100001 points" in loop.counts.last_drop
    node.destroy_node()
