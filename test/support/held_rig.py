"""A pendulum that someone holds still, so that the controller always wants torque."""

from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from mpr_ros.nodes.controller import Controller
from mpr_ros.nodes.runtime.lockstep import stamp_at
from support.ros import DEEP, LOSSY

# Being held must not stop the controller, and nor must a stall of the machine.
SETTINGS = ["plausibility.enabled=false"]
REAL_TIME = ["solver.time_budget=0", "state_timeout=60", "max_failures=1000000"]
# Over a gap in the readings, the estimate is of a pendulum that nobody holds.
REAL_TIME += ["envelope.min=-inf", "envelope.max=inf"]


class HeldRig:
    """Publishes the encoder at `angle` and a signal of zero. None is a silent encoder."""

    def __init__(self, probe, signal_qos=DEEP):
        self.angle, self.signal, self.probe = 0.3, [0.0, 0.0], probe
        self.states = probe.publisher(JointState, "joint_states", LOSSY, subscribers=2)
        self.signals = probe.publisher(Float64MultiArray, "exosignal", signal_qos)

    def publish(self, stamp):
        if self.signal is not None:
            self.signals.publish(Float64MultiArray(data=self.signal))
        if self.angle is not None:
            state = JointState(name=["a", "pendulum_joint"], position=[0.0, self.angle])
            state.header.stamp = stamp
            self.states.publish(state)


class OtherClock:
    """Drives /clock for hosted nodes, as another simulator would: a tick for each period."""

    def __init__(self, probe):
        self.probe, self.clock, self.ticks = probe, probe.publisher(Clock, "clock"), 100_000

    def publish(self, stamp):
        """Publish what belongs to a tick, besides /clock."""

    def run(self, ticks):
        """Return the commands that answer so many ticks."""
        first = len(self.probe.commands)
        for _ in range(ticks):
            self.ticks += 1
            self.clock.publish(Clock(clock=stamp_at(self.ticks * 10**7)))
            self.publish(stamp_at(self.ticks * 10**7))
            self.probe.turn()
        return [row[1] for row in self.probe.commands[first:]]


class ClockedRig(HeldRig, OtherClock):
    def __init__(self, probe, signal_qos=DEEP):
        HeldRig.__init__(self, probe, signal_qos)
        OtherClock.__init__(self, probe)


def host(probe, *settings, ros=()):
    """Return a controller in this thread and in simulated time, and its rig."""
    return probe.host(Controller, "rig", *SETTINGS, *settings, ros=ros), ClockedRig(probe)


def start(probe, *settings, module="mpr_ros", **options):
    """Return a controller as a process in real time, and its rig."""
    arguments = [f"--set={s}" for s in (*SETTINGS, *REAL_TIME, *settings)]
    controller = probe.start(module, "controller", "rig", *arguments, **options)
    rig = HeldRig(probe)
    probe.node.create_timer(0.02, lambda: rig.publish(probe.node.get_clock().now().to_msg()))
    return controller, rig
