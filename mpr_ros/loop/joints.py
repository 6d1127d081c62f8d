"""Between a rig's joints and the model's state and input."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mpr_ros.errors import InputError
from mpr_ros.values import Array


class Joints:
    """The state is every joint's position, then every joint's velocity.

        position = sign·(the rig's position − offset)        the rig's command = sign·u / constant

    With as many inputs as joints, input i drives joint i. With fewer, they drive the first ones.
    """

    def __init__(self, names: Sequence[str], sign: Array, offset: Array, constant: Array) -> None:
        self.names = list(names)
        self._sign, self._offset = sign.tolist(), offset.tolist()
        self.command_scale = np.append(sign, np.ones(len(constant)))[: len(constant)] / constant

    def read(
        self, names: Sequence[str], position: Sequence[float], velocity: Sequence[float]
    ) -> Array | None:
        """Return the state in a JointState message, with NaN for what it does not give.

        Returns None if the message is about other joints.

        Raises:
            InputError: It is about ours, but malformed.
        """
        count, state = len(self.names), None
        for i, name in enumerate(self.names):
            if name not in names:
                continue
            if len(position) != len(names) or len(velocity) not in (0, len(names)):
                raise InputError(
                    f"{len(names)} joint names came with {len(position)} positions and "
                    f"{len(velocity)} velocities"
                )
            j = names.index(name)
            if not math.isfinite(position[j]):
                raise InputError(f"the position of {name} was {position[j]}")
            state = state or [math.nan] * (2 * count)
            state[i] = self._sign[i] * (position[j] - self._offset[i])
            if len(velocity) and math.isfinite(velocity[j]):
                state[count + i] = self._sign[i] * velocity[j]
        return None if state is None else np.array(state)

    def to_rig(self, x: Array) -> tuple[Array, Array]:
        """Return the positions and velocities that a rig in state `x` reports."""
        position, velocity = np.split(x, 2)
        return position * self._sign + self._offset, velocity * self._sign


def nearest_turn(angle: float, reference: float) -> float:
    """Return `angle` plus the whole turns that bring it nearest to `reference`."""
    turns = (reference - angle) / math.tau
    return angle + math.tau * round(turns) if math.isfinite(turns) else angle
