"""The trials of `support.faults` on plants other than the pendulum: mechanisms and two tanks."""

import math

import numpy as np

from mpr_ros.model.mechanism.dynamics import mass_at
from support.bench import idle_loop
from support.faults import Healthy, Trial
from support.mechanisms import machine_for


class Mechanism:
    """A URDF in MuJoCo, which starts at the scenario's pose. Forces act on its first joint."""

    def __init__(self, scenario, text, **options):
        pose = scenario.model.linear.x[: len(scenario["joints.names"])]
        self.machine = machine = machine_for(scenario, text, pose, **options)
        self.model, self.data, self.count = machine.model, machine.data, machine.count
        self.inertia = mass_at(scenario.model.mechanism, pose)[0, 0]
        self.damping, self._push = float(self.model.dof_damping[0]), 0.0

    @property
    def angle(self):
        return float(self.data.qpos[0])

    def push(self, force):
        self._push = force

    def advance(self, time):
        self.machine.advance(time)

    def read(self):
        return np.append(self.machine.encoders(), math.nan * self.count)

    def command(self, u):
        self.machine.command(u + self._push * np.eye(len(u))[0])


class Tanks:
    """Those of examples/tanks.py. The lower also loses `leak`·level^`power`. Forces are inflows."""

    def __init__(self, leak=0.0, power=0.0, hidden=False, noise=5e-4):
        self.leak, self.power, self.hidden, self.noise = leak, power, hidden, noise
        self.levels, self.time, self.flow, self._push = [0.5, 0.6], 0.0, 0.0, 0.0
        self.count, self.random = np.full(2, 1e-4), np.random.default_rng(1)

    @property
    def angle(self):
        return self.levels[1]

    def push(self, force):
        self._push = force

    def advance(self, until, steps=50):
        (upper, lower), step = self.levels, (until - self.time) / steps
        for k in range(steps):
            between, out = 0.8 * math.sqrt(upper), 0.8 * math.sqrt(lower)
            out += self.leak * lower**self.power + 0.04 * math.sin((self.time + k * step) / 2)
            upper = max(upper + step * (self.flow + self._push - between), 0.0)
            lower = max(lower + step * (between - out), 0.0)
        self.levels, self.time = [upper, lower], until

    def read(self):
        levels = self.count * np.round(self.random.normal(self.levels, self.noise) / self.count)
        return np.where([self.hidden, False], math.nan, levels)

    def command(self, u):
        self.flow = float(u[0])


def run_plant_trial(scenario, design, plant, fault, onset, seconds, entry=0):
    """Run until `seconds` after the onset, or until it latches. `entry` is the faulty reading."""
    loop, dt, rows = idle_loop(scenario, design), scenario.model.dt, []
    loop.supervisor.activate()
    loop.on_exosignal(scenario.initial_exosignal, 0.0, 0.0)
    for time in dt * np.arange(round((onset + seconds) / dt) + 1):
        plant.advance(time)
        since = time - onset
        acting = fault if since > -1e-9 else Healthy()
        acting.disturb(plant, since)
        x, count = plant.read(), plant.count[entry]
        x[entry] = count * round(acting.reading(x[entry], since) / count)
        loop.on_state(x, time, time)
        loop.sent(u := loop.tick(time), time)
        plant.command(acting.torque(u))
        rows.append((time, plant.angle, u[0]))
        if loop.supervisor.fault:
            return Trial(loop, since, np.array(rows))
    return Trial(loop, None, np.array(rows))
