import subprocess
import sys
import time

import pytest
import rclpy
from rclpy.duration import Duration
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray

from mpr_ros.nodes.runtime.dispatch import Dispatcher, just_came
from mpr_ros.nodes.topics.messages import subscribe_array
from support.ros import DEEP


@pytest.fixture
def node(probe):
    node = rclpy.create_node(
        "late",
        namespace=probe.namespace,
        context=probe.context,
        cli_args=["--ros-args", "-r", "/clock:=clock"],
    )
    yield node
    node.destroy_node()


def deliver(publisher, message):
    publisher.publish(message)
    assert publisher.wait_for_all_acked(Duration(seconds=60))


def test_after_a_stall_every_queued_message_is_read_before_a_timer_runs(probe, node):
    calls = []
    node.caught_up = lambda: calls.append("caught up")
    timer = node.create_timer(0.01, lambda: calls.append("timer"))
    subscribe_array(node, "numbers", DEEP, lambda data, stamp: calls.append(data[0]))
    publisher = probe.publisher(Float64MultiArray, "numbers")
    for k in range(15):
        deliver(publisher, Float64MultiArray(data=[float(k)]))
    timer.reset()
    probe.until(timer.is_ready)
    Dispatcher(node).spin_once()
    assert calls == [*range(15), "caught up", "timer"]


@pytest.mark.parametrize("simulated", [False, True])
def test_a_queued_message_has_the_time_when_it_was_sent(probe, node, simulated):
    node.set_parameters([Parameter("use_sim_time", value=simulated)])
    stamps, windows = [], []
    subscribe_array(node, "numbers", DEEP, lambda data, stamp: stamps.append(stamp))
    clock = probe.publisher(Clock, "clock", subscribers=2 * simulated)
    publisher = probe.publisher(Float64MultiArray, "numbers")
    for second in (5, 6, 7):
        tick = Clock()
        tick.clock.sec = second
        clock.publish(tick)
        before = time.monotonic()
        deliver(publisher, Float64MultiArray(data=[0.0]))
        windows.append((second, second) if simulated else (before - 1e-4, time.monotonic()))
    dispatcher = Dispatcher(node)
    probe.until(lambda: dispatcher.spin_once() or len(stamps) == 3)
    assert all(low <= stamp <= high for stamp, (low, high) in zip(stamps, windows, strict=True))


def test_only_a_true_time_of_arrival_ends_the_reading_of_a_queue():
    asked = time.time_ns()
    assert just_came({"received_timestamp": asked - 50_000}, asked)
    old, cyclone_on_jazzy, cyclone_on_humble = asked - 10**7, asked + 2_000, 0
    for received in (old, cyclone_on_jazzy, asked, cyclone_on_humble, None):
        assert not just_came({"received_timestamp": received}, asked)


def test_a_node_listens_to_the_clock_once_for_all_its_topics(node):
    node.set_parameters([Parameter("use_sim_time", value=True)])
    before = len(list(node.subscriptions))
    for topic in "abc":
        subscribe_array(node, topic, DEEP, print)
    assert len(list(node.subscriptions)) == before + 3 + 1


FIRST_LOG = """\
import os, types, rclpy
from mpr_ros.nodes.runtime.spin import ros_context, spin

def close():
    looked, os.lstat = [], lambda path, usual=os.lstat: looked.append(path) or usual(path)
    node.get_logger().info("The first line.")
    print(len(looked))

with ros_context([]):
    node = rclpy.create_node("quiet")
    node.close = close
    spin(node, types.SimpleNamespace(requested=True, orphaned=False))
"""


@pytest.mark.slow
def test_a_spinning_nodes_first_log_line_does_not_visit_every_module():
    assert int(subprocess.check_output([sys.executable, "-c", FIRST_LOG])) < 300
