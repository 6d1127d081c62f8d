"""Which joints a model's outputs are, and the two sides of an error."""

from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.model.angles import whole_turns
from mpr_ros.model.functions import jacobians
from mpr_ros.model.model import Model


def tracked_joints(model: Model) -> list[int]:
    """Return for each output the index of its joint. Without a mechanism, they are the first."""
    if model.mechanism is None:
        return list(range(min(model.ny, len(model.joints))))
    return jacobians(model.h, *model.guess)[0].argmax(axis=1).tolist()


def output_function(model: Model) -> Any:
    """Return the CasADi function (x, u) → the plant's side of y, where y = output − reference.

    Where y is affine in x and u, it is their part alone: x₂ in y = x₂ − (1 + w₁). Otherwise it is
    y with the signal at rest.
    """
    x, u, w = model.h.sx_in()
    z, y = ca.vertcat(x, u), model.h(x, u, model.guess[2])
    slopes = ca.jacobian(model.h(x, u, w), z)
    affine = [not ca.depends_on(slopes[i, :], ca.vertcat(z, w)) for i in range(model.ny)]
    rows = [slopes[i, :] @ z if affine[i] else y[i] for i in range(model.ny)]
    return ca.Function("output", [x, u], [ca.densify(ca.vertcat(*rows))])


def short_way_error(model: Model, angles: Any) -> Any:
    """Return h with each angle that may wrap counted in the turn where the error is least.

    `angles` says for each leading entry of the state whether it is one.
    """
    x, u, w = model.h.sx_in()
    turned = ca.SX(x)
    for i in np.flatnonzero(angles).tolist():
        y = model.h(turned, u, w)
        slope = ca.jacobian(model.h(x, u, w), x[i])
        if slope.nnz() and slope.is_constant():
            turned[i] -= whole_turns(ca.dot(slope, y) / ca.sumsqr(slope))
    return ca.Function("h", [x, u, w], [model.h(turned, u, w)])
