"""Work that takes seconds, done without holding up the node's thread."""

from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from typing import Any

import rclpy.task
from rclpy.callback_groups import ReentrantCallbackGroup

from mpr_ros.loop.worker import Worker
from mpr_ros.nodes.runtime.spin import steady_timer

Job = Generator[None, None, Any]
"""Work that yields whenever it has to wait, and returns its result."""

_PERIOD = 0.05
_MOST_WAITING = 16


class Jobs:
    """Runs one node's jobs in order, a slice at a time."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._jobs: deque[Job] = deque()
        self._unanswered = 0
        self._timer = steady_timer(node, _PERIOD, self._advance)
        self._timer.cancel()

    @property
    def busy(self) -> bool:
        """Whether any job is under way."""
        return bool(self._jobs)

    def add(self, job: Job) -> None:
        """Run `job` after the others."""
        self._jobs.append(job)
        self._timer.reset()

    def _advance(self) -> None:
        if self._jobs and next(self._jobs[0], StopIteration) is StopIteration:
            self._jobs.popleft()
        # The executor resumes the requests that wait, and takes the replies that jobs wait for.
        self._node.executor.spin_once(timeout_sec=0)
        if not (self._jobs or self._unanswered):
            self._timer.cancel()

    def serve(self, service: Any, start: Callable[[Any, Any], Job | None]) -> None:
        """Answer a request when the job from `start(request, response)` has filled the response.

        Where `start` returns None, or too many jobs are waiting, the service's own callback
        answers at once.
        """
        answer_at_once = service.callback

        def then_resume(job: Job, finished: Any) -> Job:
            yield from job
            finished.set_result(True)

        async def answer(request: Any, response: Any) -> Any:
            job = start(request, response) if len(self._jobs) < _MOST_WAITING else None
            if job is None:
                return answer_at_once(request, response)
            finished = rclpy.task.Future(executor=self._node.executor)
            self.add(then_resume(job, finished))
            self._unanswered += 1
            await finished
            self._unanswered -= 1
            return response

        # In the node's usual group, a request that waits would block all the other services.
        service.callback, service.callback_group = answer, ReentrantCallbackGroup()


def _result(future: Future[Any]) -> Job:
    while not future.done():
        yield
    return future.result()


def in_thread(function: Callable[..., Any], *arguments: Any) -> Job:
    """Return the result of a short call in another thread. CasADi lets this one run meanwhile."""
    with ThreadPoolExecutor(1) as pool:
        return (yield from _result(pool.submit(function, *arguments)))


def in_worker_process(function: Callable[..., Any], *arguments: Any) -> Job:
    """Return the result of a call in a new worker process.

    Raises:
        MprError: The call raised one, or the process failed.
    """
    with closing(Worker()) as worker:
        return (yield from _result(worker.submit(function, *arguments)))
