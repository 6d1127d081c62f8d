"""The pendulum rig in MuJoCo: physics that shares nothing with mpr_ros."""

import math
from collections import deque

import mujoco
import numpy as np

PERIOD = 0.01
OMEGA = math.pi
AMPLITUDE = 0.8
COUNT = math.tau / 4096

XML = """
<mujoco>
  <option gravity="0 0 -9.81" integrator="RK4"/>
  <worldbody>
    <body>
      <joint name="pivot" axis="0 1 0" damping="0.0225" frictionloss="{coulomb}"/>
      <inertial pos="0 0 -0.3" mass="{mass}" diaginertia="1e-9 1e-9 1e-9"/>
    </body>
  </worldbody>
  <actuator><motor joint="pivot"/></actuator>
</mujoco>
"""


def signal(time, amplitude=AMPLITUDE):
    return amplitude * np.array([np.cos(OMEGA * time), np.sin(OMEGA * time)])


class Pendulum:
    """A motor that keeps its last torque, after a delay, and a 4096-count encoder."""

    def __init__(self, mass=0.6, coulomb=0.02, delay=0.01, angle=0.0):
        self.model = mujoco.MjModel.from_xml_string(XML.format(mass=mass, coulomb=coulomb))
        self.data = mujoco.MjData(self.model)
        self.data.qpos[0] = angle
        self.delay, self.time, self.pending = delay, 0.0, deque()

    @property
    def angle(self):
        return float(self.data.qpos[0])

    def encoder(self):
        return COUNT * round(self.angle / COUNT)

    def command(self, torque):
        self.pending.append((self.time + self.delay, torque))

    def advance(self, until):
        while self.time < until - 1e-9:
            while self.pending and self.pending[0][0] <= self.time + 1e-9:
                self.data.ctrl[0] = self.pending.popleft()[1]
            stop = min(until, self.time + 0.002, self.pending[0][0] if self.pending else until)
            self.model.opt.timestep = stop - self.time
            mujoco.mj_step(self.model, self.data)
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
