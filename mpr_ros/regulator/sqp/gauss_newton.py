"""Gauss-Newton SQP with direct multiple shooting, as a routine.

Each iteration linearises the program (`linearise`), solves that QP for a step s (`qp`), and moves
the plan by t·s, for the step length t from `line_search`. The states are unknowns too, so no guess
is ever rolled out through an unstable plant.

As in the simplified Newton method, an iteration keeps the matrices of the one before, and their
factorisation, while the steps come out as predicted and shrink fast.

Bock and Plitt, "A multiple shooting algorithm for direct solution of optimal control problems",
IFAC World Congress, 1984.
"""

from dataclasses import replace
from typing import Any

import casadi as ca

from mpr_ros.codegen.routine import Clock, If, Once, Statement, Sweep, While, clip, largest
from mpr_ros.regulator.sqp.guess import guess, project_inputs
from mpr_ros.regulator.sqp.line_search import LineSearch
from mpr_ros.regulator.sqp.linearise import Linearised
from mpr_ros.regulator.sqp.memory import Memory, Outcome, Start
from mpr_ros.regulator.sqp.qp import Qp
from mpr_ros.regulator.sqp.secant import Secant

_MODEL_ERROR = 0.03
"""Within it a step came out as predicted: its defects over √(s′Hs), and its cost over s′Hs."""
_SLOW = 0.25
"""The ratio of one step to the last beyond which the matrices are renewed."""
_MANY_ITERATIONS = 20


def gauss_newton(memory: Memory, solving: bool = True) -> list[Statement]:
    """Return the routine. Without `solving` it only guesses and classifies, for another solver."""
    shared = memory.layout.shared
    valid, wanted, known, solved = (shared() for _ in range(4))
    finite = ca.sum1(ca.fabs(ca.vertcat(memory.x0, memory.w0, memory.previous))) < ca.inf
    first = ca.if_else(
        memory.start == Start.FINISHED.value, Outcome.CONVERGED.value, Outcome.UNFINISHED.value
    )
    begin = [
        (valid, finite),
        (wanted, memory.max_iterations > 0),
        (known, (memory.start == Start.SHIFTED.value) * (memory.outcome <= Outcome.RELAXED.value)),
        (memory.outcome, ca.if_else(finite, first, Outcome.BAD_INPUT.value)),
        (memory.iterations, 0),
    ]
    body = guess(memory, known)
    if solving:
        body.append(If(wanted, _solve(memory, known)))
    if memory.program.has_hard_constraints:
        body += [
            Once([(solved, memory.outcome <= Outcome.CONVERGED.value)]),
            If(solved, _classify(memory)),
        ]
    return [Once(begin), If(valid, body)]


def _solve(memory: Memory, known: Any) -> list[Statement]:
    """Iterate from the guess until it converges or cannot go on."""
    shared, x, u = memory.layout.shared, memory.x, memory.u.here
    step_length, last_stationarity, running, searching = (shared() for _ in range(4))
    # Whether the QP had old matrices, and whether the step before came out as predicted.
    stale, predicted = shared(), shared()
    timed, started, now, nearly = (shared() for _ in range(4))
    at = Linearised(memory, step_length)
    data, keeping, secant = at.quadratic, at.keeping, None
    if at.weights is not None:
        secant = Secant(memory, data.dynamics, at.costates.value)
        data = replace(data, H=data.H + secant.H)
    qp = Qp(memory, data, at.path, at.end, at.residual_norm**2)
    search = LineSearch(memory, at, qp)

    usable = ca.logic_and(qp.unsettled == 0, ca.fabs(qp.slope) + qp.curvature < ca.inf)
    # After a full step, it is known about how much the next will shrink the errors.
    contraction = clip(10 * qp.stationarity / last_stationarity, 1e-3, 1)
    contraction = ca.if_else(step_length == 1, contraction, 1)
    converged, roughly = (
        usable * _converged(memory, at, qp, contraction, search.stale_rows, tolerance)
        for tolerance in (memory.tolerance, ca.sqrt(memory.tolerance))
    )
    decide = [
        (memory.outcome, ca.if_else(converged, Outcome.CONVERGED.value, memory.outcome)),
        (memory.cost, ca.fmax(at.cost + qp.slope + qp.curvature / 2, 0)),
        (memory.iterations, memory.iterations + 1),
        (running, usable - converged),
        (searching, usable - converged),
        (step_length, usable),
        (last_stationarity, qp.stationarity),
        (keeping, at.may_keep * predicted * (qp.stationarity < _SLOW * last_stationarity)),
        (stale, keeping),
        (nearly, roughly),
        *search.begin(),
    ]

    accepted, shorter, worth_trying = search.trial(step_length, _plan_size(memory))
    # With old matrices the step need not be one of descent, so they are renewed at the old point.
    accepted = ca.logic_or(accepted, step_length == 0)
    shorter, worth_trying = shorter * (1 - stale), ca.logic_or(worth_trying, stale)
    fits = accepted * (step_length == 1) * (at.infeasibility <= _MODEL_ERROR**2 * qp.curvature)
    fits *= ca.logic_or(stale, ca.fabs(at.cost - memory.cost) <= _MODEL_ERROR * qp.curvature)
    backtrack = [
        (predicted, fits * (1 - secant.on if secant else 1)),
        (keeping, keeping * fits),
        (qp.factorised, qp.factorised * keeping * fits),
        (step_length, ca.if_else(accepted, step_length, shorter)),
        (searching, ca.if_else(accepted, keeping * (1 - fits), worth_trying)),
        (running, ca.logic_or(accepted, worth_trying)),
    ]
    costates = [If(keeping, search.find_costates)] if at.may_keep and at.weights is None else []

    here, after = memory.point(step_length)
    take = [(ca.vertcat(x.next, memory.v.next), after), (u, here[after.numel() :])]
    in_time = now - started < memory.seconds
    allowed = ca.logic_and(memory.iterations < memory.max_iterations, in_time)
    will_do = (1 - in_time) * nearly * (step_length == 1)
    go_on = [
        (running, allowed),
        (memory.outcome, ca.if_else(will_do, Outcome.SUBOPTIMAL.value, memory.outcome)),
    ]
    iteration: list[Statement] = [
        *qp.solve,
        *search.update_weights(),
        Once(decide),
        *(secant.before_step(qp.step_norm, ca.logic_or(stale, keeping)) if secant else []),
        While(searching, [*costates, *at.evaluate, Once(backtrack)]),
        *([secant.after_step(step_length)] if secant else []),
        Sweep(take),
        If(running, [If(timed, [Clock(now)]), Once(go_on)]),
    ]
    zeroed = [memory.du.here, memory.dx.next, *([] if at.weights is None else [at.weights])]
    rounding = 1e-12 * ca.fabs(u)
    side = ca.if_else(u >= memory.u_max - rounding, 1, -(u <= memory.u_min + rounding))
    return [
        Once(
            [
                (part, 0)
                for part in (step_length, search.mu, at.residual_norm, qp.factorised, keeping)
            ]
        ),
        Once([(timed, memory.seconds < ca.inf), (predicted, known), (last_stationarity, ca.inf)]),
        If(timed, [Clock(started)]),
        Sweep([(qp.box.side, side), *((part, 0) for part in zeroed)]),
        *_resume_rows(memory, at, known),
        *(secant.forget() if secant else []),
        *at.evaluate,
        Once([(running, at.scale + at.penalty < ca.inf)]),
        While(running, iteration),
        *(project_inputs(memory) if memory.program.slewing else []),
    ]


def _converged(
    memory: Memory, at: Linearised, qp: Qp, contraction: Any, stale_rows: Any, tolerance: Any
) -> Any:
    """Return whether the QP's step, which multiplies the errors by `contraction`, is the last."""
    # The gradient of the Lagrangian, at the QP's multipliers, is −Hs. Where the residuals
    # stay large, the cost reaches its rounding error before that reaches the tolerance.
    stationary = ca.logic_or(
        qp.stationarity * contraction <= tolerance * memory.program.weight,
        qp.curvature <= 1e-14 * (at.cost + at.penalty),
    )
    feasible = at.largest_defect * contraction <= tolerance
    complementary = ca.logic_or(stale_rows == 0, memory.iterations >= _MANY_ITERATIONS)
    # In small units every step is short, so it must be short beside the plan too.
    short = qp.step_norm <= ca.sqrt(tolerance) * _plan_size(memory)
    return stationary * feasible * complementary * short


def _plan_size(memory: Memory) -> Any:
    """Return a size for the plan's entries. It is below 1 only while rounding may allow that."""
    size = largest(memory.x.here, memory.x.next, memory.u.here)
    least = ca.if_else(memory.iterations >= _MANY_ITERATIONS, 1, 1e-8)
    return clip(size, least, ca.fmax(1e-4 * size, 1))


def _resume_rows(memory: Memory, at: Linearised, known: Any) -> list[Statement]:
    """Shift the active set and the multipliers by a stage if they are `known`, or clear them.

    The last stage and the last node keep theirs, which the end of the horizon shapes.
    """
    path, end = at.path, at.end
    statements: list[Statement] = []
    if path:
        here = ca.vertcat(path.state.here, path.multiplier.here)
        after = ca.vertcat(path.state.next, path.multiplier.next)
        last = memory.layout.shared(here.numel())
        statements += [Sweep([(last, here)]), Once([(after, last)]), Sweep([(here, after)])]
        # The rows on the state alone do not apply at the first node.
        applies = ca.SX.ones(path.state.here.numel())
        applies[: memory.program.on_state.numel_out(0)] = memory.later_node.here
        statements.append(path.begin(known * applies))
    if end:
        statements.append(end.begin(known))
    return statements


def _classify(memory: Memory) -> list[Statement]:
    """Tell a solution that keeps the hard constraints from one that does not."""
    violated, beyond, at_last = (memory.layout.shared() for _ in range(3))
    path, end = memory.rows_at()
    path = [row for row in path if row.elastic]
    mixed = path[memory.program.on_state.numel_out(0) :]
    each = [
        (violated, violated + sum(row.violated() for row in path)),
        (beyond, beyond + sum(row.beyond(memory.margin, memory.margin_share) for row in path)),
        (at_last, sum(row.violated() for row in mixed)),
    ]
    failed = beyond + at_last + sum(row.violated() for row in end)
    outcome = ca.if_else(violated > 0, Outcome.RELAXED.value, memory.outcome)
    outcome = ca.if_else(failed > 0, Outcome.INFEASIBLE.value, outcome)
    return [Once([(violated, 0), (beyond, 0)]), Sweep(each), Once([(memory.outcome, outcome)])]
