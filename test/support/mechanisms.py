"""Any URDF in MuJoCo, whose physics shares nothing with ours, with encoders, friction and delay."""

import math
import re
from collections import deque
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from mpr_ros.scenario.build import build_joints, build_loop
from mpr_ros.scenario.designs import load_design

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
    loop.supervisor.activate()
    loop.on_exosignal(scenario.initial_exosignal if w is None else w, 0.0, 0.0)
    for time in model.dt * np.arange(round(seconds / model.dt)):
        machine.advance(time, model.dt / 10)
        readings = machine.encoders()
        loop.on_state(joints.read(joints.names, readings, []), time, time)
        loop.sent(u := loop.tick(time), time)
        machine.command(command := u * joints.command_scale)
        x = np.append(machine.position, 0 * readings)
        error = model.h(x, u, loop.signal.at(time)).full().ravel()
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
