"""State-to-command latency at 1 kHz over DDS, beside a node that only echoes."""

from __future__ import annotations

import tempfile
import time
from typing import Any

import numpy as np
import rclpy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from benchmarks.report import machine, print_table
from mpr_ros.model import plants
from mpr_ros.model.functions import Numeric
from mpr_ros.nodes.runtime import BEST_EFFORT, RELIABLE
from support.ros import DEEP, Process, new_namespace

PERIOD = 0.001
ROUNDS, STEPS = 40, 500
SETTINGS = [f"period={PERIOD}", "horizon=20", "trigger=state", "delay=0", "max_failures=1000"]


class Player:
    """Plays the pendulum to one node. It polls, so that it costs the machine little itself."""

    def __init__(self, *command: str) -> None:
        namespace = new_namespace()
        self.process, self._node = (
            Process(namespace, *command),
            rclpy.create_node("player", namespace=namespace),
        )
        self._states = self._node.create_publisher(JointState, "joint_states", BEST_EFFORT)
        self._signals = self._node.create_publisher(Float64MultiArray, "exosignal", RELIABLE)
        self._commands = self._node.create_subscription(Float64MultiArray, "command", print, DEEP)
        self._model = plants.rig(dt=PERIOD)
        self._f, self._x, self._u = Numeric(self._model.f), np.zeros(2), 0.0
        while not self._states.get_subscription_count():
            if self.process.popen.poll() is not None:
                raise SystemExit(self.process.output)
            time.sleep(0.1)

    def play(self, steps: int) -> np.ndarray:
        """Return the seconds from publishing each state to the next command's arrival."""
        sent, received, state = [], [], JointState(name=["pendulum_joint"])
        self._signals.publish(Float64MultiArray(data=[0.8, 0.0]))
        due = time.monotonic()
        for _ in range(steps):
            state.position, state.velocity = self._x[:1].tolist(), self._x[1:].tolist()
            state.header.stamp.sec, state.header.stamp.nanosec = divmod(time.time_ns(), 10**9)
            sent.append(time.time())
            self._states.publish(state)
            # After a stall of this process, go on from now and not in a burst.
            due = max(due + PERIOD, time.monotonic() + PERIOD / 2)
            time.sleep(max(due - time.monotonic(), 0.0))
            while taken := self._commands.handle.take_message(Float64MultiArray, False):
                self._u = taken[0].data[0]
                received.append(taken[1]["received_timestamp"] * 1e-9)
            self._x = self._f(self._x, self._u, 0.0)
        answers = np.append(received, np.inf)
        return answers[np.searchsorted(answers, sent)] - sent


def main() -> None:
    """Run the three nodes in turn, several times."""
    rclpy.init()
    with tempfile.TemporaryDirectory() as folder:
        settings = [f"--set={s}" for s in (*SETTINGS, f"terminal.file={folder}/none.yaml")]
        controller = ("mpr_ros", "controller", "rig", *settings)
        players = {
            "echo": Player("benchmarks.echo"),
            "controller": Player(*controller, "--set=estimator.enabled=false"),
            "controller with estimator": Player(*controller),
        }
        try:
            runs: list[dict[str, Any]] = [
                {name: player.play(STEPS + 200)[200:] for name, player in players.items()}
                for _ in range(ROUNDS + 1)
            ]
        finally:
            for player in players.values():
                player.process.close()
    rows = []
    for name in players:
        latency = np.concatenate([run[name] for run in runs[1:]]) * 1e6
        ratio = np.median([np.median(run[name]) / np.median(run["echo"]) for run in runs[1:]])
        figures = (f"{np.median(latency):.0f}", f"{np.percentile(latency, 99):.0f}", f"{ratio:.2f}")
        rows.append([name, *figures, int(np.sum(latency > PERIOD * 1e6))])
    print(machine())
    header = ["", "Median µs", "p99 µs", "Median over echo's", f"Missed, of {ROUNDS * STEPS}"]
    print_table("State to command at 1 kHz, T=20", header, rows)


if __name__ == "__main__":
    main()
