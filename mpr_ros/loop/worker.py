"""Slow calls in a worker process, which never holds up the controller.

`concurrent.futures.ProcessPoolExecutor` does not serve: its processes run `__main__` again or are
forked from the middleware's threads, and they can be neither killed nor left behind mid-call.
"""

import contextlib
import os
import pickle
import subprocess
import tempfile
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from multiprocessing.connection import Connection, Pipe
from queue import SimpleQueue
from typing import Any, TypeVar

from mpr_ros.errors import MprError
from mpr_ros.interpreter import python_command

_Result = TypeVar("_Result")

_START = """\
import contextlib, os, sys
os.setpgid(0, 0)
with contextlib.suppress(OSError, AttributeError):
    os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
os.nice(5)
from mpr_ros.loop.worker import serve
serve(int(sys.argv[1]))
"""
"""Its own process group spares it Ctrl-C. Its own session would escape its low priority."""


class Worker:
    """Makes calls one after another, in a process of low priority that is never a real-time one.

    The process starts with the first call, and again after it has died. It ends with this program,
    even mid-call, or once this object is gone and its calls are done. What it prints is discarded.
    A copy has a process of its own.
    """

    def __init__(self) -> None:
        self._relay = _Relay()
        weakref.finalize(self, self._relay.calls.put, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return Worker, ()

    def submit(self, function: Callable[..., _Result], *arguments: Any) -> Future[_Result]:
        """Return at once the future result of `function(*arguments)`.

        A thread pickles the arguments later, so they must not change. The future holds an
        `MprError` if the call raised one, or if the process ended.
        """
        if self._relay.closed:
            raise RuntimeError("This worker has been closed.")
        future: Future[_Result] = Future()
        self._relay.calls.put((future, function, arguments))
        if not self._relay.is_alive():
            self._relay.start()
        return future

    def close(self) -> None:
        """Kill the process. The call that it is making fails, and later ones are cancelled."""
        self._relay.closed = True
        self._relay.kill()
        self._relay.calls.put(None)


class _Relay(threading.Thread):
    """Does all of a worker's pickling and waiting, until `calls` gives None."""

    def __init__(self) -> None:
        super().__init__(name="worker", daemon=True)
        self.calls: SimpleQueue[Any] = SimpleQueue()
        self.closed = False
        self._process: subprocess.Popen[bytes] | None = None

    def run(self) -> None:
        for future, function, arguments in iter(self.calls.get, None):
            if self.closed:
                future.cancel()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(self._call(function, arguments))
                except Exception as error:
                    future.set_exception(error)
        self._end_process()

    def kill(self) -> None:
        if process := self._process:
            process.kill()

    def _call(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        message = pickle.dumps((function, arguments))
        if self._process is None or self._process.poll() is not None:
            self._end_process()
            self._process = self._start_process()
        # It may have been closed before there was a process to kill.
        if self.closed:
            self.kill()
        try:
            self._channel.send_bytes(message)
            answer = self._channel.recv_bytes()
        except (EOFError, OSError):
            status = self._process.wait()
            self._errors.seek(0)
            last = self._errors.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise MprError(f"Its process ended with status {status}: {last}") from None
        if isinstance(result := pickle.loads(answer), MprError):
            raise result
        return result

    def _start_process(self) -> subprocess.Popen[bytes]:
        self._channel, theirs = Pipe()
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        with theirs:
            return subprocess.Popen(
                [*python_command(_START), str(theirs.fileno())],
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=self._errors,
            )

    def _end_process(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
            self._channel.close()
            self._errors.close()


def serve(descriptor: int) -> None:
    """Answer the calls that arrive on a socket. Any error but an `MprError` ends the process."""
    os.set_inheritable(descriptor, False)
    channel = Connection(descriptor)
    calls: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(channel, calls), daemon=True).start()
    while True:
        function, arguments = pickle.loads(calls.get())
        try:
            result = function(*arguments)
        except MprError as error:
            result = MprError(str(error))
        channel.send_bytes(pickle.dumps(result))


def _listen(channel: Connection, calls: SimpleQueue[bytes]) -> None:
    """Pass calls on, and end the process as soon as its parent is gone."""
    with contextlib.suppress(EOFError, OSError):
        while True:
            calls.put(channel.recv_bytes())
    os._exit(0)
