"""Keeps watch on a regulating loop: latches on faults of the rig, and words the warnings."""

from __future__ import annotations

import math

import numpy as np

from mpr_ros.limits import slowness
from mpr_ros.loop.faults.arming import ArmingConditions
from mpr_ros.loop.faults.plausibility import Plausibility
from mpr_ros.loop.faults.stillness import StallCheck
from mpr_ros.loop.faults.uncertainty import Uncertainty
from mpr_ros.loop.sensing.sensors import Sensors
from mpr_ros.loop.signals.source import SignalSource
from mpr_ros.loop.supervisor import Supervisor
from mpr_ros.model.model import Model
from mpr_ros.values import Array

_SWITCH = "If it is none of these, plausibility.enabled turns this check off"


class Monitor:
    """Watches a closed loop against its model, and an open one for joints that stand still.

    Args:
        sensors: The source of readings.
        supervisor: What latches.
        model: The plant.
        signal: The source of w, or None in an open loop, whose model is not trusted.
        uncertainty: That of a sound rig. With None, nothing latches.
    """

    def __init__(
        self,
        sensors: Sensors,
        supervisor: Supervisor,
        model: Model,
        signal: SignalSource | None,
        uncertainty: Uncertainty | None,
    ) -> None:
        noise = uncertainty.noise if uncertainty else None
        self._sensors, self._supervisor = sensors, supervisor
        self._noise, self._signal, self._slowness = noise, signal, slowness(model.dt)
        self._u, self._time = np.zeros(model.nu), -math.inf
        self._arming = ArmingConditions(model, uncertainty)
        self._driven, self._nw, self._stride = model.driven, model.nw, max(model.dt, 0.01)
        self._stall: StallCheck | None = None
        self._check: Plausibility | None = None
        if signal and uncertainty:
            self._check = Plausibility(model, sensors, self._arming, supervisor.limits, uncertainty)

    def inherit(self, old: Monitor) -> None:
        """Watch what another monitor has watched."""
        self._sensors, self._supervisor, self._u = old._sensors, old._supervisor, old._u
        if self._check and old._check:
            self._check.inherit(old._check)

    def restart(self, afresh: bool = False) -> None:
        """Forget the recent past, as when regulation resumes."""
        self._time, self._stall = -math.inf, None
        self._arming.reset()
        if self._check:
            self._check.restart(afresh)

    def forget_times(self) -> None:
        """Forget all times, for when the clock has jumped."""
        if self._check:
            self._check.log.forget_times()

    def sent(self, time: float, u: Array) -> None:
        """Note that `u` acts from `time` on."""
        self._u = u
        if self._check:
            self._check.log.record(time, u)

    def restrain(self, u: Array) -> Array:
        """Return `u`, held back while the direction in which it acts is not known."""
        return self._check.restrain(u) if self._check else u

    def observe(self) -> None:
        """Look at the newest reading, and latch if it confirms a fault."""
        if fault := self._implausible(self._signal) if self._signal else self._stalled():
            self._supervisor.latch(f"{fault}. {_SWITCH}")

    def _implausible(self, signal: SignalSource) -> str:
        time = self._sensors.observed
        if time - self._time < 0.95 * self._stride:
            return ""
        self._time = time
        x, w = self._sensors.state(), signal.at(time)[: self._nw]
        self._arming.update(time, x, self._u, w, self._supervisor.limits)
        return self._check.fault(time, np.append(x, w)) if self._check else ""

    def _stalled(self) -> str:
        if self._noise is None or not self._u.any():
            self._stall = None
            return ""
        self._stall = self._stall or StallCheck(
            self._sensors, self._noise, self._driven, self._slowness
        )
        return self._stall.fault()

    def warnings(self) -> list[str]:
        """Return a sentence for each thing that is amiss but does not latch."""
        if not self._signal:
            return self._stall.warnings() if self._stall else []
        found = []
        if self._arming.stuck_at_bound:
            found.append(
                "The command sits at a bound, far from the reference. The bounds may be too tight "
                "for this signal or load, or joints.offset or the model wrong."
            )
        return found + self._signal.warnings(self._time)
