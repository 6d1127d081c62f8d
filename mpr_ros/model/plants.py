"""The shipped plants. Each function returns a `Model`, and a scenario names it as `model`."""

import math
from collections.abc import Callable
from typing import Any

import casadi as ca

from mpr_ros import values
from mpr_ros.model.mechanism.tree import GRAVITY
from mpr_ros.model.model import Map, Model


def positive(name: str, value: Any) -> Any:
    """Return a parameter that is above zero, or a symbol."""
    return value if isinstance(value, ca.SX) else values.positive(name, value)


def oscillator(omega: float) -> Map:
    """Return ẇ for w = A·(cos ωt, sin ωt)."""
    return lambda w: ca.vertcat(-omega * w[1], omega * w[0])


def _rotation(angle: float) -> Map:
    """Return the map that turns w by `angle`."""
    cos, sin = ca.cos(angle), ca.sin(angle)
    return lambda w: ca.vertcat(cos * w[0] - sin * w[1], sin * w[0] + cos * w[1])


def _first_state_error(x: Any, u: Any, w: Any) -> Any:
    return x[0] - w[0]


def _damped_swing(x: Any, damping: float) -> Any:
    return ca.vertcat(x[1], -ca.sin(x[0]) - damping * (x[1] + x[1] ** 2 + x[1] ** 3))


def pendulum(
    dt: float = math.pi / 6, damping: float = 1.0, omega: float = 1.5, substeps: int = 12
) -> Model:
    """The paper's differential equation with the torque held, tracking `omega` rad/s."""
    return Model.continuous(
        f=lambda x, u, w: _damped_swing(x, damping) + ca.vertcat(0, u),
        h=_first_state_error,
        a=oscillator(omega),
        nx=2,
        nu=1,
        nw=2,
        dt=dt,
        substeps=substeps,
        # Twelve substeps err by 1e-5 along the paper's signal, whose period is only eight steps.
        tolerance=2e-5,
    )


def paper(dt: float = math.pi / 6, damping: float = 1.0, omega: float = 1.5) -> Model:
    """The paper's map: a third-degree Lie series of the free swing, and a kick to the velocity."""

    def f(x: Any, u: Any, w: Any) -> Any:
        rate = _damped_swing(x, damping)
        term = total = x
        for order in (1, 2, 3):
            term = ca.jtimes(term, x, rate) * (dt / order)
            total = total + term
        return total + ca.vertcat(0, u)

    return Model.discrete(f, _first_state_error, _rotation(omega * dt), nx=2, nu=1, nw=2, dt=dt)


def linear(dt: float = 0.2) -> Model:
    """The paper's linear example: three states, relative degree 2 and a zero at −0.5."""
    return Model.discrete(
        f=lambda x, u, w: ca.vertcat(x[1], x[2] + u, 0.5 * u),
        h=_first_state_error,
        a=lambda w: ca.vertcat(-w[1], w[0]),
        nx=3,
        nu=1,
        nw=2,
        dt=dt,
    )


def rig(
    dt: float = 0.01,
    inertia: float = 0.5 * 0.3**2,
    gravity_torque: float = 0.5 * GRAVITY * 0.3,
    friction: float = 0.0225,
    frequency: float = 0.5,
    centre: float = 0.0,
) -> Model:
    """A motor-driven pendulum, with angle 0 hanging. The defaults are 0.5 kg at 0.3 m.

    Args:
        dt: Control period, s.
        inertia: About the pivot, kg·m².
        gravity_torque: The torque that holds it level, N·m.
        friction: Viscous friction, N·m·s/rad.
        frequency: Of the reference, Hz.
        centre: The angle that the reference swings about, rad; π is upright.
    """
    positive("inertia", inertia)
    return Model.continuous(
        f=lambda x, u, w: ca.vertcat(
            x[1], (u - gravity_torque * ca.sin(x[0]) - friction * x[1]) * (1 / inertia)
        ),
        h=lambda x, u, w: x[0] - centre - w[0],
        a=oscillator(2 * math.pi * frequency),
        nx=2,
        nu=1,
        nw=2,
        dt=dt,
        x_eq=[centre, 0.0],
    )


def arm(
    dt: float = 0.05,
    mass: float = 1.0,
    length: float = 0.5,
    friction: float = 0.1,
    frequency: float = 0.25,
    lead: float = 0.2,
) -> Model:
    """A hanging two-link arm in Euler steps, with a point `mass` at the end of each link.

    The state is both angles, then both speeds. The outputs have relative degrees 2 and 1: the
    shoulder angle tracks w₁, and the elbow angle extrapolated by `lead` seconds tracks w₂.
    """
    inertia = positive("mass", mass) * positive("length", length) ** 2
    weight = mass * GRAVITY * length

    def f(x: Any, u: Any, w: Any) -> Any:
        cos, sin = ca.cos(x[1]), ca.sin(x[1])
        forearm = weight * ca.sin(x[0] + x[1])
        shoulder = u[0] - 2 * weight * ca.sin(x[0]) - forearm - friction * x[2]
        shoulder += inertia * sin * x[3] * (2 * x[2] + x[3])
        elbow = u[1] - forearm - friction * x[3] - inertia * sin * x[2] ** 2
        acceleration = ca.vertcat(
            shoulder - (1 + cos) * elbow, (3 + 2 * cos) * elbow - (1 + cos) * shoulder
        ) / (inertia * (2 - cos**2))
        return x + dt * ca.vertcat(x[2:], acceleration)

    return Model.discrete(
        f=f,
        h=lambda x, u, w: ca.vertcat(x[0] - w[0], x[1] + lead * x[3] - w[1]),
        a=_rotation(2 * math.pi * frequency * dt),
        nx=4,
        nu=2,
        nw=2,
        dt=dt,
    )


def cartpole(
    dt: float = 0.02,
    cart_mass: float = 1.0,
    pole_mass: float = 0.2,
    length: float = 0.5,
    frequency: float = 0.2,
) -> Model:
    """A cart that tracks a position under an upright pole: its zero dynamics are unstable.

    The state is the cart's position, the pole's angle from upright, and their speeds. The input
    is the force on the cart.
    """
    positive("cart_mass", cart_mass)
    positive("length", length)

    def f(x: Any, u: Any, w: Any) -> Any:
        cos, sin = ca.cos(x[1]), ca.sin(x[1])
        push = u + pole_mass * sin * (length * x[3] ** 2 - GRAVITY * cos)
        cart = push / (cart_mass + pole_mass * sin**2)
        return ca.vertcat(x[2:], cart, (GRAVITY * sin - cos * cart) / length)

    exosystem = oscillator(2 * math.pi * frequency)
    joints = ("prismatic", "revolute")
    return Model.continuous(
        f, _first_state_error, exosystem, nx=4, nu=1, nw=2, dt=dt, substeps=1, joints=joints
    )


def furuta(
    dt: float = 0.01,
    arm_inertia: float = 2.3e-4,
    arm_length: float = 0.085,
    mass: float = 0.024,
    length: float = 0.129,
    arm_friction: float = 5e-4,
    friction: float = 5e-5,
    frequency: float = 0.5,
) -> Model:
    """A rotary arm that tracks an angle under an upright rod: its zero dynamics are unstable.

    The state is the arm's angle, the rod's angle from upright, and their speeds. The input is the
    torque on the arm.

    Args:
        dt: Control period, s.
        arm_inertia: Of the arm alone about the motor's axis, kg·m².
        arm_length: From that axis to the rod's pivot, m.
        mass: Of the rod, which is uniform, kg.
        length: Of the rod, m.
        arm_friction: Viscous friction at the motor, N·m·s/rad.
        friction: Viscous friction at the rod's pivot, N·m·s/rad.
        frequency: Of the reference, Hz.
    """
    rod = positive("mass", mass) * positive("length", length) ** 2 / 3
    base = positive("arm_inertia", arm_inertia) + mass * arm_length**2
    coupling, weight = mass * arm_length * length / 2, mass * GRAVITY * length / 2

    def f(x: Any, u: Any, w: Any) -> Any:
        cos, sin = ca.cos(x[1]), ca.sin(x[1])
        turning, mutual = base + rod * sin**2, coupling * cos
        on_arm = u - arm_friction * x[2] + sin * x[3] * (coupling * x[3] - 2 * rod * cos * x[2])
        on_rod = sin * (weight + rod * cos * x[2] ** 2) - friction * x[3]
        torques = ca.vertcat(rod * on_arm - mutual * on_rod, turning * on_rod - mutual * on_arm)
        return ca.vertcat(x[2:], torques / (turning * rod - mutual**2))

    exosystem = oscillator(2 * math.pi * frequency)
    return Model.continuous(f, _first_state_error, exosystem, nx=4, nu=1, nw=2, dt=dt)


def winch(
    dt: float = 0.05,
    mass: float = 5000.0,
    stiffness: float = 2e4,
    damping: float = 2e3,
    lag: float = 0.2,
    frequency: float = 0.125,
) -> Model:
    """A winch that holds a load still on an elastic rope, while waves lift the ship by w₁.

    The state is the load's height and speed, and the rope hauled in and its speed, in m and m/s.
    The input is the speed that the winch is asked for.

    Args:
        dt: Control period, s.
        mass: Of the load, kg.
        stiffness: Of the rope, N/m.
        damping: Of the load in the water, N·s/m.
        lag: The time constant of the winch's drive, s.
        frequency: Of the waves, Hz.
    """
    positive("mass", mass)
    positive("lag", lag)

    def f(x: Any, u: Any, w: Any) -> Any:
        force = stiffness * (w[0] + x[2] - x[0]) - damping * x[1]
        return ca.vertcat(x[1], force / mass, x[3], (u - x[3]) / lag)

    waves = oscillator(2 * math.pi * frequency)
    return Model.continuous(f, lambda x, u, w: x[0], waves, nx=4, nu=1, nw=2, dt=dt)


PLANTS: dict[str, Callable[..., Model]] = {
    "pendulum": pendulum,
    "paper": paper,
    "linear": linear,
    "rig": rig,
    "arm": arm,
    "cartpole": cartpole,
    "furuta": furuta,
    "winch": winch,
}
