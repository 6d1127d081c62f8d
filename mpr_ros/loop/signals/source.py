"""What the loop asks of whatever gives it w."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from mpr_ros.errors import InputError
from mpr_ros.values import Array


class SignalSource(ABC):
    """Gives w at any time.

    Attributes:
        previewed: Whether the future of w is given, and does not follow from the exosystem.
        estimated: Whether its messages are measurements for the estimator.
    """

    previewed = estimated = False

    @property
    @abstractmethod
    def known(self) -> bool:
        """Whether all has arrived that it needs."""

    @abstractmethod
    def at(self, time: float) -> Array:
        """Return w at `time`, or its rest point if it is not known."""

    @abstractmethod
    def jump(self, seconds: float) -> None:
        """Carry on from the same place after the clock has jumped by `seconds`."""

    @abstractmethod
    def inherit(self, old: Any, now: float, seconds: float) -> None:
        """Carry on from a source of the same kind, whose model gives way over `seconds`."""

    def along(self, times: Array) -> Array:
        """Return a row of w for each of `times`, which increase."""
        return np.array([self.at(time) for time in times])

    def ahead(self, time: float, rows: int) -> Array:
        """Return what fixes w for `rows` steps from `time`: a row each if previewed, or else w."""
        return self.at(time)

    def begin(self, x: Array, now: float) -> None:  # noqa: B027
        """Note that regulation starts or resumes from the state `x`."""

    def read(self, message: Any) -> Array | None:
        """Return an exosignal's numbers for `update`, or None if it has no use for any.

        Raises:
            InputError: They do not suit the exosystem.
        """
        return None

    def update(self, w: Array, time: float) -> None:  # noqa: B027
        """Take in that the exosystem was at `w` at about `time`, if it follows one."""

    def replace(self, reference: Any, now: float, start: float | None = None) -> str:
        """Follow a `Reference` and return any warning, or raise `InputError` if it cannot."""
        raise InputError("this scenario follows the exosignal; set reference.enabled")

    def warnings(self, now: float) -> list[str]:
        """Return a sentence for each thing that is amiss with its messages."""
        return []
