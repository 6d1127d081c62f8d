"""A joint: what kind it is, its limits, and its units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mpr_ros.errors import ModelError, suggest

KINDS = ("revolute", "continuous", "prismatic")


@dataclass(frozen=True)
class Joint:
    """One coordinate of a mechanism, in radians or, if it is prismatic, in metres.

    Attributes:
        kind: As in URDF. A continuous joint is a revolute one whose whole turns mean nothing.
        lower: The least position.
        upper: The greatest position.
        speed: The greatest speed.
        effort: The greatest torque or force.
    """

    name: str
    kind: str = "revolute"
    lower: float = -math.inf
    upper: float = math.inf
    speed: float = math.inf
    effort: float = math.inf

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ModelError(
                f"Joint '{self.name}' cannot be '{self.kind}'. {suggest(str(self.kind), KINDS)}"
            )

    @property
    def prismatic(self) -> bool:
        """Whether it slides."""
        return self.kind == "prismatic"

    @property
    def unit(self) -> str:
        """Of its position."""
        return "m" if self.prismatic else "rad"

    @property
    def effort_unit(self) -> str:
        """Of what drives it."""
        return "N" if self.prismatic else "N m"

    @property
    def scale(self) -> float:
        """The distance that counts as much as a radian, for rules that are written for angles.

        A prismatic joint's travel counts as half a turn. Where that is not known, this is a metre.
        """
        travel = self.upper - self.lower
        return travel / math.pi if self.prismatic and math.isfinite(travel) else 1.0


def indices(what: str, names: Sequence[str], choices: Sequence[str]) -> tuple[int, ...]:
    """Return where each of `names` is among the joints `choices`, or say what is wrong."""
    for name in names:
        if name not in choices:
            raise ModelError(
                f"{what} names '{name}', which is no moving joint. {suggest(str(name), choices)}"
            )
        if names.count(name) > 1:
            raise ModelError(f"{what} names '{name}' twice.")
    return tuple(choices.index(name) for name in names)
