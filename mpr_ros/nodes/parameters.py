"""A scenario as a node's ROS parameters."""

from __future__ import annotations

from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.parameter import Parameter

from mpr_ros.scenario.scenario import Scenario, load_scenario
from mpr_ros.scenario.schema import ROS_OWN, SCHEMA
from mpr_ros.scenario.sections import Reader

NODE_OPTIONS = {"automatically_declare_parameters_from_overrides": True}
"""What a node must be made with, so that `adopt_scenario` sees `--ros-args -p` overrides."""


def adopt_scenario(
    node: Any,
    name: str,
    overrides: dict[str, Any],
    live: bool = False,
    namespace: str | None = None,
) -> Scenario:
    """Load a scenario with the node's own overrides on top, and declare all its parameters.

    They are read-only, apart from the schema's live ones in a `live` node. The file's sections
    are those for `namespace`, or else for the node's own.
    """
    from_ros = {
        # ROS reads an empty list as a parameter without a value.
        key: [] if parameter.value is None else parameter.value
        for key, parameter in node.get_parameters_by_prefix("").items()
        if not key.startswith(ROS_OWN)
    }
    # Every node has this one, so False does not show that anyone asked for it.
    simulated = {"use_sim_time": True} if from_ros.pop("use_sim_time") else {}
    role = "controller" if live else "companion"
    reader = Reader(namespace or node.get_namespace(), **{role: node.get_name()})
    scenario = load_scenario(name, {**overrides, **from_ros, **simulated}, namespace=reader)
    portable = scenario.portable()
    node.set_parameters([Parameter("use_sim_time", value=scenario["use_sim_time"])])
    for key in from_ros:
        node.undeclare_parameter(key)
    for key in sorted({*SCHEMA, *scenario.given} - {"use_sim_time"}):
        entry = SCHEMA.get(key)
        descriptor = ParameterDescriptor(
            description=entry.doc if entry else "",
            read_only=not (live and entry and entry.live),
            dynamic_typing=True,
        )
        value = None if scenario[key] == [] else portable.get(key, scenario[key])
        node.declare_parameter(key, value, descriptor, ignore_override=True)
    return scenario
