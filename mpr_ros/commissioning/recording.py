"""A joint's angle and the commands to it, from a rosbag2 recording or a CSV file."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mpr_ros import limits
from mpr_ros.errors import FileError, MprError, suggest
from mpr_ros.loop.stamps import StampMapper
from mpr_ros.scenario.table import Table
from mpr_ros.values import Array

_POSITION = r"(?<![a-z])(pos(ition)?|angle|theta|q)(?![a-z])"
_COMMANDS = (
    r"(?<![a-z])(commands?|cmd)(?![a-z])(?!.*layout)",
    r"(?<![a-z])(u|input|torque|tau)(?![a-z])",
    r"(?<![a-z])(effort|current)(?![a-z])",
)
_JOINT_STATE, _ARRAY = "sensor_msgs/msg/JointState", "std_msgs/msg/Float64MultiArray"


@dataclass(frozen=True)
class Sources:
    """The columns or topics to read, where they should not be found by their names."""

    time: str | None = None
    position: str | None = None
    command: str | None = None


@dataclass(frozen=True)
class Recording:
    """Two series in the rig's own units, each in order of time. A command holds until the next."""

    joint: str
    position_times: Array
    position: Array
    command_times: Array
    command: Array


def read_recording(
    path: Path, joint: str, sources: Sources | None = None, clock_tolerance: float = 0.02
) -> Recording:
    """Read a bag's folder, one of its .db3 or .mcap files, or a CSV file."""
    sources = sources or Sources()
    if path.name == "metadata.yaml":
        path = path.parent
    if path.is_dir() or path.suffix in (".db3", ".mcap"):
        joint, angles, commands = _read_bag(path, joint, sources, clock_tolerance)
    else:
        angles, commands = _read_csv(path, joint, sources)
    series = []
    for name, rows in (("positions", angles), ("commands", commands)):
        rows = rows[np.isfinite(rows).all(axis=1)]
        times, first = np.unique(rows[:, 0], return_index=True)
        if len(times) < 2:
            raise FileError(f"{path}: has fewer than two {name} for {joint}.")
        series += [times, rows[first, 1]]
    return Recording(joint, *series)


def _choose(path: Path, flag: str, chosen: str | None, found: list[str], names: list[str]) -> str:
    """Return the name that the user chose, or else the only one that was found."""
    if chosen is not None:
        matches = [name for name in names if name.lower().lstrip("/") == chosen.lower().lstrip("/")]
        if not matches:
            raise FileError(f"{path}: has no '{chosen}'. {suggest(chosen, names)}")
        return matches[0]
    if len(found) != 1:
        raise FileError(
            f"{path}: cannot tell which is the {flag}. Name it with --{flag}; "
            f"there are: {', '.join(found or names) or 'none'}."
        )
    return found[0]


def _read_csv(path: Path, joint: str, sources: Sources) -> tuple[Array, Array]:
    table = Table(path)
    names = table.names

    def matching(pattern: str) -> list[str]:
        found = [name for name in names if re.search(pattern, name.lower())]
        return [name for name in found if joint in re.split(r"[/.\s]", name)] or found

    def column(flag: str, chosen: str | None, found: list[str]) -> Array:
        name = _choose(path, flag, chosen, found, names)
        if names.count(name) > 1:
            raise FileError(f"{path}: two columns are called '{name}'.")
        return table.column(names.index(name))

    timed = table.time_column()
    time = column("time", sources.time, [] if timed is None else [names[timed]])
    # Nanoseconds since 1970, as ROS's tools write them; no count of seconds is this large.
    time = time * 1e-9 if (time > 1e17).any() else time
    position = column("position", sources.position, matching(_POSITION))
    command = column("command", sources.command, next(filter(None, map(matching, _COMMANDS)), []))
    return np.column_stack([time, position]), np.column_stack([time, command])


def _read_bag(
    path: Path, joint: str, sources: Sources, tolerance: float
) -> tuple[str, Array, Array]:
    try:
        from rosbags.rosbag2 import Reader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise MprError("Reading a bag needs the rosbags library: pip install rosbags") from None
    decode = get_typestore(Stores.ROS2_HUMBLE).deserialize_cdr
    try:
        with Reader(path) as bag:

            def messages(
                flag: str, chosen: str | None, kind: str, hint: str
            ) -> list[tuple[float, Any]]:
                topics = sorted({c.topic for c in bag.connections if c.msgtype == kind})
                topic = _choose(
                    path, flag, chosen, [t for t in topics if hint in t] or topics, topics
                )
                wanted = [c for c in bag.connections if c.topic == topic]
                if sum(c.msgcount for c in wanted) > limits.MAX_BAG_MESSAGES:
                    raise FileError(f"{path}: {topic} has over {limits.MAX_BAG_MESSAGES} messages.")
                return [(ns * 1e-9, decode(raw, kind)) for _, ns, raw in bag.messages(wanted)]

            states = messages("position", sources.position, _JOINT_STATE, "joint_states")
            commands = messages("command", sources.command, _ARRAY, "command")
    except MprError:
        raise
    except Exception as error:
        # The library passes on the errors of SQLite, YAML and its decompressors as they are.
        raise FileError(f"{path}: is not a readable rosbag2 recording ({error}).") from None

    present = sorted({name for _, message in states for name in message.name})
    if joint not in present:
        if len(present) != 1:
            raise FileError(
                f"{path}: has no joint '{joint}'. Name one with --set joints.names=NAME. "
                f"{suggest(joint, present)}"
            )
        joint = present[0]
    # Stamps are read as the controller reads them, so the delay found is the one that it meets.
    stamps, angles = StampMapper(tolerance), []
    for arrival, message in states:
        if joint in message.name and len(message.position) == len(message.name):
            time = stamps.time(
                message.header.stamp.sec + message.header.stamp.nanosec * 1e-9, arrival
            )
            if time is not None:
                angles.append((time, message.position[message.name.index(joint)]))
    inputs = [(arrival, message.data[0]) for arrival, message in commands if len(message.data) == 1]
    return joint, np.array(angles).reshape(-1, 2), np.array(inputs).reshape(-1, 2)
