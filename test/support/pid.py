"""The baseline for the rig: PID with the model's feedforward, advanced by the nominal delay."""

import math

import numpy as np
from scipy.optimize import differential_evolution

from support.physics import OMEGA, PERIOD, close_loop, signal, steady

CORNERS = [{"mass": mass, "delay": delay} for mass in (0.35, 0.65) for delay in (0.0, 0.025)]
"""The extremes over which a controller for the rig must stay stable."""

TUNED = (10.36, 188.0, 1.196, 0.078)
"""What `tune` finds: kp, ki, kd, and the derivative filter's memory."""


def pid(kp, ki, kd, memory):
    integral, rate, last = 0.0, 0.0, None

    def controller(time, angle):
        nonlocal integral, rate, last
        if angle is None:
            return None
        error = signal(time)[0] - angle
        if last is not None:
            rate = memory * rate + (1 - memory) * (error - last[1]) / (time - last[0])
        last = (time, error)
        cos, sin = signal(time + 0.01 + PERIOD / 2)
        feedforward = -0.045 * OMEGA**2 * cos - 0.0225 * OMEGA * sin + 1.4715 * math.sin(cos)
        wanted = feedforward + kp * error + ki * integral + kd * rate
        if abs(wanted) < 2:
            integral += error * PERIOD
        return min(max(wanted, -2.0), 2.0)

    return controller


def tune():
    """Return the gains with the least steady error among those that are stable in every corner."""

    def score(gains):
        error = steady(close_loop(pid(*gains), 8.0), 2.0)[0]
        chatter = max(steady(close_loop(pid(*gains), 8.0, **c), 2.0)[1] for c in CORNERS)
        ringing = max(np.ptp(close_loop(pid(*gains), 8.0, **c)[-200:, 2]) for c in CORNERS[1::2])
        return error + max(ringing - 2.5, 0.0) + max(chatter - 0.3, 0.0)

    limits = [(1, 60), (0, 600), (0.1, 3), (0, 0.8)]
    return differential_evolution(score, limits, seed=0, popsize=8, maxiter=25, polish=False).x
