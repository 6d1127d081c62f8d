"""The receding-horizon regulator: its options, its warm starts, and its last resorts."""

import math
import warnings
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from mpr_ros import limits
from mpr_ros.design.terminal import Terminal
from mpr_ros.design.terminal_set import TerminalSet
from mpr_ros.errors import InputError, suggest
from mpr_ros.model.constraints import gather_constraints
from mpr_ros.model.model import Map, Model
from mpr_ros.progress import interruptible, working
from mpr_ros.regulator.ipopt import Solution
from mpr_ros.regulator.mismatch import differences
from mpr_ros.regulator.polynomial_law import PolynomialLaw
from mpr_ros.regulator.program import build_program
from mpr_ros.regulator.recovery import STATUS, Recovery, moved_on
from mpr_ros.regulator.rows import FAR
from mpr_ros.regulator.sqp.memory import Outcome, Start
from mpr_ros.regulator.sqp.workspace import Workspace
from mpr_ros.regulator.step import Status, Step
from mpr_ros.values import Array, positive, table, vector, whole

SOLVERS = ("gauss_newton", "ipopt")

# Looking a member up in its enum is too slow for `step`.
_SHIFTED, _LAST_OK = float(Start.SHIFTED), float(Outcome.RELAXED)
_MARGIN, _MARGIN_SHARE = 0.05, 0.2


class Regulator:
    """Solves the finite-horizon program at each step, and returns its first input.

    When Gauss-Newton does not converge, a step falls back to IPOPT if time allows, then to the
    last good plan, then to the clipped terminal feedback. A failed solve is the next guess only if
    it ran out of time. All compiling happens in the constructor. One regulator serves one thread;
    it can be copied and pickled, warm start included.

    Args:
        model: The plant.
        terminal: From `design_terminal`. Its weights are the stage cost.
        horizon: T, in steps.
        u_min: Lower input bounds: one number, or one for each input. None means unbounded.
        u_max: Upper input bounds.
        x_min: Lower state bounds.
        x_max: Upper state bounds.
        g: (x, u, w) → quantities that must not be negative, besides the model's own.
        slew_limit: The fastest change of each input, per second. The plan keeps to it, from the
            input of the last step, or at first that of the operating point. The bounds win over
            it. Give infinity for no limit yet, so that `set_slew_limit` need not compile.
        soft: Penalise violations of the state bounds, g and the terminal set, not forbid them.
        penalty: The weight on squared violations, when soft.
        constraint_margin: A violation of hard constraints that no plan can avoid is no failure
            up to this size, provided that the plan ends inside them. None means 0.05 or a fifth
            of each constraint's own size, whichever is less, since its units are unknown.
        terminal_set: Where the prediction must end.
        terminal_cost: False leaves the terminal cost out, for comparison.
        solver: "gauss_newton", or "ipopt" as the reference.
        tolerance: On the defects, and on the Lagrangian's gradient over the largest weight.
        max_iterations: Of `solver`.
        time_budget: Seconds that a step may take. The nodes set it from the period. With None,
            results do not depend on the machine's load.
        fallback: False never tries IPOPT after Gauss-Newton fails to converge. Nor is it tried
            where the program is too large for it to finish within `time_budget`.
        compile: False runs Gauss-Newton on CasADi's virtual machine even with a C compiler.
        allow_mismatch: True says that `terminal` is for other dynamics on purpose, and silences
            the warning.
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
        slew_limit: Any = None,
        soft: bool = False,
        penalty: float = 1e3,
        constraint_margin: float | None = None,
        terminal_set: TerminalSet | None = None,
        terminal_cost: bool = True,
        solver: str = "gauss_newton",
        tolerance: float = 1e-8,
        max_iterations: int = 200,
        time_budget: float | None = None,
        fallback: bool = True,
        compile: bool = True,
        allow_mismatch: bool = False,
    ) -> None:
        if repr(model) != repr(terminal.model):
            raise InputError(f"The terminal cost is for {terminal.model}, not for {model}.")
        if solver not in SOLVERS:
            raise InputError(f"There is no solver '{solver}'. {suggest(str(solver), SOLVERS)}")
        if not allow_mismatch and (parts := differences(model, terminal.model)):
            warnings.warn(
                f"The terminal cost was designed for a model with other {' and '.join(parts)}, so "
                "tracking will be biased. Call design_terminal on this model, or pass "
                "allow_mismatch=True if the mismatch is deliberate.",
                stacklevel=2,
            )
        self.model, self.terminal, self.solver = model, terminal, solver
        self.horizon = whole("horizon", horizon, 1, limits.MAX_HORIZON)
        self._law = PolynomialLaw(terminal, u_min, u_max)
        self._slew = _slew(slew_limit, model.nu)
        self._margin, self._margin_share = _MARGIN, _MARGIN_SHARE
        if constraint_margin is not None:
            self._margin = positive("constraint_margin", constraint_margin, zero=True)
            self._margin_share = FAR
        self._tolerance = positive("tolerance", tolerance)
        self._max_iterations = whole("max_iterations", max_iterations, 1, 1_000_000)
        self._budget = math.inf if time_budget is None else positive("time_budget", time_budget)
        self._fallback, self._compile = fallback, compile
        self.program = build_program(
            model,
            terminal,
            self.horizon,
            gather_constraints(model, x_min, x_max, g),
            penalty=positive("penalty", penalty) if soft else None,
            terminal_cost=terminal_cost,
            terminal_set=terminal_set,
            slewing=slew_limit is not None,
        )
        self._nx, self._nw, self._u = model.nx, model.nw, slice(model.nx, model.nx + model.nu)
        self._build()

    @working("compiling the solver")
    def _build(self) -> None:
        solving = self.solver == "gauss_newton"
        self._work = work = Workspace(self.program, solving, self._compile and solving)
        work["tolerance"][:], work["max_iterations"][:] = self._tolerance, self._max_iterations
        work["margin"][:], work["margin_share"][:] = self._margin, self._margin_share
        self._extras, self._slewing = False, self.program.slewing
        self._load_limits()
        self._recovery = Recovery(
            work, not solving, self._fallback, self._tolerance, self._max_iterations, self._budget
        )
        self._recovery.prepare()
        work["seconds"][:] = self._budget / (2 if self._recovery.fallback else 1)
        self.reset()

    def _load_limits(self) -> None:
        self._work["u_min"][:] = np.clip(self.u_min, -FAR, FAR)
        self._work["u_max"][:] = np.clip(self.u_max, -FAR, FAR)
        self._work["max_change"][:] = np.minimum(self._slew * self.model.dt, FAR)

    @property
    def compiled(self) -> bool:
        """Whether Gauss-Newton runs as compiled C."""
        return self._work.compiled

    @property
    def u_min(self) -> Array:
        """The lower input bounds, read-only. Change them with `set_bounds`."""
        return _read_only(self._law.u_min)

    @property
    def u_max(self) -> Array:
        """The upper input bounds, read-only."""
        return _read_only(self._law.u_max)

    @property
    def slew_limit(self) -> Array:
        """The fastest change of each input, read-only. Change it with `set_slew_limit`."""
        return _read_only(self._slew)

    def set_bounds(self, u_min: Any, u_max: Any) -> None:
        """Change the input bounds from the next step on. None means unbounded."""
        self._law.set_bounds(u_min, u_max)
        self._load_limits()

    def set_slew_limit(self, slew_limit: Any) -> None:
        """Change the slew limit from the next step on. None means unlimited.

        A regulator that was made without `slew_limit` compiles again for its first finite one.
        """
        self._slew = _slew(slew_limit, self.model.nu)
        if not self._slewing and np.isfinite(self._slew).any():
            last, planned = self._work.previous.copy(), self._good
            if planned is not None and not self._failures:
                last = planned[0, self._u]
            self.program = replace(self.program, slewing=True)
            self._build()
            self._work.previous[:] = last
        self._load_limits()

    def reset(self) -> None:
        """Forget the last plan and the last input, so that the next step starts cold."""
        self._good: Array | None = None
        self._failures = 0
        self._work.load(Start.COLD)
        self._work.previous[:] = self.model.linear.u

    def seed(self, states: Any, inputs: Any) -> None:
        """Start the next solve from this plan, whose first rows are for that step.

        Both are rows, of which the last is held. The solver finds the local optimum near it.
        """
        nodes = self.horizon + 1
        rows = (
            table("states", states, self._nx, nodes),
            table("inputs", inputs, self.model.nu, nodes),
        )
        self._work.load(Start.GIVEN, np.hstack(rows))

    def step(
        self,
        x: Any,
        w: Any = (),
        *,
        preview: Any = None,
        disturbance: Any = None,
        previous: Any = None,
    ) -> Step:
        """Solve the program from this state.

        Args:
            x: The state.
            w: The exosystem's state.
            preview: In place of `w`, its known values: a row for now and for each later step.
                The last row is held. Design the terminal cost for w⁺ = w, with
                `Model.with_constant_exosystem`.
            disturbance: What adds to the input at each stage, as rows. The last row is held.
            previous: The input that was really applied before this step, where that is not the
                last step's. The slew limit counts from it.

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
        if previous is not None:
            work.previous[...] = vector("previous", previous, self.model.nu)
        work.run()
        values = work.settings
        outcome = values[work.outcome_at]
        if outcome > _LAST_OK:
            return self._recover(start)
        self._good = plan = work.plan.copy()
        self._failures = 0
        values[work.start_at] = _SHIFTED
        if self._slewing:
            work.previous[...] = plan[0, self._u]
        cost, iterations = values[work.cost_at], int(values[work.iterations_at])
        status = STATUS[outcome]
        return Step(plan, self._u, status, cost, iterations, perf_counter() - start)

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

    @interruptible()
    def _recover(self, start: float) -> Step:
        """Finish a step that Gauss-Newton, from its first guess, did not solve."""
        work = self._work
        if work.outcome is Outcome.BAD_INPUT:
            raise InputError(f"x and w must be finite, but are {work.x0} and {work.w0}.")
        # A solve that was only out of time is carried on, or a long one would never finish.
        late = (
            work.outcome is Outcome.UNFINISHED and perf_counter() - start > work["seconds"].item()
        )
        unfinished = work.plan.copy() if late and np.isfinite(work.plan).all() else None
        try:
            found = self._recovery.solve(self._last_good(), start + self._budget)
            solution, status = found or self._stopgap()
            if status.ok:
                self._good, self._failures, unfinished = solution.plan, 0, None
            else:
                self._failures += 1
                if self._failures + 1 >= self.horizon:
                    self._good = None
        finally:
            guess = self._last_good() if unfinished is None else unfinished
            work.load(Start.COLD if guess is None else Start.SHIFTED, guess)
        work.previous[:] = solution.plan[0, self._u]
        elapsed = perf_counter() - start
        return Step(solution.plan, self._u, status, solution.cost, solution.iterations, elapsed)

    def _last_good(self) -> Array | None:
        """Return the last good plan, moved on past the failures since."""
        return None if self._good is None else moved_on(self._good, self._failures, self._nx)

    def _stopgap(self) -> tuple[Solution, Status]:
        """Return a plan that has only a first input, from the last good plan or the feedback."""
        work = self._work
        plan = work.plan.copy()
        plan[1:, : self._u.stop] = math.nan
        if self._good is not None and self._failures + 1 < self.horizon:
            u, status = self._good[self._failures + 1, self._u], Status.FAILED_LAST_PLAN
        else:
            u, _ = self._law.input(work.x0, work.w0, work.disturbance[0])
            status = Status.FAILED_FEEDBACK
        u = np.clip(u, work.previous - work["max_change"], work.previous + work["max_change"])
        plan[0, self._u] = np.clip(u, self.u_min, self.u_max)
        return Solution(plan, math.nan, 0), status


def _slew(slew_limit: Any, size: int) -> Array:
    given = math.inf if slew_limit is None else slew_limit
    limit = vector("slew_limit", given, size, spread=True, inf=True)
    if (limit <= 0).any():
        raise InputError(f"slew_limit must be above zero, but is {limit.tolist()}.")
    return limit


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
