"""Plants with signals that nobody measures, and with flaws that their models lack."""

import math

import casadi as ca
import numpy as np

from mpr_ros import Model
from mpr_ros.model.plants import oscillator


def shaken(dt=0.01, frequency=0.5, shake=1.3, inertia=0.045, gravity_torque=1.4715):
    """The `rig` pendulum, which follows w[0] while the torque w[2] shakes it."""
    reference, torque = oscillator(math.tau * frequency), oscillator(math.tau * shake)
    return Model.continuous(
        f=lambda x, u, w: ca.vertcat(
            x[1], (u + w[2] - gravity_torque * ca.sin(x[0]) - 0.0225 * x[1]) / inertia
        ),
        h=lambda x, u, w: x[0] - w[0],
        a=lambda w: ca.vertcat(reference(w[:2]), torque(w[2:])),
        nx=2,
        nu=1,
        nw=4,
        dt=dt,
    )


def tanks(dt=0.1, drain=0.8, omega=0.5, leak=0.0, hole=0.0, second=1.0, metre=1.0, gauge=False):
    """The example's, with a steady `leak` and a `hole` in the lower tank, in any units.

    With `gauge`, the one sensor reads the flow out of the lower tank.
    """

    def flows(x):
        return [ca.sqrt(ca.fmax(x[i] / metre, 0)) for i in (0, 1)]

    def f(x, u, w):
        upper, lower = flows(x)
        lost = 0.2 * w[1] / metre + leak + hole * lower
        return ca.vertcat(u - drain * upper, drain * (upper - lower) - lost) * metre / second

    return Model.continuous(
        f=f,
        h=lambda x, u, w: (x[1] - w[0]) / metre - 1,
        a=oscillator(omega / second),
        measure=(lambda x, u, w: 50 * flows(x)[1]) if gauge else None,
        nx=2,
        nu=1,
        nw=2,
        dt=dt * second,
        x_eq=[metre, metre],
        u_eq=0.8,
    )


def random_linear(seed=0, load=0.0):
    """A stable plant with two inputs, in wild units, with a steady `load` on every state."""
    random = np.random.default_rng(seed)
    F, G, H = (random.normal(size=(rows, columns)) for rows, columns in ((4, 4), (4, 2), (1, 4)))
    F *= 0.6 / np.abs(np.linalg.eigvals(F)).max()
    units, push = 10 ** random.uniform(-3, 3, 4), random.normal(size=4)
    return Model.discrete(
        f=lambda x, u, w: units * (F @ (x / units) + G @ u + load * ca.DM(push)),
        h=lambda x, u, w: ca.vertcat(x[0] / units[0] - w[0], (H[0, 0] * x[1]) / units[1]),
        a=lambda w: w,
        nx=4,
        nu=2,
        nw=1,
        dt=1.0,
    )


def accelerometer(dt=0.01, shake=1.3):
    """A shaken pendulum with a sensor that feels the input at once."""

    def acceleration(x, u, w):
        return (u + w[0] - 1.4715 * ca.sin(x[0]) - 0.0225 * x[1]) / 0.045

    return Model.continuous(
        f=lambda x, u, w: ca.vertcat(x[1], acceleration(x, u, w)),
        h=lambda x, u, w: x[0],
        a=oscillator(math.tau * shake),
        measure=acceleration,
        nx=2,
        nu=1,
        nw=2,
        dt=dt,
    )
