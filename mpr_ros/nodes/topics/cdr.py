"""Joint states and trajectories straight from their bytes, and commands straight to theirs.

rclpy takes longer to convert a state than the regulator takes to solve. For a trajectory it makes
several Python objects for each point, and holds the interpreter until it has made them all, so no
thread could hide that from the control loop.

The bytes are CDR: four that name the encoding, then the fields in order. A string or sequence
follows its 32-bit length, and each number is aligned to its own size.
"""

import struct
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from mpr_ros import limits
from mpr_ros.errors import InputError
from mpr_ros.values import Array

_LITTLE_ENDIAN_CDR = b"\x00\x01"
_POINTS_AT_A_TIME = 200
_MALFORMED = IndexError, ValueError, RuntimeError, struct.error


@dataclass
class Trajectory:
    """The parts of the message that a reference needs.

    Attributes:
        stamp: The header's, in seconds.
        names: Of the joints.
        times: Each point's seconds from the start.
        positions: A row for each point, or None if their lengths differ.
        velocities: Likewise.
    """

    stamp: float
    names: list[str]
    times: Array
    positions: Array | None
    velocities: Array | None


def encode_array(values: Sequence[float]) -> bytes:
    """Return a serialised Float64MultiArray of at least one value, with an empty layout."""
    return struct.pack(f"<4s8xI4x{len(values)}d", _LITTLE_ENDIAN_CDR, len(values), *values)


def _little_endian(data: bytes, kind: Any) -> bytes:
    if data.startswith(_LITTLE_ENDIAN_CDR):
        return data
    return serialize_message(deserialize_message(data, kind))


def _opening(data: bytes) -> tuple[memoryview, list[str], int]:
    """Return the fields as 32-bit words, the joints' names, and the word that follows those."""
    words = memoryview(data)[4 : len(data) // 4 * 4].cast("I")
    at, names = 3 + (words[2] + 3) // 4, []
    for _ in range(words[at]):
        size, start = words[at + 1], 4 * (at + 3)
        names.append(data[start : start + size].rstrip(b"\0").decode(errors="replace"))
        at += 1 + (size + 3) // 4
    return words, names, at + 1


class StateDecoder:
    """Reads JointStates. It keeps the layout, since a driver's messages differ only in numbers."""

    def __init__(self) -> None:
        self._learn(serialize_message(JointState()))

    def _learn(self, data: bytes) -> None:
        """Find the positions and velocities, and the bytes that say where they are."""
        words, names, at = _opening(data)
        layout, end, marks, counts = "<4xiI", 2, [], []
        for _ in range(2):
            marks.append((data[4 * end + 4 : 4 * at + 8], 4 * end + 4))
            counts.append(count := words[at])
            start = (at + 2) // 2 * 2 if count else at + 1
            layout += f"{4 * (start - end)}x{count}d"
            at = end = start + 2 * count
        self._layout = struct.Struct(layout)
        self._marks, self._names, self._split = marks, names, 2 + counts[0]

    def __call__(self, data: bytes) -> tuple[float, list[str], Sequence[float], Sequence[float]]:
        """Return the stamp, names, positions and velocities, or raise an `InputError`."""
        try:
            data = _little_endian(data, JointState)
            if not (data.startswith(*self._marks[0]) and data.startswith(*self._marks[1])):
                self._learn(data)
            values, split = self._layout.unpack_from(data), self._split
        except _MALFORMED:
            raise InputError("it is not a whole JointState") from None
        return values[0] + values[1] * 1e-9, self._names, values[2:split], values[split:]


def decode_trajectory(data: bytes) -> Trajectory:
    """Read a serialised JointTrajectory, or raise an `InputError`."""
    try:
        return _trajectory(*_opening(_little_endian(data, JointTrajectory)))
    except _MALFORMED as error:
        if isinstance(error, InputError):
            raise
        raise InputError("it is not a whole JointTrajectory") from None


def _trajectory(words: memoryview, names: list[str], at: int) -> Trajectory:
    """All places here count 32-bit words."""
    integers, doubles = np.asarray(words), np.frombuffer(words, "<f8", len(words) // 2)
    count = words[at]
    if not 0 < count <= limits.MAX_REFERENCE_POINTS:
        raise InputError(f"it has {count} points, not 1 to {limits.MAX_REFERENCE_POINTS}")
    places = _find_points(words, at + 1, count)

    def rows(lengths: Any) -> Array | None:
        width = words[lengths[0]]
        if (integers[lengths] != width).any():
            return None
        return doubles[(lengths[:, None] + 2) // 2 + np.arange(width)]

    def seconds(place: Any) -> Any:
        return integers.view("<i4")[place] + integers[place + 1] * 1e-9

    positions, velocities = rows(places[:, 0]), rows(places[:, 1])
    return Trajectory(float(seconds(0)), names, seconds(places[:, 4]), positions, velocities)


def _find_points(words: memoryview, at: int, count: int) -> Any:
    """Return a row for each point: the places of its four sequences' lengths, and of its time."""
    places, integers = np.empty((count, 5), dtype=np.int64), np.asarray(words)
    for i in range(count):
        row = []
        for _ in range(4):
            row.append(at)
            # An empty sequence has no padding.
            at = (at + 2) // 2 * 2 + 2 * words[at] if words[at] else at + 1
        places[i], at = (*row, at), at + 2
        if i == 1 and at + (stride := at - row[0]) * (count - 2) <= len(words):
            # Points are nearly always alike, and then all after the first are evenly spaced.
            places[2:] = places[1] + stride * np.arange(1, count - 1)[:, None]
            if stride % 2 == 0 and (integers[places[2:, :4]] == integers[row[:4]]).all():
                break
        if i % _POINTS_AT_A_TIME == _POINTS_AT_A_TIME - 1:
            time.sleep(1e-4)
    if at > len(words):
        raise IndexError
    return places
