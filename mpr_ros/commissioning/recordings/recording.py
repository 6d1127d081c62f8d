"""The joints' positions and the commands to them, from a rosbag2 recording or CSV files."""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpr_ros import limits
from mpr_ros.commissioning.recordings import echo
from mpr_ros.commissioning.recordings.bag import read_bag
from mpr_ros.commissioning.recordings.columns import Columns
from mpr_ros.commissioning.recordings.series import Series, Sources, from_joint_states
from mpr_ros.errors import FileError, InputError
from mpr_ros.files import read_text
from mpr_ros.model.joints import Joint
from mpr_ros.tables.csv_file import Table
from mpr_ros.values import Array

Window = tuple[float | None, float | None]

_LONGEST_ERROR = 500
_OTHER_KINDS = {
    "JSON": r'\s*(\{\s*["\'}]|\[\s*([\[{]|-?[\d.]+\s*,))',
    "XML or HTML": r"\s*<[?!]|\s*<\w+[^>]*>\s*<",
    "YAML, as `ros2 topic echo` prints without --csv": r"(WARNING.*\n)?(header|layout):\n",
}


@dataclass(frozen=True)
class Recording:
    """Two series in the rig's own units, each in order of time. A command holds until the next.

    Attributes:
        notes: What the user should know of how the file was read.
        command_kind: "torque", "force" or "current" if the file says N·m, N or A, or else empty.
        in_radians: Whether the file says that the positions are angles, so that nothing is assumed.
            For a prismatic joint they are then its encoder's, which a gear ratio must convert.
    """

    joint: str
    position_times: Array
    position: Array
    command_times: Array
    command: Array
    notes: tuple[str, ...] = ()
    command_kind: str = ""
    in_radians: bool = False


def read_recordings(
    path: Path,
    joints: Sequence[Joint],
    driven: Sequence[int],
    sources: Sources | None = None,
    clock_tolerance: float = 0.02,
    window: Window = (None, None),
    period: float = 0.0,
) -> list[Recording]:
    """Read a bag's folder, one of its .db3 or .mcap files, or a CSV file: a recording a joint.

    Times, and the `window` of them that is kept, are seconds from the first position or command.
    `driven` has the joint of each input; the others' commands are zero. A plant with a long
    control `period` may have a longer recording.
    """
    with short_errors(path):
        positions, commands = _read(path, joints, driven, sources or Sources(), clock_tolerance)
    timed, recordings = align(path, positions + commands, window, period), []
    for i, position in enumerate(positions):
        times, notes, kind = timed[i][0], [position.note], ""
        command = times, np.zeros(len(times))
        if i in driven:
            k = list(driven).index(i)
            command, kind = timed[len(joints) + k], commands[k].kind
            notes.append(commands[k].note)
        said, angles = tuple(filter(None, notes)), position.kind == "angle"
        recordings.append(Recording(position.owner, *timed[i], *command, said, kind, angles))
    return recordings


@contextmanager
def short_errors(path: Path) -> Iterator[None]:
    """Shorten errors, since a file of another kind can have a cell or a header of any length."""
    try:
        yield
    except FileError as error:
        text = str(error)
        if len(text) > len(str(path)) + _LONGEST_ERROR:
            text = textwrap.shorten(text[:5000], len(str(path)) + _LONGEST_ERROR // 2)
        raise FileError(text) from None


def align(
    path: Path, series: list[Series], window: Window, period: float
) -> list[tuple[Array, Array]]:
    """Return the times and values of each series within `window`, from the earliest of all."""
    usable = [_usable(path, one) for one in series]
    origin = min(rows[:, 0].min() for rows in usable)
    timed = [_within(path, rows - [origin, 0.0], *window) for rows in usable]
    seconds = min(times[-1] for times, _ in timed) - max(times[0] for times, _ in timed)
    if seconds > (longest := limits.MAX_RECORDING_SECONDS * limits.slowness(period)):
        raise InputError(
            f"The recording spans {seconds:.4g} s, above the limit of {longest:g} s. If its times "
            "are not seconds, put the unit in the header, as in `time (ms)`; or choose a part "
            "with --from and --to."
        )
    if seconds < 0:
        raise FileError(f"{path}: its positions and commands share no time. Are they on one clock?")
    return timed


def _within(path: Path, rows: Array, start: float | None, end: float | None) -> tuple[Array, Array]:
    """Return the times and the values from `start` to `end`, in order of time."""
    start = 0.0 if start is None else start
    end = math.inf if end is None else end
    inside = rows[(rows[:, 0] >= start) & (rows[:, 0] <= end)]
    if len(inside) < 2:
        raise InputError(
            f"{path}: has nothing between --from {start:g} and --to {end:g}. These count from "
            f"its start, and it lasts {rows[:, 0].max():.4g} s."
        )
    order = np.argsort(inside[:, 0], kind="stable")
    return inside[order, 0], inside[order, 1]


def _read(
    path: Path, joints: Sequence[Joint], driven: Sequence[int], sources: Sources, tolerance: float
) -> tuple[list[Series], list[Series]]:
    """Return each joint's positions and each driven one's commands, with the reader that suits."""
    if path.name == "metadata.yaml":
        path = path.parent
    second = sources.command_file
    if path.is_dir() or path.suffix in (".db3", ".mcap"):
        wanted = Sources(None, sources.position, "effort" if second else sources.command)
        positions, commands = read_bag(path, joints, driven, wanted, tolerance)
    elif states := echo.read_states(path, text := csv_text(path)):
        positions, efforts = from_joint_states(path, joints, states, tolerance)
        commands = [efforts[i] for i in driven]
    elif echo.read_commands(path, text, [joints[i].name for i in driven]):
        raise FileError(f"{path}: has only commands. Give the file of joint states before it.")
    else:
        columns = Columns(Table(path, text), joints, sources.time)
        positions = columns.positions(sources.position)
        if not second:
            commands = columns.commands(sources.command, driven)
    if second:
        joints = [replace(j, name=p.owner) for j, p in zip(joints, positions, strict=True)]
        commands = _read_commands(second, joints, driven, sources)
    return positions, commands


def _read_commands(
    path: Path, joints: Sequence[Joint], driven: Sequence[int], sources: Sources
) -> list[Series]:
    text = csv_text(path)
    if echoed := echo.read_commands(path, text, [joints[i].name for i in driven]):
        return echoed
    columns = Columns(Table(path, text), joints, sources.time, needed=driven)
    return columns.commands(sources.command, driven)


def csv_text(path: Path) -> str:
    """Return the text of a file, unless it is plainly of another kind."""
    text = read_text(path, limits.MAX_TABLE_BYTES)
    for kind, pattern in _OTHER_KINDS.items():
        if re.match(pattern, text[:1000]):
            raise FileError(f"{path}: is {kind}. Give a CSV file or a rosbag2 recording.")
    return text


def _usable(path: Path, series: Series) -> Array:
    """Return the rows that have a time and a value."""
    rows = series.rows[np.isfinite(series.rows).all(axis=1)]
    if len(rows) and np.median(rows[:, 0]) > 1e9:
        rows = rows[rows[:, 0] > 0]
    if len(np.unique(rows[:, 0])) < 2:
        hint = " Give the commands too, as a topic or a second file." * (series.name == "effort")
        raise FileError(
            f"{path}: has fewer than two values of '{series.name}' for {series.owner}.{hint}"
        )
    time = rows[:, 0] * (1 if np.sum(np.sign(np.diff(rows[:, 0]))) > 0 else -1)
    # Sorting would shuffle two runs into one.
    behind = np.maximum.accumulate(time) - time > 50 * np.ptp(time) / len(time)
    if behind.mean() > 0.02 and np.mean(np.diff(time) < 0) < 0.01:
        i = int(np.argmax(behind))
        raise FileError(
            f"{path}: its time goes back from {rows[i - 1, 0]:.12g} to {rows[i, 0]:.12g} s, after "
            f"{i} values. Keep one run in a file."
        )
    return rows
