"""Rigid-body dynamics as CasADi expressions, by the recursive Newton-Euler algorithm.

    M(q)·q̈ + c(q, q̇) + damping·q̇ = S·u

Dry friction is left out. Each body's vectors are in its own frame, and gravity is an upward
acceleration of the base.

Luh, Walker and Paul, "On-line computational scheme for mechanical manipulators", Journal of Dynamic
Systems, Measurement, and Control 102(2), 1980.
"""

from typing import Any

import casadi as ca

from mpr_ros.model.mechanism.tree import BASE, Mechanism
from mpr_ros.values import Array


def inverse_dynamics(mechanism: Mechanism, q: Any, speed: Any, acceleration: Any) -> Any:
    """Return the effort that each joint needs for this motion. It is linear in the inertias."""
    bodies, cross, zero = mechanism.bodies, ca.cross, ca.SX.zeros(3)
    placements = [body.placement(q[i]) for i, body in enumerate(bodies)]
    # The angular velocity, the angular acceleration, and the acceleration of the frame's origin.
    motions = {BASE: (zero, zero, ca.SX(ca.vertcat(0, 0, mechanism.gravity)))}
    forces, moments = {BASE: zero}, {BASE: zero}
    for i in mechanism.outwards:
        body, (R, p) = bodies[i], placements[i]
        omega, alpha, a = motions[body.parent]
        a = a + cross(alpha, p) + cross(omega, cross(omega, p))
        omega, alpha, a = (R.T @ vector for vector in (omega, alpha, a))
        rate, change = (ca.SX(body.axis) * value[i] for value in (speed, acceleration))
        if body.joint.prismatic:
            a = a + change + 2 * cross(omega, rate)
        else:
            omega, alpha = omega + rate, alpha + change + cross(omega, rate)
        motions[i] = omega, alpha, a
        J = ca.SX(body.inertia)
        first_moment, tensor = J[:3, 3], ca.trace(J[:3, :3]) * ca.SX.eye(3) - J[:3, :3]
        forces[i] = J[3, 3] * a + cross(alpha, first_moment)
        forces[i] += cross(omega, cross(omega, first_moment))
        moments[i] = tensor @ alpha + cross(omega, tensor @ omega) + cross(first_moment, a)

    efforts = ca.SX.zeros(len(bodies))
    for i in reversed(mechanism.outwards):
        body, (R, p) = bodies[i], placements[i]
        load = ca.dot(ca.SX(body.axis), forces[i] if body.joint.prismatic else moments[i])
        efforts[i] = load + body.rotor_inertia * acceleration[i] + body.damping * speed[i]
        forces[body.parent] = forces[body.parent] + R @ forces[i]
        moments[body.parent] = moments[body.parent] + R @ moments[i] + cross(p, R @ forces[i])
    return efforts


def mass_matrix(mechanism: Mechanism, q: Any) -> Any:
    """Return M at `q`, which may be numbers or symbols."""
    position, acceleration = (ca.SX.sym(name, len(mechanism.bodies)) for name in "qa")
    efforts = inverse_dynamics(mechanism, position, 0 * position, acceleration)
    M = ca.tril2symm(ca.tril(ca.densify(ca.jacobian(efforts, acceleration))))
    return ca.substitute(M, position, ca.SX(q))


def mass_at(mechanism: Mechanism, q: Array) -> Array:
    """Return M as numbers."""
    return ca.evalf(mass_matrix(mechanism, q)).full()


def forward_dynamics(mechanism: Mechanism, q: Any, speed: Any, u: Any) -> Any:
    """Return q̈."""
    net = ca.SX(mechanism.selection) @ u - inverse_dynamics(mechanism, q, speed, 0 * q)
    return ca.cse(ca.ldl_solve(net, *ca.ldl(mass_matrix(mechanism, q), False)))
