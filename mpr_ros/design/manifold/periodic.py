"""The quadratic cost and the linear feedback about the tracking manifold, for a large signal.

Along an orbit the plant is linear with varying coefficients, z⁺ = F(w)z + G(w)v, and the cost
Σ |C(w)z + D(w)v|² to go is z′P(w)z, where P(w) is one Riccati step back from P(a(w)). The steps are
composed by doubling, so a slow loop takes little longer than a fast one. See Chu, Fan, Lin and
Wang, "Structure-preserving algorithms for periodic discrete-time algebraic Riccati equations",
2004.
"""

import casadi as ca
import numpy as np

from mpr_ros.design.manifold.grid import Grid
from mpr_ros.design.weights import Weights, stage_function
from mpr_ros.model.functions import evaluate_rows
from mpr_ros.model.integration.sensitivities import linearised_step
from mpr_ros.model.model import Model
from mpr_ros.model.scaling import System
from mpr_ros.values import Array

_DOUBLINGS = 30


def transposed(matrices: Array) -> Array:
    """Return the transpose of each matrix in a stack."""
    return matrices.swapaxes(-2, -1)


def linearise_along(model: Model, weights: Weights, manifold: Array, w: Array) -> System:
    """Return stacks of F, G, C and D, for rows of (θ, α) and of w."""
    stage, nx = stage_function(model, weights), model.nx
    z, v, theta, alpha, signal = symbols = stage.sx_in()
    change = ca.vertcat(z, v)
    of_cost = ca.substitute(ca.jacobian(stage(*symbols), change), change, ca.SX.zeros(change.shape))
    slope = ca.vertcat(linearised_step(model, theta, alpha, signal)[1], of_cost)
    function = ca.Function("slope", [ca.vertcat(theta, alpha), signal], [ca.densify(slope.T)])
    rows = evaluate_rows(function, manifold, w).reshape(len(w), *slope.shape)
    return rows[:, :nx, :nx], rows[:, :nx, nx:], rows[:, nx:, :nx], rows[:, nx:, nx:]


def solve_periodic(grid: Grid, system: System, start: Array) -> tuple[Array, Array] | None:
    """Return the stabilising P and K at each point of the grid, or None if there are none.

    `start` is the cost at the far end, such as P at rest. The doubling works on P − start, which
    needs no inverse of D′D.
    """
    F, G, C, D = system
    Gt, Dt = transposed(G), transposed(D)

    def gain(P: Array) -> Array:
        return -np.linalg.solve(Dt @ D + Gt @ P @ G, Gt @ P @ F + Dt @ C)

    # Some steps back from X lead to H + A′X(I + BX)⁻¹A.
    try:
        with np.errstate(all="ignore"):
            K = gain(start)
            A, cost = F + G @ K, C + D @ K
            B = G @ np.linalg.solve(Dt @ D + Gt @ start @ G, Gt)
            H = transposed(cost) @ cost + transposed(A) @ start @ A - start
            for doubling in range(_DOUBLINGS):
                A2, B2, H2 = (grid.later(part, 2**doubling) for part in (A, B, H))
                if abs(A).max() < 1e-6:
                    return start + (H + transposed(H)) / 2, gain(start + grid.later(H))
                W = np.linalg.inv(np.eye(len(start)) + B @ H2)
                H = H + transposed(A) @ H2 @ W @ A
                A, B = A2 @ W @ A, B2 + A2 @ W @ B @ transposed(A2)
                if not np.isfinite(H).all():
                    break
    except np.linalg.LinAlgError:
        pass
    return None


def root(P: Array) -> Array:
    """Return the symmetric square root of semidefinite matrices, which is smooth in them."""
    values, vectors = np.linalg.eigh(P)
    values = np.where(values > 1e-13 * values[..., -1:], values, 0.0)
    return (vectors * np.sqrt(values)[..., None, :]) @ transposed(vectors)


def nearest_factor(factor: Array, wanted: Array) -> Array:
    """Return the rotation of each `factor` that is nearest to `wanted` (orthogonal Procrustes)."""
    left, _, right = np.linalg.svd(wanted @ transposed(factor), full_matrices=False)
    return left @ right @ factor
