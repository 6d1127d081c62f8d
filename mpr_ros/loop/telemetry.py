"""What a control loop is doing now, as labelled numbers for people and their tools."""

import math
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.errors import InputError
from mpr_ros.loop.laws.control_law import Feedback
from mpr_ros.loop.loop import ControlLoop
from mpr_ros.loop.picture import Rig, read_picture
from mpr_ros.loop.supervisor import Mode
from mpr_ros.model.functions import Numeric
from mpr_ros.model.outputs import output_function, short_way_error
from mpr_ros.values import Array

Sample = dict[str, list[float]]
"""Numbers by label. NaN stands for what is not known."""

MODES = list(Mode)
"""A sample's `mode` is an index into this."""

_PLAN_POINTS = 25
_ALIKE = (
    ("reference", "output", "error"),
    ("input", "u_min", "u_max"),
    ("time", "period", "solve_time", "mode"),
)
"""The fields that a viewer needs, in groups of one size."""


class Telemetry:
    """Reads a loop without changing what it does.

    Args:
        loop: The loop. It holds for as long as its model does.
        angles: For each leading entry of the state, whether it is an angle that may wrap.
        rig: How to draw the plant, if that is known.
        pendulum: Whether it is one, whose output is its angle from hanging.
    """

    def __init__(self, loop: ControlLoop, angles: Any, rig: Rig | None, pendulum: bool) -> None:
        self.loop, self.model, self.rig, self.pendulum = loop, loop.model, rig, pendulum
        model = self.model
        x, u, w = model.h.sx_in()
        error, output = short_way_error(model, angles)(x, u, w), output_function(model)(x, u)
        self._sides = Numeric(ca.Function("sides", [x, u, w], [ca.vertcat(output, error)]))
        self._joints, law = rig.fields() if rig else {}, loop.control_law
        self._manifold = None
        if rig and isinstance(law, Feedback):
            self._manifold = Numeric(law.law.terminal.lookup.manifold)

    def sides(self, x: Any, u: Array, w: Any) -> Sample:
        """Return the reference, the output and the error between them."""
        sides, count = self._sides(x, u, w).tolist(), self.model.ny
        output, error = sides[:count], sides[count:]
        reference = [value - miss for value, miss in zip(output, error, strict=True)]
        return {"reference": reference, "output": output, "error": error}

    def drawing(self, reference: list[float], w: Any) -> Sample:
        """Return the joints, and their `ghost`: an output's reference, and θ(w) for the rest."""
        if self.rig is None:
            return {}
        ghost = np.full(self.model.nx, math.nan)
        if self._manifold and np.isfinite(w).all():
            ghost = self._manifold(w)
        for output, joint in self.rig.outputs.items():
            ghost[joint] = reference[output]
        return {"ghost": ghost[: len(self._joints)].tolist(), **self._joints}

    def _moment(self, now: float) -> tuple[float, Any]:
        """Return the time that a sample for `now` is of, and w at that time."""
        loop = self.loop
        # A discrete signal cannot be asked for a time before that of the step's own question.
        time = loop.schedule.snap(now) + (loop.delay if loop.schedule.discrete else 0.0)
        known = self._fresh(now) if loop.signal.estimated else loop.signal.known
        return time, loop.signal.at(time) if known else math.nan

    def _fresh(self, now: float) -> bool:
        return self.loop.sensors.age(now) <= self.loop.supervisor.limits.state_timeout

    def read(self, now: float, u: Array) -> Sample:
        """Return the estimates, carried forward to `now`. `u` is the last command."""
        return self._read(now, u) | self._estimates(now)

    def _estimates(self, now: float) -> Sample:
        return self.loop.observer.estimates(self._moment(now)[0] if self._fresh(now) else None)

    def _read(self, now: float, u: Array) -> Sample:
        loop, model, supervisor = self.loop, self.model, self.loop.supervisor
        time, w = self._moment(now)
        x: Any = [math.nan] * model.nx
        disturbance = [math.nan] * model.nu
        if self._fresh(now):
            x, ahead = loop.observer.predict(time).tolist(), loop.observer.disturbance(time)
            disturbance = [0.0] * model.nu if ahead is None else ahead[0].tolist()
        u = u if supervisor.mode is Mode.REGULATING else np.zeros(model.nu)
        return {
            **self.sides(x, u, w),
            "state": x,
            "disturbance": disturbance,
            "input": u.tolist(),
            "u_min": supervisor.limits.u_min.tolist(),
            "u_max": supervisor.limits.u_max.tolist(),
            "time": [now],
            "period": [model.dt],
            "solve_time": [loop.step.solve_time if loop.step else math.nan],
            "mode": [float(MODES.index(supervisor.mode))],
        }

    def read_with_plan(self, now: float, u: Array, stepped: float) -> Sample:
        """Return a sample that has, for a mechanism, its picture and its `path` from `now` on.

        `stepped` is the time of the last step. A pendulum's path is its `plan` too.
        """
        sample, step, count = self._read(now, u), self.loop.step, len(self._joints)
        if not count:
            return sample | self._estimates(now)
        positions = step.states[:, :count] if step else np.full((1, count), math.nan)
        nodes = np.arange(len(positions), dtype=float)
        if step and self.model.rates is not None:
            nodes[0] = min(max((now - stepped) / self.model.dt, 0.0), 0.99)
            positions[0] = sample["state"][:count]
        ahead = np.linspace(nodes[0], nodes[-1], _PLAN_POINTS)
        path = np.ravel([np.interp(ahead, nodes, joint) for joint in positions.T], "F").tolist()
        if self.pendulum:
            sample["plan"] = path
        drawing = self.drawing(sample["reference"], self._moment(now)[1])
        return sample | {"path": path} | drawing | self._estimates(now)


def check_sample(sample: Sample) -> None:
    """Raise `InputError` if a sample from elsewhere lacks what a viewer needs."""
    for group in _ALIKE:
        for label in group:
            if not sample.get(label) or len(sample[label]) != len(sample[group[0]]):
                raise InputError(f"its field '{label}' is missing or of the wrong size")
    (time, *_), (period, *_), (mode, *_) = sample["time"], sample["period"], sample["mode"]
    if not (abs(time) < 1e18 and 0 < period < 1e18 and mode in range(len(MODES))):
        raise InputError(f"its time, period and mode are {time}, {period} and {mode}")
    read_picture(sample)


def estimates_in(sample: Sample) -> dict[str, tuple[float, float]]:
    """Return the value and standard deviation of each estimated entry of w and parameter."""
    signal = zip(sample.get("exosignal", ()), sample.get("exosignal_std", ()), strict=False)
    found = {f"w{i + 1}": pair for i, pair in enumerate(signal)}
    for label, values in sample.items():
        if label.startswith("parameter ") and len(values) == 2:
            found[label.removeprefix("parameter ")] = values[0], values[1]
    return found


def mode_of(sample: Sample) -> Mode:
    """Return the mode in a sample."""
    return MODES[int(sample["mode"][0])]


def describe(sample: Sample) -> str:
    """Return a sample's error, input and solve time on one line."""
    inputs = " ".join(f"{value:+#.4g}" for value in sample["input"])
    error, solve = math.hypot(*sample["error"]), sample["solve_time"][0]
    parts = [f"|error| {error:.2e}" if math.isfinite(error) else "error unknown", f"input {inputs}"]
    return "   ".join(parts + [f"solve {solve * 1e6:.0f} us"] * math.isfinite(solve))
