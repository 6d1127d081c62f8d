"""From messages about the state to timed readings that can be believed."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mpr_ros.errors import InputError
from mpr_ros.loop.estimation.observer import Observer
from mpr_ros.loop.schedule import Schedule
from mpr_ros.loop.sensing.outliers import Entry, OutlierGate
from mpr_ros.loop.sensing.stamps import StampMapper
from mpr_ros.loop.sensing.velocities import VelocityCheck, has_velocity
from mpr_ros.loop.supervisor import Mode, Supervisor
from mpr_ros.model.angles import nearest_turn
from mpr_ros.model.functions import Numeric
from mpr_ros.model.model import Model
from mpr_ros.model.scaling import state_sizes
from mpr_ros.values import Array


def scaled_noise(model: Model, noise: Array, inputs: Array) -> Array:
    """Return `noise`, lowered to a thousandth of each state's reach where that is less.

    `inputs` are the sizes of the inputs.
    """
    size = np.zeros(len(noise))
    size[: model.states_read] = state_sizes(model.linear, inputs)[: model.states_read]
    return np.where(inputs.all() & (size > 0), np.minimum(noise, size / 1000), noise)


class Sensors:
    """Times, gates and unwraps each measurement, and hands it to the observer.

    Args:
        observer: What takes the readings.
        supervisor: What latches on a jump, or outside the envelope.
        schedule: What follows a discrete plant's steps.
        mapper: Makes the mapper for one sender's stamps.
        angles: For each joint, whether it is an angle that may wrap.
        noise: The standard deviation of each of the model's readings. With None, all are believed.

    Attributes:
        joints: How many leading entries of the state are joints' positions.
        names: What to call each reading.
        stamps: The mapper of the last sender.
        time: When the newest reading was taken, or −∞ if there is none.
        outliers: Messages that were held back.
        reading: The newest, with NaN for what no message of the last period has given.
    """

    def __init__(
        self,
        observer: Observer,
        supervisor: Supervisor,
        schedule: Schedule,
        mapper: Callable[[], StampMapper],
        angles: Any,
        noise: Array | None,
    ) -> None:
        self._observer, self._supervisor, self._schedule = observer, supervisor, schedule
        model = observer.model
        joints = [joint.name for joint in model.joints]
        self.names, self._readings = model.reading_names, Numeric(model.readings)
        others = len(self.names) - 2 * len(joints)
        scales = [joint.scale for joint in model.joints] * 2 + [1.0] * others
        self._angles, self.joints = np.flatnonzero(angles).tolist(), len(joints)
        self._every_joint = tuple(range(len(joints)))
        kinds = (
            [Entry.POSITION] * len(joints) + [Entry.SPEED] * len(joints) + [Entry.OTHER] * others
        )
        self._gates = [
            OutlierGate(
                kinds[i],
                sigma,
                model.dt,
                i in self._angles,
                partial(self._reach, i),
                scales[i],
            )
            for i, sigma in enumerate([] if noise is None else noise.tolist())
        ]
        self._velocities = {
            i: VelocityCheck(model.dt, i in self._angles)
            for i in range(0 if noise is None else len(joints))
            if has_velocity(model, i, len(joints) + i)
        }
        # A joint without a motor may have no encoder either, and is awaited only once it is seen.
        self._heard = dict.fromkeys(() if noise is None else model.driven, -math.inf)
        self._mapper, self.outliers = mapper, 0
        self.reset()

    def reset(self) -> None:
        """Forget all times."""
        self.stamps = self._mapper()
        self._senders: dict[tuple[int, ...], tuple[StampMapper, bytes]] = {}
        self._lose_state()

    def adopt(self, new: Sensors) -> None:
        """Take on the observer and the noise of idle sensors, which may have another model."""
        new._observer.inherit(self._observer)
        self._observer, self._readings = new._observer, new._readings
        for gate, retuned in zip(self._gates, new._gates, strict=True):
            gate.noise = retuned.noise

    def turn(self, offset: Array) -> None:
        """Count the angles with whole turns added. The envelope stays where it is on the rig."""
        self._observer.turn(offset)
        self.reading: Array = self.reading + np.pad(offset, (0, len(self.names) - len(offset)))
        self._supervisor.turned = self._supervisor.turned + offset

    def _lose_state(self) -> None:
        self._observer.restart()
        self.time, self._heard = -math.inf, dict.fromkeys(self._heard, -math.inf)
        self.reading = np.full(len(self.names), math.nan)
        self._taken = np.full(len(self.names), -math.inf)
        for gate in self._gates:
            gate.restart()

    @property
    def observed(self) -> float:
        """When the newest reading was taken, or for a discrete plant the start of that step."""
        return self._observer.time

    def age(self, now: float) -> float:
        """Return the seconds since the reading of the joint that has been silent longest."""
        return now - min(self._heard.values(), default=self.time)

    def silent(self, now: float) -> list[str]:
        """Return the joints whose readings are stale."""
        oldest = now - self._supervisor.limits.state_timeout
        return [self.names[i] for i, time in self._heard.items() if time < oldest]

    def state(self) -> Array:
        """Return the last reading, and the estimate for what it lacked."""
        x = self._observer.x
        read = self.reading[: len(x)] if self._observer.model.states_read else x
        return np.where(np.isnan(read), x, read)

    def still(self) -> float:
        """Return the seconds for which no reading has changed, or zero if they are not checked."""
        return min((gate.still for gate in self._gates), default=0.0)

    def steps(self) -> Array:
        """Return the resolution that each reading has shown, or zero."""
        return np.array([gate.step for gate in self._gates])

    def take(self, measured: Array, stamp: float, now: float) -> None:
        """Take in the model's readings, with NaN for those that were not measured.

        Raises:
            InputError: It was not used.
        """
        observer, schedule, values = self._observer, self._schedule, measured.tolist()
        joints = self._joints_in(values) if math.isnan(sum(values)) else self._every_joint
        # Messages about different joints may come from different drivers, each with its clock.
        self.stamps, before = self._senders.get(joints) or (self._mapper(), b"")
        data = measured.tobytes()
        time = self.stamps.time(stamp, now, data == before)
        if time is None:
            raise InputError("its stamp was repeated or out of order")
        self._senders[joints] = self.stamps, data
        self._replace_false_velocities(values, time)
        self._reject_outliers(values, time)
        if time - self.time > self._supervisor.limits.state_timeout:
            observer.restart()
        if self._angles:
            self._unwrap(values)
        if schedule.discrete:
            schedule.saw_state(time, data != before)
        self._keep(measured := np.array(values), time)
        for i in joints:
            if time >= self._heard.get(i, time):
                self._heard[i] = time
        self._supervisor.watch(values[: observer.model.states_read])
        self._latch_jumps()
        observer.update(measured, schedule.snap(time), time)
        if observer.time == -math.inf:
            self._lose_state()
            raise InputError("the estimate overflowed")

    def _joints_in(self, values: list[float]) -> tuple[int, ...]:
        """Return the joints whose positions a partial reading gives, if it is of any use."""
        if self._observer.needs_whole_state:
            lacking = "a velocity or a joint" if self.joints else "an entry"
            raise InputError(f"it lacks {lacking}; set estimator.enabled to do without")
        if all(map(math.isnan, values)):
            raise InputError("all its entries were NaN")
        return tuple(i for i in self._every_joint if not math.isnan(values[i]))

    def _keep(self, measured: Array, time: float) -> None:
        """Note the newest reading, beside what other senders have given within a period."""
        if len(self._senders) > 1:
            self._taken[~np.isnan(measured)] = time
            held = np.isnan(measured) & (self._taken > time - self._observer.model.dt)
            measured = np.where(held, self.reading, measured)
        self.reading, self.time = measured, max(time, self.time)

    @property
    def false_velocities(self) -> list[str]:
        """The joints whose reported velocities are not used."""
        return [self.names[i] for i, check in self._velocities.items() if check.failed]

    def _replace_false_velocities(self, values: list[float], time: float) -> None:
        """Leave them to the estimator, or else take differences."""
        for i, check in self._velocities.items():
            j, known = self.joints + i, check.failed
            if math.isnan(values[i] + values[j]):
                continue
            if time - self._gates[i].time > self._supervisor.limits.state_timeout:
                check.restart()
            check.take(time, values[i], values[j], (self._gates[i].noise, self._gates[j].noise))
            if not check.failed:
                continue
            values[j] = check.difference if self._observer.needs_whole_state else math.nan
            if not known:
                # What was learnt from them is wrong too.
                self._observer.forget_disturbance()
                logging.getLogger("mpr_ros").warning(
                    "The velocity that is reported for %s is not the rate of its position, so only "
                    "the position is used from now on. Check the driver's velocity, its unit and "
                    "its sign.", self.names[i],
                )  # fmt: skip

    def _reject_outliers(self, values: list[float], time: float) -> None:
        held, timeout = None, self._supervisor.limits.state_timeout
        for i, gate in enumerate(self._gates):
            if math.isnan(values[i]):
                continue
            if time - gate.time > timeout:
                gate.restart()
            if not gate.passes(values[i], time) and held is None:
                held = i
        if held is not None:
            self.outliers += 1
            raise InputError(f"{self.names[held]} leapt to {values[held]:.4g}, an outlier")

    def _reach(self, i: int, seconds: float) -> float:
        """Return how far the model could move entry `i` in `seconds`, with room to spare."""
        observer, x, dt = self._observer, self._observer.x, self._observer.model.dt
        part, w = min(seconds, dt), observer.signal(self.time)
        inputs = [0.0, *np.diag(self._supervisor.input_sizes())]
        free, *pushed = (self._readings(observer.flow(x, u, w, part), u, w)[i] for u in inputs)
        driven, steps = sum(abs(value - free) for value in pushed), max(seconds / dt, 1.0)
        return float(2 * abs(free - self._readings(x, 0.0, w)[i]) * steps + 3 * driven * steps**2)

    def _latch_jumps(self) -> None:
        for gate in self._gates:
            if gate.jump:
                name, jump, gate.jump = self.names[self._gates.index(gate)], gate.jump, 0.0
                self._observer.restart()
                self._supervisor.latch(
                    f"{name} jumped by {jump:.3g} and stayed there. The sensor may have slipped, "
                    "lost counts or been zeroed; an angle that wraps needs joints.wrap"
                )

    def _unwrap(self, values: list[float]) -> None:
        """Follow angles across their wrap, and start each run in the turn nearest to rest."""
        observer = self._observer
        following = observer.time > -math.inf
        regulating = following and self._supervisor.mode is Mode.REGULATING
        if not regulating:
            self._supervisor.turned = np.zeros(observer.model.nx)
        near = observer.x if regulating else observer.model.guess[0]
        for i in self._angles:
            values[i] = angle = nearest_turn(values[i], near.item(i))
            if following and abs(angle - observer.x.item(i)) > math.pi:
                observer.restart()
