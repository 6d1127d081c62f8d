"""Which launch configurations are meant for us.

`launch` keeps one table of them for all files. An included file sees whatever its parent has
declared, and what it declares or is passed stays in the table for the files after it.

Two things here are outside upstream's public interface, which has no route to them:

- `find_include` reads the call stack, for the reason that it gives.
- `launch_ros` keeps a parent's PushRosNamespace in the table as "ros_namespace", and its
  SetParameter and SetParametersFromFile as "global_params". No action takes a parameter out again.

Both were checked on launch 1.0.7 and launch_ros 0.19.8 (Humble), 3.4.3 and 0.26.6 (Jazzy), and
3.7.1 and 0.28.0 (Rolling, before Kilted). test/launch_files/test_upstream.py fails if they change.
"""

import inspect
import os
import traceback
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from launch.actions import IncludeLaunchDescription
from launch.logging import get_logger
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

from mpr_ros.errors import InputError
from mpr_ros.scenario.scenario import shipped_scenarios
from mpr_ros.scenario.schema import OPEN_GROUPS, SCHEMA

PREFIX = "mpr_"
LOG = get_logger("mpr_ros")
_COMMON_WORDS = (
    "autostart",
    "degree",
    "delay",
    "model",
    "period",
    "speed",
    "trigger",
    "urdf",
    "view",
)
"""Other launch files use these for things of their own."""
_FALSE = ("false", "no", "off", "0")


def _is_key(name: str) -> bool:
    return name in SCHEMA or name.startswith(tuple(OPEN_GROUPS))


def read_flag(name: str, text: str) -> bool:
    """Return a launch argument that is true or false."""
    try:
        return SCHEMA["autostart"].kind.read({"0": False, "1": True}.get(text, text))
    except InputError as error:
        raise ValueError(f"The launch argument {name} {error}.") from None


def _includes(action: Any, file: str) -> bool:
    if not isinstance(action, IncludeLaunchDescription):
        return False
    return os.path.realpath(action.launch_description_source.location) == os.path.realpath(file)


def why_no_autostart(context: Any, file: str, value: str) -> str | None:
    """Return why `file` must ignore a plain `autostart:=value`, or None if it may apply it.

    Parents pass theirs on to all that they include. So it may hold the motor back, but starts it
    only from a command line that names `file` itself.
    """
    if value.lower() in _FALSE:
        return None
    # `ros2 launch` starts with an event whose description includes the file that was named.
    root = getattr(context.get_locals_as_dict().get("event"), "launch_description", None)
    named = root is not None and any(_includes(action, file) for action in root.entities)
    if named and f"autostart:={value}" in context.argv:
        return None
    return "an including launch file's autostart starts no motor"


def warn_ignored(name: str, value: str, why: str) -> None:
    """Log that a configuration is not applied, and how to have it applied."""
    LOG.warning(f"Ignored {name}:={value}: {why}. Use {PREFIX}{name} if it is for us.")


@dataclass(frozen=True)
class Include:
    """How a launch file was included.

    Attributes:
        passed: The names of the arguments that were passed to it.
        inherited: The table of configurations before those were written into it.
    """

    passed: set[str]
    inherited: dict[str, Any]


def find_include(file: str) -> Include | None:
    """Return how `file` is being included, or None if no IncludeLaunchDescription is loading it.

    The action overwrites the table with its arguments before the file's first action runs. It
    leaves itself in no context local, its ExecutionComplete event comes too late, and a search
    from the root description cannot see into an OpaqueFunction. So this reads `self` and `context`
    from the frame of its `execute`, which is on the stack while the file is being loaded.
    """
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        action = frame.f_locals.get("self") if frame.f_code.co_name == "execute" else None
        if isinstance(action, IncludeLaunchDescription):
            break
    else:
        return None
    context = frame.f_locals.get("context")
    if context is None or not _includes(action, file):
        return None
    passed = {
        perform_substitutions(context, normalize_to_list_of_substitutions(name))
        for name, _ in action.launch_arguments
    }
    return Include(passed, dict(context.launch_configurations))


class Arguments:
    """The arguments of one use of a launch file. Make it while the file is being loaded.

    Where no include is found, every configuration counts as inherited.

    Args:
        file: The launch file.
        names: The arguments that it declares.
    """

    def __init__(self, file: str, names: Collection[str]) -> None:
        self._file, self._names = file, names
        self._include = find_include(file)
        self._passed = self._include.passed if self._include else set()

    def take(self, context: Any) -> dict[str, str]:
        """Return what is meant for us, without prefixes, and give the parent its table back."""
        table, passed = context.launch_configurations, self._passed
        chosen = {}
        # What is passed wins over what is inherited, and then a prefixed name over a plain one.
        for name in sorted(table, key=lambda n: (n in passed, n.startswith(PREFIX))):
            if not self._is_ours(name) or table[name] == "":
                continue
            if why := self._why_ignored(context, name, table[name]):
                warn_ignored(name, table[name], why)
            else:
                chosen[name.removeprefix(PREFIX)] = name
        for name in chosen.values():
            if name in passed or name.startswith(PREFIX) or name == "use_sim_time":
                LOG.info(f"Applied {name}:={table[name]}.")
            else:
                LOG.warning(
                    f"Applied {name}:={table[name]}, which the including launch file has set. "
                    f"{PREFIX}{name} would replace it."
                )
        given = {key: table[name] for key, name in chosen.items()}
        self._restore(table)
        return given

    def _is_ours(self, name: str) -> bool:
        # A misspelt key that is passed to us goes on to the nodes, which refuse it.
        if name in self._passed and (name.startswith(PREFIX) or "." in name):
            return True
        key = name.removeprefix(PREFIX)
        return key in self._names or _is_key(key)

    def _why_ignored(self, context: Any, name: str, value: str) -> str | None:
        if name == "autostart":
            return why_no_autostart(context, self._file, value)
        if name in self._passed:
            return None
        if name in _COMMON_WORDS:
            return "it is the including launch file's, and was not passed to this one"
        if name == "scenario" and not _names_a_scenario(value):
            return "it is the including launch file's, and names no scenario"
        pushed = context.launch_configurations.get("ros_namespace", "")
        if name == "namespace" and value[0] != "/" and pushed.endswith(f"/{value}"):
            return "the including launch file has pushed that namespace already"
        return None

    def _restore(self, table: dict[str, Any]) -> None:
        if self._include is None:
            return
        for name in (*self._names, *self._passed):
            if name in self._names or name.startswith(PREFIX) or _is_key(name):
                table.pop(name, None)
                if name in self._include.inherited:
                    table[name] = self._include.inherited[name]


def _names_a_scenario(value: str) -> bool:
    return value in shipped_scenarios() or value.lower().endswith((".yaml", ".yml"))


def drop_foreign_parameters(context: Any) -> None:
    """Keep only a parent's parameter files, and those of its SetParameter actions that are ours."""
    kept = []
    for entry in context.launch_configurations.get("global_params", []):
        if not isinstance(entry, tuple):
            LOG.warning(f"Applied the including launch file's parameter file {entry}.")
        elif entry[0] in _COMMON_WORDS or not _is_key(entry[0]):
            LOG.warning(f"Ignored the including launch file's parameter {entry[0]}.")
            continue
        else:
            LOG.info(f"Applied the including launch file's parameter {entry[0]}:={entry[1]}.")
        kept.append(entry)
    context.launch_configurations["global_params"] = kept
