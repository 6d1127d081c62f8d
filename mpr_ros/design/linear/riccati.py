"""The linear-quadratic part of the terminal design: the discrete algebraic Riccati equation.

    K = −(R + G′PG)⁻¹(G′PF + S′)        P = F′PF + Q + (F′PG + S)K

for z⁺ = Fz + Gv and the cost Σ |Cz + Dv|², with Q = C′C, S = C′D and R = D′D. It is solved by
Newton's iteration: Hewer, "An iterative technique for the computation of the steady state gains
for the discrete optimal regulator", 1971.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from mpr_ros.design.conserved import stabilised
from mpr_ros.design.weights import Weights, stage_function
from mpr_ros.errors import DesignError
from mpr_ros.model.functions import jacobians
from mpr_ros.model.model import Model
from mpr_ros.model.scaling import in_units, natural_units
from mpr_ros.values import Array


@dataclass(frozen=True, eq=False)
class LQR:
    """The stabilising solution for the cost |Cz + Dv|², and its closed loop F + GK.

    P is only semidefinite where the plant has zeros.
    """

    C: Array
    D: Array
    P: Array
    K: Array
    closed_loop: Array


def linear_cost(model: Model, weights: Weights) -> tuple[Array, Array]:
    """Return C and D such that the stage cost is |Cz + Dv|² to second order."""
    linear = model.linear
    point = (np.zeros(model.nx), np.zeros(model.nu), linear.x, linear.u, linear.w)
    C, D, *_ = jacobians(stage_function(model, weights), *point)
    return C, D


def solve_lqr(model: Model, weights: Weights) -> LQR:
    """Return the linear-quadratic regulator at the operating point.

    Raises:
        DesignError: The Riccati equation has no stabilising solution.
    """
    model = stabilised(model)
    F, G = model.linear.F, model.linear.G
    C, D = linear_cost(model, weights)
    x, u, _ = natural_units(model.linear, C, D)
    size = np.abs(np.hstack([C * x, D * u])).max() or 1.0
    P, K = _solve_balanced(*in_units((F, G, C, D), x, u, np.full(len(C), size)))
    P, K = P * size**2 / np.outer(x, x), K * u[:, None] / x
    return LQR(C, D, P, K, F + G @ K)


def _solve_balanced(F: Array, G: Array, C: Array, D: Array) -> tuple[Array, Array]:
    Q, S, R = C.T @ C, C.T @ D, D.T @ D

    def gain(P: Array, R: Array) -> Array:
        return -np.linalg.solve(R + G.T @ P @ G, G.T @ P @ F + S.T)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Newton's iteration converges from any stabilising gain, also where the deadbeat
            # cost makes the Hamiltonian pencil too degenerate to split. A heavier cost gives one.
            extra = 1e-3 * np.abs(Q).max(initial=0.0) + 1e-3 * np.abs(R).max()
            heavier = R + extra * np.diag((G**2).sum(axis=0) + 1e-12)
            P = scipy.linalg.solve_discrete_are(F, G, Q + extra * np.eye(len(F)), heavier, s=S)
            K = gain(P, heavier)
            change = np.inf
            for _ in range(100):
                cost = (C + D @ K).T @ (C + D @ K)
                P = scipy.linalg.solve_discrete_lyapunov((F + G @ K).T, cost, method="direct")
                P = (P + P.T) / 2
                last_K, last_change = K, change
                K = gain(P, R)
                change = np.abs(K - last_K).max() / (1 + np.abs(K).max())
                if last_change / 2 <= change < 1e-7:
                    break
            if change < 1e-7 and np.abs(np.linalg.eigvals(F + G @ K)).max() < 1:
                return P, K
    except (np.linalg.LinAlgError, ValueError):
        pass
    raise DesignError(
        "The Riccati equation has no stabilising solution for these weights. Raise weights.input "
        "and weights.state above zero."
    )
