"""What is tried when Gauss-Newton, from its first guess, finds no plan that will do."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter
from timeit import repeat

import numpy as np

from mpr_ros.model.functions import Numeric
from mpr_ros.regulator.ipopt import Ipopt, Solution
from mpr_ros.regulator.program import Program
from mpr_ros.regulator.sqp.memory import Outcome, Start
from mpr_ros.regulator.sqp.workspace import Workspace
from mpr_ros.regulator.step import Status
from mpr_ros.values import Array

_FALLBACK_ITERATIONS = 1000
_IPOPT_EVALUATIONS = 130
"""About what a solve takes, in evaluations of the program for each variable of a stage.

A fallback that cannot finish within the budget is left out, since it is slow to build and to load.
"""
_ELASTIC_WEIGHTS = (1e3, 1e8)
"""Of violating a hard constraint in IPOPT; tried in turn."""
STATUS = {
    Outcome.CONVERGED: Status.SOLVED,
    Outcome.SUBOPTIMAL: Status.SUBOPTIMAL,
    Outcome.RELAXED: Status.RELAXED,
    Outcome.INFEASIBLE: Status.INFEASIBLE,
}
Guess = tuple[Start, "Array | None"]
Result = tuple[Solution, Status]


@dataclass(eq=False)
class Recovery:
    """Tries Gauss-Newton from other guesses, then IPOPT, while there is time.

    Attributes:
        work: The solver's memory.
        reference: Whether IPOPT is the chosen solver, and Gauss-Newton only makes its guess.
        fallback: Whether IPOPT may be tried otherwise.
        tolerance: Of both.
        max_iterations: Of the chosen solver.
        budget: Seconds that a step may take.
    """

    work: Workspace
    reference: bool
    fallback: bool
    tolerance: float
    max_iterations: int
    budget: float
    _ipopt_time: float = 0.0

    @cached_property
    def _ipopt(self) -> Ipopt:
        limits = (_FALLBACK_ITERATIONS, self.budget / 2)
        if self.reference:
            limits = (self.max_iterations, self.budget)
        return Ipopt(self.work, self.tolerance, *limits)

    def prepare(self) -> None:
        """Build IPOPT if a step will have no time to, and learn the least that a solve takes."""
        if math.isfinite(self.budget) and _expected_seconds(self.work.program) > self.budget:
            self.fallback = False
        if not (self.reference or (self.fallback and math.isfinite(self.budget))):
            return
        work, times = self.work, []
        work.x0[:], work.w0[:] = work.program.model.linear.x, work.program.model.linear.w
        work.run_from(Start.COLD)
        ipopt = self._ipopt
        for _ in range(3):
            start = perf_counter()
            ipopt.solve(work, 1.0)
            times.append(perf_counter() - start)
        self._ipopt_time = min(times)

    def solve(self, good: Array | None, deadline: float) -> Result | None:
        """Return the best that can be found after the routine's run, if anything.

        `good` is the last good plan, from the step before.
        """
        work, best = self.work, self._result()
        cold: list[Guess] = [(Start.COLD, None)]
        # The line to the operating point may cross an obstacle, and staying put does not.
        still: list[Guess] = [(Start.GIVEN, self._staying_put())] if work.curved else []
        if not self.reference:
            was_cold = work.settings[work.start_at] == Start.COLD
            for guess in still if was_cold else cold + still:
                if (spare := deadline - perf_counter()) > 0:
                    work.run_from(*guess, self.max_iterations, spare / 4)
                    best = _better(best, self._result())
                    if _is_ok(best):
                        return best
            # IPOPT might overturn a finding of infeasible only where a constraint is curved.
            if not self.fallback or (best is not None and not work.curved):
                return best

        warm: list[Guess] = [] if good is None else [(Start.SHIFTED, good)]
        for guess in warm + cold + still:
            work.run_from(*guess)
            best = _better(best, self._by_ipopt(deadline, needed=best is None))
            if _is_ok(best):
                break
        return best

    def _staying_put(self) -> Array:
        """Return a plan that stays at x₀, with the input of the operating point."""
        model, plan = self.work.program.model, self.work.plan.copy()
        plan[:, : model.nx] = self.work.x0
        plan[:, model.nx : model.nx + model.nu] = model.linear.u
        return plan

    def _result(self) -> Result | None:
        work = self.work
        if work.outcome not in STATUS:
            return None
        cost, iterations = work.settings[work.cost_at], int(work.settings[work.iterations_at])
        return Solution(work.plan.copy(), cost, iterations), STATUS[work.outcome]

    def _by_ipopt(self, deadline: float, needed: bool) -> Result | None:
        work, found = self.work, None
        for elastic_weight in _ELASTIC_WEIGHTS:
            obliged = self.reference and needed and found is None
            if perf_counter() + self._ipopt_time > deadline and not obliged:
                break
            solution = self._ipopt.solve(work, elastic_weight)
            if solution is None:
                break
            work.run_from(Start.FINISHED, solution.plan)
            found = replace(solution, plan=work.plan.copy()), STATUS[work.outcome]
            if found[1] is Status.SOLVED:
                return found if self.reference else (found[0], Status.SOLVED_BY_IPOPT)
        return found


def _expected_seconds(program: Program) -> float:
    """Return about how long IPOPT would take here, from the time that some stages take."""
    stages = Numeric(program.stage.map(20))
    operation = min(repeat(stages.run, number=1, repeat=5)) / (20 * program.stage.n_instructions())
    size = program.horizon * program.stage.n_instructions() + program.final.n_instructions()
    return _IPOPT_EVALUATIONS * (program.model.nx + program.model.nu) * size * operation


def _is_ok(result: Result | None) -> bool:
    return result is not None and result[1].ok


def _better(first: Result | None, second: Result | None) -> Result | None:
    return second if first is None or _is_ok(second) else first


def moved_on(plan: Array, steps: int, nx: int) -> Array:
    """Return `plan` without its first `steps` stages, holding its last state and input."""
    nodes, last = np.arange(len(plan)) + steps, len(plan) - 1
    return np.hstack([plan[np.minimum(nodes, last), :nx], plan[np.minimum(nodes, last - 1), nx:]])
