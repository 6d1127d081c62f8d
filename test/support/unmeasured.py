"""Worlds with signals that nobody measures, their scenarios, and a loop to close on them."""

import math
from pathlib import Path

import numpy as np

from mpr_ros import Scenario
from mpr_ros.simulation.plant import SimulatedPlant
from support.physics import Pendulum

PLANTS = Path(__file__).with_name("unmeasured_plants.py")
_RIG = {
    "weights.ahead": 0.0,
    "weights.input": 0.03,
    "horizon": 20,
    "u_min": -2.0,
    "u_max": 2.0,
    "joints.names": ["pendulum_joint"],
    "delay": 0.01,
    "simulator.publish_velocity": False,
}
SHAKEN = _RIG | {
    "model": f"{PLANTS}:shaken",
    "initial_exosignal": [0.5, 0.0, 0.3, 0.0],
    "simulator.hidden_exosignal": [2, 3],
    "estimator.parameters": ["shake"],
}
VALUE_ONLY = _RIG | {
    "model": "rig",
    "initial_exosignal": [0.8, 0.0],
    "simulator.hidden_exosignal": [1],
    "estimator.parameters": ["frequency"],
}
TANKS = {
    "model": f"{PLANTS}:tanks",
    "initial_state": [0.5, 0.6],
    "initial_exosignal": [0.2, 0.0],
    "weights.input": 0.001,
    "horizon": 20,
    "u_min": 0.0,
    "u_max": 2.0,
    "estimator.enabled": True,
    "simulator.samples_per_period": 1,
}


def scenario_of(keys):
    return Scenario(PLANTS.with_name("unmeasured.yaml"), keys, {})


class Sine:
    """A signal whose frequency, in Hz, gains the part `drift` of its first value each second."""

    def __init__(self, size, frequency, phase=0.0, drift=0.0):
        self.size, self.frequency, self.phase, self.drift = size, frequency, phase, drift

    def __call__(self, time):
        angle = self.phase + math.tau * self.frequency * time * (1 + self.drift * time / 2)
        return self.size * np.array([math.cos(angle), math.sin(angle)])


class ShakenRig:
    """MuJoCo's pendulum with a noisy encoder. With a `shake`, all the reference is published."""

    def __init__(self, reference, shake=None, **rig):
        self.pendulum = Pendulum(**{"mass": 0.5, "coulomb": 0.0, "noise": 2e-4, **rig})
        self.reference, self.shake = reference, shake

    def command(self, u):
        self.pendulum.command(u[0])

    def advance(self, time):
        pendulum = self.pendulum
        while pendulum.time < time - 1e-9:
            end = min(time, pendulum.time + 0.002)
            if self.shake:
                pendulum.data.qfrc_applied[0] = self.shake((pendulum.time + end) / 2)[0]
            pendulum.advance(end)

    def measure(self):
        return np.array([self.pendulum.encoder(), math.nan])

    def signal(self):
        w = self.reference(self.pendulum.time)
        return np.append(w, [math.nan] * 2) if self.shake else w * [1, math.nan]

    def output(self):
        return self.pendulum.angle - self.reference(self.pendulum.time)[:1]


class Simulated(SimulatedPlant):
    def signal(self):
        return self.published(self.w)


def regulating(loop):
    """Return an idle loop as a controller for `close_loop`."""
    loop.supervisor.activate()

    def controller(time, readings, w):
        loop.on_state(readings, time, time)
        loop.on_exosignal(w, time, time)
        loop.sent(u := loop.tick(time), time)
        return u

    return controller


def close_loop(world, controller, dt, seconds):
    """Run `controller(time, readings, w) -> u`. Return each step's true error and input."""
    rows = []
    for time in dt * np.arange(round(seconds / dt)):
        world.advance(time)
        world.command(u := controller(time, world.measure(), world.signal()))
        rows.append((world.output()[0], u[0]))
    return np.array(rows).T


def steady(errors):
    """Return the RMS of the second half."""
    return math.sqrt(np.mean(errors[len(errors) // 2 :] ** 2))
