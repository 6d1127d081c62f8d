"""What identification hands to tuning."""

from dataclasses import dataclass

from mpr_ros.values import Array


@dataclass(frozen=True, eq=False)
class Identified:
    """A rig made of joints, as a recording shows it. Units are SI, at the joints.

    Attributes:
        joints: Their names in the recording, in the state's order.
        model: The scenario's keys that make its model the fitted one, with their values.
        dry_friction: For each joint.
        offset: For each joint, as `joints.offset` is.
        delay: From a command to its effect.
        delay_error: The standard error of that.
        relative_error: The largest relative standard error of the inertias and of gravity's effect.
        unexplained: The RMS residual over the RMS effort.
        encoder_step: For each joint, the size of one count, or zero if none shows.
        position_noise: For each joint, the standard deviation of a position, rounding included.
        largest_effort: For each input.
        sample_rate: Positions a second.
    """

    joints: tuple[str, ...]
    model: dict[str, float | str]
    dry_friction: Array
    offset: Array
    delay: float
    delay_error: float
    relative_error: float
    unexplained: float
    encoder_step: Array
    position_noise: Array
    largest_effort: Array
    sample_rate: float
