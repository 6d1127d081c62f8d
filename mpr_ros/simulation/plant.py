"""A simulated plant, with the imperfections of a rig as options."""

import math
import warnings
from collections import deque

import casadi as ca
import numpy as np
from scipy.integrate import odeint

from mpr_ros.model.functions import Numeric
from mpr_ros.model.mechanism.dynamics import mass_matrix
from mpr_ros.model.outputs import short_way_error
from mpr_ros.scenario.estimation import measured_entries
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.values import Array

_STICKING_SPEED = 0.005
"""Below about this many of a joint's scale a second, dry friction fades, to be integrable."""
_DIVERGED = 1e9


def _encoder_steps(scenario: Scenario) -> list[float]:
    """Return the size of each joint's count, or zero where its position is exact."""
    steps = scenario.per_joint("simulator.encoder_step")
    if counts := scenario["simulator.encoder_counts"]:
        gears = scenario.per_joint("joints.gear_ratio")
        sliding = [joint.prismatic for joint in scenario.model.joints]
        steps = np.where(
            steps > 0, steps, np.where(sliding, 1 / counts, math.tau / (counts * gears))
        )
    return steps.tolist()


class SimulatedPlant:
    """A scenario's plant, holding its last command.

    A continuous plant is integrated by LSODA to 1e-11, so it shares nothing with the controller's
    discretisation. A discrete plant jumps at the end of each period, by the command then in force.

    Attributes:
        time: Seconds since the start.
        x: The state.
        w: The exosystem's state.
        u: The input that acts now.
        h: The model's, with an angle that wraps counted the short way round.
        trace: What a continuous plant has passed through, if `detail` is set. For each stretch of
            constant input: the times, a row of x and w for each, and the input.
    """

    def __init__(self, scenario: Scenario, detail: int = 0) -> None:
        """`detail` is how many evenly spaced points of each period go into `trace`."""
        self.model = model = scenario.plant
        self.time, self._steps = 0.0, 0
        self.x, self.w = scenario.initial_state, scenario.initial_exosignal
        self.u = np.zeros(model.nu)
        self.trace: list[tuple[Array, Array, Array]] = []
        self._density, self._traced = detail / model.dt, 0
        self._pending: deque[tuple[float, Array]] = deque()
        self._delay, self._loss = scenario["simulator.delay"], scenario["simulator.message_loss"]
        self._random = np.random.default_rng(scenario["simulator.seed"])
        joints = len(model.joints)
        self._count = _encoder_steps(scenario)
        self._unread, self._unpublished = (~shown for shown in measured_entries(scenario))
        self._noise = scenario.per_reading("simulator.measurement_noise")
        self._readings = Numeric(model.readings)

        x, u, w = model.f.sx_in()
        f, a = model.rates or (model.f, model.a)
        acting = ca.DM(scenario.per_input("simulator.drive_gain")) * u
        friction, driven = ca.SX.zeros(joints), list(model.driven)
        for i in np.flatnonzero(scenario.dry_friction).tolist():
            sliding = ca.tanh(x[joints + i] / (_STICKING_SPEED * model.joints[i].scale))
            if i in driven:
                acting[driven.index(i)] -= scenario.dry_friction[i] * sliding
            else:
                friction[i] = scenario.dry_friction[i] * sliding
        rate = f(x, acting, w)
        if model.mechanism and not friction.is_zero():
            rate[joints:] -= ca.solve(mass_matrix(model.mechanism, x[:joints]), friction)
        both = ca.vertcat(rate, a(w))
        self._equations = Numeric(ca.Function("plant", [ca.vertcat(x, w), u], [both]))
        self.h = short_way_error(model, scenario.per_joint("joints.wrap"))
        self._h = Numeric(self.h)

    @property
    def diverged(self) -> bool:
        """Whether the state has run away, after which it no longer moves."""
        return not np.abs(self.x).max() < _DIVERGED

    def output(self) -> Array:
        """Return y."""
        return self._h(self.x, self.u, self.w)

    def lost(self) -> bool:
        """Decide whether one message is lost."""
        return self._loss > 0 and self._random.random() < self._loss

    def measure(self) -> Array:
        """Return the model's readings as the sensors give them, with NaN for what they do not."""
        measured = self._readings(self.x, self.u, self.w)
        if self._noise.any():
            measured += self._random.normal(0.0, self._noise)
        for i, count in enumerate(self._count):
            if count:
                measured[i] = count * np.round(measured[i] / count)
        measured[self._unread] = math.nan
        return measured

    def published(self, w: Array) -> Array:
        """Return `w` with NaN for the entries that are hidden."""
        return np.where(self._unpublished, math.nan, w)

    def command(self, u: Array) -> None:
        """Receive a command now. It acts after the delay, unless it is lost."""
        if not self.lost():
            self._pending.append((self.time + self._delay, u))
            self.advance(self.time)

    def advance(self, time: float) -> None:
        """Move on to `time`."""
        while self._pending and self._pending[0][0] <= time + 1e-12:
            start, u = self._pending.popleft()
            self._hold(start)
            self.u = u
        self._hold(time)

    def _hold(self, until: float) -> None:
        if self.model.rates is None:
            while (self._steps + 1 - 1e-6) * self.model.dt <= until:
                self._move_to(self._equations(np.concatenate([self.x, self.w]), self.u))
                self._steps += 1
        elif (seconds := until - self.time) > 1e-9 and not self.diverged:
            first, self._traced = self._traced, math.ceil(until * self._density - 1e-6)
            times = np.arange(first, self._traced) / self._density
            # LSODA cannot start towards a time that only rounding parts from zero.
            offsets = [t if t > 1e-9 * seconds else 0.0 for t in (times - self.time).tolist()]
            path = self._integrate(np.concatenate([self.x, self.w]), [0.0, *offsets, seconds])
            self._move_to(path[-1])
            if offsets:
                self.trace.append((times, path[1:-1], self.u))
        self.time = max(until, self.time)

    def _move_to(self, state: Array) -> None:
        self.x, self.w = state[: self.model.nx], state[self.model.nx :]

    def _integrate(self, state: Array, times: list[float]) -> Array:
        """Return a row of x and w for each of `times`, which are all NaN after a failure."""
        # LSODA asks some fifty times a step, and going straight to the buffers halves that time.
        (given, u), (rate,) = self._equations.inputs, self._equations.outputs
        u[:] = self.u

        def derivative(value: Array, time: float) -> Array:
            given[:] = value
            self._equations.run()
            return rate

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            path, report = odeint(
                derivative,
                state,
                times,
                rtol=1e-11,
                atol=1e-12,
                mxstep=20_000,
                full_output=True,
            )
        succeeded = report["message"] == "Integration successful."
        return path if succeeded else np.full_like(path, math.nan)
