"""A mechanism as a stick figure, and where that is for any positions of its joints.

Each joint is a line in the base's frame, given with all joints at zero. A body then moves by the
product of the motions about those lines, from the base outwards.

Brockett, "Robotic manipulators and the product of exponentials formula", Mathematical Theory of
Networks and Systems, 1984.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpr_ros.model.joints import Joint
from mpr_ros.model.mechanism.inertia import about_centre
from mpr_ros.model.mechanism.tree import BASE, Mechanism
from mpr_ros.values import Array


class Bone(NamedTuple):
    """A joint and its body, in the base's frame with all joints at zero.

    Attributes:
        origin: A point on the joint's axis, where the body starts.
        tip: Where the body ends, if it carries no other.
    """

    joint: Joint
    parent: int
    origin: Any
    axis: Any
    tip: Any


def bones_of(mechanism: Mechanism) -> list[Bone]:
    """Return a bone for each body."""
    frames, bones = {BASE: np.eye(4)}, {}
    for i in mechanism.outwards:
        body = mechanism.bodies[i]
        frames[i] = frames[body.parent] @ body.origin
        R, p = frames[i][:3, :3], frames[i][:3, 3]
        bones[i] = Bone(body.joint, body.parent, p, R @ body.axis, p + R @ _far_end(body.inertia))
    return [bones[i] for i in sorted(bones)]


def _far_end(J: Array) -> Array:
    """Return the end of a uniform rod with a body's centre and spread, along its longest axis."""
    mass, centre, _ = about_centre(J)
    squares, directions = np.linalg.eigh(J[:3, :3] / (mass or 1.0))
    middle = centre @ directions[:, -1]
    half = math.sqrt(3 * max(squares[-1] - middle**2, 0.0))
    return (middle + math.copysign(half, middle)) * directions[:, -1]


class Sticks(NamedTuple):
    """Lines through points, each with the shape (poses, points, 3).

    Attributes:
        links: For each body, from its joint to each that it carries, or else to its tip.
        rails: For each prismatic joint, from one end of its travel to the other.
    """

    links: list[Array]
    rails: list[Array]


class Skeleton:
    """Bones that form a tree.

    Attributes:
        leaves: The bodies that carry no other.
        travel: Each joint's least and greatest position, or stand-ins where it has none.
        workspace: Points from all over that travel.
        size: The greatest distance of those from the first joint.
    """

    def __init__(self, bones: Sequence[Bone]) -> None:
        self.bones = bones
        self.leaves = [i for i in range(len(bones)) if not self._carried(i)]
        span = np.ptp([point for b in bones for point in (b.origin, b.tip)], axis=0).max() or 1.0
        free = [2 * span if bone.joint.prismatic else math.pi for bone in bones]
        limits = np.array([(bone.joint.lower, bone.joint.upper) for bone in bones])
        self.travel = np.where(np.isfinite(limits), limits, np.outer(free, [-1, 1]))
        lower, upper = self.travel.T
        links, rails = self.at(np.random.default_rng(0).uniform(lower, upper, (500, len(bones))))
        self.workspace = np.hstack(links + rails).reshape(-1, 3)
        self.size = float(np.linalg.norm(self.workspace - bones[0].origin, axis=1).max()) or 1.0

    def _carried(self, parent: int) -> list[int]:
        return [i for i, bone in enumerate(self.bones) if bone.parent == parent]

    def at(self, q: Array) -> Sticks:
        """Return the figure for each row of `q`. What an unknown position moves is NaN."""
        q = np.where(np.abs(q) < 1e100, q, np.nan)
        links, rails = {}, []
        waiting = [(i, np.eye(3)[None], np.zeros((len(q), 1, 3))) for i in self._carried(BASE)]
        while waiting:
            # The body that carries this one takes a row of coordinates r to r·R + p.
            i, R, p = waiting.pop()
            bone, position, carried = self.bones[i], q[:, i, None, None], self._carried(i)
            origin, axis = np.array([bone.origin]), np.array([bone.axis])
            if bone.joint.prismatic:
                rails.append((origin + self.travel[i, :, None] * axis) @ R + p)
                p = p + position * axis @ R
            else:
                along, skew = axis.T @ axis, np.cross(axis, np.eye(3))
                turn = along + (np.eye(3) - along) * np.cos(position) + skew * np.sin(position)
                R, p = turn @ R, p + (origin - origin @ turn) @ R
            ends = [self.bones[k].origin for k in carried] or [bone.tip]
            links[i] = np.array([point for end in ends for point in (bone.origin, end)]) @ R + p
            waiting += [(k, R, p) for k in carried]
        return Sticks([links[i] for i in sorted(links)], rails)
