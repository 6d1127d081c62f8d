"""Watching a running loop from a test."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mpr_ros.errors import InputError
from mpr_ros.scenario.estimation import sensor_topics
from mpr_ros.scenario.scenario import Scenario, load_scenario
from mpr_ros.scenario.sections import Reader
from mpr_ros.simulation.run import Run
from mpr_ros.testing.stretch import Stretch, require
from mpr_ros.values import positive


class LoopWatcher:
    """Records a loop's messages inside a `with` block, and asserts on them.

    The error comes from the published states and signal. Only where those do not show it, as with
    an estimated signal, is it the controller's own estimate.
    Times are the loop's own, so they are simulated under `use_sim_time`. Every assertion raises
    `AssertionError`, and none passes without data.

    Args:
        scenario: A shipped name, a path or a `Scenario`.
        overrides: What the nodes were given on top of it, such as `{"use_sim_time": True}`.
        namespace: Of the nodes.
        remappings: Topics that the controller was given, such as `{"command": "motor/commands"}`.
        controller: The name of the controller's node.
        patience: Real seconds to wait for something that does not come.
    """

    def __init__(
        self,
        scenario: str | Path | Scenario,
        overrides: Mapping[str, Any] | None = None,
        *,
        namespace: str = "",
        remappings: Mapping[str, str] | None = None,
        controller: str = "mpr_controller",
        patience: float = 60.0,
    ) -> None:
        space = "/" + namespace.strip("/")
        if isinstance(scenario, Scenario):
            self.scenario = scenario.changed(overrides) if overrides else scenario
        else:
            self.scenario = load_scenario(scenario, overrides, namespace=Reader(space, controller))
        rules = {"__ns": space, **(remappings or {})}
        self._rules = [f"{name}:={target}" for name, target in rules.items()]
        self._controller, self._patience = controller, positive("patience", patience)
        self._stack = ExitStack()
        self._node: Any = None
        self._stretch: Stretch | None = None

    def __enter__(self) -> LoopWatcher:
        from mpr_ros.nodes.monitor import monitoring

        self._node = self._stack.enter_context(
            monitoring(self.scenario, self._controller, self._rules)
        )
        self._stretch = None
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    @property
    def _monitor(self) -> Any:
        if self._node is None:
            raise InputError("A LoopWatcher listens only inside `with LoopWatcher(...) as loop:`.")
        return self._node

    @property
    def report(self) -> dict[str, str]:
        """The controller's latest diagnostics, with its sentence as "message"."""
        return self._monitor.traffic.report

    def _heard(self) -> str:
        monitor, traffic = self._monitor, self._monitor.traffic
        state = sensor_topics(self.scenario.model)[0]
        counts = [(len(traffic.commands), "command"), (len(traffic.states), state)]
        heard = " and ".join(f"{n} on {monitor.resolve_topic_name(name)}" for n, name in counts)
        clock = " None counts until /clock runs." if self.scenario["use_sim_time"] else ""
        said = f"says: {self.report['message']}" if self.report else "has not reported."
        return f"Messages heard: {heard}.{clock} The controller {said}"

    def _wait(
        self, done: Callable[[], Any], failure: str, progress: Callable[[], Any] = lambda: None
    ) -> None:
        """Wait until `done`, for as long as `progress` changes within the patience."""
        patience = max(self._patience, 3 * self.scenario.model.dt)
        mark, deadline = progress(), time.monotonic() + patience
        while not done():
            if self._monitor.failure:
                raise self._monitor.failure
            if progress() != mark:
                mark, deadline = progress(), time.monotonic() + patience
            if time.monotonic() > deadline:
                raise AssertionError(f"{failure} in {patience:g} s. {self._heard()}")
            time.sleep(0.02)

    def activate(self) -> None:
        """Activate the controller once the plant is heard, so that its first step is recorded."""
        self._switch(True, "The controller was not activated")

    def deactivate(self) -> None:
        """Deactivate the controller."""
        self._switch(False, "The controller was not deactivated")

    def _switch(self, active: bool, failure: str) -> None:
        self._monitor.active = active
        try:
            self._wait(lambda: self._monitor.active is None, failure)
        finally:
            self._monitor.active = None

    def watch(self, seconds: float | None = None) -> None:
        """Let the loop run for `seconds`, by default its `simulator.duration`.

        The assertions that follow are about that stretch. The first one begins with the first
        command that was heard, and later ones with the next command.
        """
        seconds = self.scenario.duration if seconds is None else positive("seconds", seconds)
        traffic = self._monitor.traffic
        commands, first = traffic.commands, 0 if self._stretch is None else len(traffic.commands)
        self._wait(lambda: len(commands) > first, "No command came")
        start = commands[first][0]
        self._wait(
            lambda: commands[-1][0] >= start + seconds,
            "The loop stopped early: no further command came",
            lambda: max(row[0] for row in commands[-2:]),
        )
        end = next(time for time, _ in commands[first:] if time >= start + seconds)
        # The state after the last command is on its way, if states come at all.
        deadline = time.monotonic() + 1.0
        while traffic.states and traffic.states[-1][0] < end and time.monotonic() < deadline:
            time.sleep(0.02)
        self._stretch = Stretch(traffic, start, end)

    def _watched(self) -> Stretch:
        if self._stretch is None:
            self.watch()
        assert self._stretch is not None
        return self._stretch

    def run(self) -> Run:
        """Return the stretch as `simulate` returns a run, for checks of your own."""
        stretch = self._watched()
        if (run := stretch.traffic.run(stretch.start, stretch.end)) is None:
            raise AssertionError(f"No command has both a state and a signal. {self._heard()}")
        return run

    def assert_converges(
        self,
        tolerance: Any,
        last: float | None = None,
        *,
        statistic: str = "max",
        at_instants: bool = False,
    ) -> None:
        """Assert that the controller regulated at the end of the stretch, with a small error.

        Args:
            tolerance: For the size of the error: one number, or one for each output.
            last: The seconds that count. By default the last quarter.
            statistic: "max", "mean" or "rms".
            at_instants: Whether to leave out the states between the control instants.
        """
        self._watched().converges(tolerance, last, statistic, at_instants)

    def assert_within_bounds(self, u_min: Any = None, u_max: Any = None) -> None:
        """Assert that each command was within the bounds, or was a stop, which is all zeros.

        They are the scenario's by default, and in the model's units.
        """
        self._watched().within_bounds(u_min, u_max)

    def assert_rate(self, tolerance: float = 0.02, missed: float = 0.05) -> None:
        """Assert that commands came once a period.

        Their median interval may be off by the part `tolerance`, and their count by `missed`.
        """
        self._watched().keeps_rate(tolerance, missed)

    def assert_stops_at_zero(self, within: float = 5.0) -> None:
        """Assert that the command has become zero, or does `within` real seconds, and stays so.

        Call it after whatever should stop the loop: `deactivate`, a signal, a sensor's silence.
        """
        traffic, deadline = self._monitor.traffic, time.monotonic() + positive("within", within)
        hold = min(max(3 * self.scenario.model.dt, 1.0), 10.0)
        while True:
            commands, reports = len(traffic.commands), len(traffic.reports)
            began = time.monotonic()
            time.sleep(hold)
            if self._monitor.failure:
                raise self._monitor.failure
            # The last command from before counts too, and a regulating controller may ask for zero.
            driving = [u for _, u in traffic.commands[max(commands - 1, 0) :] if u.any()]
            modes = [report.get("mode") for _, report in traffic.reports[reports:]]
            if not driving and "regulating" not in modes:
                break
            what = (
                f"the command {driving[-1].tolist()}" if driving else "a controller that regulates"
            )
            require(
                began < deadline, f"The loop did not stop at zero: {within:g} s on, it has {what}."
            )
        driven = any(u.any() for _, u in traffic.commands[:])
        require(driven, f"No command but zero was heard, so nothing stopped. {self._heard()}")
