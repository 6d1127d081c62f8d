"""The parameter reference, from the schema. `make docs` writes it to docs/parameters.md."""

import sys

from mpr_ros.scenario.parameter_file import format_value
from mpr_ros.scenario.schema import OPEN_GROUPS, SECTIONS

_INTRODUCTION = """\
# Parameters

`make docs` writes this page from `mpr_ros/scenario/schema.py`. [scenarios.md](scenarios.md)
describes the files.

Where the type is a list with an entry for each input, output, state or joint, one value stands for
all of them; `initial_state` and `initial_exosignal` need every entry. `[]` means the default. Paths
start from the scenario's folder. Only the parameters marked live can change while a node runs.

A default marked † is for periods up to 0.1 s. For a longer period, it is slowed in proportion.
A URDF [brings defaults of its own](mechanisms.md#what-is-read).
"""


def render() -> str:
    """Return the page as Markdown."""
    lines = [_INTRODUCTION]
    for title, parameters in SECTIONS.items():
        lines += [f"## {title}\n", "| Name | Type | Default | Meaning |", "| --- " * 4 + "|"]
        for entry in parameters:
            default = "not set" if entry.default is None else f"`{format_value(entry.default)}`"
            default += " †" if entry.time else ""
            cells = f"`{entry.name}` | {entry.kind.label} | {default}"
            lines.append(f"| {cells} | {entry.doc}{' Live.' if entry.live else ''} |")
        if title == "Model":
            lines += [f"| `{group}*` | any | | {doc} |" for group, doc in OPEN_GROUPS.items()]
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    sys.stdout.buffer.write(render().encode())
