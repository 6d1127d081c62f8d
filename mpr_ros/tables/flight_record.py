"""The CSV file that holds a loop's last samples before a latch.

Two rows give the format and the fault. Then each column is an entry of a field of the samples, as
`time` or `output_1`. A number that is unknown or infinite is blank.
"""

import csv
import io
import math
import re
from pathlib import Path

import numpy as np

from mpr_ros import limits
from mpr_ros.errors import FileError, InputError
from mpr_ros.files import read_text, write_atomically
from mpr_ros.loop.telemetry import Sample, check_sample
from mpr_ros.tables.csv_file import Table
from mpr_ros.values import Array

FORMAT_VERSION = 2
"""Format 1 had no `ghost` and no joints."""

_TITLE, _FAULT = "# mpr_ros flight record, format ", "# Latched: "


def write_record(path: Path, fault: str, samples: list[Sample]) -> None:
    """Write a flight record."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([[f"{_TITLE}{FORMAT_VERSION}"], [_FAULT + " ".join(fault.split())]])
    writer.writerow(
        f"{field}_{i + 1}" if values[1:] else field
        for field, values in samples[0].items()
        for i in range(len(values))
    )
    for sample in samples:
        numbers = (value for values in sample.values() for value in values)
        writer.writerow(f"{value:.10g}" if math.isfinite(value) else "" for value in numbers)
    write_atomically(path, text.getvalue())


def read_record(path: Path) -> tuple[str, list[Sample]]:
    """Return the fault and the samples in a flight record, even as a spreadsheet has saved it.

    Raises:
        FileError: It is no flight record, or of a newer format.
    """
    text = read_text(path, limits.MAX_TABLE_BYTES)
    version, fault = (re.search(f"{start}(.*)", text) for start in (r"record\W+format ", _FAULT))
    if version and not re.match(rf"[1-{FORMAT_VERSION}]\b", version[1]):
        raise FileError(f"{path}: has a newer format than this release reads. Upgrade mpr_ros.")
    table, fields = Table(path, text), dict[str, dict[int, Array]]()
    for i, name in enumerate(table.names):
        field, number = re.findall(r"^(.*?)(?:_(\d{1,3}))?$", " ".join(name.split()))[0]
        # A joint's name keeps its case.
        field = re.sub(r"^\S+", lambda word: word[0].lower(), field)
        values = table.numbers(i) if table.has_numbers(i) else np.full(len(table.lines), math.nan)
        fields.setdefault(field, {})[int(number or 0)] = values
    columns = {
        field: np.column_stack([entries[number] for number in sorted(entries)]).tolist()
        for field, entries in fields.items()
    }
    samples = []
    for k, line in enumerate(table.lines):
        samples.append({field: rows[k] for field, rows in columns.items()})
        try:
            check_sample(samples[-1])
        except InputError as error:
            raise FileError(f"{path}: line {line} is not of a flight record: {error}.") from None
    return fault[1].strip('",;\t ') if fault else "", samples
