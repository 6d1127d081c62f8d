"""Plants that only the benchmarks use."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import casadi as ca

from mpr_ros import Model
from mpr_ros.model.plants import GRAVITY

SEVEN_JOINTS = Path(__file__).with_name("seven_joints.urdf")
SEVEN_JOINT_POSE = [0.0, -0.4, 0.0, -1.8, 0.0, 1.5, 0.5]


def _circling(w: Any) -> Any:
    return ca.vertcat(-w[1], w[0])


def quadrotor() -> Model:
    """One kilogram on four thrusts, flying a level circle at 1 rad/s.

    The state is the position, the Euler angles, the velocity and the body's rates of turn.
    """
    inertia, arm, drag = ca.DM([0.01, 0.01, 0.02]), 0.17, 0.016

    def f(x: Any, u: Any, w: Any) -> Any:
        s, c, turn = ca.sin(x[3:6]), ca.cos(x[3:6]), x[9:]
        up = ca.vertcat(
            c[0] * s[1] * c[2] + s[0] * s[2], c[0] * s[1] * s[2] - s[0] * c[2], c[0] * c[1]
        )
        yaw = (turn[1] * s[0] + turn[2] * c[0]) / c[1]
        angles = ca.vertcat(turn[0] + yaw * s[1], turn[1] * c[0] - turn[2] * s[0], yaw)
        twist = drag * (u[0] - u[1] + u[2] - u[3])
        torque = ca.vertcat(arm * (u[1] - u[3]), arm * (u[2] - u[0]), twist)
        spin = (torque - ca.cross(turn, inertia * turn)) * (1 / inertia)
        return ca.vertcat(x[6:9], angles, up * ca.sum1(u) - ca.DM([0, 0, GRAVITY]), spin)

    def h(x: Any, u: Any, w: Any) -> Any:
        return ca.vertcat(x[:2] - w, x[2], x[5])

    return Model.continuous(
        f, h, _circling, nx=12, nu=4, nw=2, dt=0.05, u_eq=GRAVITY / 4, substeps=2
    )


def puck() -> Model:
    """A unit mass in the plane, pushed by two forces around a circle at 1 rad/s."""
    return Model.continuous(
        f=lambda x, u, w: ca.vertcat(x[2:], u),
        h=lambda x, u, w: x[:2] - w,
        a=_circling,
        nx=4,
        nu=2,
        nw=2,
        dt=0.1,
        substeps=1,
    )


def seven_joints() -> Model:
    """An arm at 200 Hz, all of whose joints swing about a pose at 0.5 Hz."""
    return Model.from_urdf(SEVEN_JOINTS, dt=0.005, pose=SEVEN_JOINT_POSE)
