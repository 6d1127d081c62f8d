"""What one step of a controller returns."""

from enum import Enum

from mpr_ros.values import Array


class Status(Enum):
    """Where a step's input came from. The value says what to try next."""

    SOLVED = "The program was solved."
    SOLVED_BY_IPOPT = (
        "IPOPT solved the program, because Gauss-Newton did not. This is right but slower."
    )
    RELAXED = (
        "No plan keeps the hard constraints, but this one stays within constraint_margin of them "
        "and is back inside by the end of the horizon."
    )
    SUBOPTIMAL = (
        "Time ran out, with the program solved to the square root of the tolerance. If this is "
        "frequent, shorten the horizon or lengthen the period."
    )
    FOLLOWING_PLAN = "Nothing was solved. The input follows a plan of the global search."
    INFEASIBLE = (
        "No plan keeps the hard constraints; the input is that of the plan that violates them "
        "least. Widen the bounds, lengthen the horizon, or make the constraints soft."
    )
    FAILED_LAST_PLAN = (
        "The solve failed, and the input is the next one of the last good plan. Allow more "
        "iterations or time, or shorten the horizon."
    )
    FAILED_FEEDBACK = (
        "The solve failed with no good plan left, and the input is the clipped terminal feedback. "
        "Check that the model is finite at this state, or allow more iterations or time."
    )

    @property
    def ok(self) -> bool:
        """Whether the input comes from a solved program, or from a global plan."""
        return self not in _FAILURES


_FAILURES = Status.INFEASIBLE, Status.FAILED_LAST_PLAN, Status.FAILED_FEEDBACK


class Step:
    """The result of one step. Later steps do not change it.

    Attributes:
        status: Where the input came from.
        cost: The optimal cost, or NaN if the solve failed.
        solve_time: Seconds that the step took.
        iterations: Iterations of the solver that gave the result.
    """

    __slots__ = ("_plan", "_u", "cost", "iterations", "solve_time", "status")

    def __init__(
        self, plan: Array, u: slice, status: Status, cost: float, iterations: int, solve_time: float
    ) -> None:
        self._plan = plan
        self._u = u
        self.status = status
        self.cost = cost
        self.iterations = iterations
        self.solve_time = solve_time

    @property
    def u(self) -> Array:
        """The input to apply now: always finite, and within the bounds."""
        return self._plan[0, self._u].copy()

    @property
    def states(self) -> Array:
        """The predicted x, a row for each of the T + 1 nodes. After a failure, NaN past row 0."""
        return self._plan[:, : self._u.start].copy()

    @property
    def inputs(self) -> Array:
        """The planned u, a row for each of the T stages. After a failure, NaN past row 0."""
        return self._plan[:-1, self._u].copy()

    @property
    def exosignal(self) -> Array:
        """The predicted w, a row for each of the T + 1 nodes."""
        return self._plan[:, self._u.stop :].copy()

    @property
    def start(self) -> Array:
        """The first node alone: x, u and w, in one row."""
        return self._plan[0].copy()

    def __repr__(self) -> str:
        return f"Step(u={self.u}, status={self.status.name}, cost={self.cost:.6g})"
