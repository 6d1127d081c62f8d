"""Tables of numbers in CSV files, as spreadsheets and plotting tools save them."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from mpr_ros import limits
from mpr_ros.errors import FileError
from mpr_ros.files import read_text
from mpr_ros.values import Array

_BLANK = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_TIME = re.compile(r"(?i)^[_#%\s]*(t|time|timestamp|stamp|sec|seconds|zeit|temps)(?![a-z])")
_UNIT = re.compile(r"(?i)[\[(_ /](ms|us|µs|ns|deg|degrees?|°)[\])]?$")
_SCALES = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_HEAD_LINES = 200


def _number(cell: str) -> float | None:
    """Return a cell's number, NaN if it is blank, or None if it is text."""
    try:
        return float(cell)
    except ValueError:
        cell = re.sub(r"[\s']", "", cell).replace("\u2212", "-")
    if cell.lower() in _BLANK:
        return math.nan
    if "," in cell and "." in cell:
        cell = cell.replace("." if cell.rfind(",") > cell.rfind(".") else ",", "")
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None


def _count_numbers(row: list[str]) -> int:
    return sum(value is not None and not math.isnan(value) for value in map(_number, row))


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the cells of each row that is not empty."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells):
            yield reader.line_num, cells


class Table:
    """A CSV file with any of the usual delimiters, decimal points or commas, and title rows.

    Attributes:
        names: The header of each column, or "column N" if the file has none.
        lines: The line number of each row.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        text = read_text(path, limits.MAX_TABLE_BYTES)

        def numeric_rows(delimiter: str) -> int:
            head = islice(_split(text[:100_000], delimiter), _HEAD_LINES)
            return sum(_count_numbers(row) >= 2 for _, row in head)

        try:
            scores = {delimiter: numeric_rows(delimiter) for delimiter in ";\t|, "}
            # Decimal commas also split on commas, so the other delimiters come first.
            delimiter = next(
                d for d, score in scores.items() if score >= 0.5 * max(scores.values())
            )
            rows = list(_split(text, delimiter))
        except csv.Error as error:
            raise FileError(f"{path}: is not a CSV file ({error}).") from None
        if not scores[delimiter]:
            raise FileError(f"{path}: has no rows with two or more numbers.")

        first = next(i for i, (_, row) in enumerate(rows) if _count_numbers(row) >= 2)
        above = [i for i in range(first) if sum(map(bool, rows[i][1])) >= 2]
        timed = [i for i in above if any(_TIME.match(cell) for cell in rows[i][1])]
        header = (timed or above or [None])[-1]
        self.has_header = header is not None
        if header is None:
            self.names = [f"column {i + 1}" for i in range(len(rows[first][1]))]
        else:
            self.names = rows[header][1]
            if header + 1 < first and not _count_numbers(rows[header + 1][1]):
                units = rows[header + 1][1] + [""] * len(self.names)
                self.names = [f"{n} {u}".strip() for n, u in zip(self.names, units, strict=False)]
        while not self.names[-1]:
            self.names.pop()
        repeated = rows[header][1] if header is not None else None
        data = [
            (n, row) for n, row in rows[first:] if row != repeated and not row[0].startswith("#")
        ]
        for line, row in data:
            if any(row[len(self.names) :]):
                raise FileError(
                    f"{path}: line {line} has {len(row)} cells under {len(self.names)} headers. "
                    "With decimal commas, separate the cells with semicolons."
                )
        self.lines, self._rows = [line for line, _ in data], [row for _, row in data]

    def time_column(self) -> int | None:
        """Return the first column whose header says that it is time."""
        return next((i for i, name in enumerate(self.names) if _TIME.match(name)), None)

    def column(self, index: int) -> Array:
        """Return a column, with NaN for blank cells. A unit in its header becomes s or rad."""
        values, marks = [], {}
        for line, row in zip(self.lines, self._rows, strict=True):
            cell = row[index] if index < len(row) else ""
            value = _number(cell)
            if value is None or math.isinf(value):
                raise FileError(
                    f"{self.path}: line {line}: {cell!r} under '{self.names[index]}' is not a number."
                )
            if ("," in cell) != ("." in cell):
                marks["," in cell] = f"line {line} has {cell}"
            values.append(value)
        if len(marks) > 1:
            raise FileError(
                f"{self.path}: '{self.names[index]}' mixes points and commas: "
                f"{' and '.join(marks.values())}. Save it without thousands separators."
            )
        unit = _UNIT.search(self.names[index])
        return np.array(values) * (_SCALES.get(unit[1].lower(), math.pi / 180) if unit else 1.0)
