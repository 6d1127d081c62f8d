"""A probe that talks to nodes over real DDS.

A test of signals, exits or real time starts its nodes as processes, with `Probe.mpr`. Any other
runs them in its own thread, with `Probe.host`, where nothing happens unless the test lets it.
"""

import itertools
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from mpr_ros.nodes.runtime.dispatch import Dispatcher, OnDemand, read_all
from mpr_ros.scenario.scenario import parse_overrides
from support import UDP_ONLY

TEST = Path(__file__).resolve().parents[1]
PATIENCE = 60.0
DEEP = QoSProfile(depth=1000)
LOSSY = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)

_numbers = itertools.count()

# Under nohup our children would ignore a hang-up too. A handler is not inherited.
if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)


def new_namespace():
    return f"/test_{os.getpid()}_{next(_numbers)}"


def written(log):
    """Read a child's log without a seek, which would also move where the child writes next."""
    return os.pread(log.fileno(), os.fstat(log.fileno()).st_size, 0).decode(errors="replace")


def in_namespace(namespace):
    """Return the ROS arguments that move a node there, and the global topics too."""
    rules = [f"__ns:={namespace}", *(f"/{t}:={namespace}/{t}" for t in ("clock", "diagnostics"))]
    return ["--ros-args", *(word for rule in rules for word in ("-r", rule))]


class Process:
    """A Python module in a namespace of its own.

    An `urgent` one goes before other work where it may, as a rig's own processes would, and keeps
    off shared memory. The others have the middleware's default transports.
    """

    def __init__(
        self, namespace, module, *arguments, ros=(), prefix=(), env=None, urgent=False, **popen
    ):
        ros = [*in_namespace(namespace), *ros]
        path = os.pathsep.join([str(TEST.parent), str(TEST), os.environ.get("PYTHONPATH", "")])
        inherited = dict(os.environ.items() - UDP_ONLY.items())
        transport = UDP_ONLY if urgent else {}
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self.popen = subprocess.Popen(
            [*prefix, sys.executable, "-m", module, *map(str, arguments), *ros],
            stdout=self._log,
            stderr=subprocess.STDOUT,
            env={**inherited, **transport, "PYTHONPATH": path.rstrip(os.pathsep), **(env or {})},
            **popen,
        )
        if urgent:
            with suppress(PermissionError):
                os.setpriority(os.PRIO_PROCESS, self.popen.pid, -15)

    @property
    def output(self):
        return written(self._log)

    def wait(self, timeout=PATIENCE):
        return self.popen.wait(timeout)

    def stop(self, number=signal.SIGTERM):
        self.popen.send_signal(number)
        return self.wait()

    def close(self):
        try:
            self.wait()
        finally:
            self.popen.kill()


class Probe:
    """Records a namespace's traffic, and can play the rig."""

    def __init__(self, namespace, command="command", diagnostics=None, topics=None):
        self.namespace = namespace
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context)
        rules = [word for old, new in (topics or {}).items() for word in ("-r", f"{old}:={new}")]
        self.node = rclpy.create_node(
            "probe", namespace=namespace, context=self.context, cli_args=["--ros-args", *rules]
        )
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.commands, self.states, self.signals, self.reports = [], [], [], []
        self.processes, self.hosted, self._recorders = [], {}, []
        self.command_topic = command
        self.listen(Float64MultiArray, command, self._recorder(self.commands))
        self.listen(Float64MultiArray, "exosignal", self._recorder(self.signals), LOSSY)
        self.listen(JointState, "joint_states", self.states.append, LOSSY)
        self.listen(DiagnosticArray, diagnostics or "diagnostics", self._on_report)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        # A clean exit also frees the middleware's shared memory.
        for process in self.processes:
            process.popen.send_signal(signal.SIGCONT)
            process.popen.terminate()
        for process in self.processes:
            process.close()
            if error[0] is not None:
                print(process.output)
        for node in list(self.hosted):
            self.dismiss(node)
        self.executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self.context)

    def listen(self, kind, topic, callback, qos=DEEP):
        """Subscribe, at a small part of the executor's cost for each message."""
        group = OnDemand()
        self._recorders.append(
            self.node.create_subscription(kind, topic, callback, qos, callback_group=group)
        )
        return self._recorders[-1]

    def hear_only(self, topic):
        """Drop the other subscriptions, so that they cost their publishers nothing."""
        for subscription in self._recorders[:]:
            if not subscription.topic_name.endswith(topic):
                self._recorders.remove(subscription)
                self.node.destroy_subscription(subscription)

    @staticmethod
    def _recorder(rows):
        if hasattr(rclpy.subscription.Subscription, "CallbackType"):
            return lambda m, info: rows.append((info["source_timestamp"] * 1e-9, *m.data))
        return lambda m: rows.append((time.time(), *m.data))

    def _on_report(self, message):
        for status in message.status:
            if status.name.startswith(self.namespace):
                values = {pair.key: pair.value for pair in status.values}
                self.reports.append({"level": status.level, "message": status.message, **values})

    def start(self, module, *arguments, **options):
        self.processes.append(Process(self.namespace, module, *arguments, **options))
        return self.processes[-1]

    def mpr(self, *arguments, settings=(), **options):
        return self.start("mpr_ros", *arguments, *(f"--set={s}" for s in settings), **options)

    def adopt(self, kind, *arguments, ros=()):
        """Make a node that runs in this thread, whenever the probe turns."""
        cli_args = [*in_namespace(self.namespace), *ros]
        node = kind(*arguments, context=self.context, cli_args=cli_args)
        self.hosted[node] = Dispatcher(node)
        return node

    def host(self, kind, scenario, *settings, ros=()):
        """Adopt a node that takes a scenario, in simulated time."""
        overrides = parse_overrides(["use_sim_time=true", "simulator.speed=1e6", *settings])
        return self.adopt(kind, str(scenario), overrides, ros=ros)

    def dismiss(self, node):
        self.hosted.pop(node).close()
        node.destroy_node()

    def turn(self):
        """Let each hosted node do what is due. Within a process, messages arrive at once."""
        for dispatcher in self.hosted.values():
            dispatcher.spin_once(0)
        for subscription in self._recorders:
            read_all(subscription)

    def until(self, condition, timeout=PATIENCE, hurry=False):
        """With `hurry`, hosted nodes run as fast as they can, and the probe only records."""
        deadline = time.monotonic() + timeout
        while not condition():
            assert time.monotonic() < deadline, (
                f"timed out; the last report was {self.reports[-1:]}"
            )
            if not hurry:
                self.executor.spin_once(timeout_sec=0.01)
            self.turn()

    def until_commands(self, count):
        """Let hosted nodes run for so many steps."""
        wanted = len(self.commands) + count
        self.until(lambda: len(self.commands) >= wanted, 4 * PATIENCE, hurry=True)

    def until_report(self, **wanted):
        """Wait for a new report with these values, and return it."""
        first = len(self.reports)

        def matches():
            return [r for r in self.reports[first:] if all(r[k] == v for k, v in wanted.items())]

        self.until(matches)
        return matches()[0]

    def until_reports(self, count):
        """Let the controller's own reports, ten a second, pass the time."""
        for _ in range(count):
            self.until_report()

    def until_torque(self, count=1):
        first = len(self.commands)
        self.until(lambda: sum(any(row[1:]) for row in self.commands[first:]) >= count)

    def until_zero(self):
        self.until(lambda: self.commands and not any(self.commands[-1][1:]))

    def let_pass(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)

    def drain(self):
        """Take in everything that has arrived."""
        count = -1
        while count != len(self.commands):
            count = len(self.commands)
            self.let_pass(0.3)

    def publisher(self, kind, topic, qos=DEEP, subscribers=1):
        publisher = self.node.create_publisher(kind, topic, qos)
        self.until(lambda: publisher.get_subscription_count() >= subscribers)
        return publisher

    def call(self, kind, name, node="mpr_controller", **fields):
        client = self.node.create_client(kind, f"{node}/{name}")
        self.until(client.service_is_ready)
        # The server answers only once it has discovered us in turn.
        if self.processes or not self.hosted:
            self.until_reports(2)
        future = client.call_async(kind.Request(**fields))
        # A change is designed at a low priority, which on a busy machine is slow.
        self.until(future.done, 4 * PATIENCE)
        self.node.destroy_client(client)
        return future.result()

    def transition(self, number):
        request = ChangeState.Request()
        request.transition.id = number
        return self.call(ChangeState, "change_state", transition=request.transition).success

    def set_parameter(self, name, value, node="mpr_controller"):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, "set_parameters", node, parameters=parameters).results[0]
