"""Long waits: saying what they are for, and letting Ctrl-C end them."""

import itertools
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_FIRST, _EVERY = 1.5, 4.0

in_logs = False
"""Whether to tell of a wait even where standard error is no terminal, as a launched node must."""


@contextmanager
def interruptible() -> Iterator[None]:
    """End in KeyboardInterrupt if Ctrl-C came, which CasADi may swallow or turn into an error."""
    usual, pressed = signal.default_int_handler, []
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not usual:
        yield
        return

    def note(number: int, frame: object) -> None:
        pressed.append(number)
        raise KeyboardInterrupt

    try:
        signal.signal(signal.SIGINT, note)
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if pressed:
            raise KeyboardInterrupt from None


@contextmanager
def working(what: str) -> Iterator[None]:
    """Print `what` every few seconds while the body runs, if standard error is a terminal."""
    stream, start, done = sys.stderr, time.monotonic(), threading.Event()

    def tell() -> None:
        with suppress(OSError, ValueError):
            for wait in itertools.chain([_FIRST], itertools.repeat(_EVERY)):
                if done.wait(wait):
                    return
                print(f"mpr_ros: {what}, {time.monotonic() - start:.0f} s so far", file=stream)

    if stream is not None and (in_logs or stream.isatty()):
        threading.Thread(target=tell, daemon=True).start()
    try:
        with interruptible():
            yield
    finally:
        done.set()
