"""Which launch configurations are meant for us.

`launch` keeps one table of them for all files. An included file sees whatever its parent has
declared, and what it declares or is passed stays in the table for the files after it.
"""

from __future__ import annotations

import inspect
import os
from collections.abc import Collection
from typing import Any

from launch.actions import IncludeLaunchDescription
from launch.logging import get_logger
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

from mpr_ros.errors import InputError
from mpr_ros.scenario.scenario import shipped_scenarios
from mpr_ros.scenario.schema import OPEN_GROUPS, SCHEMA

PREFIX = "mpr_"
LOG = get_logger("mpr_ros")
_COMMON_WORDS = ("autostart", "degree", "delay", "model", "period", "speed", "trigger", "view")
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


def _find_include(file: str) -> tuple[Any, Any]:
    """Return the action that is loading `file`, and its context. Only the call stack has them."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        action = frame.f_locals.get("self") if frame.f_code.co_name == "execute" else None
        if isinstance(action, IncludeLaunchDescription):
            source = action.launch_description_source.location
            if os.path.realpath(source) == os.path.realpath(file):
                return action, frame.f_locals.get("context")
            break
    return None, None


class Arguments:
    """The arguments of one use of a launch file. Make it while the file is being loaded.

    Args:
        file: The launch file.
        names: The arguments that it declares.
    """

    def __init__(self, file: str, names: Collection[str]) -> None:
        self._names = names
        self._include, context = _find_include(file)
        self._parents = dict(context.launch_configurations) if context else None
        self._seen: dict[str, Any] = {}

    def notice(self, context: Any) -> None:
        """Note the configurations. This must run before the file's declarations."""
        self._seen = dict(context.launch_configurations)

    def take(self, context: Any) -> dict[str, str]:
        """Return what is meant for us, without prefixes, and give the parent its table back."""
        passed = {
            perform_substitutions(context, normalize_to_list_of_substitutions(name))
            for name, _ in (self._include.launch_arguments if self._include else ())
        }
        given, origins = {}, {}
        # What is passed wins over what is inherited, and then a prefixed name over a plain one.
        for name in sorted(self._seen, key=lambda n: (n in passed, n.startswith(PREFIX))):
            key, value = name.removeprefix(PREFIX), self._seen[name]
            # A misspelt key that is passed to us goes on to the nodes, which refuse it.
            meant = name in passed and (key != name or "." in name)
            if not (meant or key in self._names or _is_key(key)) or value == "":
                continue
            if why := self._why_ignored(context, name, value, name in passed):
                LOG.warning(f"Ignored {name}:={value}: {why}. Use {PREFIX}{name} if it is for us.")
            else:
                given[key], origins[key] = value, name
        for key, name in origins.items():
            if name in passed or name != key or name == "use_sim_time":
                LOG.info(f"Applied {name}:={given[key]}.")
            else:
                LOG.warning(
                    f"Applied {name}:={given[key]}, which the including launch file has set. "
                    f"{PREFIX}{name} would replace it."
                )
        self._restore(context.launch_configurations, [*self._names, *passed])
        return given

    def _why_ignored(self, context: Any, name: str, value: str, passed: bool) -> str | None:
        if name == "autostart":
            # Parents pass theirs on to all that they include. It may hold the motor back, though.
            harmless = value.lower() in _FALSE or self._typed(context, f"{name}:={value}")
            return None if harmless else "an including launch file's autostart starts no motor"
        if passed:
            return None
        if name in _COMMON_WORDS:
            return "it is the including launch file's, and was not passed to this one"
        if name == "scenario" and not _names_a_scenario(value):
            return "it is the including launch file's, and names no scenario"
        pushed = context.launch_configurations.get("ros_namespace", "")
        if name == "namespace" and value[0] != "/" and pushed.endswith(f"/{value}"):
            return "the including launch file has pushed that namespace already"
        return None

    def _typed(self, context: Any, word: str) -> bool:
        """Return whether `word` is on a command line that names our file itself."""
        root = getattr(context.get_locals_as_dict().get("event"), "launch_description", None)
        return word in context.argv and root is not None and self._include in root.entities

    def _restore(self, table: dict[str, Any], names: list[str]) -> None:
        parents = self._seen if self._parents is None else self._parents
        for name in names:
            if name in self._names or name.startswith(PREFIX) or _is_key(name):
                table.pop(name, None)
                if name in parents:
                    table[name] = parents[name]


def _names_a_scenario(value: str) -> bool:
    return value in shipped_scenarios() or value.lower().endswith((".yaml", ".yml"))


def own_parameters(context: Any) -> list[Any]:
    """Return those of a parent's SetParameter actions, and its parameter files, that are for us."""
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
    return kept
