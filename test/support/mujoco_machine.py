"""A URDF in MuJoCo as a process on a rig's topics. It saves what really happened.

A hand holds it at its start until the first command. Its signal starts once a controller is there.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from mpr_ros import load_scenario
from mpr_ros.nodes.runtime.interrupts import StopRequest
from mpr_ros.nodes.runtime.lockstep import stamp_at
from mpr_ros.nodes.runtime.spin import BEST_EFFORT, RELIABLE, ros_context, spin, steady_timer
from support.mechanisms import machine_for


class Rig(Node):
    """Publishes the encoders and the exosignal once a period, and keeps its last efforts."""

    def __init__(self, options):
        super().__init__("rig")
        self.options, self.scenario = options, load_scenario(options.scenario)
        self.machine = machine_for(self.scenario, options.urdf.read_text(), options.start)
        self.model, self.rows = self.scenario.model, []
        self.w, self.w_time, self.released = None, None, None
        self.states = self.create_publisher(JointState, "joint_states", BEST_EFFORT)
        self.signals = self.create_publisher(Float64MultiArray, "exosignal", RELIABLE)
        self.create_subscription(Float64MultiArray, "command", self.on_command, RELIABLE)
        steady_timer(self, self.model.dt, self.step)

    def on_command(self, message):
        self.released = self.released or time.time()
        self.machine.advance(time.time() - self.released)
        self.machine.command(np.array(message.data))

    def signal(self, now):
        self.w, self.w_time = self.model.advance(self.w, now - self.w_time), now
        return self.w

    def step(self):
        now, machine = time.time(), self.machine
        if self.released:
            machine.advance(now - self.released)
        state = JointState(name=self.scenario["joints.names"], position=machine.encoders().tolist())
        state.header.stamp = stamp_at(round(now * 1e9))
        self.states.publish(state)
        if self.w is None and self.count_publishers("command"):
            self.w, self.w_time = self.scenario.initial_exosignal, now - self.options.ahead
        if self.w is None:
            return
        x = np.append(machine.position, 0 * machine.position)
        error = self.model.h(x, 0, self.signal(now)).full().ravel()
        self.signals.publish(Float64MultiArray(data=self.signal(time.time()).tolist()))
        if self.released:
            self.rows.append((machine.time, *error))
            if len(self.rows) % 100 == 0:
                print("ran", machine.time, flush=True)

    def close(self):
        np.save(self.options.record, np.array(self.rows))


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("record")
    parser.add_argument("scenario", help="gives the joints, the outputs and the signal")
    parser.add_argument("urdf", type=Path, help="the true machine")
    parser.add_argument("--ahead", type=float, default=0.0, help="seconds into the signal")
    parser.add_argument("--start", type=lambda text: [float(q) for q in text.split(",")])
    options, ros_arguments = parser.parse_known_args()
    stop = StopRequest()
    with ros_context(ros_arguments):
        spin(Rig(options), stop)


if __name__ == "__main__":
    main()
