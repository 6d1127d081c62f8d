"""A scenario as a node's ROS parameters."""

from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.parameter import Parameter

from mpr_ros.errors import DesignError
from mpr_ros.scenario.live import is_numeric, is_signal
from mpr_ros.scenario.scenario import Scenario, load_scenario
from mpr_ros.scenario.schema import ROS_OWN, SCHEMA
from mpr_ros.scenario.sections import Reader


def _value(scenario: Scenario, key: str) -> Any:
    """A plant without an operating point has no sizes to take noises from, but can be simulated."""
    try:
        return scenario[key]
    except DesignError:
        return None


def adopt_scenario(
    node: Any,
    name: str,
    overrides: dict[str, Any],
    live: bool = False,
    namespace: str | None = None,
) -> Scenario:
    """Load a scenario with the node's own overrides on top, and declare all its parameters.

    They are read-only, apart from the signal's, and all the live ones in a `live` node. The
    file's sections are those for `namespace`, or else for the node's own.
    """
    from_ros: dict[str, Any] = {
        # rclpy has no public list of these, but for declaring them all, which fails on an empty
        # list. ROS reads that as a parameter without a value.
        # Run on Jazzy and Kilted; test_rclpy.py fails by name if it changes.
        key: [] if parameter.value is None else parameter.value
        for key, parameter in node._parameter_overrides.items()
        if not key.startswith(ROS_OWN)
    }
    # Launch files hand False to every node, so it does not show that anyone asked for it.
    simulated = {"use_sim_time": True} if from_ros.pop("use_sim_time", False) else {}
    role = "controller" if live else "companion"
    reader = Reader(namespace or node.get_namespace(), **{role: node.get_name()})
    scenario = load_scenario(name, {**overrides, **from_ros, **simulated}, namespace=reader)
    node.set_parameters([Parameter("use_sim_time", value=scenario["use_sim_time"])])
    values = {key: _value(scenario, key) for key in SCHEMA if key != "use_sim_time"}
    values.update({f"model_parameters.{k}": v for k, v in scenario.model_defaults.items()})
    values.update({k: v for k, v in scenario.portable().items() if k != "use_sim_time"})
    for key, value in sorted(values.items()):
        entry = SCHEMA.get(key)
        changeable = entry.live if entry else is_signal(key) and is_numeric(value)
        descriptor = ParameterDescriptor(
            description=entry.doc if entry else "",
            read_only=not (changeable and (live or is_signal(key))),
            dynamic_typing=True,
        )
        node.declare_parameter(key, None if value == [] else value, descriptor, True)
    return scenario
