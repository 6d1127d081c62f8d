"""What the readers of each kind of recording have in common."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpr_ros.errors import FileError, suggest
from mpr_ros.loop.sensing.stamps import StampMapper
from mpr_ros.model.joints import Joint
from mpr_ros.values import Array

_MOST_NAMES = 12


@dataclass(frozen=True)
class Sources:
    """The columns or topics to read, where they should not be found by their names.

    Several columns are listed with commas between them.

    Attributes:
        command_file: A second CSV file, which has the commands.
    """

    time: str | None = None
    position: str | None = None
    command: str | None = None
    command_file: Path | None = None
    exosignal: str | None = None


class Series(NamedTuple):
    """Rows of time and value in the order of the file, in SI units as far as it gives any.

    Attributes:
        name: The column or topic.
        owner: The joint, or whatever else the values are of.
        kind: "angle", "length", "torque", "force" or "current" where the file says so.
        note: What the user should know of how it was read.
    """

    rows: Array
    name: str
    owner: str
    kind: str = ""
    note: str = ""


class JointState(NamedTuple):
    """The parts of that message which a fit needs. Times are seconds."""

    arrival: float
    stamp: float
    name: Sequence[str]
    position: Sequence[float]
    effort: Sequence[float]


def _listed(names: list[str]) -> str:
    shown = ", ".join(name[:60] for name in names[:_MOST_NAMES]) or "none"
    return shown + (f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else "")


def called(chosen: str, names: list[str]) -> list[str]:
    """Return the names that the user may mean, who need not give their case or unit."""
    wanted = chosen.strip().lower().lstrip("/")
    return [name for name in names if name.lower().lstrip("/") == wanted] or [
        name for name in names if name.lower().startswith((f"{wanted} (", f"{wanted} ["))
    ]


def split_names(chosen: str, names: list[str]) -> list[str]:
    """Split a list at its commas, except those that are part of one of `names`."""
    parts, result = chosen.split(","), []
    while parts:
        count = next((n for n in range(len(parts), 1, -1) if called(",".join(parts[:n]), names)), 1)
        result.append(",".join(parts[:count]).strip())
        del parts[:count]
    return result


def choose(
    path: Path, flag: str, chosen: str | None, found: list[str], names: list[str], of: str = ""
) -> str:
    """Return the name that the user chose, or else the only one that was found.

    `of` says what the flag lists a column for, if it lists several.
    """
    if chosen is not None:
        found = called(chosen, names)
        if not found:
            raise FileError(f"{path}: has no '{chosen}'. {suggest(chosen, names)}")
    elif len(found) != 1:
        cause = "has no header, so one " if names[:1] == ["column 1"] else ""
        advice = f"Name a column for each of {of}" if of else "Name it"
        raise FileError(
            f"{path}: {cause}cannot tell which is the {flag}. {advice} with --{flag}; "
            f"there are: {_listed(found or names)}."
        )
    return found[0]


def recorded_joints(
    path: Path, joints: Sequence[Joint], present: set[str], needed: Sequence[int] | None = None
) -> list[Joint]:
    """Return the joints as the recording names them. If each has only one, any name will do."""
    if len(joints) == len(present) == 1:
        return [replace(joints[0], name=next(iter(present)))]
    advice = "Name one with --set joints.names=NAME" if len(joints) == 1 else "Use the URDF's names"
    for i, joint in enumerate(joints):
        if joint.name not in present and (needed is None or i in needed):
            there = _listed(sorted(present))
            raise FileError(f"{path}: has no joint '{joint.name}'. {advice}; there are: {there}.")
    return list(joints)


def from_joint_states(
    path: Path, joints: Sequence[Joint], states: list[JointState], tolerance: float
) -> tuple[list[Series], list[Series]]:
    """Return each joint's positions, and each joint's efforts."""
    positions, efforts = [], []
    for joint in recorded_joints(path, joints, {name for state in states for name in state.name}):
        table = _rows_of(joint.name, states, tolerance)
        kind, effort = ("length", "force") if joint.prismatic else ("angle", "torque")
        note = (
            f"The {effort} is the joint's measured effort, which is taken to be in units of "
            "command."
        )
        positions.append(Series(table[:, :2], "position", joint.name, kind))
        efforts.append(Series(table[:, ::2], "effort", joint.name, note=note))
    return positions, efforts


def _rows_of(joint: str, states: list[JointState], tolerance: float) -> Array:
    """Return rows of time, position and effort."""
    # Stamps are read as the controller reads them, so the delay found is the one that it meets.
    stamps, rows = StampMapper(tolerance), []
    for arrival, stamp, names, position, effort in states:
        if joint in names and len(position) == len(names):
            time, i = stamps.time(stamp, arrival) if arrival else stamp, names.index(joint)
            if time is not None:
                rows.append((time, position[i], effort[i] if len(effort) == len(names) else np.nan))
    return np.array(rows).reshape(-1, 3)


def from_arrays(
    path: Path, name: str, joints: Sequence[str], arrays: list[tuple[float, Sequence[float]]]
) -> list[Series]:
    """Return the commands to the driven joints, from timed arrays with a number for each."""
    rows = np.array([(time, *data) for time, data in arrays if len(data) == len(joints)])
    if not len(rows):
        count = "one number" if len(joints) == 1 else f"{len(joints)} numbers"
        raise FileError(
            f"{path}: {name} has no command of {count}. To use the joint's measured effort, "
            "give --command effort."
        )
    return [Series(rows[:, [0, i + 1]], name, joint) for i, joint in enumerate(joints)]
