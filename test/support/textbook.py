"""Textbook plants in their own units, each with a signal well into its nonlinearity."""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from mpr_ros import Model, Weights
from mpr_ros.model import plants


@dataclass(frozen=True)
class Case:
    """A plant, its cost, and its signal. `amplitude` is that of the reference, in output units."""

    model: Model
    weights: Weights
    signal: list
    amplitude: float
    horizon: int = 20
    degree: int = 3


def oscillator(omega, w):
    return ca.vertcat(-omega * w[1], omega * w[0])


RIG_WEIGHTS = Weights(1, 0, 0.03)


def pendulum(a, nw, reference=lambda w: w[0], torque=lambda x, w: 0, **options):
    """The rig's pendulum with another exosystem, reference or extra torque."""

    def f(x, u, w):
        total = u + torque(x, w) - 1.4715 * ca.sin(x[0]) - 0.0225 * x[1]
        return ca.vertcat(x[1], total / 0.045)

    return Model.continuous(
        f, lambda x, u, w: x[0] - reference(w), a, nx=2, nu=1, nw=nw, dt=0.01, **options
    )


def rig(amplitude):
    return Case(plants.rig(), RIG_WEIGHTS, [amplitude, 0], amplitude)


def dry_friction(amplitude):
    model = pendulum(
        lambda w: oscillator(math.pi, w), 2, torque=lambda x, w: -0.02 * ca.tanh(x[1] / 0.1)
    )
    return Case(model, RIG_WEIGHTS, [amplitude, 0], amplitude)


def offset_and_load():
    """A swing about an offset, against a constant torque."""
    model = pendulum(
        lambda w: ca.vertcat(oscillator(math.pi, w), 0, 0),
        4,
        lambda w: w[0] + w[2],
        lambda x, w: w[3],
    )
    return Case(model, RIG_WEIGHTS, [1.2, 0, 0.8, 0.3], 1.2)


def two_frequencies():
    model = pendulum(
        lambda w: ca.vertcat(oscillator(2.0, w), oscillator(2 * math.sqrt(5), w[2:])),
        4,
        lambda w: w[0] + w[2],
    )
    return Case(model, RIG_WEIGHTS, [1.2, 0, 0, 0.6], 1.8)


def reactor():
    """An exothermic stirred tank in mol/l, kelvin and minutes, about its unstable steady state."""

    def f(x, u, w):
        rate = 7.2e10 * ca.exp(-8750 / x[1]) * x[0]
        return ca.vertcat(1 - x[0] - rate, 350 - x[1] + 209.2 * rate + 2.092 * (u - x[1]))

    model = Model.continuous(
        f,
        lambda x, u, w: x[1] - 350 - w[0],
        lambda w: oscillator(1.5, w),
        **{"nx": 2, "nu": 1, "nw": 2, "dt": 0.02, "x_eq": [0.5, 350], "u_eq": 300},
    )
    return Case(model, Weights(1, 0, 0.01), [20, 0], 20)


def flexible_joint():
    """A link on a spring, driven by a motor: four integrations from torque to angle."""

    def f(x, u, w):
        spring = 5.0 * (x[1] - x[0])
        link = (spring - 0.8 * ca.sin(x[0]) - 0.007 * x[2]) / 0.031
        return ca.vertcat(x[2], x[3], link, (u - spring - 0.007 * x[3]) / 0.004)

    model = Model.continuous(
        f, lambda x, u, w: x[0] - w[0], lambda w: oscillator(3, w), nx=4, nu=1, nw=2, dt=0.01
    )
    return Case(model, Weights(1, 0, 0.01), [2, 0], 2)


def furuta():
    """The arm swings under an upright pendulum: unstable zeros, and inertias near 1e-4."""
    return Case(plants.furuta(), Weights(1, 0, 100), [1.2, 0], 1.2)


def levitation():
    """A ball under a magnet, in metres and amperes, with a gap of 14 mm."""

    def f(x, u, w):
        pull = 3.3e-5 / 0.068 * (x[2] / x[0]) ** 2
        return ca.vertcat(x[1], 9.81 - pull, (u - 11 * x[2]) / 0.4125)

    model = Model.continuous(
        f,
        lambda x, u, w: x[0] - 0.014 - w[0],
        lambda w: oscillator(15, w),
        **{"nx": 3, "nu": 1, "nw": 2, "dt": 0.002, "x_eq": [0.014, 0, 2], "u_eq": 22},
        substeps=2,
    )
    return Case(model, Weights(1e6, 0, 0.01), [0.008, 0], 0.008)


def four_tanks():
    """Two pumps and four levels in cm, with the valves set for an unstable zero."""

    def f(x, u, w):
        out = ca.DM([0.071, 0.057, 0.071, 0.057]) * ca.sqrt(2 * 981 * x)
        first, second = 3.14 * u[0], 3.29 * u[1]
        into = ca.vertcat(
            out[2] + 0.43 * first, out[3] + 0.34 * second, 0.66 * second, 0.57 * first
        )
        return (into - out) / ca.DM([28, 32, 28, 32])

    model = Model.continuous(
        f,
        lambda x, u, w: x[:2] - ca.vertcat(12.6 + w[0] + w[2], 13 + w[0] + w[2] + 0.1 * w[1]),
        lambda w: ca.vertcat(oscillator(0.01, w), 0),
        **{"nx": 4, "nu": 2, "nw": 3, "dt": 3, "x_eq": [12.6, 13, 4.8, 4.9], "u_eq": 3},
    )
    return Case(model, Weights(1, 0, 0.1), [4, 0, 2], 4)


def aircraft():
    """A planar vertical take-off aircraft flies a circle: two inputs, and unstable zeros."""

    def f(x, u, w):
        cos, sin = ca.cos(x[2]), ca.sin(x[2])
        side = (u[0] * cos - u[1] * sin - 0.05 * x[3]) / 4
        up = (u[0] * sin + u[1] * cos - 0.05 * x[4]) / 4 - 9.81
        return ca.vertcat(x[3:], side, up, 0.25 * u[0] / 0.0475)

    model = Model.continuous(
        f,
        lambda x, u, w: x[:2] - w,
        lambda w: oscillator(1.5, w),
        **{"nx": 6, "nu": 2, "nw": 2, "dt": 0.02, "u_eq": [0, 39], "substeps": 1},
    )
    return Case(model, Weights(1, 0, 0.01), [2.5, 0], 2.5)


def boost_converter():
    """Volts, amperes and a duty cycle, at 20 kHz: the input multiplies the state."""

    def f(x, u, w):
        return ca.vertcat((12 - (1 - u) * x[1]) / 1e-3, ((1 - u) * x[0] - x[1] / 20) / 1e-4)

    model = Model.continuous(
        f,
        lambda x, u, w: x[1] - 30 - w[0],
        lambda w: oscillator(100 * math.pi, w),
        **{"nx": 2, "nu": 1, "nw": 2, "dt": 5e-5, "x_eq": [3.75, 30], "u_eq": 0.6},
    )
    return Case(model, Weights(1, 0, 100), [10, 0], 10)


def hydraulic_ram():
    """Metres, pascals and a valve opening in m², against a hardening spring."""

    def f(x, u, w):
        flow = 0.6 * u * ca.sqrt((2e7 - x[2]) / 850)
        force = 1e-3 * x[2] - 2e4 * x[0] - 2e7 * x[0] ** 3 - 800 * x[1]
        return ca.vertcat(x[1], force / 50, 2e12 * (flow - 1e-3 * x[1] - 1e-12 * x[2]))

    model = Model.continuous(
        f,
        lambda x, u, w: x[0] - w[0],
        lambda w: oscillator(10, w),
        **{"nx": 3, "nu": 1, "nw": 2, "dt": 0.001, "substeps": 2},
    )
    return Case(model, Weights(1e4, 0, 1e10), [0.07, 0], 0.07)


CASES = {
    "rig, 1.5 rad": lambda: rig(1.5),
    "rig, 3 rad": lambda: rig(3.0),
    "dry friction, 1.5 rad": lambda: dry_friction(1.5),
    "dry friction, 3 rad": lambda: dry_friction(3.0),
    "offset and load": offset_and_load,
    "two frequencies": two_frequencies,
    "stirred reactor": reactor,
    "flexible joint": flexible_joint,
    "Furuta pendulum": furuta,
    "magnetic levitation": levitation,
    "four tanks": four_tanks,
    "aircraft": aircraft,
    "boost converter": boost_converter,
    "hydraulic ram": hydraulic_ram,
}


def closed_loop_error(law, x, w, steps):
    """Return the largest |y| in the second half of a run with the model as the plant."""
    model, w, errors = law.model, np.array(w, dtype=float), []
    for _ in range(steps):
        step = law.step(x, w)
        assert step.status.ok, step.status
        errors.append(abs(model.h(x, step.u, w).full()).max())
        x, w = model.f(x, step.u, w).full().ravel(), model.advance(w, model.dt)
    return max(errors[steps // 2 :])
