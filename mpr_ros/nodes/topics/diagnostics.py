"""The controller's report on /diagnostics."""

import math
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from mpr_ros.design.terminal_set import TerminalSet
from mpr_ros.loop.loop import ControlLoop
from mpr_ros.loop.supervisor import Mode
from mpr_ros.model.functions import Numeric


class Reporter:
    """Describes a control loop.

    Attributes:
        terminal_set: The set that predictions are tested against, or None if it does not apply.
    """

    def __init__(self, loop: ControlLoop, terminal_set: TerminalSet | None, source: str) -> None:
        """`source` says where the state should come from."""
        self.terminal_set = terminal_set
        if terminal_set is not None:
            terminal_set.prepare()
        self._loop, self._source = loop, source
        self._h = Numeric(loop.model.h)
        self._dropped = self._failed = 0

    def renew(self, terminal_set: TerminalSet | None) -> None:
        """Take in that the loop's bounds or its model have changed."""
        self.terminal_set, self._h = terminal_set, Numeric(self._loop.model.h)

    def summary(self, now: float) -> tuple[Any, str]:
        """Return a level and a sentence."""
        loop = self._loop
        mode, counts = loop.supervisor.mode, loop.counts
        dropped = f" Dropped {counts.last_drop}" if counts.dropped_messages > self._dropped else ""
        names = loop.sensors.silent(now) if loop.sensors.joints > 1 else []
        silent = f" ({', '.join(names)} silent)" if names else ""
        if mode is Mode.LATCHED:
            return DiagnosticStatus.ERROR, f"Latched: {loop.supervisor.fault}. Call ~/reset."
        if mode is Mode.STALE:
            return (
                DiagnosticStatus.ERROR,
                f"The state is stale{silent}, so the command is zero.{dropped}",
            )
        if mode is Mode.INACTIVE:
            return DiagnosticStatus.OK, "Inactive."
        if mode is Mode.WAITING:
            fresh = loop.sensors.age(now) <= loop.supervisor.limits.state_timeout
            missing = "the exosignal or reference" if fresh else self._source + silent
            return (
                DiagnosticStatus.WARN,
                f"Waiting for {loop.supervisor.awaited or missing}.{dropped}",
            )
        if loop.swing_up and loop.swing_up.plan and not dropped:
            return DiagnosticStatus.OK, "Regulating. It follows a plan out of a local optimum."
        warnings = loop.monitor.warnings()
        if loop.swing_up and loop.swing_up.trouble:
            warnings.append(loop.swing_up.trouble)
        warnings += loop.warnings()
        if counts.failed_solves > self._failed:
            failing = loop.step is not None and not loop.step.status.ok
            warnings.insert(
                0, loop.step.status.value if loop.step and failing else "A solve failed."
            )
        level = DiagnosticStatus.WARN if warnings or dropped else DiagnosticStatus.OK
        return level, " ".join(["Regulating.", *warnings]) + dropped

    def status(self, name: str, now: float) -> Any:
        """Return the status message. It warns of what has happened since the last one."""
        loop = self._loop
        step, counts = loop.step, loop.counts
        level, message = self.summary(now)
        self._dropped, self._failed = counts.dropped_messages, counts.failed_solves
        error, inside = math.nan, "unknown"
        if step is not None:
            error = float(np.linalg.norm(self._h(step.states[0], step.u, step.exosignal[0])))
            end = step.states[-1]
            if self.terminal_set is not None and np.isfinite(end).all():
                w = step.exosignal[-1, : self.terminal_set.terminal.model.nw]
                inside = str(self.terminal_set.contains(end, w))
        values = {
            "mode": loop.supervisor.mode.value,
            "tracking_error": f"{error:.6g}",
            "solver_status": step.status.name if step else "none",
            "solve_time": f"{step.solve_time if step else math.nan:.6g}",
            "steps": counts.steps,
            "failed_solves": counts.failed_solves,
            "missed_deadlines": loop.schedule.missed,
            "input_age": f"{loop.sensors.age(now):.6g}",
            "clock_offset": f"{loop.sensors.stamps.offset:.6g}",
            "dropped_messages": counts.dropped_messages,
            "outliers": loop.sensors.outliers,
            "false_velocities": ", ".join(loop.sensors.false_velocities) or "none",
            "saturated": loop.supervisor.saturated,
            "in_terminal_set": inside,
        }
        pairs = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
        return DiagnosticStatus(level=level, name=name, message=message, values=pairs)
