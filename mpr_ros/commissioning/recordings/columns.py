"""Time, position and command among the columns of a table, by their headers."""

import re
from collections.abc import Sequence

import numpy as np

from mpr_ros.commissioning.recordings.series import Series, choose, recorded_joints, split_names
from mpr_ros.errors import FileError, InputError
from mpr_ros.model.joints import Joint
from mpr_ros.tables.csv_file import Table
from mpr_ros.tables.units import Unit, read_unit, split_camel_case
from mpr_ros.values import Array

_POSITION = "pos|position|angle|theta|q"
_MOTION = f"{_POSITION}|vel|velocity|speed|layout"
_WISH = "cmd|command|commanded|des|desired|ref|reference|target|goal|setpoint|error"
_CURRENT = "current|amps|iq"
_COMMANDS = ("commands?|cmd", "u|input|torque|tau", "effort", _CURRENT)
_PLAIN = f"{_MOTION}|{_WISH}|{'|'.join(_COMMANDS)}|meas|measured|actual|motor|joint|data"
_SI = {"angle": "rad", "length": "m", "torque": "N m", "force": "N", "current": "A"}
_BARE = re.compile(r"\s*($|[(\[])")
_ELEMENT = re.compile(r".*data[\[./](\d+)\]?")
_SECONDS = re.compile(r"(?i)(.*?)(?<![a-z])(s|secs?|seconds)")
_FRACTIONS = {r"(nano|n)_?(s|secs?|seconds)": 1e-9, r"(micro|u)_?(s|secs?|seconds)": 1e-6}


def _has(words: str, name: str) -> bool:
    return bool(re.search(rf"(?<![a-z])({words})(?![a-z])", split_camel_case(name).lower()))


def _positions(names: dict[str, str]) -> list[str]:
    """Return the likeliest positions, of columns given with their headers less the joint's name."""
    found = [name for name, rest in names.items() if _has(_POSITION, rest)]
    found = [name for name in found if not _has(_WISH, names[name])] or found
    return found or [name for name, rest in names.items() if rest != name and _BARE.match(rest)]


def _commands(names: dict[str, str], prismatic: bool) -> list[str]:
    """Return the likeliest commands, or else torques or currents, likewise."""
    names = {
        name: rest
        for name, rest in names.items()
        if not _has(_MOTION, rest.rpartition("/")[2]) and "layout" not in rest
    }
    ranks = [words.replace("tau", "tau|force") if prismatic else words for words in _COMMANDS]
    return next(filter(None, ([n for n in names if _has(w, names[n])] for w in ranks)), [])


class Columns:
    """The series in a table: a column for each joint, or rows for each under a `name` column.

    Attributes:
        joints: As the table names them.
        time: That of each row, in seconds.
        clock: The columns that make the time.
    """

    def __init__(
        self,
        table: Table,
        joints: Sequence[Joint],
        time: str | None,
        needed: Sequence[int] | None = None,
    ) -> None:
        """`needed` are the joints that must have rows, if not all."""
        self._table, self._names, self.joints = table, table.names, list(joints)
        self._row_names: Array | None = None
        for i, name in enumerate(self._names):
            is_name = name.lower() in ("name", "joint", "joint_name") and not table.has_numbers(i)
            if is_name and (present := set(table.cells(i)) - {""}):
                self.joints = recorded_joints(table.path, joints, present, needed)
                self._row_names = np.array(table.cells(i))
        self.clock, self.time = self._read_time(time)

    def numbers(self, name: str) -> Array:
        """Return a column as it is written."""
        if self._names.count(name) > 1:
            raise FileError(f"{self._table.path}: two columns are called '{name}'.")
        return self._table.numbers(self._names.index(name))

    def listed(self, flag: str, chosen: str, owners: Sequence[str]) -> list[str]:
        """Return the columns that the user listed, one for each owner. `-` gives an empty name."""
        path, parts = self._table.path, split_names(chosen, self._names)
        shared = self._row_names is not None and len(parts) == 1
        if len(parts) != len(owners) and not shared:
            raise FileError(
                f"{path}: --{flag} needs one column for each of {', '.join(owners)}, and "
                f"'{chosen}' names {len(parts)}."
            )
        names = [
            "" if part in ("", "-") else choose(path, flag, part, [], self._names) for part in parts
        ]
        for name in filter(None, names):
            if names.count(name) > 1 and self._row_names is None:
                raise FileError(f"{path}: --{flag} names '{name}' twice.")
        return names * len(owners) if shared else names

    def _unit(self, name: str, kind: str, joint: str = "") -> Unit | None:
        try:
            return read_unit(self._table.header(self._names.index(name)), kind, joint)
        except InputError as error:
            raise FileError(f"{self._table.path}: {error}") from None

    def _fraction(self, name: str) -> tuple[int, float] | None:
        """Return the column with the rest of a stamp whose whole seconds are in `name`."""
        if seconds := _SECONDS.fullmatch(name):
            for pattern, scale in _FRACTIONS.items():
                for i, other in enumerate(self._names):
                    if re.fullmatch(f"(?i){re.escape(seconds[1])}{pattern}", other):
                        return i, scale
        return None

    def _read_time(self, chosen: str | None) -> tuple[list[str], Array]:
        # A column of nanoseconds can come before its seconds, and look like the time.
        first = self._table.time_column()
        pairs = [(name, self._fraction(name)) for name in self._names]
        found = [name for name, rest in pairs if rest and first in (None, rest[0])][:1]
        found = found or ([] if first is None else [self._names[first]])
        name = choose(self._table.path, "time", chosen, found, self._names)
        time = self.numbers(name)
        if (fraction := self._fraction(name)) and not (time % 1 > 0).any():
            rest = self._table.numbers(fraction[0]) * fraction[1]
            return [name, self._names[fraction[0]]], np.where(rest < 1, time + rest, rest)
        unit = self._unit(name, "time", self.joints[0].name if self.joints else "")
        # Nanoseconds since 1970, as ROS's tools write them; no count of seconds is this large.
        return [name], time * (unit.scale if unit else 1e-9 if (time > 1e17).any() else 1.0)

    def _owner(self, name: str) -> tuple[str, str]:
        """Return the joint that a header names, if any, and the rest of the header.

        A lone joint's name tells only as a whole part of a path, since it is often a default.
        """
        edge = r"[^/.\s]" if len(self.joints) == 1 else r"[^\W_]"
        for joint in sorted((joint.name for joint in self.joints), key=len, reverse=True):
            words = re.escape(joint).replace("_", "[_ ]")
            rest = re.sub(rf"(?i)(?<!{edge}){words}(?!{edge})", "", name)
            if rest != name:
                return joint, rest
        return "", name

    def _find(self, flag: str, chosen: str | None, joints: list[Joint]) -> list[str]:
        """Return a column for each of `joints`."""
        path, wanted = self._table.path, [joint.name for joint in joints]
        if chosen is not None:
            names = self.listed(flag, chosen, wanted)
            if "" in names:
                raise FileError(f"{path}: --{flag} has no column for {wanted[names.index('')]}.")
            return names
        parts, names = {name: self._owner(name) for name in self._names}, []
        # A column that names no joint is a joint's only if it cannot be another's.
        alone = len(joints) == 1 or self._row_names is not None
        for i, joint in enumerate(joints):
            own = {
                name: rest
                for name, (owner, rest) in parts.items()
                if owner == joint.name or (not owner and (alone or _ELEMENT.fullmatch(name)))
            }
            found = _positions(own) if flag == "position" else _commands(own, joint.prismatic)
            found = [name for name in found if parts[name][0]] or found
            # An array has a number for each joint, in order.
            elements = {int(m[1]): m[0] for m in map(_ELEMENT.fullmatch, found) if m}
            if len(found) == len(joints) and set(elements) == set(range(len(joints))):
                found = [elements[i]]
            elif not alone:
                found = [name for name in found if parts[name][0]]
            of = ", ".join(wanted) if len(self.joints) > 1 else ""
            names.append(choose(path, flag, None, found, self._names, of))
        return names

    def _series(self, name: str, joint: Joint, kind: str, assumed: str, shared: bool) -> Series:
        values, unit, note = self.numbers(name), self._unit(name, kind, joint.name), ""
        plain = re.sub(rf"(?<![^\W_]){re.escape(joint.name)}(?![^\W_])", "joint", name)
        last = re.findall(r"[^\W\d_]+", plain)[1:][-1:]
        if unit is None and last and not _has(f"{_PLAIN}|{kind}|{_SI[kind].lower()}", last[0]):
            note = f"'{name}' is read as {assumed}. If '{last[0]}' is its unit, convert it."
        elif unit and joint.prismatic and unit.kind in ("angle", "torque"):
            key = "gear_ratio" if unit.kind == "angle" else "torque_constant"
            note = f"'{name}' is the motor's {unit.kind}, which joints.{key} converts to a {kind}."
        elif unit and unit.scale != 1:
            known = _SI[unit.kind]
            note = f"'{name}' is converted to {known}, which the running controller uses too."
        rows = np.column_stack([self.time, values * (unit.scale if unit else 1.0)])
        if self._row_names is not None:
            rows = rows[np.isin(self._row_names, [joint.name] if shared else [joint.name, ""])]
        return Series(rows, name, joint.name, unit.kind if unit else "", note)

    def positions(self, chosen: str | None) -> list[Series]:
        """Return each joint's positions, in the encoder's radians or metres."""
        names = self._find("position", chosen, self.joints)
        return [
            self._series(n, j, "length" if j.prismatic else "angle", j.unit, names.count(n) > 1)
            for n, j in zip(names, self.joints, strict=True)
        ]

    def commands(self, chosen: str | None, driven: Sequence[int]) -> list[Series]:
        """Return each driven joint's commands, or else its efforts or currents."""
        joints, result = [self.joints[i] for i in driven], []
        names = self._find("command", chosen, joints)
        for name, joint in zip(names, joints, strict=True):
            kind = "force" if joint.prismatic else "torque"
            series = self._series(name, joint, kind, "units of command", names.count(name) > 1)
            is_current = not series.kind and _has(_CURRENT, name) and not _has(kind, name)
            result.append(series._replace(kind="current") if is_current else series)
        return result
