"""A plant with constant disturbances on its states, which join the end of w.

    ẋ = f(x, u, w) + E·d,  or  x⁺ = f(x, u, w) + E·d,        d⁺ = d

The columns of E are unit vectors. With the inputs' they span the state space, so that a constant
error of the model is one of these disturbances wherever it enters.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np
import scipy.linalg

from mpr_ros.model.functions import jacobians
from mpr_ros.model.model import Model
from mpr_ros.model.scaling import in_units, natural_units
from mpr_ros.values import Array


def undriven_states(model: Model) -> list[int]:
    """Return the states whose disturbances no input stands for, but that inputs can make up for.

    With joints, only efforts can be wrong, so these are the speeds of the passive joints.
    """
    if count := len(model.joints):
        states = [count + i for i in model.passive]
    else:
        linear = model.linear
        G = jacobians(model.rates[0], linear.x, linear.u, linear.w)[1] if model.rates else linear.G
        x, u, _ = natural_units(linear)
        beyond = scipy.linalg.null_space((G * u / x[:, None]).T).T
        states = sorted(scipy.linalg.qr(beyond, mode="r", pivoting=True)[1][: len(beyond)].tolist())
    return [i for i in states if _can_be_held(model, i)]


def _can_be_held(model: Model, state: int) -> bool:
    """Return whether there is an equilibrium with y = 0 under a disturbance on `state`."""
    linear, nx = model.linear, model.nx
    units = natural_units(linear)
    F, G, H, J = in_units((linear.F, linear.G, linear.H, linear.J), *units)
    if model.rates:
        F, G, _ = jacobians(model.rates[0], linear.x, linear.u, linear.w)
        F, G, *_ = in_units((F * model.dt + np.eye(nx), G * model.dt, H, J), *units)
    return not adds_rank(np.block([[F - np.eye(nx), G], [H, J]]), np.eye(nx + model.ny)[state])


def adds_rank(matrix: Array, column: Array) -> bool:
    """Return whether `column` is no combination of the columns of `matrix`."""
    left = column - matrix @ np.linalg.lstsq(matrix, column, rcond=1e-9)[0]
    return bool(np.linalg.norm(left) > 1e-6 * np.linalg.norm(column))


def with_disturbances(model: Model, states: Sequence[int]) -> Model:
    """Return the model with a disturbance on each of `states`, and the same operating point."""
    if not states:
        return model
    x, u, w = model.f.sx_in()
    d = ca.SX.sym("d", len(states))
    both, (f, a) = ca.vertcat(w, d), model.rates or (model.f, model.a)

    def widened(function: Any, added: Any = 0) -> Any:
        return ca.Function(function.name(), [x, u, both], [function(x, u, w) + added])

    f = widened(f, ca.sparsify(ca.DM(np.eye(model.nx)[:, states])) @ d)
    a = ca.Function("a", [both], [ca.vertcat(a(w), 0 * d if model.rates else d)])
    augmented = replace(
        model,
        f=f,
        h=widened(model.h),
        a=a,
        g=widened(model.g),
        measure=model.measure and widened(model.measure),
        guess=[*model.guess[:2], np.append(model.guess[2], zeros := np.zeros(len(states)))],
        rates=model.rates and (f, a),
        implicit=None,
    )
    if model.integration:
        augmented = augmented.with_integration(model.integration)
    return augmented.resting_like(model, zeros)
