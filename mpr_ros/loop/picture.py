"""The mechanism that a sample shows. A viewer has no URDF, so each joint is a field of the sample.

Its label is `joint NAME`, and its numbers are its index, its parent's, whether it is prismatic, the
input that drives it, the output that it is, its two limits, and its origin, axis and tip.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mpr_ros.errors import InputError
from mpr_ros.model.joints import Joint
from mpr_ros.model.mechanism.kinematics import Bone, Skeleton
from mpr_ros.model.mechanism.tree import BASE
from mpr_ros.values import Array

JOINT = "joint "
PENDULUM = Bone(Joint("pendulum"), BASE, (0, 0, 0), (0, -1, 0), (0, 0, -1))

_NUMBERS, _NONE = 16, -1


class Rig(NamedTuple):
    """What does not change in a picture.

    Attributes:
        inputs: The joint that each input drives, by their indices, where that is known.
        outputs: Likewise, the joint whose position each output is.
    """

    skeleton: Skeleton
    inputs: Mapping[int, int]
    outputs: Mapping[int, int]

    def fields(self) -> dict[str, list[float]]:
        """Return it as part of a sample."""
        channels = [{i: k for k, i in joints.items()} for joints in (self.inputs, self.outputs)]
        fields = {}
        for i, (joint, parent, *points) in enumerate(self.skeleton.bones):
            roles = i, parent, joint.prismatic, *(channel.get(i, _NONE) for channel in channels)
            fields[JOINT + joint.name] = np.hstack(
                [roles, self.skeleton.travel[i], *points]
            ).tolist()
        return fields


@lru_cache(maxsize=4)
def _read_rig(fields: Sequence[tuple[str, Sequence[float]]]) -> Rig:
    if not all(len(row) == _NUMBERS and np.abs(row).max() < 1e100 for _, row in fields):
        raise InputError(f"its joints do not each have {_NUMBERS} finite numbers")
    bones, inputs, outputs = [], {}, {}
    for i, (label, row) in enumerate(sorted(fields, key=lambda field: field[1][0])):
        parent, prismatic, drive, output = map(round, row[1:5])
        kind = "prismatic" if prismatic else "revolute"
        joint = Joint(label.removeprefix(JOINT), kind, *sorted(row[5:7]))
        bones.append(Bone(joint, parent, *np.reshape(row[7:], (3, 3))))
        inputs[drive], outputs[output] = i, i
    joined = {BASE}
    for _ in bones:
        joined |= {i for i, bone in enumerate(bones) if bone.parent in joined}
    if len(joined) <= len(bones):
        raise InputError("its joints do not form a tree")
    return Rig(Skeleton(bones), inputs, outputs)


_RELEASED = Rig(Skeleton([PENDULUM]), {}, {0: 0})
"""Older controllers and flight records describe no joint, and give a pendulum alone a `plan`."""


class Picture(NamedTuple):
    """The joints' positions: as estimated, as they should be, and as planned, a row each."""

    rig: Rig
    pose: Array
    ghost: Array
    path: Array

    def trails(self) -> list[Array]:
        """Return the planned path of each tip.

        With one joint, later points lie further in, so that a swing back does not hide itself.
        """
        skeleton, links = self.rig.skeleton, self.rig.skeleton.at(self.path).links
        shrink = np.linspace(0, 0.3 if len(links) == 1 else 0, len(self.path), endpoint=False)
        ends = [links[i].swapaxes(0, 1) for i in skeleton.leaves]
        return [tip + shrink[:, None] * (joint - tip) for joint, tip in ends]


def read_picture(sample: Mapping[str, list[float]]) -> Picture | None:
    """Return the picture in a sample, if it has one, or raise `InputError` if that is broken."""
    if joints := tuple((k, tuple(row)) for k, row in sample.items() if k.startswith(JOINT)):
        rig, labels = _read_rig(joints), ("state", "ghost", "path")
    elif sample.get("plan"):
        rig, labels = _RELEASED, ("output", "reference", "plan")
    else:
        return None
    count = len(rig.skeleton.bones)
    pose, ghost, path = (np.array(sample.get(label, [math.nan] * count)) for label in labels)
    if min(len(pose), len(ghost)) < count or len(path) % count:
        raise InputError(f"its {', '.join(labels)} do not suit {count} joint(s)")
    return Picture(rig, pose[None, :count], ghost[None, :count], path.reshape(-1, count))
