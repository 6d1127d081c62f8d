"""Making SIGTERM, SIGQUIT and SIGHUP an orderly shutdown of the launch, as Ctrl-C is.

Left alone, `ros2 launch` dies of them. If it was a container's first process, or the child of that,
the kernel then kills the nodes before they have sent zero. As PID 1 it does not even receive them.

A handler of Python's alone would wake launch's own, which cancels the launch and leaves its nodes
running. Replacing that needs launch's signal manager, to which there is no public route. Its name
was checked on Humble, Iron and Jazzy, and test/launch_files/test_endings.py fails if it changes.
"""

import signal
from functools import partial
from typing import Any

from launch.events import Shutdown
from launch.utilities import AsyncSafeSignalManager

from mpr_ros.nodes.launch_arguments import LOG


def shut_down_on_signals(context: Any) -> None:
    """From now until the launch ends, these signals stop its processes, and it waits for them."""
    manager = getattr(AsyncSafeSignalManager, "_AsyncSafeSignalManager__current", None)
    if manager is None:
        LOG.warning("With this release of launch, only Ctrl-C waits for the motor to stop.")
        return

    def shut_down(number: int) -> None:
        if not context.is_shutdown:
            reason = signal.Signals(number).name
            LOG.warning(f"Shutting down on {reason}.")
            context.emit_event_sync(Shutdown(reason=reason))

    def survive(usual: Any, number: int, frame: object) -> None:
        if context.asyncio_loop is None:
            signal.signal(number, usual)
            signal.raise_signal(number)

    for number in (signal.SIGTERM, signal.SIGQUIT, signal.SIGHUP):
        # Under nohup, a hang-up is meant to be ignored.
        if (usual := signal.getsignal(number)) != signal.SIG_IGN:
            manager.handle(number, shut_down)
            signal.signal(number, partial(survive, usual or signal.SIG_DFL))
