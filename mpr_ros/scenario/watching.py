"""What there is to see of a scenario's loop."""

from mpr_ros.loop.loop import ControlLoop
from mpr_ros.loop.telemetry import Telemetry
from mpr_ros.scenario.scenario import Scenario

_PENDULUMS = ("pendulum", "paper", "rig")


def build_telemetry(scenario: Scenario, loop: ControlLoop) -> Telemetry:
    """Return a loop's telemetry. A shipped pendulum swings, and so does one joint that wraps."""
    name = scenario["model"].removeprefix("mpr_ros.model.plants:")
    angles = scenario.per_joint("joints.wrap")
    return Telemetry(loop, name in _PENDULUMS or angles.tolist() == [1], angles)
