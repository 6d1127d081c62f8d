"""The baseline for a rig: PID with the model's feedforward, advanced by the model's delay."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import differential_evolution

from support.physics import OMEGA, PERIOD, STRIBECK_SPEED, Pendulum, close_loop, signal, steady


class Belief(NamedTuple):
    """What the PID knows of its rig. The defaults are what the `rig` scenario knows."""

    inertia: float = 0.045
    gravity_torque: float = 1.4715
    friction: float = 0.0225
    coulomb_friction: float = 0.0
    delay: float = 0.01
    bound: float = 2.0


SHIPPED = Belief()
CORNERS = [{"mass": mass, "delay": delay} for mass in (0.35, 0.65) for delay in (0.0, 0.025)]
"""The extremes over which a controller for the shipped rig must stay stable."""

TUNED = (12.33, 194.3, 1.186, 0.03)
"""What `tune` finds for the shipped rig: kp, ki, kd, and the derivative filter's memory."""

MOST_CHATTER = 0.15
"""The part of the bound that the PID may chatter by."""
_SUBSTEPS = 4


def corners(rig):
    """Return the same extremes about another rig: 30% of the mass, and -10 to +15 ms."""
    return [
        {**rig, "mass": rig["mass"] * part, "delay": max(rig["delay"] + late, 0.0)}
        for part in (0.7, 1.3)
        for late in (-0.01, 0.015)
    ]


def pid(kp, ki, kd, memory, belief=SHIPPED):
    """Return a controller. The gains and the angles may be arrays, for many at once."""
    integral, rate, last = 0.0, 0.0, None

    def controller(time, angle):
        nonlocal integral, rate, last
        if angle is None:
            return None
        error = signal(time)[0] - angle
        if last is not None:
            rate = memory * rate + (1 - memory) * (error - last[1]) / (time - last[0])
        last = (time, error)
        cos, sin = signal(time + belief.delay + PERIOD / 2)
        direction = min(max(-sin / (abs(cos) * OMEGA * PERIOD + 1e-12), -1.0), 1.0)
        feedforward = (
            belief.gravity_torque * math.sin(cos)
            - belief.inertia * OMEGA**2 * cos
            - belief.friction * OMEGA * sin
            + belief.coulomb_friction * direction
        )
        wanted = feedforward + kp * error + ki * integral + kd * rate
        integral = integral + error * PERIOD * (abs(wanted) < belief.bound)
        return np.minimum(np.maximum(wanted, -belief.bound), belief.bound)

    return controller


def _run_all(controller, plants, count, seconds=12.0):
    """Return angles and torques by step, plant and controller, from a quick copy of the physics."""
    names = ("inertia", "gravity_torque", "damping", "coulomb", "count", "delay")
    J, g, b, c, step, delay = (np.array([[getattr(p, name)] for p in plants]) for name in names)
    extra = np.array([[(p.breakaway or p.coulomb) - p.coulomb] for p in plants])
    h, steps = PERIOD / _SUBSTEPS, round(seconds / PERIOD)
    lag, each = np.round(delay[:, 0] / h).astype(int), np.arange(len(plants))
    angles, torques = np.zeros((2, steps, len(plants), count))
    q, v = np.zeros((2, len(plants), count))
    for k in range(steps):
        angles[k], torques[k] = q, controller(k * PERIOD, step * np.round(q / step))
        for j in range(_SUBSTEPS):
            u = torques[k + (j - lag) // _SUBSTEPS, each]
            free = v + h / J * (u - g * np.sin(q + h / 2 * v) - b * v)
            grip = h / J * (c + extra * np.exp(-((v / STRIBECK_SPEED) ** 2)))
            after = free - np.minimum(np.maximum(free, -grip), grip)
            q, v = q + h / 2 * (v + after), after
    return angles, torques


def tune(rig=None, extremes=CORNERS, belief=SHIPPED):
    """Return the gains with the least steady error among those that are stable in every corner.

    The search runs a whole generation at once on the quick physics. MuJoCo picks among its best.
    """
    rig, tried = rig or {}, []
    plants = [Pendulum(**case) for case in (rig, *extremes)]
    cycle = round(math.tau / OMEGA / PERIOD)

    def score_all(_, generation):
        logs = np.array(list(generation))
        gains = np.column_stack([belief.inertia * 10 ** logs[:, :3], logs[:, 3]])
        angles, torques = _run_all(pid(*gains.T, belief), plants, len(gains))
        errors = angles - signal(PERIOD * np.arange(len(angles)))[0][:, None, None]
        error, ringing, chatter = (
            np.sqrt(np.mean(values[-cycle:] ** 2, axis=0))
            for values in (errors, errors[cycle:] - errors[:-cycle], np.diff(torques, 2, axis=0))
        )
        unsettled = np.maximum(ringing.max(axis=0) - max(4 * plants[0].count, 5e-3), 0.0)
        loud = np.maximum(chatter.max(axis=0) / belief.bound - MOST_CHATTER, 0.0)
        scores = error[0] + unsettled + loud + (unsettled + loud > 0)
        tried.extend(zip(scores.tolist(), map(tuple, gains.tolist()), strict=True))
        return scores

    limits = [(0.5, 3.3), (0.5, 4.3), (0.3, 2.0), (0.0, 0.8)]
    options = {"popsize": 20, "maxiter": 45, "tol": 0.0, "updating": "deferred", "polish": False}
    differential_evolution(lambda _: 0.0, limits, seed=0, workers=score_all, **options)
    finalists = [gains for _, gains in sorted(tried)[:4]]
    return min(finalists, key=lambda g: steady(close_loop(pid(*g, belief), 30.0, **rig))[0])
