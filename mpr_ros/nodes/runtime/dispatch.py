"""Running a node's callbacks: all queued messages first, then the timers.

rclpy's executor runs timers first and then takes one message from each queue, so after a stall a
control step would act on the oldest state. It also builds its wait set twice for each message,
which takes much of a 1 kHz period. Here it is left only the services and the middleware's events.

rclpy has no public way to wait without an executor, or to take a message on demand. So this file,
and no other, uses its `WaitSet` and the `handle` of subscriptions, timers and services. They were
run on Jazzy and Kilted, and read in Humble's source. test_rclpy.py fails by name if one changes.
"""

import inspect
import time
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation

_LONGEST_WAIT_NS = 100_000_000
"""Python handles a signal only once the wait has ended."""
_MOST_MESSAGES, _MOST_ROUNDS = 10, 3
"""From one queue in a round, and rounds before the timers run, so no flood can starve them."""
_FRESH_NS = 500_000
"""Behind a message that arrived this recently, it does not pay to look for another."""
_EVENT_PERIOD = 0.5


class _NotForTheExecutor(CallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class OnDemand(_NotForTheExecutor):
    """The callback group of a subscription that wakes nothing, and is read with `read_all`."""


def take_all(subscription: Any) -> Iterator[tuple[Any, Any]]:
    """Yield each queued message with its info."""
    with subscription.handle:
        while taken := subscription.handle.take_message(subscription.msg_type, subscription.raw):
            yield taken


@lru_cache(maxsize=64)
def _arity(callback: Any) -> int:
    """A callback takes the message, and may take its info too."""
    return len(inspect.signature(callback).parameters)


def deliver(subscription: Any, taken: tuple[Any, Any]) -> None:
    """Pass a message that has been taken to the subscription's callback."""
    subscription.callback(*taken[: _arity(subscription.callback)])


def read_all(subscription: Any) -> None:
    """Pass what is queued to the subscription's callback."""
    for taken in islice(take_all(subscription), subscription.qos_profile.depth):
        deliver(subscription, taken)


def just_came(info: Any, asked: int) -> bool:
    """Return whether a message arrived just before `asked`, the system's nanoseconds at the take.

    Cyclone DDS gives no time of arrival on Humble, and from Jazzy on gives the time of the take.
    That is after `asked`, so it shows nothing.
    """
    return 0 < asked - (info["received_timestamp"] or 0) < _FRESH_NS


class Dispatcher:
    """Runs one node on this thread.

    The node may have a `caught_up`, which runs between the messages and the timers, and a
    `lockstep`, which is a `Participant` that says when to read.
    """

    def __init__(self, node: Any) -> None:
        self._node = node
        self._caught_up = getattr(node, "caught_up", lambda: None)
        self._lockstep: Any = getattr(node, "lockstep", None)
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._entities: tuple[list[Any], ...] = ()
        self._events_due = 0.0

    def _adopt_entities(self) -> None:
        """Take the node's subscriptions and timers from the executor, if they have changed."""
        node = self._node
        waking = [s for s in node.subscriptions if type(s.callback_group) is not OnDemand]
        entities = (waking, list(node.timers), list(node.services))
        if entities == self._entities:
            return
        self._subscriptions, self._timers, self._services = self._entities = entities
        for entity in (*waking, *self._timers):
            entity.callback_group = _NotForTheExecutor()
        self._wait_set = rclpy_implementation.WaitSet(
            len(waking) + 1, 0, len(self._timers), 0, len(self._services), 0, node.context.handle
        )

    def _wait(self, subscriptions: list[Any], nanoseconds: int) -> None:
        wait_set = self._wait_set
        wait_set.clear_entities()
        for subscription in subscriptions:
            wait_set.add_subscription(subscription.handle)
        for timer in self._timers:
            wait_set.add_timer(timer.handle)
        for service in self._services:
            wait_set.add_service(service.handle)
        wait_set.wait(nanoseconds)

    def _read_ready(self) -> bool:
        """Read the queues that are ready. Return whether any had a backlog."""
        backlog = False
        for i, subscription in enumerate(self._subscriptions):
            if not self._wait_set.is_ready("subscription", i):
                continue
            for count in range(_MOST_MESSAGES):
                asked = time.time_ns()
                taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
                if taken is None:
                    break
                deliver(subscription, taken)
                backlog |= count > 0
                if just_came(taken[1], asked):
                    break
        return backlog

    def _read_backlog(self) -> None:
        for _ in range(_MOST_ROUNDS - 1):
            if not self._read_ready():
                return
            self._wait(self._subscriptions, 0)
        self._read_ready()

    def spin_once(self, longest_wait_ns: int = _LONGEST_WAIT_NS) -> None:
        """Wait until there is work, and do it."""
        self._adopt_entities()
        lockstep = self._lockstep
        in_lockstep = lockstep is not None and lockstep.has_master
        self._wait([lockstep.ticks] if in_lockstep else self._subscriptions, longest_wait_ns)
        if lockstep is not None and lockstep.look_for_master():
            return
        if in_lockstep:
            lockstep.read(self._subscriptions)
        else:
            self._read_backlog()
        self._caught_up()
        for timer in self._timers:
            if timer.handle.is_timer_ready():
                timer.handle.call_timer()
                timer.callback()
        if in_lockstep:
            lockstep.answer()
        if self._wait_set.get_ready_entities("service") or time.monotonic() > self._events_due:
            self._events_due = time.monotonic() + _EVENT_PERIOD
            self._executor.spin_once(timeout_sec=0)

    def close(self) -> None:
        """Release the node, without waiting for a request that is still being answered."""
        self._executor.shutdown(timeout_sec=0)
