"""One Riccati sweep for a linear-quadratic problem with some inputs held, as a routine.

    minimise  Σₖ (½ sₖ′Hₖsₖ + gₖ′sₖ) + ½ s_T′H_T s_T + g_T′s_T      with sₖ = (dxₖ, dvₖ, duₖ)
    such that dx₀ = 0,  dxₖ₊₁ = Aₖdxₖ + Bₖduₖ + cₖ,  dv₀ = 0,  dvₖ₊₁ = duₖ

v, the input before, is empty unless a slew limit needs it. The last node has no du.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca

from mpr_ros.codegen.routine import Assignments, Layout, Once, Statement, Steps, Sweep, symmetric


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The data of the problem, as a routine reads them. `dynamics` is [A B c].

    `whole` is the same with even its constants stored, if it is large enough for loops.
    """

    dynamics: Any
    whole: Any
    H: Any
    g: Any
    H_end: Any
    g_end: Any


@dataclass(frozen=True, eq=False)
class Gains:
    """A stage's solution, du = K·(dx, dv) + k, and the rows of its cost to go that are du's."""

    K: Any
    k: Any
    Qux: Any
    Quu: Any
    qu: Any


def keep_dynamics(layout: Layout, dynamics: Any, assignments: Assignments) -> tuple[Any, Any]:
    """Add to `assignments` the storing of [A B c], and return it as `Quadratic` has it."""
    nx, width = dynamics.shape
    if not layout.uses_loops(ca.DM.ones(nx, nx), dynamics):
        return layout.keep(dynamics, assignments), None
    whole = layout.whole(width, nx)
    assignments.append((whole, dynamics.T))
    read = ca.project(whole.T, dynamics.sparsity())
    for i, entry in enumerate(dynamics.nonzeros()):
        if entry.is_constant():
            read.nz[i] = entry
    return read, whole.T


def sweep_back(
    layout: Layout, qp: Quadratic, free: Any, held: Any, damping: float
) -> tuple[list[Statement], Gains]:
    """Return the backward sweep, and how to read its result.

    Args:
        layout: The routine's memory.
        qp: The problem.
        free: For each input, whether it may move.
        held: The du of those that may not, and zero for the others.
        damping: Relative. It keeps an input that the cost does not see from moving, slows the
            outer iteration imperceptibly, and does not change where that converges.
    """
    nx, ns, nu = qp.dynamics.size1(), qp.H_end.size1(), free.numel()
    n, loops = nx + nu, qp.whole is not None
    dynamics = qp.whole if loops else qp.dynamics

    # The cost to go from the next node is ½ s′Ps + p′s.
    def stored(matrix: Any) -> Any:
        return symmetric(ca.densify(matrix)) if loops else ca.triu(ca.densify(matrix)).nz[:]

    P_stored = layout.whole(ns, ns, shared=True) if loops else layout.shared(ns * (ns + 1) // 2)
    p = layout.shared(ns)
    P = P_stored if loops else ca.triu2symm(ca.SX(ca.Sparsity.upper(ns), P_stored))

    steps: Steps = []
    AB, E = qp.dynamics[:, :n], ca.SX.eye(n)[nx:ns, :]
    M = layout.product(P[:, :nx], dynamics, steps)
    N = layout.product(dynamics[:, :n].T, M[:nx, :], steps, upper=True)
    cross = E.T @ M[nx:, :]
    ahead = N[:, :n] + cross[:, :n] + cross[:, :n].T + E.T @ P[nx:, nx:] @ E
    spread = ca.SX.eye(ns + nu)[:, [*range(nx), *range(ns, ns + nu)]]
    Q = symmetric(qp.H + spread @ ahead @ spread.T)
    q = qp.g + spread @ (N[:, n] + cross[:, n] + ca.vertcat(AB, E).T @ p)

    Qux, Quu, qu, mask = Q[ns:, :ns], Q[ns:, ns:], q[ns:], ca.diag(free)
    firm = mask @ Quu @ mask + ca.diag(damping * ca.diag(Quu) + 1e-100 + (1 - free))
    solved = -_solve_definite(firm, mask @ ca.horzcat(Qux, qu + Quu @ held))
    K, k = solved[:, :ns], solved[:, ns] + held

    last: Assignments = []
    if loops:
        whole = [layout.whole(ns, nu).T for _ in range(2)]
        first = [(whole[0].T, K.T), (whole[1].T, Qux.T)]
        K, Qux = whole
        k, Quu, qu = (layout.keep(value, first) for value in (k, Quu, qu))
        steps.append(first)
        gains, gained = Gains(K, k, Qux, Quu, qu), layout.product(Qux.T, K, steps)
    else:
        gains = Gains(*(layout.keep(value, last) for value in (K, k, Qux, Quu, qu)))
        gained = Qux.T @ K
    last += [(P_stored, stored(Q[:ns, :ns] + gained)), (p, q[:ns] + Qux.T @ k)]
    start = Once([(P_stored, stored(qp.H_end)), (p, qp.g_end)])
    return [start, Sweep(last, backward=True, before=steps)], gains


def _solve_definite(matrix: Any, right: Any) -> Any:
    """Solve with a positive definite matrix, by elimination without pivoting."""
    rows = ca.vertsplit(ca.horzcat(matrix, right))
    for i in range(len(rows)):
        pivot = rows[i] * (1 / rows[i][i])
        rows = [pivot if j == i else row - row[i] * pivot for j, row in enumerate(rows)]
    return ca.vertcat(*rows)[:, len(rows) :]
