"""Plants as engineers write them, each in its own units, with what a regulator for it needs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.plants import quadrotor, seven_joints
from mpr_ros import Model, Weights
from mpr_ros.model.plants import furuta


def _model(f: Any, h: Any, omega: float, nx: int, nu: int, dt: float, **rest: Any) -> Model:
    def a(w: Any) -> Any:
        return ca.vertcat(-omega * w[1], omega * w[0])

    return Model.continuous(f, h, a, nx=nx, nu=nu, nw=2, dt=dt, **rest)


def _first(x: Any, u: Any, w: Any) -> Any:
    return x[0] - w[0]


def motor(inductance: float = 1e-4, **options: Any) -> Model:
    """A pendulum on a DC motor, driven by volts: angle, speed and current."""

    def f(x: Any, u: Any, w: Any) -> Any:
        torque = 0.3 * x[2] - 0.5 * ca.sin(x[0]) - 0.01 * x[1]
        return [x[1], torque / 0.02, (u - 2.0 * x[2] - 0.3 * x[1]) / inductance]

    return _model(f, _first, 3.0, 3, 1, 0.01, **options)


def reactor() -> Model:
    """A stirred tank with an exothermic reaction, in mol/L, K and minutes."""

    def f(x: Any, u: Any, w: Any) -> Any:
        rate = 7.2e10 * ca.exp(-8750 / x[1]) * x[0]
        return [1 - x[0] - rate, 350 - x[1] + 209.2 * rate + 2.092 * (u - x[1])]

    return _model(f, lambda x, u, w: x[1] - 350 - w[0], 1, 2, 1, 0.05, x_eq=[0.5, 350], u_eq=300)


def flexible_joint() -> Model:
    """A link on a stiff spring, whose mode turns by two radians a step, on a fast motor."""

    def f(x: Any, u: Any, w: Any) -> Any:
        spring = 400 * (x[1] - x[0]) + 0.02 * (x[3] - x[2])
        link, rotor = (spring - 5 * ca.sin(x[0])) / 0.3, (0.5 * x[4] - spring - 0.1 * x[3]) / 0.01
        return [x[2], x[3], link, rotor, (u - x[4] - 0.5 * x[3]) / 1e-3]

    return _model(f, _first, 2.0, 5, 1, 0.01)


def _two_links(x: Any, torque: Any) -> Any:
    cos, sin, forearm = ca.cos(x[1]), ca.sin(x[1]), 4.9 * ca.sin(x[0] + x[1])
    mass = 0.25 * ca.blockcat([[3 + 2 * cos, 1 + cos], [1 + cos, 1]])
    shoulder = 0.25 * sin * x[3] * (2 * x[2] + x[3]) - 9.8 * ca.sin(x[0]) - forearm
    forces = torque + ca.vertcat(shoulder, -forearm - 0.25 * sin * x[2] ** 2) - 0.1 * x[2:4]
    return ca.vertcat(x[2:4], ca.solve(mass, forces))


def driven_arm() -> Model:
    """Two links, each on a motor with 0.1 mH: six states, stiff and coupled."""

    def f(x: Any, u: Any, w: Any) -> Any:
        return ca.vertcat(_two_links(x, 2 * x[4:]), (u - x[4:] - 2 * x[2:4]) / 1e-4)

    return _model(f, lambda x, u, w: x[:2] - w, 1.5, 6, 2, 0.02)


def double_cartpole() -> Model:
    """Two poles upright on a cart, with the equations derived from the Lagrangian."""

    def f(x: Any, u: Any, w: Any) -> Any:
        q, v = x[:3], x[3:]
        elbow = ca.vertcat(q[0] + 0.3 * ca.sin(q[1]), 0.3 * ca.cos(q[1]))
        tip = elbow + 0.3 * ca.vertcat(ca.sin(q[2]), ca.cos(q[2]))
        kinetic = v[0] ** 2 / 2 + 0.1 * ca.sumsqr(ca.jtimes(ca.vertcat(elbow, tip), q, v))
        momentum = ca.gradient(kinetic, v)
        forces = ca.gradient(kinetic - 1.962 * (elbow[1] + tip[1]), q) - ca.jtimes(momentum, q, v)
        return ca.vertcat(v, ca.solve(ca.jacobian(momentum, v), forces + ca.vertcat(u, 0, 0)))

    return _model(f, _first, 1.0, 6, 1, 0.02)


def engine() -> Model:
    """Speed in rpm and manifold pressure in kPa, with the torque from a table of 8 by 6 points."""
    speeds, pressures = np.linspace(800, 6400, 8), np.linspace(10, 110, 6)
    torques = np.outer(1 - ((speeds - 3800) / 5000) ** 2, 2 * pressures**0.98)
    table = ca.interpolant("torque", "bspline", [speeds, pressures], torques.ravel("F"))

    def f(x: Any, u: Any, w: Any) -> Any:
        return [(table(x) - 20 - 8e-6 * x[0] ** 2) * 30, 900 * u - 2e-3 * x[0] * x[1]]

    return _model(f, lambda x, u, w: x[0] - 3000 - w[0], 1, 2, 1, 0.02, x_eq=[3000, 50])


@dataclass(frozen=True)
class Case:
    """A plant, its weights and the amplitude of its signal."""

    make_model: Callable[[], Model]
    weights: Weights
    amplitude: float


CASES = {
    "stirred reactor": Case(reactor, Weights(1, 0, 1e-2), 3.0),
    "engine with a 2-D spline table": Case(engine, Weights(1, 0, 1e4), 300.0),
    "motor with 0.1 mH": Case(motor, Weights(1, 0, 1e-4), 1.0),
    "Furuta pendulum": Case(furuta, Weights(1, 0, 100), 0.5),
    "flexible joint on a motor": Case(flexible_joint, Weights(1, 0, 1e-4), 0.5),
    "arm on two motors with 0.1 mH": Case(driven_arm, Weights(1, 1, 1e-4), 0.5),
    "double pendulum on a cart": Case(double_cartpole, Weights(1, 1, 1e-2), 0.3),
    "quadrotor": Case(quadrotor, Weights(1, 0, 1e-2, 1e-2), 1.0),
    "7-joint arm, from its URDF": Case(seven_joints, Weights(1, 0, 1e-4), 0.4),
}
