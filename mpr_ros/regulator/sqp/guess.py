"""The first guess of a solve, and all that depends on w alone, as a routine.

A warm start is the last plan shifted by a stage, with the terminal feedback κ appended:

    (u₁, …, u_{T−1}, κ(x_T, w_T))

Where the end of the horizon shapes the plan, each solve corrects that guess in much the same way.
So the last correction is added, as far as it was like the one before. This is the secant predictor
of continuation methods.

A cold start is a straight line from x₀ to the operating point.
"""

from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.codegen.routine import If, Once, Statement, Sweep, call, clip
from mpr_ros.design.inverse import inverse_step
from mpr_ros.design.weights import look_ahead
from mpr_ros.regulator.sqp.memory import Memory, Start


def guess(memory: Memory, known: Any) -> list[Statement]:
    """Fill in the parameters and the plan, which keeps the input bounds and the slew limit.

    `known` says that the plan in the table is the last step's solution.
    """
    model, shared, x = memory.program.model, memory.layout.shared, memory.x
    cold, shifted, offset, left = shared(), shared(), shared(model.nx), shared()
    # θ(w) would be nearer the answer, but a truncated series can lie where the model blows up.
    line: list[Statement] = [
        Once([(offset, memory.x0 - model.linear.x), (left, memory.horizon - 1)]),
        Sweep(
            [
                (x.next, model.linear.x + offset * (left / memory.horizon)),
                (memory.u.here, model.linear.u - memory.d.here),
                (left, left - 1),
            ]
        ),
    ]
    is_cold, is_shifted = memory.start == Start.COLD.value, memory.start == Start.SHIFTED.value
    compare, predict = _secant_predictor(memory, known)
    return [
        *_signal(memory),
        Once([(cold, is_cold), (shifted, is_shifted)]),
        *compare,
        If(shifted, _shift(memory)),
        If(cold, line),
        *predict,
        call(memory.program.terminal.lookup.shape, [memory.w.next], memory.shape),
        Once([(x.here, memory.x0)]),
        *_perturb(memory, cold),
        *project_inputs(memory),
    ]


def project_inputs(memory: Memory) -> list[Statement]:
    """Move the inputs into their bounds and their slew limit. The bounds win."""
    u, v, max_change = memory.u.here, memory.v, memory.max_change
    if not memory.program.slewing:
        return [Sweep([(u, memory.bounded(u))])]
    inside = memory.bounded(clip(u, v.here - max_change, v.here + max_change))
    first = clip(memory.previous, memory.u_min - max_change, memory.u_max + max_change)
    return [Once([(v.here, first)]), Sweep([(u, inside), (v.next, inside)])]


def _signal(memory: Memory) -> list[Statement]:
    """Fill in w, unless the caller has, and θ and α at each node."""
    model, lookup = memory.program.model, memory.program.terminal.lookup
    w, centre, shared = memory.w, memory.centre, memory.layout.shared
    orbit = shared(lookup.orbit.numel_out(0))
    later = ca.vertcat(ca.SX(0, 1), *look_ahead(model, w.here)[1:])
    follow: list[Statement] = [
        Once([(w.here, memory.w0)]),
        Sweep([(w.next, model.a(w.here)), (memory.later.here, later)]),
        call(lookup.orbit, [w.here], orbit),
    ]
    along = [
        call(lookup.centre, [w.here, orbit], centre.here),
        call(lookup.centre, [w.next, orbit], centre.next, each=True),
    ]
    if not orbit.numel():
        return [If(memory.exosystem, follow), *along, *_distrust(memory)]
    by_node = [
        call(lookup.manifold, [w.here], centre.here),
        call(lookup.manifold, [w.next], centre.next, each=True),
    ]
    return [If(memory.exosystem, [*follow, *along], otherwise=by_node), *_distrust(memory)]


def _distrust(memory: Memory) -> list[Statement]:
    """Replace α by the inverse dynamics if the exosystem's signal has outgrown the design."""
    model, terminal = memory.program.model, memory.program.terminal
    if terminal.lookup.outgrown is None or not np.any(terminal.weights.input):
        return []
    w, centre, outgrown = memory.w.here, memory.centre, memory.layout.shared()
    theta, alpha = centre.here[: model.nx], centre.here[model.nx :]
    better = inverse_step(model, theta, memory.bounded(alpha), w, centre.next[: model.nx])[0]
    return [
        Once([(outgrown, memory.exosystem * terminal.lookup.outgrown(w))]),
        If(outgrown, [Sweep([(alpha, better)])]),
    ]


def _shift(memory: Memory) -> list[Statement]:
    """Drop the first stage, and append the terminal feedback. `shape` is still the last step's."""
    model, lookup = memory.program.model, memory.program.terminal.lookup
    x, u, shared = memory.x, memory.u, memory.layout.shared
    w, d, centre = shared(model.nw), shared(model.nu), shared(model.nx + model.nu)
    last = shared(model.nu)
    theta, alpha = centre[: model.nx], centre[model.nx :]
    appended = alpha + lookup.correction(x.next - theta, w, memory.shape) - d
    if memory.program.slewing:
        appended = clip(appended, last - memory.max_change, last + memory.max_change)
    copied = [(w, memory.w.here), (d, memory.d.here), (centre, memory.centre.here), (last, u.here)]
    return [
        Sweep(copied),
        Once([(u.next, memory.bounded(appended))]),
        Sweep([(x.here, x.next), (u.here, u.next)]),
        Once([(x.next, model.f(x.next, u.next + d, w))]),
    ]


def _secant_predictor(memory: Memory, known: Any) -> tuple[list[Statement], list[Statement]]:
    """Return what finds the last correction, before the shift, and what adds it, after."""
    layout, plan = memory.layout, ca.vertcat(memory.x.next, memory.u.here)
    guessed, correction = layout.column(plan.numel()).here, layout.column(plan.numel()).here
    latest = ca.if_else(known, plan - guessed, 0)
    scale = 1 / ca.vertcat(memory.state_units, memory.input_units)
    new, old, sums = scale * latest, scale * correction, layout.shared(3)
    products = ca.vertcat(ca.dot(new, old), ca.sumsqr(new), ca.sumsqr(old))
    gain = layout.shared()
    compare: list[Statement] = [
        Once([(sums, 0)]),
        Sweep([(sums, sums + products), (correction, latest)]),
        Once([(gain, ca.fmax(sums[0] / ca.fmax(sums[1], sums[2]), 0))]),
    ]
    return compare, [Sweep([(guessed, plan), (plan, plan + gain * correction)])]


def _perturb(memory: Memory, cold: Any) -> list[Statement]:
    """Break any symmetry about a curved constraint."""
    curved = [row for row in memory.rows_at()[0] if row.curved]
    if not curved:
        return []
    step, wanted = sum((row.perturbation(cold) for row in curved), ca.SX(0)), memory.layout.shared()
    x, u = memory.x.here, memory.u.here
    moves = [(x, x + memory.later_node.here * step[: x.numel()]), (u, u + step[-u.numel() :])]
    return [Once([(wanted, memory.start != Start.FINISHED.value)]), If(wanted, [Sweep(moves)])]
