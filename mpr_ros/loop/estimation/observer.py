"""Delay compensation by prediction.

The newest state is carried forward to the moment when the next command takes effect, by
x⁺ = f(x, u, w) under the commands that are already on their way.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import casadi as ca
import numpy as np

from mpr_ros.loop.commands import CommandLog
from mpr_ros.model.functions import Numeric
from mpr_ros.model.model import Model
from mpr_ros.values import Array


class Observer:
    """Takes each measurement of the whole state as it is, and predicts from it by the model.

    Attributes:
        flow: The model's, as a function of numbers.
        x: The state at `time`.
        time: When the newest measurement was taken; −∞ if there is none.
    """

    needs_whole_state = True

    def __init__(
        self, model: Model, log: CommandLog, source: Callable[[float], Array], given: int
    ) -> None:
        """`source` gives, at a time, the first `given` entries of w."""
        self.model, self._log = model, log
        self.flow = Numeric(model.flow)
        x, u, w = model.f.sx_in()
        plant = ca.vertcat(model.f(x, u, w), model.readings(x, u, w))
        self._source = source if given and ca.depends_on(plant, w[:given]) else None
        self._rest = model.guess[2][:given]
        self.x = np.full(model.nx, math.nan)
        self.time = -math.inf

    def _given(self, time: float) -> Array:
        return self._source(time) if self._source else self._rest

    def signal(self, time: float) -> Array:
        """Return the w that the plant feels at `time`."""
        return self._given(time)

    def inherit(self, old: Observer) -> None:
        """Carry on from what another observer of the same plant knows."""
        if old.time > -math.inf:
            self.update(old.x, old.time, old.time)

    def restart(self) -> None:
        """Forget the state, as after a gap in the measurements."""
        self.time = -math.inf

    def turn(self, offset: Array) -> None:
        """Add whole turns to the angles."""
        self.x = self.x + offset

    def forget_disturbance(self) -> None:
        """Forget what has been learnt about the disturbance."""

    def forget_all_but_state(self) -> None:
        """Forget what has been learnt about the signal and the parameters too."""

    def prepare(self, time: float) -> None:
        """Do the next update's work up to `time`, when a command takes effect."""

    def update(self, measured: Array, time: float, taken: float) -> None:
        """Take in a measurement of the state at `time`, which a discrete plant held to `taken`."""
        self.x, self.time = measured, time

    def disturbance(self, time: float) -> Array | None:
        """Return the input disturbance over the horizon from `time`, if it is estimated."""
        return None

    def estimates(self, time: float | None) -> dict[str, list[float]]:
        """Return what it estimates beyond x, and how well it knows everything, by label."""
        return {}

    def rejected_period(self) -> float:
        """Return the period of an estimated signal that the plant feels now, or else infinity."""
        return math.inf

    def warnings(self) -> list[str]:
        """Return a sentence for each thing that it should know by now, and does not."""
        return []

    def predict(self, time: float) -> Array:
        """Return the state at `time`, under the commands that were sent."""
        x = self.x
        for start, seconds, u in self._log.pieces(self.time, time):
            x = self.flow(x, u, self.signal(start), seconds)
        return x
