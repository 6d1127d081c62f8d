"""Any URDF in MuJoCo, whose physics shares nothing with ours, with encoders, friction and delay."""

import math
import re
from collections import deque
from itertools import permutations
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from mpr_ros import load_scenario
from mpr_ros.model.functions import Numeric
from mpr_ros.model.outputs import short_way_error
from mpr_ros.scenario.build import build_joints, build_loop
from mpr_ros.scenario.designs import load_design
from mpr_ros.scenario.scenario import config_folder

ARM = Path(__file__).with_name("arm.urdf")
PULLEY = 0.15
"""The metres that a prismatic joint moves in a turn of its encoder."""


def with_wrong_masses(text, factors=(1.2, 0.8)):
    """Return a URDF whose links' masses and inertias are off by these factors in turn."""
    robot = ElementTree.fromstring(text)
    for i, inertial in enumerate(robot.iter("inertial")):
        for part in (inertial.find("mass"), inertial.find("inertia")):
            factor = factors[i % len(factors)]
            part.attrib = {key: repr(factor * float(value)) for key, value in part.items()}
    return ElementTree.tostring(robot, "unicode")


class Machine:
    """Motors that keep their last effort, after a delay, and an encoder on each joint.

    Args:
        text: The URDF.
        names: The joints, in the order of the readings.
        driven: The joints of the commands.
        start: The positions at time zero.
        offset: What the encoders read at zero.
        armature: The inertia of each joint's rotor.
    """

    def __init__(
        self, text, names, driven, start=0.0, *, delay=0.01, counts=4096, offset=0.0, armature=0.0
    ):
        import mujoco

        self.step = mujoco.mj_step
        self.model = model = mujoco.MjModel.from_xml_string(
            re.sub(r"(?s)<(visual|collision)\b.*?</\1>", "", text)
        )
        self.joints = [model.joint(name).id for name in names]
        self.driven = [model.joint(name).id for name in driven]
        model.opt.integrator = mujoco.mjtIntegrator.mjINT_RK4
        # By default dry friction is a soft constraint, under which a loaded joint creeps.
        model.dof_solref, model.dof_solimp[:, :3] = (0.002, 1), (0.9999, 0.9999, 0.001)
        model.dof_armature[self.joints] = armature
        self.data = mujoco.MjData(model)
        mujoco.mj_setConst(model, self.data)
        self.data.qpos[self.joints] = start
        sliding = model.jnt_type[self.joints] == mujoco.mjtJoint.mjJNT_SLIDE
        self.count, self.offset = np.where(sliding, PULLEY, math.tau) / counts, offset
        self.delay, self.time, self.pending = delay, 0.0, deque()

    @property
    def position(self):
        return self.data.qpos[self.joints]

    def encoders(self):
        return self.count * np.round((self.position + self.offset) / self.count)

    def command(self, efforts):
        self.pending.append((self.time + self.delay, efforts))

    def advance(self, until, step=0.001):
        while self.time < until - 1e-9:
            while self.pending and self.pending[0][0] <= self.time + 1e-9:
                self.data.qfrc_applied[self.driven] = self.pending.popleft()[1]
            stop = min(until, self.time + step, self.pending[0][0] if self.pending else until)
            self.model.opt.timestep = stop - self.time
            self.step(self.model, self.data)
            self.time = stop


def machine_for(scenario, text, start=None, **options):
    """Return the true machine `text` with the scenario's joints, by default at its start."""
    names = scenario["joints.names"]
    start = scenario.initial_state[: len(names)] if start is None else start
    return Machine(text, names, scenario["joints.driven"], start, **options)


def close_loop(scenario, machine, seconds, design=None, w=None):
    """Run the scenario's controller on the machine in simulated time, until it latches.

    Returns the loop, and columns by name: time, encoders, command, position (true) and error.
    """
    model, joints = scenario.model, build_joints(scenario)
    loop, rows = build_loop(scenario, design or load_design(scenario)), []
    h = Numeric(short_way_error(model, scenario.per_joint("joints.wrap")))
    loop.supervisor.activate()
    loop.on_exosignal(scenario.initial_exosignal if w is None else w, 0.0, 0.0)
    for time in model.dt * np.arange(round(seconds / model.dt)):
        machine.advance(time, model.dt / 10)
        readings = machine.encoders()
        loop.on_state(joints.read(joints.names, readings, []), time, time)
        loop.sent(u := loop.tick(time), time)
        machine.command(command := u * joints.command_scale)
        x = np.append(machine.position, 0 * readings)
        error = h(x, u, loop.signal.at(time)[: model.nw])
        rows.append((time, readings, command, machine.position, error))
        if loop.supervisor.fault:
            break
    columns = map(np.array, zip(*rows, strict=True))
    names = ("time", "encoders", "command", "position", "error")
    return loop, dict(zip(names, columns, strict=True))


def save_log(path, scenario, run):
    """Write a run as a recording, with the columns that `mpr identify` finds by their names."""
    header = ["time", *(f"{name}/position" for name in scenario["joints.names"])]
    header += [f"{name}/command" for name in scenario["joints.driven"]]
    rows = np.column_stack([run["time"], run["encoders"], run["command"]])
    np.savetxt(path, rows, delimiter=",", header=",".join(header), comments="")


def _shipped(name):
    return (config_folder() / f"{name}_rig.urdf").read_text()


def _pendubot():
    """Return the acrobot with its motor, and that motor's friction, moved to the shoulder."""
    robot = ElementTree.fromstring(_shipped("acrobot"))
    shoulder, elbow = robot.findall("joint")
    for tag in ("dynamics", "limit"):
        for source, target, part in [
            (a, b, a.find(tag)) for a, b in permutations((shoulder, elbow))
        ]:
            if part is not None:
                source.remove(part)
                target.append(part)
    robot.remove(robot.find("ros2_control"))
    return ElementTree.tostring(robot, "unicode")


class Case(NamedTuple):
    """A true machine, and what it is to track. It hangs, or rests, at `start`."""

    urdf: str
    pose: list
    amplitude: float
    frequency: float
    start: list
    period: float = 0.01

    def write(self, folder, name):
        """Write the true URDF, one whose masses are 20% off, and a scenario for that."""
        (folder / f"{name}_true.urdf").write_text(self.urdf)
        (folder / f"{name}_cad.urdf").write_text(with_wrong_masses(self.urdf))
        (path := folder / f"{name}_cad.yaml").write_text(
            f"model: {name}_cad.urdf\n"
            f"period: {self.period}\n"
            f"model_parameters.pose: {self.pose}\n"
            f"model_parameters.frequency: {self.frequency}\n"
            f"initial_exosignal: [{self.amplitude}, 0.0]\n"
        )
        return path


CASES = {
    "furuta": Case(_shipped("furuta"), [0.0, math.pi], 0.5, 0.4, [0.0, 0.0]),
    "cartpole": Case(_shipped("cartpole"), [0.0, math.pi], 0.2, 0.3, [0.0, 0.0]),
    "arm": Case(ARM.read_text(), [0.0, -0.6, 1.0], 0.5, 0.5, [0.0, -0.6, 1.0]),
    "pendubot": Case(_pendubot(), [math.pi, 0.0], 0.3, 0.3, [0.0, 0.0]),
    "acrobot": Case(_shipped("acrobot"), [math.pi, 0.0], 0.5, 0.3, [0.0, 0.0]),
}


def record(path, text, start, seconds=36.0, **machine):
    """Excite the true machine `text` about where it starts, and write the log beside `path`."""
    scenario = load_scenario(path, {"law": "excitation", "model_parameters.pose": start})
    loop, run = close_loop(scenario, machine_for(scenario, text, start, **machine), seconds)
    assert not loop.supervisor.fault, loop.supervisor.fault
    save_log(log := path.with_suffix(".csv"), scenario, run)
    return log


def steady_error(run, seconds):
    """Return the RMS error of each output in the last so many seconds."""
    return np.sqrt(np.mean(run["error"][run["time"] >= run["time"][-1] - seconds] ** 2, axis=0))
