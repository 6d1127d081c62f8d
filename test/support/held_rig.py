"""A controller that always wants torque, for tests of how it stops."""

import signal
import time

from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from support.ros import DEEP, LOSSY

# Solves that a stall of the machine cuts short must not latch, and nor must being held.
SETTINGS = ["solver.time_budget=0", "plausibility.enabled=false"]


class HeldRig:
    """A pendulum that someone holds still at `angle`, so the controller always wants torque."""

    def __init__(self, probe, signal_qos=DEEP):
        self.angle, self.probe = 0.3, probe
        self.states = probe.publisher(JointState, "joint_states", LOSSY, subscribers=2)
        self.signals = probe.publisher(Float64MultiArray, "exosignal", signal_qos)
        probe.node.create_timer(0.01, self.publish)

    def publish(self):
        self.signals.publish(Float64MultiArray(data=[0.0, 0.0]))
        if self.angle is not None:
            state = JointState(name=["a", "pendulum_joint"], position=[0.0, self.angle])
            state.header.stamp = self.probe.node.get_clock().now().to_msg()
            self.states.publish(state)


def start(probe, *settings, module="mpr_ros", **options):
    arguments = [f"--set={s}" for s in (*SETTINGS, *settings)]
    controller = probe.start(module, "controller", "rig", *arguments, **options)
    return controller, HeldRig(probe)


def until_guarded(probe, guard, controller, timeout=0.5):
    """Only a trip shows that the guard has discovered the controller. Then let torque resume."""
    for _ in range(20):
        probe.until_torque(50)
        controller.popen.send_signal(signal.SIGSTOP)
        end = time.monotonic() + timeout + 1
        probe.until(lambda end=end: time.monotonic() > end)
        controller.popen.send_signal(signal.SIGCONT)
        if "Sending zero" in guard.output:
            probe.until_torque(100)
            probe.until(lambda: all(row[1] for row in probe.commands[-100:]))
            return
    raise AssertionError("the guard never heard the controller")
