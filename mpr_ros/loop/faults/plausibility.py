"""Latching when the readings stop answering the commands.

A loop that tracks as usual is left alone, however wrong its model is. Once an arming condition
holds, the parity residual of its last moments is tested, and a fault hypothesis that keeps
explaining it better than the model stops the loop.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpr_ros.loop.commands import CommandLog
from mpr_ros.loop.faults.arming import ArmingConditions
from mpr_ros.loop.faults.direction import DirectionTrial
from mpr_ros.loop.faults.likelihood_ratio import (
    Allowance,
    Diagnosis,
    Fault,
    forced,
    likelihood_ratio_test,
)
from mpr_ros.loop.faults.parity import ParityResidual, response
from mpr_ros.loop.faults.slip import slipping
from mpr_ros.loop.faults.window import ResidualWindow
from mpr_ros.loop.sensing.sensors import Sensors
from mpr_ros.loop.supervisor import Limits
from mpr_ros.model.model import Model
from mpr_ros.values import Array

_WINDOW = 0.4
"""Seconds. It outlasts a brief push, during which the plant does seem to ignore its command."""
_SLIP_WINDOW = 1.2
"""Seconds. It holds the time before a slip too, which shows how wrong the model usually is."""
_TESTS, _AGREEING, _SLIP_AGREEING = 16, 3, 5
"""Tests in the length of a window, and how many in a row must find a fault, or a slip."""
_LOAD = 0.25
"""The part of a bound that friction or a load may take, unknown to the model."""
_FORCE, _FORCED_AGREEING = 0.6, 4
"""The part of a bound that ends tracking for good, and for how many quarters of a window."""


@dataclass
class _Detector:
    """A test on a window's residual, which runs every `pause` seconds while it is armed.

    It confirms a fault that it has found `agreeing` times in a row.
    """

    window: ResidualWindow
    armed: Callable[[ResidualWindow], bool]
    test: Callable[[ParityResidual], Diagnosis]
    pause: float
    agreeing: int = _AGREEING
    tested: float = -math.inf
    found: int = 0


class Plausibility:
    """Watches a closed loop for readings that no longer answer its commands.

    Args:
        model: The plant.
        sensors: The source of readings. If it has joints, only their positions are judged.
        arming: What tells when a test is worth running.
        limits: The supervisor's.
        noise: The standard deviation of each state's reading.
        friction: The known dry friction of each input.

    Attributes:
        log: Where the commands must be recorded.
        stride: The seconds between the states that it needs.
    """

    def __init__(
        self,
        model: Model,
        sensors: Sensors,
        arming: ArmingConditions,
        limits: Limits,
        noise: Array,
        friction: Array,
    ) -> None:
        self._sensors, self._arming, self._limits = sensors, arming, limits
        self._model = model
        joints, dt = sensors.joints, model.dt
        self._noise, self._friction = noise[: joints or model.nx], friction
        self._bound = np.zeros(model.nu)
        self._note_bounds()
        self._trial = DirectionTrial(model.nu, model.driven, dt if joints else math.inf)

        step, poles = response(model, joints), np.linalg.eigvals(model.linear.F).astype(complex)
        rate = float(np.abs(np.log(poles + 1e-12)).max()) / dt + 1e-12
        longest = 1 if model.rates is None else max(int(0.5 * model.substeps / (rate * dt)), 1)

        def window(span: float) -> ResidualWindow:
            stride = dt * min(max(round(span / 50 / dt), 1), longest)
            count = min(round(span / stride), 1000)
            return ResidualWindow(model, step, len(self._noise), stride, count)

        self._windows = [first := window(max(_WINDOW, 7 * dt))]
        # A slow plant needs a longer window, in which it moves enough to be judged.
        for span in (first.span * 4**k for k in (1, 2, 3)):
            if span * rate < 4 and span < 128 * longest * dt:
                self._windows.append(window(span))
        pause = _WINDOW / _TESTS
        self._detectors = [
            _Detector(first, self._direction_unknown, self._test_direction, pause, agreeing=1),
            *(
                _Detector(w, self._off_track_or_saturated, self._test_hypotheses, w.span / _TESTS)
                for w in self._windows
            ),
            _Detector(
                first, self._lost_track, self._test_forcing, first.span / 4, _FORCED_AGREEING
            ),
        ]
        # Only in a fast loop on joints does a slip differ enough from a push.
        if self._trial.open and 128 * longest * dt > _SLIP_WINDOW:
            self._windows.append(longer := window(_SLIP_WINDOW))
            self._detectors.append(
                _Detector(longer, self._error_spiked, self._test_slip, pause, _SLIP_AGREEING)
            )
        self.stride = first.stride
        self.log = CommandLog(model, 2 * max(window.span for window in self._windows))

    def inherit(self, old: Plausibility) -> None:
        """Carry on from the check of another model of the same rig."""
        self._sensors, self._limits, self._trial = old._sensors, old._limits, old._trial
        self._bound = old._bound
        self.log.inherit(old.log)
        for window in self._windows:
            window.inherit(min(old._windows, key=lambda other: abs(other.span - window.span)))

    def restart(self, afresh: bool) -> None:
        """Forget the windows, as when regulation resumes."""
        self._trial.restart(afresh)
        for detector in self._detectors:
            detector.window.clear()
            detector.tested, detector.found = -math.inf, 0

    def restrain(self, u: Array) -> Array:
        """Return `u`, held back while the direction in which it acts is not known."""
        return self._trial.restrain(u, self._limits) if self._trial.open else u

    def fault(self, time: float, x: Array, w: Array) -> str:
        """Take in the state at `time`, and return the fault that it confirms, if any."""
        for window in self._windows:
            window.add(time, x, w)
        for detector in self._detectors:
            window = detector.window
            if not detector.armed(window):
                detector.found = 0
                continue
            urgent = detector.agreeing == 1 and self._trial.urgent
            if window.time - detector.tested <= (0 if urgent else detector.pause):
                continue
            detector.tested, residual = window.time, window.residual(self.log, self._noise)
            diagnosis = detector.test(residual) if residual else None
            detector.found = detector.found + 1 if diagnosis else 0
            if diagnosis and detector.found >= detector.agreeing:
                fault, i = diagnosis
                return fault.value.format(self._name(fault, i))
        return ""

    def _name(self, fault: Fault, i: int) -> str:
        names, driven = self._sensors.names, self._model.driven
        if fault in (Fault.STILL, Fault.SLIPPING):
            return names[i]
        return names[driven[i]] if i < len(driven) else "the plant"

    def _note_bounds(self) -> None:
        """Keep the widest bounds so far as the scale of the inputs, which tight ones are not."""
        ends = np.abs([self._limits.u_min, self._limits.u_max])
        self._bound = np.maximum(self._bound, np.where(ends < math.inf, ends, 0).max(axis=0))

    def _resolution(self) -> Array:
        return np.maximum(2 * self._noise, self._sensors.steps()[: len(self._noise)])

    def _off_track_or_saturated(self, window: ResidualWindow) -> bool:
        start = window.time - window.span
        return window.full and (
            self._arming.last_off_track > start or self._arming.last_unsaturated < start
        )

    def _test_hypotheses(self, residual: ParityResidual) -> Diagnosis:
        self._note_bounds()
        arming, start = self._arming, residual.times[0]
        least = np.maximum(self._resolution(), 0.01 * arming.error[: len(self._noise)])
        load = np.where(np.array(arming.last_saturated) > start, _LOAD * self._bound, math.inf)
        diagnosis = likelihood_ratio_test(
            residual,
            Allowance(self._resolution(), least, self._friction, load),
            self._model.driven,
        )
        if diagnosis is None or diagnosis[0] is Fault.STILL:
            return diagnosis
        # A command that cancels a load seems to do nothing. That is no fault in a loop that tracks,
        # nor in one that never did and has input to spare.
        spare = (
            diagnosis[0] is Fault.UNRESPONSIVE
            and not arming.has_tracked
            and load[diagnosis[1]] == math.inf
        )
        return diagnosis if arming.last_off_track > start and not spare else None

    def _lost_track(self, window: ResidualWindow) -> bool:
        arming = self._arming
        return (
            window.full
            and arming.has_tracked
            and arming.last_off_track > window.time - window.span / 4
        )

    def _test_forcing(self, residual: ParityResidual) -> Diagnosis:
        least = np.where(self._bound > 0, _FORCE * self._bound + self._friction, math.inf)
        j = forced(residual, least)
        return None if j is None else (Fault.FORCED, j)

    def _direction_unknown(self, window: ResidualWindow) -> bool:
        return self._trial.open and self._trial.informative

    def _test_direction(self, residual: ParityResidual) -> Diagnosis:
        least = self._resolution()
        allowed = Allowance(least, least, self._friction, _LOAD * self._bound)
        backwards = self._trial.reversed(residual, allowed)
        return None if backwards is None else (Fault.REVERSED, backwards)

    def _error_spiked(self, window: ResidualWindow) -> bool:
        return window.full and self._arming.last_error_spike > window.time - window.span / 2

    def _test_slip(self, residual: ParityResidual) -> Diagnosis:
        joint = slipping(residual, self._noise, self._model)
        return None if joint is None else (Fault.SLIPPING, joint)
