"""Leaving a local optimum: when to ask for a global plan, and following it.

A plan (x̄, ū) is followed by its time-varying linear feedback, u = ūₖ + Kₖ·(x − x̄ₖ). When to ask
for one and when to drop it are heuristics of ours.
"""

from __future__ import annotations

import logging
import math
import pickle
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import cache
from time import perf_counter

import numpy as np

from mpr_ros.errors import MprError
from mpr_ros.loop.estimation.observer import Observer
from mpr_ros.loop.signals.source import SignalSource
from mpr_ros.loop.supervisor import Supervisor
from mpr_ros.loop.worker import Worker
from mpr_ros.regulator.search.planner import NOT_STUCK, Planner
from mpr_ros.regulator.search.refine import Plan
from mpr_ros.regulator.search.task import Task
from mpr_ros.regulator.step import Status, Step
from mpr_ros.values import Array

_SHARES = (0.92, 0.8, 0.65, 0.5)
"""Of the limits, what a plan may use. After each that the plant did not follow, it is the next."""
_MOST_SHARE = 0.98
"""What it may use after a search that found none."""
_ARRIVED, _ASTRAY = 0.03, 0.2
"""Of a state's range: a plan that ends within the first worked; past the second, it is dropped."""
_LEAD = 2
"""Dominant time constants from asking to the start of a plan, at least."""
_MOST_EFFORT = 3
_SHORT_WAITS = 3


@cache
def _prepared(pickled: bytes) -> Planner:
    """Return the planner, which a worker process keeps from one task to the next."""
    planner: Planner = pickle.loads(pickled)
    planner.prepare()
    return planner


def _prepare(pickled: bytes) -> None:
    _prepared(pickled)


def _plan(pickled: bytes, task: Task) -> Plan | str:
    return _prepared(pickled)(task)


class SwingUp:
    """Asks for a plan when the regulator is at a bound and far away, and then steers by it.

    Args:
        planner: What searches.
        state_bounds: The regulator's. Plans keep them and the envelope.
        real_time: Whether to search in a worker process, for as long as that takes.

    Attributes:
        plan: The one that is being followed, if any.
        plans: How many have been started.
        trouble: Why a regulator that is stuck has no plan, or an empty string.
    """

    def __init__(
        self, planner: Planner, state_bounds: tuple[Array, Array], real_time: bool
    ) -> None:
        self._planner, self._model, self._bounds = planner, planner.model, state_bounds
        self._time_constant, self._window = planner.time_constant, planner.window
        self._worker = Worker() if real_time else None
        self._pickled = pickle.dumps(planner) if real_time else b""
        self._search: Future[Plan | str] | None = None
        # How long a search takes on this machine is not known until there has been one.
        self._lead = (_LEAD + real_time) * self._time_constant
        self.plans = 0
        self.reset()

    def detach(self, patience: float = 0.0) -> None:
        """Search in a worker process from now on, as a node must whatever its clock.

        A plant that falls may need a plan at once, so its process starts now, and is given up to
        `patience` seconds to get ready. Others start theirs when they first ask.
        """
        if self._worker is None:
            self._worker, self._pickled = Worker(), pickle.dumps(self._planner)
            self._search = None
        if np.abs(np.linalg.eigvals(self._model.linear.F)).max() > 1 + 1e-4:
            wait([self._worker.submit(_prepare, self._pickled)], patience)

    @property
    def searching(self) -> bool:
        """Whether the worker process is at work on a plan."""
        return self._search is not None and not self._search.done()

    def reset(self) -> None:
        """Drop the plan, and the answer to any question that is open."""
        self.plan: Plan | None = None
        self.trouble = ""
        self._next: Plan | None = None
        self._asked: float | None = None
        self._start = self._looked = self._recheck = -math.inf
        self._cost = 0.0
        self._waits = self._misses = self._failures = 0

    def inherit(self, old: SwingUp | None) -> None:
        """Search where the one that this replaces did, and go on with its plan or its search.

        The plan's feedback bears a change of the model as it bears the model's own errors.
        """
        if old is None:
            return
        if old._worker:
            self.detach()
        self.plan, self.plans, self._next, self._start = old.plan, old.plans, old._next, old._start
        self._search, self._asked, self._lead = old._search, old._asked, old._lead
        self._misses = old._misses

    def consider(
        self,
        step: Step,
        time: float,
        observer: Observer,
        signal: SignalSource,
        supervisor: Supervisor,
    ) -> None:
        """Look at the regulator's step for `time`, and ask for a plan if it may be stuck."""
        dt, limits = self._model.dt, supervisor.limits
        if self._search or self._next or time < self._looked + self._time_constant * dt / 2:
            return
        self._looked = time
        inputs, span = step.inputs, limits.u_max - limits.u_min
        free = (np.minimum(inputs - limits.u_min, limits.u_max - inputs) > 1e-6 * span).all()
        if free or not np.isfinite(span).all():
            if time > self._start + 2 * self._window * dt:
                self.trouble, self._cost = "", 0.0
                self._waits = self._misses = self._failures = 0
            return
        grown = step.cost > 3 * self._cost
        if not (grown or time >= self._recheck):
            return
        # A regulator that was forecast to arrive, and has not, is forecast with what holds it back.
        overdue = self._waits >= _SHORT_WAITS and not grown
        estimate = observer.disturbance(time) if overdue else None
        low, high = self._limits(supervisor)
        task = Task(
            x=step.states[0],
            u=step.u,
            signal=signal.ahead(time, 2 * self._window),
            lead=self._lead,
            u_min=limits.u_min,
            u_max=limits.u_max,
            slew=limits.slew,
            x_min=low,
            x_max=high,
            disturbance=np.zeros(len(span)) if estimate is None else estimate[0],
            share=_MOST_SHARE if self._failures else _SHARES[min(self._misses, len(_SHARES) - 1)],
            effort=self._failures if self._failures <= _MOST_EFFORT else 0,
        )
        self._asked, self._start = time, time + self._lead * dt
        self._cost = step.cost if math.isfinite(step.cost) else self._cost
        if self._worker:
            self._search = self._worker.submit(_plan, self._pickled, task)
        else:
            # A simulation waits, so that its result does not depend on the machine's speed.
            self._search = Future()
            self._search.set_result(self._planner(task))

    def _limits(self, supervisor: Supervisor) -> tuple[Array, Array]:
        limits, turned = supervisor.limits, supervisor.turned
        return (
            np.maximum(self._bounds[0], limits.envelope_min + turned),
            np.minimum(self._bounds[1], limits.envelope_max + turned),
        )

    def _collect(self, search: Future[Plan | str], time: float) -> None:
        """Take the answer of a search that is done, unless `reset` has come between."""
        asked, dt = self._asked, self._model.dt
        self._search = self._asked = None
        if asked is None:
            return
        try:
            answer = search.result()
        except (MprError, OSError) as error:
            answer = f"The process that searches for a global plan has failed. {error}"
        if isinstance(answer, Plan):
            self._next, self.trouble, self._failures = answer, "", 0
            needed = min(math.ceil(1.5 * (time - asked) / dt), self._window)
            self._lead = max(needed, _LEAD * self._time_constant)
            return
        self.trouble = "" if answer == NOT_STUCK else answer
        self._failures = self._failures + 1 if self.trouble else 0
        harder = 0 < self._failures <= _MOST_EFFORT
        # A forecast from a knife's edge may be wrong, so the first waits are short.
        pause = self._window * dt * 2.0 ** (min(self._waits, 8) - _SHORT_WAITS)
        self._recheck = time + (0 if harder else pause)
        self._waits += not harder
        if self._failures == _MOST_EFFORT + 1:
            logging.getLogger("mpr_ros").warning(self.trouble)

    def steer(
        self, time: float, observer: Observer, supervisor: Supervisor, turn: Callable[[Array], None]
    ) -> Step | None:
        """Return the plan's step for `time`, or None if the regulator is to steer.

        `turn` adds whole turns to the loop's angles.
        """
        if self._search and self._search.done():
            self._collect(self._search, time)
        plan = self.plan or self._next
        if plan is None or (k := round((time - self._start) / self._model.dt)) < 0:
            return None
        began, x = perf_counter(), observer.predict(time)
        if k >= len(plan.inputs) or not self._can_follow(plan, k, x, supervisor):
            if self.plan is not None:
                self._misses += bool((np.abs(x - plan.states[-1]) > _ARRIVED * plan.scale).any())
                # What was learnt on the way does not hold at the goal.
                observer.forget_disturbance()
            self.plan = self._next = None
            self._looked = self._recheck = -math.inf
            self._cost, self._waits = 0.0, 0
            return None
        if self.plan is None:
            self.plans += 1
            self.plan, self._next = plan.turned(), None
            if plan.turns.any():
                turn(-plan.turns)
            plan, x = self.plan, x - plan.turns
        nodes = np.minimum(np.arange(k, k + self._planner.horizon + 1), len(plan.inputs) - 1)
        rows = np.hstack([plan.states[nodes], plan.inputs[nodes], plan.signal[nodes]])
        u, limits = plan.inputs[k] + plan.gains[k] @ (x - plan.states[k]), supervisor.limits
        columns = slice(len(x), len(x) + len(u))
        rows[0, : len(x)], rows[0, columns] = x, np.clip(u, limits.u_min, limits.u_max)
        return Step(rows, columns, Status.FOLLOWING_PLAN, math.nan, 0, perf_counter() - began)

    def _can_follow(self, plan: Plan, k: int, x: Array, supervisor: Supervisor) -> bool:
        """Return whether the plant is near the plan, and would keep its limits with this error."""
        error, (low, high) = x - plan.states[k], self._limits(supervisor)
        ahead = plan.states[k : k + self._time_constant] + error
        # What the regulator did while a plan was late is more than that plan can make up for.
        late = self.plan is None and k > self._time_constant / 2
        near = (np.abs(error) < (_ARRIVED if late else _ASTRAY) * plan.scale).all()
        return bool(near and (low <= ahead).all() and (ahead <= high).all())
