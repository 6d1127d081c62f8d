"""What the launch files share. Only they import this, because it needs `launch_ros`.

The nodes get the scenario's name and each override as plain arguments, never as a parameter file:
ROS's own parser refuses files and values that mpr_ros reads.
"""

from __future__ import annotations

from typing import Any

from launch.actions import DeclareLaunchArgument
from launch_ros.actions import Node

from mpr_ros.scenario.kinds import numbers
from mpr_ros.scenario.parameter_file import format_value, read_value
from mpr_ros.scenario.schema import SCHEMA


def declare(scenario: str, overrides: dict[str, str]) -> list[Any]:
    """Declare the common arguments, and one for each of `overrides`, which maps it to its key."""
    texts = {name: SCHEMA[key].doc for name, key in overrides.items()}
    texts["bound"] = "The largest size of the input; sets u_min and u_max."
    return [
        DeclareLaunchArgument(
            "scenario", default_value=scenario, description="A shipped name, or a file."
        ),
        DeclareLaunchArgument("namespace", default_value="", description="Of all the nodes."),
        *(
            DeclareLaunchArgument(
                name, default_value="", description=f"{text} Overrides the scenario."
            )
            for name, text in texts.items()
        ),
    ]


def scenario_arguments(context: Any, overrides: dict[str, str], fixed: dict[str, str]) -> list[str]:
    """Return `SCENARIO --set=…` for the launch arguments.

    Any key of the schema may be given as a launch argument too, and replaces those in `fixed`.
    """
    given = {name: value for name, value in context.launch_configurations.items() if value}
    settings = dict(fixed)
    if "bound" in given:
        try:
            sizes = numbers(least=0, inf=True).read(read_value(given["bound"]))
        except ValueError as error:
            raise ValueError(f"The launch argument bound {error}.") from None
        settings["u_min"] = format_value([-size for size in sizes])
        settings["u_max"] = format_value(sizes)
    for name, value in given.items():
        # A dotted name is meant for the scenario, so a misspelt one is passed on to be refused.
        if name in overrides or name in SCHEMA or "." in name:
            settings[overrides.get(name, name)] = value
    scenario = context.launch_configurations["scenario"]
    return [*(f"--set={key}={value}" for key, value in settings.items()), "--", scenario]


def mpr_node(context: Any, command: str, arguments: list[str], **options: Any) -> Any:
    """Return the action that runs `mpr COMMAND ARGUMENTS` in the launch's namespace."""
    return Node(
        package="mpr_ros",
        executable="mpr",
        exec_name=command,
        namespace=context.launch_configurations["namespace"],
        arguments=[command, *arguments],
        output="screen",
        **options,
    )
