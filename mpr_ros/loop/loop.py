"""The whole controller without ROS: timed measurements in, safe commands out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mpr_ros.errors import InputError
from mpr_ros.loop.commands import CommandLog
from mpr_ros.loop.estimation.estimator import Estimator
from mpr_ros.loop.estimation.observer import Observer
from mpr_ros.loop.estimation.tuning import Tuning
from mpr_ros.loop.estimation.unknowns import Unknowns
from mpr_ros.loop.faults.monitor import Monitor
from mpr_ros.loop.faults.uncertainty import Uncertainty
from mpr_ros.loop.laws.bumpless import BumplessTransfer
from mpr_ros.loop.laws.control_law import ControlLaw, Feedback, OpenLoop, Situation
from mpr_ros.loop.laws.excitation import Excitation
from mpr_ros.loop.laws.friction import DryFriction
from mpr_ros.loop.laws.swing_up import SwingUp
from mpr_ros.loop.schedule import Schedule, clock_jump
from mpr_ros.loop.sensing.sensors import Sensors, scaled_noise
from mpr_ros.loop.sensing.stamps import StampMapper
from mpr_ros.loop.signals.estimated import estimated_signal
from mpr_ros.loop.signals.reference import Reference
from mpr_ros.loop.signals.source import SignalSource
from mpr_ros.loop.supervisor import Limits, Mode, Supervisor
from mpr_ros.model.model import Model
from mpr_ros.regulator.polynomial_law import PolynomialLaw
from mpr_ros.regulator.regulator import Regulator
from mpr_ros.regulator.step import Step
from mpr_ros.values import Array

_RESEND_TIME = 4.0
"""Seconds by which a reliable message can be late because the middleware had to send it again."""


@dataclass
class Counts:
    """What has happened since the start."""

    steps: int = 0
    failed_solves: int = 0
    dropped_messages: int = 0
    last_drop: str = ""


class ControlLoop:
    """Estimates, compensates delay, solves and supervises. All times are seconds on one clock.

    Args:
        model: The plant, with any estimated constants at the end of w.
        law: What computes the input.
        limits: For the supervisor.
        source: Gives the exosystem's state, unless that is estimated.
        delay: From sending a command to its taking effect.
        estimation: What the estimator looks for, and how. Without it, all x must be measured.
        angles: For each leading entry of the state, whether it is an angle that may wrap.
        clock_tolerance: The lag up to which a sender's stamps are believed.
        simulated: Whether the clock is a simulator's.
        friction: The dry friction to feed forward, for each input.
        uncertainty: That of a sound rig. With it, readings are checked for plausibility.
        swing_up: What steers instead of a regulator that is stuck in a local optimum.

    Attributes:
        control_law: The law, as the loop uses it.
        step: The last result of the law, if any.
    """

    def __init__(
        self,
        model: Model,
        law: Regulator | PolynomialLaw | Excitation,
        limits: Limits,
        source: SignalSource,
        *,
        delay: float = 0.0,
        estimation: tuple[Unknowns, Tuning] | None = None,
        angles: Any = (),
        clock_tolerance: float = 0.02,
        simulated: bool = False,
        friction: Array | None = None,
        uncertainty: Uncertainty | None = None,
        swing_up: SwingUp | None = None,
    ) -> None:
        self.model, self.delay = model, delay
        self.supervisor, self.schedule = Supervisor(limits), Schedule(model)
        self._signal_stamps = StampMapper(max(clock_tolerance, _RESEND_TIME), simulated, model.dt)
        self._log = CommandLog(model, memory=limits.state_timeout + delay + model.dt)
        self.control_law: ControlLaw
        if isinstance(law, Excitation):
            self.control_law = OpenLoop(law)
        else:
            self.control_law = Feedback(law, limits, source.previewed)
        if estimation:
            horizon, compiled = self.control_law.horizon, self.control_law.compiled
            estimator = Estimator(*estimation, self._log, source.at, horizon, compiled)
            self.observer: Observer = estimator
            self.signal = estimated_signal(source, estimator)
        else:
            self.observer, self.signal = Observer(model, self._log, source.at, model.nw), source
        self.friction: DryFriction | None = None
        if not isinstance(law, Excitation):
            if friction is not None and friction.any():
                self.friction = DryFriction(
                    friction, model.driven, law.terminal, law.horizon, self.signal
                )
            if uncertainty:
                lowered = scaled_noise(model, uncertainty.noise, self.supervisor.input_sizes())
                uncertainty = replace(uncertainty, noise=lowered)
        noise = uncertainty.noise if uncertainty else None
        mapper = partial(StampMapper, clock_tolerance, simulated, model.dt)
        self.sensors = Sensors(self.observer, self.supervisor, self.schedule, mapper, angles, noise)
        tracked = self.signal if self.control_law.closed else None
        # The check allows for disturbances itself, since estimated ones would take up a fault.
        plant = estimation[0].parametric if estimation else model
        self.monitor = Monitor(self.sensors, self.supervisor, plant, tracked, uncertainty)
        self._transfer: BumplessTransfer | None = None
        self.swing_up = swing_up
        self.counts = Counts()
        self.step: Step | None = None
        self._now: float | None = None
        self._began = 0.0

    def drop(self, reason: str) -> None:
        """Count a message that was of no use."""
        self.counts.dropped_messages += 1
        self.counts.last_drop = reason

    def _notice(self, now: float) -> None:
        """Start afresh if the clock has jumped."""
        before, self._now = self._now, now
        if before is not None and (jump := clock_jump(before, now, self.model.dt)):
            self.signal.jump(jump)
            self._began += jump
            self._log.forget_times()
            self.monitor.forget_times()
            if self.swing_up:
                self.swing_up.reset()
            self.observer.forget_disturbance()
            for part in (self.sensors, self._signal_stamps, self.schedule):
                part.reset()

    def on_state(self, measured: Array, stamp: float, now: float) -> bool:
        """Take in the readings, with NaN for those not measured. Return whether it was used."""
        self._notice(now)
        try:
            self.sensors.take(measured, stamp, now)
        except InputError as error:
            self.drop(f"state: {error}")
            return False
        return True

    def on_exosignal(self, w: Any, stamp: float, now: float) -> None:
        """Take in the exosystem's state. `stamp` is when it was sent, or zero if unknown."""
        self._notice(now)
        try:
            w = self.signal.read(w)
        except InputError as error:
            self.drop(str(error))
            return
        if w is None:
            return
        # In simulated time a state can be ahead of our copy of the clock, and then so is this.
        time = self._signal_stamps.time(stamp, max(now, self.sensors.time))
        if time is not None:
            self.signal.update(w, self.schedule.snap(time) if self.signal.estimated else time)

    def on_reference(self, reference: Reference, start: float | None, now: float) -> str:
        """Follow `reference`, whose time zero is `start`, or as soon as possible with None.

        Returns:
            A warning, or an empty string.

        Raises:
            InputError: The loop follows an exosystem, or the reference does not fit or has ended.
        """
        self._notice(now)
        return self.signal.replace(reference, now, start)

    def set_bounds(self, u_min: Array, u_max: Array) -> None:
        """Change the input bounds from the next step on."""
        self.supervisor.limits.u_min, self.supervisor.limits.u_max = u_min, u_max

    @property
    def in_transfer(self) -> bool:
        """Whether a law that has been replaced still has a say."""
        return self._transfer is not None and self.supervisor.mode is Mode.REGULATING

    def take_over(self, new: ControlLoop, now: float, seconds: float) -> None:
        """Adopt the model, law and estimator of an idle loop, fading to its input over `seconds`.

        It must have the same sizes, period and kind of signal. The limits, the mode, the counts
        and all that is known of the state and the signal stay.
        """
        self._notice(now)
        new.signal.inherit(self.signal, now, seconds)
        new._log.inherit(self._log)
        new.monitor.inherit(self.monitor)
        self.sensors.adopt(new.sensors)
        fading = self.supervisor.mode is Mode.REGULATING and seconds > 0
        steps = seconds / new.model.dt
        self._transfer = BumplessTransfer(self.control_law, steps) if fading else None
        self.control_law = new.control_law
        self.model, self.signal, self._log = new.model, new.signal, new._log
        self.observer, self.monitor, self.friction = new.observer, new.monitor, new.friction
        if new.swing_up:
            new.swing_up.inherit(self.swing_up)
        self.swing_up = new.swing_up

    def check(self, now: float) -> bool:
        """Update the mode without stepping, and return whether the loop may regulate."""
        self._notice(now)
        before = self.supervisor.mode
        has_signal = self.signal.known or not self.control_law.closed
        if not self.supervisor.permits(self.sensors.age(now), has_signal):
            self.step = None
            return False
        if before is not Mode.REGULATING:
            self._resume(now, afresh=before is Mode.WAITING)
        return True

    def _resume(self, now: float, afresh: bool) -> None:
        if afresh:
            # What was learnt while someone held the rig, or another program drove it, is wrong.
            self.observer.forget_all_but_state()
            self._began = now
        self._reset_law()
        self.monitor.restart(afresh)
        if self.swing_up:
            self.swing_up.reset()
        self.signal.begin(self.observer.x, now)

    def _reset_law(self) -> None:
        """Start the law cold. There is then nothing to fade from."""
        self.control_law.reset()
        self._transfer = None

    def warnings(self) -> list[str]:
        """Return a sentence for each reason to doubt the estimates, or the design for them."""
        caution = self.control_law.caution(self.step) if self.step else ""
        found = self.observer.warnings() + [caution] * bool(caution)
        # No test can tell this from a perfect rejection, so it does not latch.
        if self.sensors.still() > self.observer.rejected_period():
            found.append(
                "No reading has changed for a whole period of the signal that is being rejected. "
                "The sensor may be frozen."
            )
        return found

    def tick(self, now: float, test_later: bool = False) -> Array | None:
        """Take one step. Return the command to send, if any; then call `sent`.

        With `test_later` the command does not wait for the test for faults. Call `monitor.test`
        once it is sent, and send zero if that latches.
        """
        if not self.check(now):
            return self.supervisor.idle_command()
        effect = self.schedule.snap(now) + self.delay
        self.schedule.stepped(now, resumed=self.step is None)
        self.supervisor.watch(self.observer.x.tolist())
        self.monitor.observe()
        if not test_later:
            self.monitor.test()
        self.counts.steps += 1
        swing_up = self.swing_up
        planned = swing_up and swing_up.steer(effect, self.observer, self.supervisor, self._turn)
        u, solved = self._follow_plan(planned) if planned else self._regulate(now, effect)
        self.counts.failed_solves += not solved
        return self.supervisor.command(now, self.monitor.restrain(u), solved)

    def _follow_plan(self, step: Step) -> tuple[Array, bool]:
        """Take the swing-up's step in place of the law's."""
        self.step = step
        self._reset_law()
        if self.friction:
            self.friction.expected = np.zeros(self.model.nu)
        return step.u, True

    def _regulate(self, now: float, effect: float) -> tuple[Array, bool]:
        """Return the law's input for the time `effect`, and whether it is sound."""
        observer, signal, supervisor = self.observer, self.signal, self.supervisor
        known = self.friction.ahead(effect) if self.friction else None
        situation = Situation(
            effect, now - self._began, observer, signal, supervisor.limits, supervisor.last, known
        )
        u, solved, step = self.control_law.steer(situation)
        if self._transfer:
            u = self._transfer.blend(u, situation)
            if self._transfer.done:
                self._transfer = None
        self.step = step or self.step
        if self.swing_up and step:
            self.swing_up.consider(step, effect, observer, signal, supervisor)
        return u, solved

    def _turn(self, offset: Array) -> None:
        self.sensors.turn(offset)
        self.monitor.restart(afresh=False)

    def sent(self, u: Array, now: float) -> None:
        """Note that `u` went out at `now`."""
        effect = self.schedule.snap(now) + self.delay
        self.monitor.sent(effect, u)
        if self.friction and self.supervisor.mode is Mode.REGULATING:
            u = u + self.friction.expected
        elif not self.control_law.closed and self.sensors.joints:
            # A rig is excited before its size is known. Through the model of a smaller one, its
            # torque would take the estimated speed out of the envelope.
            u = np.zeros_like(u)
        self._log.record(effect, u)

    def prepare(self) -> None:
        """Do, after a step, work that the next state would otherwise wait for."""
        self.observer.prepare(effect := self._log.newest)
        if self.supervisor.mode is Mode.REGULATING:
            # An exosystem takes its whole steps when it is first asked.
            self.signal.at(effect + self.model.dt)
