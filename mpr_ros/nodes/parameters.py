"""A scenario as a node's ROS parameters."""

from __future__ import annotations

from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.parameter import Parameter

from mpr_ros.scenario.scenario import ROS_OWN, Scenario, load_scenario
from mpr_ros.scenario.schema import SCHEMA

NODE_OPTIONS = {"automatically_declare_parameters_from_overrides": True}
"""What a node must be made with, so that `adopt_scenario` sees `--ros-args -p` overrides."""


def adopt_scenario(node: Any, name: str, overrides: dict[str, Any], live: bool = False) -> Scenario:
    """Load a scenario with the node's own overrides on top, and declare all its parameters.

    They are read-only, apart from the schema's live ones in a `live` node.
    """
    from_ros = {
        key: parameter.value
        for key, parameter in node.get_parameters_by_prefix("").items()
        if not key.startswith(ROS_OWN)
    }
    # Every node has this one, so False does not show that anyone asked for it.
    simulated = {"use_sim_time": True} if from_ros.pop("use_sim_time") else {}
    scenario = load_scenario(name, {**overrides, **from_ros, **simulated})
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
        value = None if scenario[key] == [] else scenario[key]
        node.declare_parameter(key, value, descriptor, ignore_override=True)
    return scenario
