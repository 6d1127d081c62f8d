"""Putting work off until the states that have queued up are read."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from mpr_ros.nodes.runtime import BEST_EFFORT

_MOST_ROUNDS = 2 * BEST_EFFORT.depth


class Backlog:
    """rclpy runs timers first, and then takes one message from each queue.

    So after a stall, or behind a fast simulator, a timer would act on the oldest queued state.
    """

    def __init__(self, node: Any) -> None:
        self._waiting: list[Callable[[], None]] = []
        self._busy, self._rounds = False, 0
        self._next_round = node.create_guard_condition(self._on_round)

    def note(self) -> None:
        """Note that a state has been read, so there may be more."""
        self._busy = True

    def after(self, work: Callable[[], None]) -> None:
        """Call `work` after a round of the executor without a state, or a bounded number with."""
        if not self._waiting:
            self._busy, self._rounds = False, 0
            self._next_round.trigger()
        if work not in self._waiting:
            self._waiting.append(work)

    def _on_round(self) -> None:
        self._rounds += 1
        if self._busy and self._rounds < _MOST_ROUNDS:
            self._busy = False
            self._next_round.trigger()
            return
        while self._waiting:
            self._waiting.pop(0)()
