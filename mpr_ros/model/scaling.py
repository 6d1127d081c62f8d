"""Natural units, so that no result depends on the units that a plant is written in.

Units for a matrix make its entries comparable:

- `balance` and `expected_logs` are Curtis-Reid scaling, which minimises Σ (log|aᵢⱼ| − rᵢ + cⱼ)²
  over the nonzero entries. Its result is the same whatever units the matrix came in.
- `equilibrate` is Ruiz's scaling and `balance_norms` is Parlett and Reinsch's. They heed only the
  large entries, and serve matrices whose small ones may be nothing but rounding error.
- `diagonal_scales` is Jacobi scaling, for a quadratic cost.

Sizes for a state say how far it moves: `reach` under given inputs, and `spans` while it tracks.

Curtis and Reid, "On the automatic scaling of matrices for Gaussian elimination", 1972.
Ruiz, "A scaling algorithm to equilibrate both rows and columns norms in matrices", 2001.
Parlett and Reinsch, "Balancing a matrix for calculation of eigenvalues and eigenvectors", 1969.
"""

import numpy as np
import scipy.linalg

from mpr_ros.model.linearise import Linearisation
from mpr_ros.values import Array

System = tuple[Array, Array, Array, Array]

_STEPS = 100


def balance(F: Array, G: Array, H: Array, J: Array) -> tuple[Array, Array, Array]:
    """Return units of x, u and y, in powers of two, in which the couplings are nearest to 1.

    The logarithms are fitted by least squares, so the balanced system is the same whatever units
    it came in. Couplings that stay weak count for less, since they may be rounding error.
    """
    (nx, nu), ny = G.shape, len(H)
    system = abs(np.block([[F - np.diag(np.diag(F)), G], [H, J]]))
    rows, columns = np.nonzero(system)
    logs, unknowns = np.log2(system[rows, columns]), np.eye(nx + nu + ny)
    incidence = unknowns[np.where(rows < nx, rows, rows + nu)] - unknowns[columns]
    trust, exponents = np.where(logs > -50, 1.0, 1e-3), np.zeros(nx + nu + ny)
    for _ in range(4 if logs.size else 0):
        exponents = np.linalg.lstsq(trust[:, None] * incidence, trust * logs, rcond=None)[0]
        trust = 1 / (1 + np.minimum(logs - incidence @ exponents, 0) ** 2 / 16)
    units = 2.0 ** exponents.round()
    return units[:nx], units[nx : nx + nu], units[nx + nu :]


def natural_units(linear: Linearisation, *output: Array) -> tuple[Array, Array, Array]:
    """Return the units of x, u and y to compute in. `output` is matrices in place of H and J.

    A mechanism's are known. `balance` would magnify the couplings that a URDF's rounded right
    angles leave between its joints, until one joint counted for nothing beside another.
    """
    H, J = output or (linear.H, linear.J)
    if linear.units is None:
        return balance(linear.F, linear.G, H, J)
    x, u = linear.units
    return x, u, np.abs(np.hstack([H * x, J * u])).max(axis=1)


def in_units(system: System, x: Array, u: Array, y: Array) -> System:
    """Return the matrices (F, G, H, J), or stacks of them, for variables in these units."""
    F, G, H, J = system
    return F * x / x[:, None], G * u / x[:, None], H * x / y[:, None], J * u / y[:, None]


def balanced(F: Array, G: Array, H: Array, J: Array) -> System:
    """Return (F, G, H, J) in the units of `balance`."""
    return in_units((F, G, H, J), *balance(F, G, H, J))


def expected_logs(logs: Array, known: Array, exponents: Array) -> Array:
    """Return the logarithms that polynomials' coefficients would have for their units alone.

    That is the fit logs[i, j] ≈ level[i] + exponents[j]·units to the `known` entries, with a row
    for each polynomial. The levels are eliminated by taking out each row's mean.
    """
    counts = np.maximum(known.sum(axis=1, keepdims=True), 1)
    mean_logs = (known * logs).sum(axis=1, keepdims=True) / counts
    totals = known @ exponents.astype(float)
    mean_exponents = totals / counts
    normal = exponents.T @ (known.sum(axis=0)[:, None] * exponents) - totals.T @ mean_exponents
    right = (known * (logs - mean_logs)).sum(axis=0) @ exponents
    units = np.linalg.lstsq(normal, right, rcond=1e-10)[0]
    return mean_logs + exponents @ units - mean_exponents @ units[:, None]


def equilibrate(matrix: Array) -> tuple[Array, Array]:
    """Return factors for the rows and the columns that bring the largest entry of each to 1.

    Near a root at zero, a Jacobian has entries that vanish with the distance to it. A fit to
    their logarithms, as in `balance`, would swamp the entries that matter.
    """
    sizes = np.abs(np.where(np.isfinite(matrix), matrix, 0))
    rows, columns = np.ones(len(sizes)), np.ones(sizes.shape[1])
    for _ in range(20):
        scaled = rows[:, None] * sizes * columns
        for factors, largest in ((rows, scaled.max(axis=1)), (columns, scaled.max(axis=0))):
            factors /= np.sqrt(np.where(largest > 0, largest, 1))
    return rows, columns


def balance_norms(A: Array) -> tuple[Array, Array]:
    """Return A in the units that make each row as large as its column, and those units.

    Unlike `balance`, this never magnifies a lone entry, which may be rounding error. Brought up
    to 1, such an entry would make two constants look like a ramp.
    """
    matrix, (units, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    return matrix, units


def diagonal_scales(P: Array, negligible: float = 0.0) -> Array:
    """Return s such that P / ss′ has a unit diagonal. In a stack of P, the largest has.

    Where the diagonal is at most `negligible` times its largest entry, s is that of the largest.
    """
    diagonal = np.diagonal(P, axis1=-2, axis2=-1).reshape(-1, P.shape[-1]).max(axis=0)
    largest = diagonal.max()
    return np.sqrt(np.where(diagonal > negligible * largest, diagonal, largest or 1.0))


def reach(F: Array, G: Array, order: int = 1) -> Array:
    """Return how far inputs of size 1 move each state of x⁺ = Fx + Gu in a hundred steps.

    That is a norm of its impulse response. With `order` 1, each input is at most 1 at every step.
    With 2, their squares sum to 1, and these are the roots of the reachability Gramian's diagonal.
    """
    responses = [G]
    for _ in range(_STEPS - 1):
        responses.append(np.clip(F @ responses[-1], -1e100, 1e100))
    return np.linalg.norm(np.hstack(responses), order, axis=1)


def state_sizes(linear: Linearisation, inputs: Array) -> Array:
    """Return for each state its `reach` with inputs of these sizes, or its rest value if larger."""
    return np.maximum(reach(linear.F, linear.G * inputs), np.abs(linear.x))


def spans(linear: Linearisation, manifold: Array, signal: Array) -> Array:
    """Return how far each entry of (x, u, y) moves, given rows of (θ, α) and of w.

    A state that tracking holds still has the span by which the others would move it in a step. An
    input has at least the span that moves some state by a hundredth of its own in a step. Both
    rules are heuristics.
    """
    nx, rest = len(linear.x), np.concatenate([linear.x, linear.u])
    w = abs(signal - linear.w).max(axis=0)
    span = abs(manifold - rest).max(axis=0)
    x, u = span[:nx], span[nx:]
    F, G = abs(linear.F - np.diag(np.diag(linear.F))), abs(linear.G)
    for _ in range(nx + 1):
        push = F @ x + G @ u + abs(linear.B) @ w
        x[:] = np.where(x > 1e-6 * push, x, push)
        moving = x > 1e-9 * abs(linear.x)
        effect = (G[moving] / x[moving, None]).max(axis=0, initial=0.0)
        u[:] = np.maximum(u, 0.01 / np.where(effect > 0, effect, np.inf))
    # Rounding error is relative to the value itself.
    span = np.maximum(span, 1e-4 * abs(rest))
    span[span == 0] = 1.0
    y = abs(np.hstack([linear.H, linear.J])) @ span
    return np.concatenate([span, np.where(y > 0, y, 1.0)])
