"""Where a mechanism's passive joints come to rest: at a minimum of its potential energy."""

import casadi as ca
import numpy as np
from scipy.optimize import minimize

from mpr_ros.model.angles import whole_turns
from mpr_ros.model.functions import Numeric
from mpr_ros.model.mechanism.tree import BASE, Mechanism
from mpr_ros.values import Array

_NUDGE = 0.1
"""Of a joint's scale. A search that started on top of a hill would stay there."""


def hanging_pose(mechanism: Mechanism, pose: Array) -> Array:
    """Return `pose` with the joints that have no input where they hang, in the turn nearest 0."""
    joints, pose = mechanism.joints, pose.copy()
    if not (passive := [i for i in range(len(joints)) if i not in mechanism.driven]):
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
