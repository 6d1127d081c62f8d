"""What a scenario's plant looks like."""

from __future__ import annotations

from mpr_ros.scenario.scenario import Scenario

_PENDULUMS = ("pendulum", "paper", "rig")


def swings(scenario: Scenario) -> bool:
    """Return whether the plant is a shipped pendulum, or else one joint whose angle wraps."""
    name = scenario["model"].removeprefix("mpr_ros.model.plants:")
    return name in _PENDULUMS or scenario.per_joint("joints.wrap").tolist() == [1]
