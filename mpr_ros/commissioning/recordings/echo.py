"""What `ros2 topic echo --csv` prints: each message's fields in order, with no header.

    JointState           sec,nanosec,frame_id,names…,positions…,velocities…,efforts…
    Float64MultiArray    dimensions…,data_offset,data…

An empty array is one empty cell, or none at the start of a line. `--include-message-info` puts the
times of sending and receipt, two sequence numbers and on newer versions the sender in front.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from mpr_ros.commissioning.recordings.series import JointState, Series, from_arrays
from mpr_ros.errors import FileError

_INFO = re.compile(r"(\d{10,}|0),(\d{10,}|0),(?:\d+|None),(?:\d+|None),(?:\{.*\},|None,)?")
_NAME = r"(?!(?:nan|inf)(?:,|$))[^\d,.+-][^,]*,"
_STATE = re.compile(rf"(\d+),(\d{{1,9}}),[^,]*,((?:{_NAME})+)(.*)")
_ARRAY = re.compile(r"(?:(?!0,)[^,]*,\d+,\d+,)?0,(.+)")
_NUMBER = re.compile(r"-?\d+\.?\d*(e[+-]\d+)?")
_CHATTER = re.compile(r"WARNING|A message was lost|\s+total count|Some, but not all|---$|\s*$")


def _lines(text: str) -> Iterator[tuple[float, float, str]]:
    """Yield the times of sending and receipt, or zeros, and the rest of each line."""
    for match in re.finditer(r".+", text):
        if not _CHATTER.match(line := match[0]):
            if info := _INFO.match(line):
                yield int(info[1]) * 1e-9, int(info[2]) * 1e-9, line[info.end() :]
            else:
                yield 0.0, 0.0, line


def _state(arrival: float, line: str) -> JointState | None:
    if not (match := _STATE.fullmatch(line)):
        return None
    names, cells, arrays = match[3].split(",")[:-1], match[4].strip().split(","), []
    for _ in range(3):
        count = len(names) if cells and cells[0] else 1
        if len(cells) < count:
            return None
        try:
            arrays.append([float(cell) for cell in cells[:count] if cell])
        except ValueError:
            return None
        del cells[:count]
    stamp = int(match[1]) + int(match[2]) * 1e-9
    return None if cells else JointState(arrival, stamp, names, arrays[0], arrays[2])


def read_states(path: Path, text: str) -> list[JointState] | None:
    """Return the JointState messages, or None if the text is something else."""
    if not any(_state(0.0, line) for *_, line in islice(_lines(text), 1)):
        return None
    parsed = [_state(received or sent, line) or line for sent, received, line in _lines(text)]
    states = [state for state in parsed if not isinstance(state, str)]
    # The last line is often cut short.
    if len(parsed) - len(states) > 1 + len(parsed) / 100:
        line = next(line for line in parsed if isinstance(line, str))
        raise FileError(f"{path}: has lines that are no JointState, such as {line[:100]!r}.")
    if not any(state.arrival or state.stamp for state in states):
        raise FileError(f"{path}: its stamps are all zero. Echo with --include-message-info.")
    return states


def read_commands(path: Path, text: str, joints: Sequence[str]) -> list[Series] | None:
    """Return each driven joint's part of Float64MultiArray messages, or None for other text."""
    head = [(sent or got, _ARRAY.fullmatch(line)) for sent, got, line in islice(_lines(text), 3)]
    sizes = [len(match[1].split(",")) for _, match in head if match]
    if len(sizes) < 3:
        return None
    if not head[0][0]:
        # Rows of a table can start with a zero too.
        if set(sizes) != {len(joints)}:
            return None
        raise FileError(
            f"{path}: has commands without times. Echo them with --include-message-info (Jazzy or "
            "later), or record a bag."
        )
    arrays: list[tuple[float, Sequence[float]]] = []
    for sent, received, line in _lines(text):
        cells = match[1].split(",") if (match := _ARRAY.fullmatch(line)) else []
        if all(map(_NUMBER.fullmatch, cells)):
            arrays.append((sent or received, [float(cell) for cell in cells]))
    return from_arrays(path, "data", joints, arrays)
