"""Keeps watch on a regulating loop: latches on faults of the rig, and words the warnings.

A loop that tracks as usual is left alone, however wrong its model is. Once an arming condition
holds, the parity residual of its last moments is tested, and a fault hypothesis that explains it
far better than any sound one stops the loop.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mpr_ros.loop.commands import CommandLog
from mpr_ros.loop.faults.arming import ArmingConditions
from mpr_ros.loop.faults.direction import DirectionTrial
from mpr_ros.loop.faults.hypotheses import FAULTS, Fault
from mpr_ros.loop.faults.likelihood_ratio import threshold
from mpr_ros.loop.faults.parity import ParityResidual
from mpr_ros.loop.faults.stillness import StallCheck
from mpr_ros.loop.faults.uncertainty import Uncertainty
from mpr_ros.loop.faults.window import ResidualWindow, windows_for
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
        self._sensors, self._supervisor, self._model = sensors, supervisor, model
        self._signal, self._uncertainty = signal, uncertainty
        self._u, self._time, self._bound = np.zeros(model.nu), -math.inf, np.zeros(model.nu)
        self._stride = 0.95 * max(model.dt, 0.01)
        self._note_bounds()
        self._arming = ArmingConditions(model, uncertainty)
        self._stall: StallCheck | None = None
        self._deferred: ParityResidual | None = None
        self._pending: Array | None = None
        self._untested: list[ResidualWindow] | None = None
        self._windows = windows_for(model, uncertainty.signal) if signal and uncertainty else []
        self._log = CommandLog(model, 2 * max((w.span for w in self._windows), default=0.0))
        tried = self._windows and model.joints
        self._trial = DirectionTrial(model.nu, model.dt if tried else math.inf)
        # Only in such a fast loop on joints does a slip differ enough from a push.
        self._slips = self._trial.open

    def inherit(self, old: Monitor) -> None:
        """Watch what another monitor has watched. The windows start empty."""
        self._sensors, self._supervisor, self._u = old._sensors, old._supervisor, old._u
        self._trial, self._bound = old._trial, old._bound
        self._log.inherit(old._log)

    def restart(self, afresh: bool = False) -> None:
        """Forget the recent past, as when regulation resumes."""
        self._time, self._stall, self._deferred, self._untested = -math.inf, None, None, None
        self._pending = None
        self._arming.reset()
        self._trial.restart(afresh)
        for window in self._windows:
            window.clear()

    def forget_times(self) -> None:
        """Forget all times, for when the clock has jumped."""
        self._log.forget_times()

    def sent(self, time: float, u: Array) -> None:
        """Note that `u` acts from `time` on."""
        self._u = u
        self._log.record(time, u)

    def restrain(self, u: Array) -> Array:
        """Return `u`, held back while the direction in which it acts is not known."""
        return self._trial.restrain(u, self._supervisor.limits) if self._trial.open else u

    def observe(self) -> None:
        """Latch on a stall or on a reversed direction, and leave all else to `test`."""
        if not self._signal:
            self._latch(self._stalled())
        elif (time := self._sensors.observed) - self._time >= self._stride:
            self._time, self._pending = time, self._u
            if self._trial.urgent:
                self._latch(self._take())

    def test(self) -> bool:
        """Test what was observed, which can take milliseconds. Return whether that latched."""
        fault = self._take()
        windows, self._untested = self._untested, None
        if windows is not None:
            # The test for a slip is as dear as all the others, so it waits for the next step.
            deferred, self._deferred = self._deferred, None
            fault = self._diagnose(deferred, [Fault.SLIPPING]) if deferred else ""
            for window in windows:
                fault = fault or self._test(window)
        self._latch(fault)
        return bool(fault)

    def _latch(self, fault: str) -> None:
        if fault:
            self._supervisor.latch(f"{fault}. {_SWITCH}")

    def _take(self) -> str:
        """Add the observed reading to the windows, once. The command before it is pending."""
        u, self._pending = self._pending, None
        if u is None or self._signal is None:
            return ""
        sensors, time = self._sensors, self._time
        x, w = sensors.state(), self._signal.at(time)[: self._model.nw]
        self._arming.update(time, x, u, w, self._supervisor.limits)
        grown = [each for each in self._windows if each.add(time, x, w, sensors.reading, self._log)]
        first = bool(grown) and grown[0] is self._windows[0]
        if first and (j := self._trial.reversed(grown[0], self._residual)) is not None:
            return self._worded(Fault.REVERSED, j)
        self._untested = grown
        return ""

    def _test(self, window: ResidualWindow) -> str:
        """Test the window for the faults that are armed."""
        arming, first = self._arming, window is self._windows[0]
        lately = window.time - window.long
        saturated, lost = np.array(arming.last_saturated) > lately, arming.last_off_track > lately
        spiked = arming.last_error_spike > window.time - 2 * window.push
        slip = first and self._slips and (lost or spiked)
        # A command that cancels a load seems to do nothing. That is no fault in a loop that tracks,
        # nor in one that never did and has input to spare. Where several win, the first is named.
        armed = {
            Fault.STILL: lost or arming.last_unsaturated < lately,
            Fault.REVERSED: lost,
            Fault.UNRESPONSIVE: lost and (arming.has_tracked or saturated.any()),
            Fault.FORCED: lost and arming.has_tracked,
        }
        residual = self._residual(window, saturated) if slip or any(armed.values()) else None
        # No fault can win by more than the model's whole misfit.
        if not residual or residual.r @ residual.r < 2 * residual.threshold:
            return ""
        self._deferred = residual if slip else self._deferred
        return self._diagnose(residual, filter(armed.get, armed))

    def _diagnose(self, residual: ParityResidual, faults: Iterable[Fault]) -> str:
        for fault in faults:
            for i, ratio in FAULTS[fault](residual):
                if ratio > residual.threshold:
                    return self._worded(fault, i)
        return ""

    def _worded(self, fault: Fault, i: int) -> str:
        """Return the message for a fault of judged reading `i`, or of input `i`."""
        of_reading = fault in (Fault.STILL, Fault.SLIPPING)
        entries = self._windows[0].model.judged if of_reading else self._model.driven
        return fault.value.format(
            self._sensors.names[entries[i]] if i < len(entries) else "the plant"
        )

    def _note_bounds(self) -> None:
        """Keep the widest bounds so far as the scale of the inputs, which tight ones are not."""
        ends = np.abs([self._supervisor.limits.u_min, self._supervisor.limits.u_max])
        self._bound = np.maximum(self._bound, np.where(ends < math.inf, ends, 0).max(axis=0))

    def _residual(
        self, window: ResidualWindow, saturated: Array, since: float = -math.inf
    ) -> ParityResidual | None:
        """Return the window's residual from a time on, if it has one."""
        samples, known = window.since(since), self._uncertainty
        if samples is None or known is None:
            return None
        self._note_bounds()
        known = replace(known, noise=np.maximum(known.noise, self._sensors.steps() / math.sqrt(12)))
        least = threshold(known.false_alarms, sum(1 / other.stride for other in self._windows))
        return ParityResidual(window, samples, known, self._bound, saturated, least)

    def _stalled(self) -> str:
        if self._uncertainty is None or not self._u.any():
            self._stall = None
            return ""
        self._stall = self._stall or StallCheck(self._sensors, self._uncertainty.noise, self._model)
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
