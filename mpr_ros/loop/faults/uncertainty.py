"""What the plausibility check must allow for in a sound rig."""

from dataclasses import dataclass

from mpr_ros.values import Array


@dataclass(frozen=True)
class Uncertainty:
    """How far the readings may be from the model without any fault.

    Attributes:
        noise: The standard deviation of each reading.
        friction: The known dry friction of each input.
        signal: By how much each entry of w may be wrong. That is zero where it is published.
        identified: Whether the model is known to be about right, as it is not in an excitation.
        false_alarms: How many stops of a sound rig are tolerated in an hour.
    """

    noise: Array
    friction: Array
    signal: Array
    identified: bool
    false_alarms: float
