"""A plant's flow with its Jacobian, for the estimator and for the residual window.

A Runge-Kutta step of the variational equations is exactly the derivative of the plant's own step.
For a large plant that takes a third of the operations of differentiating the step as a whole, and
every stage calls the same function, so there is little to compile.
"""

from collections.abc import Sequence
from typing import Any

import casadi as ca

from mpr_ros.model.discretise import METHODS
from mpr_ros.model.model import Model

LARGE = 2000
"""Operations in a step, beyond which its Jacobian is slow to write out and to optimise."""


def is_staged(model: Model) -> bool:
    """Return whether `linearised_flow` takes the variational equations."""
    explicit = model.integration is None or model.integration.method == "explicit"
    return bool(model.rates) and explicit and model.flow.n_instructions() > LARGE


def linearised_flow(model: Model, estimated: Sequence[int]) -> Any:
    """Return (x, u, w, seconds) → (x, w) then, and its Jacobian by (x, w[estimated], u)."""
    x, u, w, seconds = symbols = model.flow.sx_in()
    variables = ca.vertcat(x, *(w[i] for i in estimated), u)
    if not is_staged(model):
        after = (x, w) if model.rates else (model.f(x, u, w), model.a(w))
        for _ in range(model.substeps):
            after = model.substep(after[0], u, after[1], seconds / model.substeps)
        end = ca.densify(ca.vertcat(*after))
        return ca.Function("linearised_flow", symbols, [end, ca.jacobian(end, variables)])
    assert model.rates is not None
    f, a = map(_variational, model.rates)
    x, u, w, seconds = arguments = model.flow.mx_in()
    # Each of these is a value, and beside it its derivative by the variables.
    X, U, W = (
        ca.horzcat(value, ca.evalf(ca.jacobian(symbol, variables)))
        for value, symbol in zip((x, u, w), symbols, strict=False)
    )
    for _ in range(model.substeps):
        X, W = METHODS["explicit"](f, a, X, U, W, seconds / model.substeps)
    end = ca.vertcat(X, W)
    return ca.Function("linearised_flow", arguments, [end[:, 0], end[:, 1:]])


def _variational(rate: Any) -> Any:
    """Return `rate` for arguments that have their derivatives beside them."""
    symbols = rate.sx_in()
    value = rate(*symbols)
    slopes = ca.jacobian(value, ca.vertcat(*symbols), {"allow_reverse": False})
    linearised = ca.Function("linearised_rate", symbols, ca.cse([value, slopes]))

    def extended(*arguments: Any) -> Any:
        value, slopes = linearised(*(each[:, 0] for each in arguments))
        return ca.horzcat(value, slopes @ ca.vertcat(*arguments)[:, 1:])

    return extended
