"""Latching when the readings stop answering the commands.

A loop that tracks as usual is left alone, however wrong its model is. Once an arming condition
holds, the parity residual of its last moments is tested, and a fault hypothesis that explains it
far better than any sound one stops the loop.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from mpr_ros.limits import slowness
from mpr_ros.loop.commands import CommandLog
from mpr_ros.loop.faults.arming import ArmingConditions
from mpr_ros.loop.faults.direction import DirectionTrial
from mpr_ros.loop.faults.hypotheses import FAULTS, Fault
from mpr_ros.loop.faults.likelihood_ratio import threshold
from mpr_ros.loop.faults.parity import Allowance, ParityResidual
from mpr_ros.loop.faults.uncertainty import Uncertainty
from mpr_ros.loop.faults.window import Linearised, ResidualWindow
from mpr_ros.loop.sensing.sensors import Sensors
from mpr_ros.loop.supervisor import Limits
from mpr_ros.model.model import Model
from mpr_ros.values import Array

_PUSH = 0.3
"""Seconds for which a sound rig may be pushed, and so seem to ignore its command."""
_SPAN = 1.0
"""Seconds in a window. It holds the time before a fault too, which shows how wrong the model is."""
_PERIODS, _ROWS = 30, 100
"""A window has at least so many periods, and is thinned to about so many rows of residual."""


class Plausibility:
    """Watches a closed loop for readings that no longer answer its commands.

    Args:
        model: The plant.
        sensors: The source of readings.
        arming: What tells when a test is worth running.
        limits: The supervisor's.
        uncertainty: That of a sound rig.

    Attributes:
        log: Where the commands must be recorded.
    """

    def __init__(
        self,
        model: Model,
        sensors: Sensors,
        arming: ArmingConditions,
        limits: Limits,
        uncertainty: Uncertainty,
    ) -> None:
        self._model, self._sensors, self._arming, self._limits = model, sensors, arming, limits
        self._uncertainty, self._bound, dt = uncertainty, np.zeros(model.nu), model.dt
        self._note_bounds()
        self._trial = DirectionTrial(model.nu, dt if model.joints else math.inf)
        # Only in a fast loop on joints does a slip differ enough from a push.
        self._slips = self._trial.open
        self._estimated = np.flatnonzero(uncertainty.signal[: model.nw]).tolist()
        linearised = Linearised(model, self._estimated)
        self._judged = linearised.judged
        rows = max(len(self._judged), len(model.joints) or model.nx)
        span, most = max(_SPAN, _PERIODS * dt), _ROWS // min(max(rows, 2), 6)
        self._push_share = _PUSH * slowness(dt) / span
        # A slow plant needs longer windows too, in which it moves enough to be judged.
        spans = [span * 4**k for k in range(4) if k == 0 or span * 4**k * linearised.rate < 10]
        self._windows = [ResidualWindow(linearised, span, dt, most) for span in spans]
        tests = sum(1 / window.stride for window in self._windows)
        self._threshold = threshold(uncertainty.false_alarms, tests)
        self.log = CommandLog(model, 2 * spans[-1])

    def inherit(self, old: Plausibility) -> None:
        """Carry on from the check of another model of the same rig."""
        self._sensors, self._limits, self._trial = old._sensors, old._limits, old._trial
        self._bound = old._bound
        self.log.inherit(old.log)
        for window, other in zip(self._windows, old._windows, strict=False):
            window.inherit(other)

    def restart(self, afresh: bool) -> None:
        """Forget the windows, as when regulation resumes."""
        self._trial.restart(afresh)
        for window in self._windows:
            window.clear()

    def restrain(self, u: Array) -> Array:
        """Return `u`, held back while the direction in which it acts is not known."""
        return self._trial.restrain(u, self._limits) if self._trial.open else u

    def fault(self, time: float, state: Array) -> str:
        """Take in (x, w) at `time`, and return the fault that the readings then show, if any."""
        for window in self._windows:
            if window.add(time, state, self._sensors.reading, self.log) and (
                found := self._test(window)
            ):
                fault, i = found
                names, driven = self._sensors.names, self._model.driven
                if fault in (Fault.STILL, Fault.SLIPPING):
                    return fault.value.format(names[self._judged[i]])
                return fault.value.format(names[driven[i]] if i < len(driven) else "the plant")
        return ""

    def _test(self, window: ResidualWindow) -> tuple[Fault, int] | None:
        """Return the first armed fault that wins its contest, with its reading or its input."""
        trial, arming, push = self._trial, self._arming, self._push_share * window.span
        first, lately = window is self._windows[0], window.time - 4 * push / 3
        if first and trial.open and trial.informative:
            backwards = trial.reversed(window.time, partial(self._residual, window))
            if backwards is not None:
                return Fault.REVERSED, backwards
        saturated, off_track = (
            np.array(arming.last_saturated) > lately,
            arming.last_off_track > lately,
        )
        # A command that cancels a load seems to do nothing. That is no fault in a loop that tracks,
        # nor in one that never did and has input to spare.
        armed = {
            Fault.STILL: off_track or arming.last_unsaturated < lately,
            Fault.REVERSED: off_track,
            Fault.UNRESPONSIVE: off_track and (arming.has_tracked or saturated.any()),
            Fault.FORCED: off_track and arming.has_tracked,
            Fault.SLIPPING: first
            and self._slips
            and (off_track or arming.last_error_spike > window.time - 2 * push),
        }
        if not any(armed.values()) or window.seconds <= push:
            return None
        residual = self._residual(window, -math.inf, saturated)
        for fault, contests in FAULTS.items():
            for i, contest in contests(residual, push) if residual and armed[fault] else ():
                if contest.ratio(self._threshold) > self._threshold:
                    return fault, i
        return None

    def _note_bounds(self) -> None:
        """Keep the widest bounds so far as the scale of the inputs, which tight ones are not."""
        ends = np.abs([self._limits.u_min, self._limits.u_max])
        self._bound = np.maximum(self._bound, np.where(ends < math.inf, ends, 0).max(axis=0))

    def _residual(
        self, window: ResidualWindow, since: float, saturated: Array | bool
    ) -> ParityResidual | None:
        """Return the residual from `since` on, or None if it is too short or has overflowed."""
        samples, known = window.since(since), self._uncertainty
        if (
            len(samples.time) < 3
            or np.isnan(samples.y).all()
            or not np.isfinite(samples.F.sum() + samples.defect.sum() + samples.C.sum())
        ):
            return None
        self._note_bounds()
        allowed = Allowance(
            noise=np.maximum(known.noise, self._sensors.steps() / math.sqrt(12))[self._judged],
            friction=known.friction,
            signal=known.signal[self._estimated],
            bound=self._bound,
            saturated=(self._bound > 0) & saturated,
            identified=known.identified,
            quantile=math.sqrt(2 * self._threshold),
        )
        return ParityResidual(self._model, samples, allowed)
