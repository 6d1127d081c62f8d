"""One iteration of Crocoddyl a step, on a fully driven mechanism.

It has our stage cost and the quadratic part of our terminal cost. Pinocchio's dynamics lack the
URDF's viscous damping, so that is added to the input afterwards. Only its solve is timed, and not
the setting of references, the shift of the warm start, or that correction.
"""

from __future__ import annotations

from functools import partial

import crocoddyl
import numpy as np
import pinocchio

from benchmarks.peers.worker import Variants, serve
from benchmarks.problems import Problem
from mpr_ros.model.functions import Numeric
from mpr_ros.values import Array


class Crocoddyl:
    """A shooting problem whose steps are "Euler" or "RK4", and its solver."""

    def __init__(self, problem: Problem, method: str, solver: str) -> None:
        model, mechanism = problem.model, problem.model.mechanism
        assert mechanism is not None
        self._problem, self._joints = problem, len(mechanism.bodies)
        self._damping = np.array([body.damping for body in mechanism.bodies])
        self._centres = Numeric(problem.terminal.lookup.manifold.map(problem.horizon + 1))
        self._shape = problem.terminal.lookup.quadratic_cost(model.linear.w)
        state = crocoddyl.StateMultibody(pinocchio.buildModelFromXML(mechanism.urdf))
        output, _, on_input, on_state = np.split(
            problem.weights.diagonal(model), np.cumsum([model.ny, model.ny, model.nu])
        )
        on_state[: model.ny] += output
        self._residuals, stages = [], []
        for _ in range(problem.horizon):
            residuals = crocoddyl.ResidualModelState(state), crocoddyl.ResidualModelControl(state)
            costs = crocoddyl.CostModelSum(state)
            for name, residual, weights in zip("xu", residuals, (on_state, on_input), strict=True):
                squares = crocoddyl.ActivationModelWeightedQuad(2 * weights / model.dt)
                costs.addCost(name, crocoddyl.CostModelResidual(state, squares, residual), 1.0)
            actuation = crocoddyl.ActuationModelFull(state)
            rates = crocoddyl.DifferentialActionModelFreeFwdDynamics(state, actuation, costs)
            if method == "Euler":
                stage = crocoddyl.IntegratedActionModelEuler(rates, model.dt)
            else:
                stage = crocoddyl.IntegratedActionModelRK(rates, crocoddyl.RKType.four, model.dt)
            stage.u_lb, stage.u_ub = problem.u_bounds
            self._residuals.append(residuals)
            stages.append(stage)
        self._final = crocoddyl.ActionModelLQR(model.nx, model.nu)
        self._shooting = crocoddyl.ShootingProblem(model.linear.x, stages, self._final)
        self._solver = getattr(crocoddyl, solver)(self._shooting)
        self.reset()

    def reset(self) -> None:
        self._cold = True

    def prepare(self, x: Array, w: Array) -> None:
        problem, end, n = self._problem, self._final, self._joints
        centres = self._centres(problem.signal @ w).reshape(problem.horizon + 1, -1)
        for (on_state, on_input), centre in zip(self._residuals, centres, strict=False):
            on_state.reference = centre[: 2 * n]
            on_input.reference = centre[2 * n :] - self._damping * centre[n : 2 * n]
        Q = self._shape + self._shape.T
        q = -Q @ centres[-1, : 2 * n]
        end.setLQR(end.A, end.B, Q, end.R, 0 * end.N, end.G, end.H, end.f, q, end.r, end.g, end.h)
        self._shooting.x0 = x
        if self._cold:
            (states, inputs), self._cold = problem.cold_guess(x), False
        else:
            states, inputs = np.array(self._solver.xs), np.array(self._solver.us)
            states[:-1], inputs[:-1], states[0] = states[1:], inputs[1:], x
        self._guess = (
            crocoddyl.StdVec_VectorXs(list(states)),
            crocoddyl.StdVec_VectorXs(list(inputs)),
        )

    def step(self, x: Array, w: Array) -> Array:
        self._solver.solve(*self._guess, 1)
        return self._solver.us[0]

    def applied(self, x: Array, u: Array) -> Array:
        return np.clip(u + self._damping * x[self._joints :], *self._problem.u_bounds)

    def converged(self) -> bool:
        return True


def _variants(method: str, problem: Problem) -> Variants:
    solvers = ("FDDP", "BoxFDDP")
    return {name: partial(Crocoddyl, problem, method, f"Solver{name}") for name in solvers}


def main() -> None:
    """Answer requests until standard input closes."""
    serve(_variants, "crocoddyl")
