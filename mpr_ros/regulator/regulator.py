"""The receding-horizon regulator: warm starts, and what to do when a solve fails."""

from __future__ import annotations

import math
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np

from mpr_ros import limits
from mpr_ros.design.terminal import Terminal
from mpr_ros.design.terminal_set import TerminalSet
from mpr_ros.errors import InputError, suggest
from mpr_ros.model.constraints import gather_constraints
from mpr_ros.model.model import Map, Model
from mpr_ros.regulator.gauss_newton import Outcome
from mpr_ros.regulator.ipopt import Ipopt, Solution
from mpr_ros.regulator.polynomial_law import PolynomialLaw
from mpr_ros.regulator.program import build_program
from mpr_ros.regulator.step import Status, Step
from mpr_ros.regulator.workspace import Workspace
from mpr_ros.values import Array, positive, table, vector, whole

SOLVERS = ("gauss_newton", "ipopt")

_SOLVED = Status.SOLVED
_FALLBACK_ITERATIONS = 1000
_PRICES = (1e3, 1e8)
"""Of violating a hard constraint, in units of the largest weight; tried in turn."""
_FEASIBLE = 1e-6


class Regulator:
    """Solves the finite-horizon program at each step, and returns its first input.

    When Gauss-Newton does not converge, a step falls back to IPOPT if time allows, then to the
    last good plan, then to the clipped terminal feedback. A failed solve is never the next guess.
    All compiling happens in the constructor. One regulator serves one thread.

    Args:
        model: The plant.
        terminal: From `design_terminal`. Its weights are the stage cost.
        horizon: T, in steps.
        u_min: Lower input bounds: one number, or one for each input. None means unbounded.
        u_max: Upper input bounds.
        x_min: Lower state bounds.
        x_max: Upper state bounds.
        g: (x, u, w) → quantities that must not be negative, besides the model's own.
        soft: Penalise violations of the state bounds, g and the terminal set, not forbid them.
        penalty: The weight on squared violations, when soft.
        constraint_margin: A violation of hard constraints that no plan can avoid is no failure
            up to this size, provided that the plan ends inside them.
        terminal_set: Where the prediction must end.
        terminal_cost: False leaves the terminal cost out, for comparison.
        solver: "gauss_newton", or "ipopt" as the reference.
        tolerance: On the defects, and on the Lagrangian's gradient over the largest weight.
        max_iterations: Of `solver`.
        time_budget: Seconds that a step may take. The nodes set it from the period. With None,
            results do not depend on the machine's load.
        fallback: False never tries IPOPT after Gauss-Newton fails to converge.
        compile: False runs Gauss-Newton on CasADi's virtual machine even with a C compiler.
    """

    def __init__(
        self,
        model: Model,
        terminal: Terminal,
        horizon: int = 4,
        u_min: Any = None,
        u_max: Any = None,
        *,
        x_min: Any = None,
        x_max: Any = None,
        g: Map | None = None,
        soft: bool = False,
        penalty: float = 1e3,
        constraint_margin: float = 0.05,
        terminal_set: TerminalSet | None = None,
        terminal_cost: bool = True,
        solver: str = "gauss_newton",
        tolerance: float = 1e-8,
        max_iterations: int = 200,
        time_budget: float | None = None,
        fallback: bool = True,
        compile: bool = True,
    ) -> None:
        if repr(model) != repr(terminal.model):
            raise InputError(f"The terminal cost is for {terminal.model}, not for {model}.")
        if solver not in SOLVERS:
            raise InputError(f"There is no solver '{solver}'. {suggest(str(solver), SOLVERS)}")
        self.model, self.terminal, self.solver = model, terminal, solver
        self.horizon = whole("horizon", horizon, 1, limits.MAX_HORIZON)
        self._law = PolynomialLaw(terminal, u_min, u_max)
        self._margin = positive("constraint_margin", constraint_margin, zero=True)
        self._tolerance = positive("tolerance", tolerance)
        self._max_iterations = whole("max_iterations", max_iterations, 1, 1_000_000)
        self._budget = math.inf if time_budget is None else positive("time_budget", time_budget)
        self._fallback = fallback
        self.program = build_program(
            model,
            terminal,
            self.horizon,
            gather_constraints(model, x_min, x_max, g),
            penalty=positive("penalty", penalty) if soft else None,
            terminal_cost=terminal_cost,
            terminal_set=terminal_set,
        )
        self._nx, self._nw, self._u = model.nx, model.nw, slice(model.nx, model.nx + model.nu)

        # With IPOPT as the solver, the routine only makes the guess.
        self._iterations = self._max_iterations if solver == "gauss_newton" else 0
        self._work = Workspace(self.program, self._tolerance, compile and self._iterations > 0)
        self._work.settings[self._work.max_iterations_at] = self._iterations
        self._work.settings[self._work.seconds_at] = self._budget / (2 if fallback else 1)
        self._extras = False
        self.set_bounds(u_min, u_max)
        self.reset()
        self._ipopt_time = 0.0
        hard = self.program.has_hard_constraints
        if solver == "ipopt" or hard or (fallback and time_budget is not None):
            self._rehearse_ipopt()

    @property
    def compiled(self) -> bool:
        """Whether Gauss-Newton runs as compiled C."""
        return self._work.compiled

    @property
    def u_min(self) -> Array:
        """The lower input bounds."""
        return self._law.u_min

    @property
    def u_max(self) -> Array:
        """The upper input bounds."""
        return self._law.u_max

    def set_bounds(self, u_min: Any, u_max: Any) -> None:
        """Change the input bounds from the next step on. None means unbounded."""
        self._law.set_bounds(u_min, u_max)
        self._work.set_bounds(self.u_min, self.u_max)

    def reset(self) -> None:
        """Forget the last plan, so that the next step starts cold."""
        self._good: Array | None = None
        self._failures = 0
        self._work.settings[self._work.warm_at] = 0.0

    def step(self, x: Any, w: Any = (), *, preview: Any = None, disturbance: Any = None) -> Step:
        """Solve the program from this state.

        Args:
            x: The state.
            w: The exosystem's state.
            preview: In place of `w`, its known values: a row for now and for each later step.
                The last row is held. Design the terminal cost for w⁺ = w, with
                `Model.with_constant_exosystem`.
            disturbance: What adds to the input at each stage, as rows. The last row is held.

        Raises:
            InputError: An argument has the wrong size or is not finite. The warm start is kept.
        """
        # This is the hot path: each line costs a few per cent of a short solve.
        start, work = perf_counter(), self._work
        if self._extras or preview is not None or disturbance is not None:
            w = self._load_extras(w, preview, disturbance)
        try:
            if len(x) != self._nx or len(w) != self._nw:
                raise ValueError
            work.x0[...] = x
            work.w0[...] = w
        except (TypeError, ValueError):
            work.x0[...], work.w0[...] = vector("x", x, self._nx), vector("w", w, self._nw)
        work.run()
        values = work.settings
        if values[work.outcome_at]:
            return self._recover(start)
        self._good = plan = work.plan.copy()
        self._failures = 0
        values[work.warm_at] = 1.0
        cost, iterations = values[work.cost_at], int(values[work.iterations_at])
        return Step(plan, self._u, _SOLVED, cost, iterations, perf_counter() - start)

    def _load_extras(self, w: Any, preview: Any, disturbance: Any) -> Any:
        """Put a preview and a disturbance, or their absence, in the table. Return w."""
        work, nodes, nw = self._work, self.horizon + 1, self._nw
        self._extras = True
        if preview is not None:
            rows = table("preview", preview, nw, nodes + self.program.ahead)
            for j in range(self.program.ahead + 1):
                work.parameters[:, j * nw : (j + 1) * nw] = rows[j : j + nodes]
            w = rows[0]
        work.settings[work.exosystem_at] = float(preview is None)
        if disturbance is None:
            work.disturbance[...] = 0.0
        else:
            work.disturbance[...] = table("disturbance", disturbance, self.model.nu, self.horizon)
        self._extras = preview is not None or disturbance is not None
        return w

    def _recover(self, start: float) -> Step:
        """Finish a step that Gauss-Newton, from its first guess, did not solve."""
        work = self._work
        if work.settings[work.outcome_at] == Outcome.BAD_INPUT:
            raise InputError(f"x and w must be finite, but are {work.x0} and {work.w0}.")
        solution, status = self._solve_again(start + self._budget)
        if solution is None:
            plan, status = self._stopgap()
            solution = Solution(plan, math.nan, np.zeros(0), 0)
        if status.ok:
            self._good, self._failures = solution.plan, 0
        else:
            self._failures += 1
            if self._failures + 1 >= self.horizon:
                self._good = None
        self._load_guess(self._good)
        elapsed = perf_counter() - start
        return Step(solution.plan, self._u, status, solution.cost, solution.iterations, elapsed)

    def _load_guess(self, plan: Array | None) -> None:
        """Make the routine's next guess `plan` moved on to the present, or a cold one."""
        work = self._work
        work.settings[work.warm_at] = float(plan is not None)
        if plan is not None:
            nodes = np.arange(self.horizon + 1) + self._failures
            work.plan[:, : self._nx] = plan[np.minimum(nodes, self.horizon), : self._nx]
            work.plan[:, self._u] = plan[np.minimum(nodes, self.horizon - 1), self._u]

    def _rerun(self, plan: Array | None, iterations: int, seconds: float) -> None:
        work, values = self._work, self._work.settings
        self._load_guess(plan)
        usual = values[work.seconds_at]
        values[work.max_iterations_at], values[work.seconds_at] = iterations, seconds
        try:
            work.run()
        finally:
            values[work.max_iterations_at], values[work.seconds_at] = self._iterations, usual

    def _solve_again(self, deadline: float) -> tuple[Solution | None, Status]:
        """Try Gauss-Newton from cold, then IPOPT from warm and from cold, while there is time."""
        work, values = self._work, self._work.settings
        spare = deadline - perf_counter()
        unfinished = self._iterations > 0 and values[work.outcome_at] == Outcome.UNFINISHED
        if unfinished and self._good is not None and spare > 0:
            self._rerun(None, self._iterations, spare / 4)
            if values[work.outcome_at] == Outcome.CONVERGED:
                cost, iterations = values[work.cost_at], int(values[work.iterations_at])
                return Solution(work.plan.copy(), cost, np.zeros(0), iterations), _SOLVED
            unfinished = values[work.outcome_at] == Outcome.UNFINISHED
        best: tuple[Solution | None, Status] = (None, Status.FAILED_FEEDBACK)
        if unfinished and not self._fallback:
            return best
        for plan in [None] if self._good is None else [self._good, None]:
            self._rerun(plan, 0, 0.0)
            solution = self._solve_by_ipopt(work.plan.copy(), deadline)
            if solution is not None and (best[0] is None or self._judge(solution).ok):
                best = solution, self._judge(solution)
            if best[1].ok:
                break
        return best

    def _solve_by_ipopt(self, guess: Array, deadline: float) -> Solution | None:
        weight = self.terminal.weights.diagonal(self.model).max()
        found = None
        for price in _PRICES:
            first_try = self.solver == "ipopt" and found is None
            if perf_counter() + self._ipopt_time > deadline and not first_try:
                break
            solution = self._ipopt.solve(
                guess, self._work.parameters, self.u_min, self.u_max, price * weight
            )
            if solution is None:
                break
            found, guess = solution, solution.plan
            if solution.violation.max() <= _FEASIBLE:
                break
        return found

    def _judge(self, solution: Solution) -> Status:
        worst = solution.violation.max()
        if worst <= _FEASIBLE:
            return _SOLVED if self.solver == "ipopt" else Status.SOLVED_BY_IPOPT
        recovers = worst <= self._margin and solution.violation[-1] <= _FEASIBLE
        return Status.RELAXED if recovers else Status.INFEASIBLE

    def _stopgap(self) -> tuple[Array, Status]:
        """Return a plan that has only a first input, from the last good plan or the feedback."""
        work = self._work
        plan = work.plan.copy()
        plan[1:, : self._u.stop] = math.nan
        if self._good is not None and self._failures + 1 < self.horizon:
            planned = self._good[self._failures + 1, self._u]
            plan[0, self._u] = np.clip(planned, self.u_min, self.u_max)
            return plan, Status.FAILED_LAST_PLAN
        plan[0, self._u], _ = self._law.input(work.x0, work.w0, work.disturbance[0])
        return plan, Status.FAILED_FEEDBACK

    @cached_property
    def _ipopt(self) -> Ipopt:
        if self.solver == "ipopt":
            return Ipopt(self.program, self._tolerance, self._max_iterations, self._budget)
        return Ipopt(self.program, self._tolerance, _FALLBACK_ITERATIONS, self._budget / 2)

    def _rehearse_ipopt(self) -> None:
        """Build IPOPT before the control loop, and learn the least time that a solve takes."""
        work = self._work
        work.x0[:], work.w0[:] = self.model.linear.x, self.model.linear.w
        self._rerun(None, 0, 0.0)
        times = []
        for _ in range(3):
            start = perf_counter()
            self._ipopt.solve(work.plan.copy(), work.parameters, self.u_min, self.u_max, 1.0)
            times.append(perf_counter() - start)
        self._ipopt_time = min(times)
