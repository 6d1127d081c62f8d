"""The states, inputs and exosignal of a plant without joints, from CSV files."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpr_ros.commissioning.recordings.columns import Columns
from mpr_ros.commissioning.recordings.recording import Window, align, csv_text, short_errors
from mpr_ros.commissioning.recordings.series import Series, Sources, choose
from mpr_ros.errors import FileError
from mpr_ros.tables.csv_file import Table
from mpr_ros.values import Array

_STEMS = {"position": "x|state", "command": "u|command|cmd|input", "exosignal": "w|exosignal"}
"""How the headers start that need not be named with each flag."""


@dataclass(frozen=True)
class Signals:
    """A row for each time, in seconds. The rest is in the model's own units.

    Attributes:
        x: NaN where a state was not measured.
        u: Each row holds until the next.
        w: None if it was not recorded.
        notes: What the user should know of how the file was read.
    """

    time: Array
    x: Array
    u: Array
    w: Array | None
    notes: tuple[str, ...] = ()


def read_signals(
    path: Path,
    states: int,
    inputs: int,
    exosignals: int,
    sources: Sources | None = None,
    window: Window = (None, None),
    period: float = 0.0,
) -> Signals:
    """Read a recording from its first command on. The last arguments are `read_recordings`'s."""
    with short_errors(path):
        series, notes = _read(path, states, inputs, exosignals, sources or Sources())
    timed = dict(zip(series, align(path, list(series.values()), window, period), strict=True))
    commands = [timed[label] for label in _labels("u", inputs)]
    time = np.unique(np.concatenate([times for times, _ in timed.values()]))
    time = time[time >= max(times[0] for times, _ in commands)]
    x = np.full((len(time), states), np.nan)
    for i, label in enumerate(_labels("x", states)):
        if label in timed:
            measured = np.isin(time, timed[label][0])
            x[measured, i] = _held(time[measured], *timed[label])
    u = np.column_stack([_held(time, *command) for command in commands])
    w = [np.interp(time, *timed[label]) for label in _labels("w", exosignals) if label in timed]
    return Signals(time, x, u, np.column_stack(w) if w else None, notes)


def _labels(letter: str, count: int) -> list[str]:
    return [f"{letter}[{i}]" for i in range(count)]


def _held(time: Array, times: Array, values: Array) -> Array:
    return values[np.searchsorted(times, time, side="right") - 1]


def _numbered(flag: str, headers: dict[str, str], count: int) -> list[str] | None:
    """Return each entry's column or an empty name, or None unless the numbering leaves no doubt."""
    pattern = re.compile(rf"(?i)(?:{_STEMS[flag]})[ _.\[]?(\d*)\]?\s*([(\[/].*)?")
    matches = {name: m for name, header in headers.items() if (m := pattern.fullmatch(header))}
    found = {int(m[1] or 0): name for name, m in matches.items() if m[1] or count == 1}
    starts = [start for start in (0, 1) if set(found) <= set(range(start, start + count))]
    if len(found) != len(matches) or (found and len(starts) != 1):
        return None
    return [found.get(starts[0] + i, "") for i in range(count)]


def _read(
    path: Path, states: int, inputs: int, exosignals: int, sources: Sources
) -> tuple[dict[str, Series], tuple[str, ...]]:
    """Return the series by labels such as x[0], and the notes."""
    table = Table(path, csv_text(path))
    second = Table(file, csv_text(file)) if (file := sources.command_file) else table
    series: dict[str, Series] = {}
    for flag, source, labels in (
        ("command", second, _labels("u", inputs)),
        ("exosignal", table, _labels("w", exosignals)),
        ("position", table, _labels("x", states)),
    ):
        columns, chosen = Columns(source, (), sources.time), getattr(sources, flag)
        taken = columns.clock + [one.name for one in series.values()]
        numeric = [(i, name) for i, name in enumerate(source.names) if source.has_numbers(i)]
        free = {name: source.header(i) for i, name in numeric if name not in taken}
        if chosen is not None:
            names = columns.listed(flag, chosen, labels)
        else:
            names = _numbered(flag, free, len(labels)) or []
            if flag == "position" and names and not any(names) and len(free) == states:
                names = list(free)
        # Some of the states are enough, and the exosignal may be left out as a whole.
        whole = all(names) or (flag == "exosignal" and not any(names))
        if len(names) != len(labels) or not (any(names) if flag == "position" else whole):
            choose(source.path, flag, None, [], list(free), ", ".join(labels))
        for label, name in zip(labels, names, strict=True):
            if name in taken:
                raise FileError(f"{source.path}: '{name}' cannot be {label} and something else.")
            if name:
                rows = np.column_stack([columns.time, columns.numbers(name)])
                series[label] = Series(rows, name, label)
    read = (
        f"{x} is '{n}'" if n else f"{x} is not measured" for x, n in zip(labels, names, strict=True)
    )
    return series, () if chosen else (f"{', '.join(read)}.",)
