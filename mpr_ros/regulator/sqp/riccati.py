"""One Riccati sweep for a linear-quadratic problem with some inputs held, as a routine.

    minimise  Σₖ (½ sₖ′Hₖsₖ + gₖ′sₖ) + ½ s_T′H_T s_T + g_T′s_T      with sₖ = (dxₖ, dvₖ, duₖ)
    such that dx₀ = 0,  dxₖ₊₁ = Aₖdxₖ + Bₖduₖ + cₖ,  dv₀ = 0,  dvₖ₊₁ = duₖ

v, the input before, is empty unless a slew limit needs it. The last node has no du.

The cost to go from each node is ½ s′Ps + p′s. Going backwards, with Q = H + [A B]′P⁺[A B] and
q = g + [A B]′(p⁺ + P⁺c) split by state and input,

    K = −Quu⁻¹Qux,   k = −Quu⁻¹qu,   P = Qxx + Qux′K,   p = qx + Qux′k

Rao, Wright and Rawlings, "Application of interior-point methods to model predictive control",
Journal of Optimization Theory and Applications 99(3), 1998.
"""

from dataclasses import dataclass
from typing import Any

import casadi as ca

from mpr_ros.codegen.routine import (
    Assignments,
    Layout,
    Once,
    Statement,
    Steps,
    Sweep,
    from_triangle,
    symmetric,
    triangle,
)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The data of the problem, as a routine reads them. `dynamics` is [A B c].

    `padded` is the same as a `Product` reads it, if it is large enough for loops, and else None.
    """

    dynamics: Any
    padded: Any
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


def spreading(nx: int, ns: int, nu: int) -> Any:
    """Return the matrix that takes a derivative by (x, u) to one by (x, v, u)."""
    return ca.SX.eye(ns + nu)[:, [*range(nx), *range(ns, ns + nu)]]


def keep_dynamics(layout: Layout, dynamics: Any, assignments: Assignments) -> tuple[Any, Any]:
    """Add to `assignments` the storing of [A B c], and return it as `Quadratic` has it."""
    nx = dynamics.size1()
    if not layout.uses_loops(ca.DM.ones(nx, nx), dynamics):
        return layout.keep(dynamics, assignments), None
    padded = layout.keep_padded(dynamics.T, assignments)
    read = ca.project(padded.T, dynamics.sparsity())
    for i, entry in enumerate(dynamics.nonzeros()):
        if entry.is_constant():
            read.nz[i] = entry
    return read, padded.T


def sweep_back(
    layout: Layout, qp: Quadratic, free: Any, held: Any, damping: float
) -> tuple[list[Statement], list[Statement], Gains]:
    """Return the backward sweep, one that updates only the vectors, and how to read their result.

    The second is for a problem whose matrices and held inputs are those of the last full sweep.

    Args:
        layout: The routine's memory.
        qp: The problem.
        free: For each input, whether it may move.
        held: The du of those that may not, and zero for the others.
        damping: Relative. It keeps an input that the cost does not see from moving, slows the
            outer iteration imperceptibly, and does not change where that converges.
    """
    nx, ns, nu = qp.dynamics.size1(), qp.H_end.size1(), free.numel()
    n, loops = nx + nu, qp.padded is not None
    # Loops read all of P. Written-out products need only its upper triangle.
    if loops:
        dynamics, P_stored = qp.padded, layout.padded_column(ns, ns)
        P, stored = P_stored.next, symmetric
    else:
        dynamics, P_stored = qp.dynamics, layout.column(ns * (ns + 1) // 2)
        P, stored = from_triangle(P_stored.next, ns), triangle
    p = layout.shared(ns)

    steps: Steps = []
    AB, E = qp.dynamics[:, :n], ca.SX.eye(n)[nx:ns, :]
    M = layout.product(P[:, :nx], dynamics, steps)
    N = layout.product(dynamics[:, :n].T, M[:nx, :], steps, upper=True)
    cross = E.T @ M[nx:, :]
    ahead = N[:, :n] + cross[:, :n] + cross[:, :n].T + E.T @ P[nx:, nx:] @ E
    spread = spreading(nx, ns, nu)
    Q = symmetric(qp.H + spread @ ahead @ spread.T)
    q = qp.g + spread @ (N[:, n] + cross[:, n] + ca.vertcat(AB, E).T @ p)

    def solve(Quu: Any, right: Any) -> Any:
        mask = ca.diag(free)
        damped = mask @ Quu @ mask + ca.diag(damping * ca.diag(Quu) + 1e-100 + (1 - free))
        return -_solve_definite(damped, mask @ right)

    Qux, Quu, qu = Q[ns:, :ns], Q[ns:, ns:], q[ns:]
    solved = solve(Quu, ca.horzcat(Qux, qu + Quu @ held))
    K, k = solved[:, :ns], solved[:, ns] + held

    k_stored, qu_stored = layout.column(nu).here, layout.column(nu).here
    last: Assignments = [(k_stored, k), (qu_stored, qu)]
    keep = layout.keep_padded if loops else layout.keep
    K_stored, Qux_stored = keep(K.T, last).T, keep(Qux.T, last).T
    gains = Gains(K_stored, k_stored, Qux_stored, layout.keep(Quu, last), qu_stored)
    if loops:
        # A loop reads its factors from memory, so the gains are stored first.
        steps.append(last)
        last, k, Qux = [], gains.k, gains.Qux
        QuxK = layout.product(Qux.T, gains.K, steps)
    else:
        QuxK = Qux.T @ K
    last += [(P_stored.here, stored(ca.densify(Q[:ns, :ns] + QuxK))), (p, q[:ns] + Qux.T @ k)]
    start = Once([(P_stored.next, stored(ca.densify(qp.H_end))), (p, qp.g_end)])
    full: list[Statement] = [start, Sweep(last, backward=True, before=steps)]

    q = qp.g + spread @ (ca.vertcat(AB, E).T @ (p + P[:, :nx] @ qp.dynamics[:, n]))
    k = solve(gains.Quu, q[ns:] + gains.Quu @ held) + held
    vectors = [(gains.k, k), (gains.qu, q[ns:]), (p, q[:ns] + gains.Qux.T @ k)]
    return full, [Once([(p, qp.g_end)]), Sweep(vectors, backward=True)], gains


def _solve_definite(matrix: Any, right: Any) -> Any:
    """Solve with a positive definite matrix, by elimination without pivoting."""
    rows = ca.vertsplit(ca.horzcat(matrix, right))
    for i in range(len(rows)):
        pivot = rows[i] * (1 / rows[i][i])
        rows = [pivot if j == i else row - row[i] * pivot for j, row in enumerate(rows)]
    return ca.vertcat(*rows)[:, len(rows) :]
