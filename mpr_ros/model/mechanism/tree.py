"""A mechanism: rigid bodies, each of which one joint joins to its parent."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from mpr_ros.model.joints import Joint
from mpr_ros.values import Array

BASE = -1
"""The parent of a body that is joined to the fixed base."""
GRAVITY = 9.81


class Link(NamedTuple):
    """A URDF's link: its frame in that of its body, and its pseudo-inertia in its own frame."""

    name: str
    frame: Array
    inertia: Array


@dataclass(frozen=True, eq=False)
class Body:
    """The links that one joint moves together. Its frame is that of the first.

    The last four attributes may be CasADi symbols.

    Attributes:
        parent: The index of the body that carries it, or `BASE`.
        origin: Its frame in its parent's, with the joint at zero, as a 4 × 4 transform.
        axis: The joint's unit vector, in the body's frame.
        inertia: The pseudo-inertia of all its links, in its frame.
        rotor_inertia: Of a motor and its gears, as the joint feels it.
        damping: Viscous friction.
        friction: Dry friction.
    """

    joint: Joint
    parent: int
    origin: Array
    axis: Array
    links: tuple[Link, ...]
    inertia: Any
    rotor_inertia: Any = 0.0
    damping: Any = 0.0
    friction: Any = 0.0

    def placement(self, q: Any) -> tuple[Any, Any]:
        """Return its rotation and its position in its parent's frame, with the joint at `q`."""
        rotation, position = ca.DM(self.origin[:3, :3]), ca.DM(self.origin[:3, 3])
        axis = ca.DM(self.axis)
        if self.joint.prismatic:
            return rotation, position + rotation @ axis * q
        # Rodrigues' formula, with the constants multiplied first so that their zeros cost nothing.
        along = rotation @ axis @ axis.T
        across, turned = rotation - along, rotation @ ca.skew(axis)
        return along + across * ca.cos(q) + turned * ca.sin(q), position


@dataclass(frozen=True, eq=False)
class Mechanism:
    """Bodies in the order of the state, under gravity along the base's −z.

    Attributes:
        driven: For each input, the index of the joint that it drives.
        gravity: In m/s².
        urdf: The text that it was read from, with any xacro expanded.
    """

    bodies: tuple[Body, ...]
    driven: tuple[int, ...]
    gravity: Any = GRAVITY
    urdf: str = ""

    @property
    def joints(self) -> tuple[Joint, ...]:
        """Each body's."""
        return tuple(body.joint for body in self.bodies)

    @property
    def passive(self) -> list[int]:
        """The indices of the joints that no input drives."""
        return [i for i in range(len(self.bodies)) if i not in self.driven]

    @property
    def outwards(self) -> list[int]:
        """The bodies' indices, with each parent before its children."""

        def depth(i: int) -> int:
            return 0 if i == BASE else 1 + depth(self.bodies[i].parent)

        return sorted(range(len(self.bodies)), key=depth)

    @property
    def selection(self) -> Array:
        """S, which turns the inputs into an effort at each joint."""
        return np.eye(len(self.bodies))[:, list(self.driven)]
