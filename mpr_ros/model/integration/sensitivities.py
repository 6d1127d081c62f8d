"""A plant's flow with its Jacobian, in few operations.

A Runge-Kutta step that is taken on the variational equations gives exactly its own derivative, from
those of the rate ẋ alone. Any other step is differentiated as a whole.

A mechanism's rate is differentiated through its implicit form F(x, ẋ, u, w) = 0. That is the
inverse dynamics, which are far shorter, and the mass matrix M is then factorised once:

    ∂ẋ/∂(x, u, w) = −E⁻¹·∂F/∂(x, u, w)        with E = ∂F/∂ẋ = diag(I, M)

Carpentier and Mansard, "Analytical derivatives of rigid body dynamics algorithms", Robotics:
Science and Systems, 2018.
"""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca

from mpr_ros.model.discretise import runge_kutta
from mpr_ros.model.model import Model

LARGE = 2000
"""Operations in a step, beyond which its Jacobian is slow to write out and to optimise."""


def cheapest_jacobian(value: Any, variables: Any) -> Any:
    """Return the derivative in whichever mode, forward or reverse, takes fewer operations."""
    modes = ({"allow_reverse": False}, {"allow_forward": False})
    return min((ca.jacobian(value, variables, mode) for mode in modes), key=ca.n_nodes)


def _is_explicit(model: Model) -> bool:
    return model.integration is not None and model.integration.method == "explicit"


def is_staged(model: Model) -> bool:
    """Return whether the flow is best left as calls of the rate, with little to compile."""
    return _is_explicit(model) and model.flow.n_instructions() > LARGE


def linearised_step(model: Model, x: Any, u: Any, w: Any) -> tuple[Any, Any]:
    """Return f(x, u, w) and [A B], its Jacobian by (x, u), at a point that is SX."""
    if _is_explicit(model):
        end, slopes = linearised_flow(model)(x, u, w, model.dt)
        return end[: model.nx], slopes[: model.nx, :]
    symbols = model.f.sx_in()
    end = model.f(*symbols)
    slopes = cheapest_jacobian(end, ca.vertcat(*symbols[:2]))
    return ca.Function("step", symbols, [end, slopes])(x, u, w)


def linearised_flow(model: Model, estimated: Sequence[int] = (), staged: bool = False) -> Any:
    """Return (x, u, w, seconds) → (x, w) then, and its Jacobian by (x, w[estimated], u).

    The function is SX, or MX if `staged`, which needs an explicit method.
    """
    x, u, w, seconds = symbols = model.flow.sx_in()
    variables = ca.vertcat(x, *(w[i] for i in estimated), u)
    if not _is_explicit(model):
        after = (x, w) if model.rates else (model.f(x, u, w), model.a(w))
        for _ in range(model.substeps):
            after = model.substep(after[0], u, after[1], seconds / model.substeps)
        end = ca.densify(ca.vertcat(*after))
        return ca.Function("linearised_flow", symbols, [end, cheapest_jacobian(end, variables)])

    assert model.rates is not None
    f, a = _variational(model.rates[0], model.implicit), _variational(model.rates[1])
    seeds = [ca.evalf(ca.jacobian(symbol, variables)) for symbol in (x, u, w)]
    *starts, seconds = arguments = model.flow.mx_in() if staged else symbols
    # Each of these is a value, and beside it its derivative by the variables.
    X, U, W = map(ca.horzcat, starts, seeds)
    for _ in range(model.substeps):
        X, W = runge_kutta(f, a, X, U, W, seconds / model.substeps)
    end = ca.vertcat(X, W)
    return ca.Function("linearised_flow", arguments, [end[:, 0], end[:, 1:]])


def _variational(rate: Any, implicit: Any = None) -> Callable[..., Any]:
    """Return `rate` for arguments that have their derivatives beside them."""
    symbols = rate.sx_in()
    value, variables = rate(*symbols), ca.vertcat(*symbols)
    if implicit is None:
        slopes = cheapest_jacobian(value, variables)
    else:
        unknown = implicit.sx_in(1)
        residual = implicit(symbols[0], unknown, *symbols[1:])
        factors = ca.ldl(ca.tril2symm(ca.tril(ca.jacobian(residual, unknown))), False)
        slopes = ca.ldl_solve(-cheapest_jacobian(residual, variables), *factors)
        slopes = ca.substitute(ca.sparsify(slopes), unknown, value)
    linearised = ca.Function("linearised_rate", symbols, ca.cse([value, slopes]))

    def extended(*arguments: Any) -> Any:
        value, slopes = linearised(*(each[:, 0] for each in arguments))
        return ca.horzcat(value, slopes @ ca.vertcat(*arguments)[:, 1:])

    return extended
