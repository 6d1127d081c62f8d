"""What the launch files share. Only they import this, because it needs `launch_ros`.

The nodes get the scenario's name and each override as plain arguments, never as a parameter file:
ROS's own parser refuses files and values that mpr_ros reads.
"""

import os
from collections.abc import Callable
from typing import Any

from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node

from mpr_ros.errors import MprError
from mpr_ros.nodes.launch_arguments import (
    PREFIX,
    Arguments,
    drop_foreign_parameters,
    read_flag,
    warn_ignored,
    why_no_autostart,
)
from mpr_ros.nodes.launch_shutdown import shut_down_on_signals
from mpr_ros.nodes.runtime import parent
from mpr_ros.scenario.kinds import numbers
from mpr_ros.scenario.parameter_file import format_value, read_value
from mpr_ros.scenario.plant_loader import is_urdf
from mpr_ros.scenario.scenario import load_scenario, parse_overrides
from mpr_ros.scenario.schema import SCHEMA

_NAMESPACE = {"namespace": ("", "Of all the nodes.")}
_URDF = {"urdf": ("", "A URDF or xacro file. Alone it is the scenario, or else that one's model.")}


class Launch:
    """One use of a launch file.

    Attributes:
        given: The launch arguments by their plain names, with the defaults of the file's own.
        settings: The overrides of the scenario, by key.
    """

    def __init__(self, given: dict[str, str], settings: dict[str, str]) -> None:
        self.given, self.settings = given, settings
        self._rules: list[str] = []

    def flag(self, name: str) -> bool:
        """Return an argument that is true or false. One that is not given is false."""
        return read_flag(name, self.given.get(name, "false"))

    def period(self) -> float:
        """Return the scenario's, or zero if it cannot be read, of which the nodes will tell."""
        try:
            overrides = parse_overrides([f"{key}={text}" for key, text in self.settings.items()])
            namespace = self.given["namespace"] or None
            return load_scenario(self.given["scenario"], overrides, namespace=namespace).model.dt
        except MprError:
            return 0.0

    def force_topics(self, topics: dict[str, str]) -> None:
        """Remap these ahead of all other rules, even a parent's SetRemap. The first rule holds."""
        self._rules = [word for old, new in topics.items() for word in ("-r", f"{old}:={new}")]

    def node(self, command: str, arguments: list[str], **more: Any) -> Any:
        """Return the action that runs `mpr COMMAND ARGUMENTS` until the launch ends."""
        arguments = [*arguments, "--ros-args", *self._rules]
        environment = {parent.VARIABLE: str(os.getpid())}
        namespace = self.given["namespace"]
        return _node(namespace, command, arguments, additional_env=environment, **more)

    def scenario_node(self, command: str, **more: Any) -> Any:
        """Return the action for a node that takes the scenario."""
        if command == "controller":
            # This outranks the parameter files that a parent sets for all its nodes.
            autostart = read_flag("autostart", self.settings["autostart"])
            more["parameters"] = [{"autostart": autostart}]
        return self.node(command, _scenario_words(self.given["scenario"], self.settings), **more)


def describe(
    file: str,
    nodes: Callable[[Launch], list[Any]],
    own: dict[str, tuple[str, str]],
    overrides: dict[str, str],
    fixed: dict[str, str],
) -> LaunchDescription:
    """Return a launch file's description. Any key of the schema is an argument of it too.

    Args:
        file: The launch file.
        nodes: Returns its nodes.
        own: The default and the description of each argument that is not a key.
        overrides: The key that each further argument sets.
        fixed: Values of keys, for where no argument sets them.
    """
    own = _NAMESPACE | own | _URDF
    autostart = {f"{PREFIX}autostart": _override(SCHEMA["autostart"].doc)}
    declared = own | _override_arguments(overrides) | autostart
    arguments = Arguments(file, declared)

    def start(context: Any) -> list[Any]:
        defaults = {name: default for name, (default, _) in own.items()}
        given = defaults | _use_urdf(arguments.take(context))
        keys = {name: value for name, value in given.items() if name not in own}
        actions = nodes(Launch(given, fixed | _settings(keys, overrides)))
        shut_down_on_signals(context)
        return [GroupAction([OpaqueFunction(function=drop_foreign_parameters), *actions])]

    # The declarations are for --show-args. The group keeps their defaults out of the table.
    return LaunchDescription([GroupAction(_declarations(declared)), OpaqueFunction(function=start)])


def _use_urdf(given: dict[str, str]) -> dict[str, str]:
    """Return the arguments with `urdf` as the scenario, or as the model if there is a scenario."""
    if "urdf" not in given:
        return given
    path = os.path.abspath(os.path.expanduser(given["urdf"]))
    if not (is_urdf(path) and os.path.isfile(path)):
        raise ValueError(f"The launch argument urdf names no .urdf or .xacro file: {path[:200]}")
    if "model" in given:
        raise ValueError("The launch arguments urdf and model both name the plant. Give one.")
    return given | {"model" if "scenario" in given else "scenario": path}


def _node(namespace: str, command: str, arguments: list[str], **more: Any) -> Any:
    return Node(
        package="mpr_ros",
        executable="mpr",
        exec_name=command,
        namespace=namespace,
        arguments=[command, *arguments],
        output="screen",
        **more,
    )


def _scenario_words(scenario: str, settings: dict[str, str]) -> list[str]:
    return [*(f"--set={key}={value}" for key, value in settings.items()), "--", scenario]


def _override(text: str) -> tuple[str, str]:
    return "", f"{text} Overrides the scenario."


def _override_arguments(overrides: dict[str, str]) -> dict[str, tuple[str, str]]:
    """Return the default and the description of each of `overrides`, and of `bound`."""
    arguments = {name: _override(SCHEMA[key].doc) for name, key in overrides.items()}
    arguments["bound"] = _override("The largest size of the input; sets u_min and u_max.")
    return arguments


def _declarations(arguments: dict[str, tuple[str, str]]) -> list[Any]:
    return [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]


def _settings(given: dict[str, str], overrides: dict[str, str]) -> dict[str, str]:
    """Return the values of keys for these launch arguments. u_min and u_max outrank `bound`."""
    keys = {overrides.get(name, name): value for name, value in given.items()}
    bounds = _bounds(keys.pop("bound")) if "bound" in keys else {}
    return bounds | keys


def _bounds(text: str) -> dict[str, str]:
    try:
        sizes = numbers(least=0, inf=True).read(read_value(text))
    except ValueError as error:
        raise ValueError(f"The launch argument bound {error}.") from None
    return {"u_min": format_value([-size for size in sizes]), "u_max": format_value(sizes)}


# Users' copies of the first released launch files import the rest. New files use `describe`.


def declare(scenario: str, overrides: dict[str, str]) -> list[Any]:
    """Declare the common arguments, and one for each of `overrides`, which maps it to its key."""
    own = {"scenario": (scenario, "A shipped name, or a file."), **_NAMESPACE}
    return _declarations(own | _override_arguments(overrides))


def scenario_arguments(context: Any, overrides: dict[str, str], fixed: dict[str, str]) -> list[str]:
    """Return `--set=… SCENARIO` for all configurations that are keys, even a parent's.

    They replace those in `fixed`. A parent's autostart starts no motor, but `mpr_autostart` does.
    """
    table = context.launch_configurations
    names = {*overrides, *SCHEMA, "bound"}
    given = {name: text for name, text in table.items() if text and (name in names or "." in name)}
    file = context.get_locals_as_dict().get("current_launch_file_path", "")
    if "autostart" in given and (why := why_no_autostart(context, file, given["autostart"])):
        warn_ignored("autostart", given.pop("autostart"), why)
    if autostart := table.get(f"{PREFIX}autostart"):
        given["autostart"] = autostart
    return _scenario_words(table["scenario"], fixed | _settings(given, overrides))


def mpr_node(context: Any, command: str, arguments: list[str], **options: Any) -> Any:
    """Return the action that runs `mpr COMMAND ARGUMENTS` in the launch's namespace."""
    shut_down_on_signals(context)
    return _node(context.launch_configurations["namespace"], command, arguments, **options)
