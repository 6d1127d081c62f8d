"""Between a rig's joints and the model's state and input."""

import math
from collections.abc import Sequence

import numpy as np

from mpr_ros.errors import InputError
from mpr_ros.model.angles import nearest_turn
from mpr_ros.values import Array


class Joints:
    """The state is every joint's position, then every joint's velocity.

        position = sign·(the rig's position − offset) / gear
        the rig's command = sign·u / constant

    A command has the sign of the joint that it drives, whose index is in `driven`. Where a joint
    is geared and `wrap` is set for it, its encoder's own turns are counted here.
    """

    def __init__(
        self,
        names: Sequence[str],
        sign: Array,
        offset: Array,
        constant: Array,
        gear: Array | float = 1.0,
        wrap: Array | bool = False,
        driven: Sequence[int] = (),
    ) -> None:
        self.names = list(names)
        self._scale, self._offset = (sign / gear).tolist(), offset.tolist()
        counted = np.flatnonzero(np.logical_and(wrap, np.abs(self._scale) != 1)).tolist()
        self._turns = {i: TurnCounter(self._offset[i]) for i in counted}
        signs = sign[list(driven)] if driven else sign
        self.command_scale = np.append(signs, np.ones(len(constant)))[: len(constant)] / constant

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
            angle = self._turns[i].follow(position[j]) if i in self._turns else position[j]
            state[i] = self._scale[i] * (angle - self._offset[i])
            if len(velocity) and math.isfinite(velocity[j]):
                state[count + i] = self._scale[i] * velocity[j]
        return None if state is None else np.array(state)

    def to_rig(self, x: Array) -> tuple[Array, Array]:
        """Return the positions and velocities that a rig in state `x` reports."""
        position, velocity = np.split(x, 2)
        return position / self._scale + self._offset, velocity / self._scale


class TurnCounter:
    """Follows an encoder that may wrap, from the turn nearest to `start`.

    One that reads outside −π to 2π counts its turns itself, and is believed from then on.
    """

    def __init__(self, start: float) -> None:
        self._angle, self._wraps = start, self._within_a_turn(start)

    @staticmethod
    def _within_a_turn(angle: float) -> bool:
        return -math.pi - 0.01 <= angle <= math.tau + 0.01

    def follow(self, reading: float) -> float:
        """Return the encoder's angle with its whole turns."""
        self._wraps = self._wraps and self._within_a_turn(reading)
        self._angle = nearest_turn(reading, self._angle) if self._wraps else reading
        return self._angle
