"""The pendulum rig in MuJoCo: physics that shares nothing with mpr_ros."""

import math
from collections import deque

import numpy as np

from mpr_ros.loop.laws.excitation import Excitation

PERIOD = 0.01
OMEGA = math.pi
AMPLITUDE = 0.8
COUNT = math.tau / 4096

XML = """
<mujoco>
  <option gravity="0 0 -9.81" integrator="RK4"/>
  <worldbody>
    <body>
      <joint name="pivot" axis="0 1 0" damping="{damping}" armature="{armature}"
             frictionloss="{coulomb}" {hardness}/>
      <inertial pos="0 0 -{length}" mass="{mass}" diaginertia="1e-9 1e-9 1e-9"/>
    </body>
  </worldbody>
  <actuator><motor joint="pivot"/></actuator>
</mujoco>
"""
# By default MuJoCo's dry friction is a soft constraint, under which a loaded joint creeps.
HARD = 'solreffriction="0.002 1" solimpfriction="0.9999 0.9999 0.001"'
STRIBECK_SPEED = 0.05

_KEYS = ("mass", "length", "armature", "damping", "coulomb", "breakaway", "delay", "counts")
_RIGS = {
    "desk": (0.03, 0.0255, 0.08, 2e-5, 5e-5, 6e-4, 6e-4, 0.005, 2048),
    "small": (0.3, 0.102, 0.2, 4e-4, 1e-3, 4e-3, 4e-3, 0.01, 4096),
    "recorded": (4.0, 1.0, 0.372, 0.052, 0.03, 0.15, 0.15, 0.005, 2156),
    "arm": (70.0, 10.2, 0.5, 0.35, 0.8, 1.0, 1.0, 0.015, 2**17),
    "geared": (1.5, 0.4, 0.15, 0.02, 0.1, 0.15, 0.21, 0.01, 4096),
}
RIGS = {name: dict(zip(_KEYS, row[1:], strict=True)) for name, row in _RIGS.items()}
"""Arguments of `Pendulum`. `recorded` has the fitted parameters of the public recordings."""
BOUNDS = {name: row[0] for name, row in _RIGS.items()}
"""The torque that each rig's motor may give."""


def signal(time, amplitude=AMPLITUDE):
    return amplitude * np.array([np.cos(OMEGA * time), np.sin(OMEGA * time)])


class Pendulum:
    """A motor that keeps its last torque, after a delay, and an encoder.

    With `breakaway` the joint truly sticks, until the torque on it is that large; the friction
    then falls to `coulomb` as it gathers speed. `armature` is the inertia of the rotor and gears.
    """

    def __init__(
        self, mass=0.6, coulomb=0.02, delay=0.01, angle=0.0, *,
        length=0.3, armature=0.0, damping=0.0225, breakaway=None, counts=4096, noise=0.0,
    ):  # fmt: skip
        body = {"mass": mass, "length": length, "armature": armature, "damping": damping}
        xml = XML.format(coulomb=coulomb, hardness=HARD if breakaway else "", **body)
        import mujoco

        self._step = mujoco.mj_step
        self.model = mujoco.MjModel.from_xml_string(xml)
        self.inertia, self.gravity_torque = mass * length**2 + armature, mass * 9.81 * length
        self.damping, self.coulomb, self.breakaway = damping, coulomb, breakaway
        self.count, self.noise, self.random = math.tau / counts, noise, np.random.default_rng(1)
        self.data = mujoco.MjData(self.model)
        self.data.qpos[0] = angle
        self.delay, self.time, self.pending = delay, 0.0, deque()

    @property
    def angle(self):
        return float(self.data.qpos[0])

    def encoder(self):
        seen = self.angle + (self.random.normal(0.0, self.noise) if self.noise else 0.0)
        return self.count * round(seen / self.count)

    def command(self, torque):
        self.pending.append((self.time + self.delay, torque))

    def advance(self, until):
        while self.time < until - 1e-9:
            while self.pending and self.pending[0][0] <= self.time + 1e-9:
                self.data.ctrl[0] = self.pending.popleft()[1]
            if self.breakaway:
                stuck = math.exp(-((self.data.qvel[0] / STRIBECK_SPEED) ** 2))
                self.model.dof_frictionloss = self.coulomb + (self.breakaway - self.coulomb) * stuck
            step = 0.001 if self.breakaway else 0.002
            stop = min(until, self.time + step, self.pending[0][0] if self.pending else until)
            self.model.opt.timestep = stop - self.time
            self._step(self.model, self.data)
            self.time = stop


def close_loop(controller, seconds=20.0, loss=0.0, stalls=(), **rig):
    """Run `controller(time, angle or None) -> torque or None` in simulated time.

    `stalls` are (from, seconds) in which nothing runs. Returns rows of time, true angle and torque.
    """
    plant, random, rows, torque = Pendulum(**rig), np.random.default_rng(0), [], 0.0
    for time in PERIOD * np.arange(round(seconds / PERIOD)):
        plant.advance(time)
        if not any(start <= time < start + length for start, length in stalls):
            wanted = controller(time, None if random.random() < loss else plant.encoder())
            if wanted is not None and random.random() >= loss:
                torque = wanted
                plant.command(torque)
        rows.append((time, plant.angle, torque))
    return np.array(rows)


def record(seconds=30.0, **rig):
    """Return rows of time, encoder and torque under the usual sines, sized as docs/rig.md says."""
    plant, rows = Pendulum(**rig), []
    amplitude = plant.gravity_torque / 2 + 3 * plant.coulomb
    excitation = Excitation(np.array([amplitude]), np.array([0.13, 0.37, 1.9, 3.7]), seconds)

    def controller(time, angle):
        rows.append((time, angle, excitation(time)[0]))
        return rows[-1][2]

    close_loop(controller, seconds, **rig)
    return np.array(rows)


def as_controller(loop, amplitude=AMPLITUDE):
    """Return a `ControlLoop` in the form that `close_loop` takes."""
    loop.supervisor.activate()
    loop.on_exosignal(signal(0.0, amplitude), 0.0, 0.0)

    def controller(time, angle):
        if angle is not None:
            loop.on_state(np.array([angle, math.nan]), time, time)
        u = loop.tick(time)
        if u is None:
            return None
        loop.sent(u, time)
        return u[0]

    return controller


def steady(rows, seconds=6.0, amplitude=AMPLITUDE, centre=0.0):
    """Return the RMS error, and the chatter: the RMS second difference of the torque."""
    time, angle, torque = rows[rows[:, 0] >= rows[-1, 0] - seconds].T
    error = angle - centre - signal(time, amplitude)[0]
    return math.sqrt(np.mean(error**2)), math.sqrt(np.mean(np.diff(torque, 2) ** 2))
