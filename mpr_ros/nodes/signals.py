"""Ctrl-C and SIGTERM as a request to stop. This imports nothing slow, so it can come first."""

from __future__ import annotations

import os
import signal

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class StopRequest:
    """Takes over the signals that end a process, so that none interrupts a step halfway.

    Attributes:
        requested: Whether one has come.
        running: Set it once there is something to clean up. Until then, a signal that comes
            twice ends the process at once.
    """

    def __init__(self) -> None:
        self.requested = self.running = False
        for number in _SIGNALS:
            # Under nohup, a hang-up is meant to be ignored.
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._handle)

    def _handle(self, number: int, frame: object) -> None:
        if self.requested and not self.running:
            os._exit(0)
        self.requested = True

    def finish(self) -> None:
        """Ignore further signals, which Python would otherwise die of while it exits."""
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)
