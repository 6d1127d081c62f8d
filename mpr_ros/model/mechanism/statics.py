"""Where a mechanism with passive joints can rest."""

import casadi as ca
import numpy as np
from scipy.linalg import qr
from scipy.optimize import minimize

from mpr_ros.model.angles import whole_turns
from mpr_ros.model.functions import Numeric, jacobians
from mpr_ros.model.mechanism.dynamics import inverse_dynamics
from mpr_ros.model.mechanism.tree import BASE, Mechanism
from mpr_ros.values import Array

_NUDGE = 0.1
"""Of a joint's scale. A search that started on top of a hill would stay there."""
_LAST_RESORT = 1e-6
"""Shrinks the driven joints' columns, so that they are pivots only where the others vanish."""


def hanging_pose(mechanism: Mechanism, pose: Array) -> Array:
    """Return `pose` with the passive joints at a minimum of the energy, in the turn nearest 0."""
    joints, pose = mechanism.joints, pose.copy()
    if not (passive := mechanism.passive):
        return pose
    q, frames, mass, height = ca.SX.sym("q", len(joints)), {BASE: ca.SX.eye(4)}, 0.0, 0.0
    for i in mechanism.outwards:
        body = mechanism.bodies[i]
        placed = ca.vertcat(ca.horzcat(*body.placement(q[i])), ca.DM([[0, 0, 0, 1]]))
        frames[i] = frames[body.parent] @ placed
        mass, height = mass + body.inertia[3, 3], height + frames[i][2, :] @ body.inertia[:, 3]
    energy = np.sign(mechanism.gravity) * height / (mass or 1.0)
    both = Numeric(
        ca.Function("energy", [q], [ca.densify(ca.vertcat(energy, ca.gradient(energy, q)))])
    )

    def at(free: Array) -> tuple[float, Array]:
        pose[passive] = free
        values = both(pose)
        return values[0], values[1:][passive]

    scales = np.array([joints[i].scale for i in passive])
    start = pose[passive] - np.copysign(_NUDGE * scales, pose[passive])
    ends = [(joints[i].lower, joints[i].upper) for i in passive]
    found = minimize(at, start, jac=True, bounds=ends, options={"ftol": 0, "gtol": 1e-12}).x
    pose[passive] = found - whole_turns(found) * [joints[i].kind == "continuous" for i in passive]
    return pose


def independent_joints(mechanism: Mechanism, pose: Array) -> list[int]:
    """Return a joint for each input, such that the inputs can hold them anywhere near `pose`.

    The others are then where gravity puts no effort on a passive joint. They are the pivots of
    that effort's Jacobian, as in the coordinate partitioning of Wehage and Haug (1982). These are
    the passive joints wherever that is possible. But a ball rests anywhere on a level beam, and
    nowhere on a tilted one.
    """
    joints, driven = mechanism.joints, list(mechanism.driven)
    if not (passive := mechanism.passive):
        return driven
    q, still = ca.SX.sym("q", len(joints)), ca.SX.zeros(len(joints))
    effort = ca.Function("effort", [q], [inverse_dynamics(mechanism, q, still, still)[passive]])
    stiffness = jacobians(effort, pose)[0] * [joint.scale for joint in joints]
    stiffness[:, driven] *= _LAST_RESORT
    dependent = qr(stiffness, mode="r", pivoting=True)[1][: len(passive)]
    return [i for i in driven + passive if i not in dependent]
