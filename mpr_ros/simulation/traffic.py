"""A closed loop as its messages show it, with the controller's estimates for what they cannot."""

import math

import numpy as np

from mpr_ros.loop.schedule import Schedule
from mpr_ros.loop.signals.exosignal import Exosignal
from mpr_ros.model.angles import whole_turns
from mpr_ros.model.functions import evaluate_rows, jacobians
from mpr_ros.model.outputs import output_function, short_way_error, tracked_joints
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.simulation.run import Motion, Run
from mpr_ros.values import Array

Rows = list[tuple[float, Array]]


def columns(rows: Rows) -> tuple[Array, Array]:
    """Return the times and the values of some rows, in order of time."""
    times, values = zip(*sorted(rows, key=lambda row: row[0]), strict=True)
    return np.array(times), np.array(values)


def _resample(times: Array, taken: Array, values: Array) -> Array:
    """Interpolate each column between its entries that are not NaN."""
    result = np.full((len(times), values.shape[1]), math.nan)
    for i, column in enumerate(values.T):
        if (known := ~np.isnan(column)).any():
            result[:, i] = np.interp(times, taken[known], column[known])
    return result


class Traffic:
    """Messages, each with its time in seconds, in the model's units.

    Attributes:
        states: As measured, with NaN for what is not.
        signals: w, or with `reference.enabled` the outputs that the controller is aiming for.
        needs_estimates: Whether the error does not follow from the states and the signal.
        estimates: If so, the controller's x, w and y in each row.
        commands: u.
        reports: The controller's diagnostics, with its sentence as "message".
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.states: Rows = []
        self.signals: Rows = []
        model = scenario.model
        hidden = jacobians(model.h, *model.guess)[0][:, scenario["simulator.hidden_state"]].any()
        estimating = scenario["estimator.exosignal"] or scenario["estimator.parameters"]
        self.needs_estimates = bool(hidden or estimating or not model.states_read)
        self.estimates: Rows = []
        self.commands: Rows = []
        self.reports: list[tuple[float, dict[str, str]]] = []

    @property
    def report(self) -> dict[str, str]:
        """The latest report, or an empty one."""
        return self.reports[-1][1] if self.reports else {}

    def run(self, start: float = -math.inf, end: float = math.inf) -> Run | None:
        """Return the record of the commands that have a state and a signal, if there are any.

        Its times are the messages' own. Its motion is at the states, if they outnumber the steps.
        """
        if self.needs_estimates:
            return self._estimated_run(start, end)
        model, states, signals = self.scenario.model, self.states[:], self.signals[:]
        if not states or (model.nw and not signals):
            return None
        taken, measured = columns(states)
        start, end = max(start, taken[0]), min(end, taken[-1])
        if model.nw and not self.scenario["reference.enabled"]:
            start = max(start, signals[0][0])
        commands = [row for row in self.commands[:] if start <= row[0] <= end]
        if not commands:
            return None
        time, u = columns(commands)
        whole = self._complete(taken, measured)
        if model.rates is None:
            x = whole[np.searchsorted(taken, time, side="right") - 1]
            w, y = self._errors(self._snapped(time, taken, measured), x, u, signals)
            motion: Motion | None = Motion(time, x, w, u, y)
        else:
            x, inside = _resample(time, taken, whole), (time[0] <= taken) & (taken < time[-1])
            w, y = self._errors(time, x, u, signals)
            motion, between = None, np.append(taken[inside], time[-1])
            if len(between) > 1.5 * len(time):
                held = u[np.searchsorted(time, between, side="right") - 1]
                path = np.vstack([whole[inside], x[-1]])
                signal, errors = self._errors(between, path, held, signals)
                motion = Motion(between, path, signal, held, errors)
        return Run(time, x, w, u, y, *self._failures(), [], motion)

    def _failures(self) -> tuple[int, str]:
        """Return the number of failed solves, and the fault."""
        fault = self.report["message"] if self.report.get("mode") == "latched" else ""
        return int(self.report.get("failed_solves", 0)), fault

    def _estimated_run(self, start: float, end: float) -> Run | None:
        if not (rows := self.estimates[:]):
            return None
        model, (taken, estimates) = self.scenario.model, columns(rows)
        commands = [row for row in self.commands[:] if max(start, taken[0]) <= row[0] <= end]
        if not commands:
            return None
        time, u = columns(commands)
        x, w, y = np.split(_resample(time, taken, estimates), [model.nx, -model.ny], axis=1)
        warning = "The error is the controller's own estimate, because the topics do not show it."
        return Run(time, x, w, u, y, *self._failures(), warning=warning)

    def _complete(self, taken: Array, measured: Array) -> Array:
        """Return the states with angles unwrapped, and with differences for missing velocities."""
        scenario, states = self.scenario, measured.copy()
        joints, tracked = len(scenario.model.joints), tracked_joints(scenario.model)
        for i, wraps in enumerate(scenario.per_joint("joints.wrap")):
            known = ~np.isnan(states[:, i]) & np.append(True, np.diff(taken) > 0)
            path = states[known, i]
            if wraps and len(path):
                path = np.unwrap(path)
                middle = scenario.model.guess[0][i]
                if scenario["reference.enabled"] and i in tracked:
                    middle = self.signals[-1][1][tracked.index(i)]
                path -= whole_turns(path[len(path) // 2 :].mean() - middle)
                states[:, i], states[known, i] = math.nan, path
            if np.isnan(states[:, joints + i]).all() and len(path) > 1:
                states[known, joints + i] = np.gradient(path, taken[known])
        return _resample(taken, taken, states) if np.isnan(states).any() else states

    def _snapped(self, times: Array, taken: Array, measured: Array) -> Array:
        """Return the start of the step of a discrete plant that holds each of `times`."""
        schedule, snapped, seen = Schedule(self.scenario.model), [], 0
        for time in times:
            while seen < len(taken) and taken[seen] <= time:
                changed = seen > 0 and measured[seen].tobytes() != measured[seen - 1].tobytes()
                schedule.saw_state(taken[seen], changed)
                seen += 1
            snapped.append(schedule.snap(time))
        return np.array(snapped)

    def _errors(self, times: Array, x: Array, u: Array, signals: Rows) -> tuple[Array, Array]:
        """Return w and y at `times`. Under a reference, w is not known."""
        model = self.scenario.model
        w = np.full((len(times), model.nw), math.nan)
        if self.scenario["reference.enabled"]:
            wanted = _resample(times, *columns(signals))
            return w, evaluate_rows(output_function(model), x, u) - wanted
        signal, heard = Exosignal(model), 0
        # A discrete signal's message comes from anywhere within its step.
        reach = 0.1 * model.dt if model.rates is None else 0.0
        for i, time in enumerate(times):
            while heard < len(signals) and (not heard or signals[heard][0] <= time + reach):
                signal.update(signals[heard][1], signals[heard][0])
                heard += 1
            w[i] = signal.at(time)
        h = short_way_error(model, self.scenario.per_joint("joints.wrap"))
        return w, evaluate_rows(h, x, u, w)
