"""A planner's answers: at once in a simulation, and beside a node from a process of their own."""

from __future__ import annotations

import contextlib
import os
import pickle
import subprocess
import threading
import weakref
from queue import SimpleQueue
from typing import IO, Any

from mpr_ros.loop.background import start_behind
from mpr_ros.regulator.search.planner import Planner
from mpr_ros.regulator.search.refine import Plan
from mpr_ros.regulator.search.task import Task

_BROKEN = (OSError, EOFError, pickle.UnpicklingError)


class Inline:
    """Plans when asked, so that a simulation does not depend on the machine's speed."""

    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self._answer: Plan | str | None = None

    def ask(self, task: Task) -> None:
        """Start on a task. The last one's answer must have been taken."""
        self._answer = self._planner(task)

    def answer(self) -> Plan | str | None:
        """Return the answer once, or None while there is none."""
        answer, self._answer = self._answer, None
        return answer


class Worker:
    """Plans in a process of low priority, which ends with this object or with its program.

    A thread does all the waiting, so asking never blocks. A copy has a process of its own.

    Args:
        planner: A pickled `Planner`.

    Attributes:
        ready: Set once the process can plan without delay, or has failed to start.
    """

    def __init__(self, planner: bytes) -> None:
        self._planner, self._started, self.ready = planner, False, threading.Event()
        self._tasks: SimpleQueue[Task | None] = SimpleQueue()
        self._answers: SimpleQueue[Plan | str] = SimpleQueue()
        weakref.finalize(self, self._tasks.put, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return Worker, (self._planner,)

    def start(self) -> None:
        """Start the process, which takes a second or two to get ready."""
        if not self._started:
            self._started, arguments = True, (self._planner, self._tasks, self._answers, self.ready)
            threading.Thread(target=_relay, args=arguments, daemon=True).start()

    def ask(self, task: Task) -> None:
        """Start on a task. The last one's answer must have been taken."""
        self.start()
        self._tasks.put(task)

    def answer(self) -> Plan | str | None:
        """Return the answer once, or None while there is none."""
        return None if self._answers.empty() else self._answers.get()


def _relay(
    planner: bytes, tasks: SimpleQueue[Any], answers: SimpleQueue[Any], ready: threading.Event
) -> None:
    """Pass tasks to a process and its answers back. If it dies, the next task gets a new one."""
    task = None
    while True:
        with (
            contextlib.suppress(*_BROKEN),
            start_behind(serve, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process,
        ):
            _exchange(process, planner)
            ready.set()
            while task := task or tasks.get():
                answers.put(_exchange(process, pickle.dumps(task)))
                task = None
            return
        ready.set()
        if not (task or tasks.get()):
            return
        answers.put("The process that searches for a global plan has failed.")
        if not (task := tasks.get()):
            return


def _exchange(process: Any, message: bytes) -> Any:
    process.stdin.write(message)
    process.stdin.flush()
    return pickle.load(process.stdout)


def serve() -> None:
    """Take a planner and then its tasks from standard input, and answer each."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    given: SimpleQueue[Any] = SimpleQueue()
    source = os.fdopen(os.dup(0), "rb")
    planner = pickle.load(source)
    threading.Thread(target=_listen, args=(source, given), daemon=True).start()
    answer = planner.prepare()
    while True:
        answers.write(pickle.dumps(answer))
        answers.flush()
        answer = planner(given.get())


def _listen(source: IO[bytes], given: SimpleQueue[Any]) -> None:
    """End the process as soon as the controller is gone, even in the middle of a search."""
    with contextlib.suppress(*_BROKEN):
        while True:
            given.put(pickle.load(source))
    os._exit(0)
