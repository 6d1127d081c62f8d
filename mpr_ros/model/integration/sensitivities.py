"""The derivative [A B] of a step x⁺ = f(x, u, w) by (x, u), in few operations.

A Runge-Kutta step that is taken on the variational equations gives exactly its own derivative, from
those of the rate ẋ alone. Any other step is differentiated as a whole.

A mechanism's rate is differentiated through its implicit form F(x, ẋ, u, w) = 0. That is the
inverse dynamics, which are far shorter, and the mass matrix M is then factorised once:

    ∂ẋ/∂(x, u) = −E⁻¹·∂F/∂(x, u)        with E = ∂F/∂ẋ = diag(I, M)

Carpentier and Mansard, "Analytical derivatives of rigid body dynamics algorithms", Robotics:
Science and Systems, 2018.
"""

from typing import Any

import casadi as ca

from mpr_ros.model.discretise import runge_kutta
from mpr_ros.model.model import Model


def cheapest_jacobian(value: Any, variables: Any) -> Any:
    """Return the derivative in whichever mode, forward or reverse, takes fewer operations."""
    modes = ({"allow_reverse": False}, {"allow_forward": False})
    return min((ca.jacobian(value, variables, mode) for mode in modes), key=ca.n_nodes)


def linearised_step(model: Model) -> Any:
    """Return the CasADi function (x, u, w) → x⁺ and [A B]."""
    if not (model.rates and model.integration and model.integration.method == "explicit"):
        return _linearised(model.f)
    f, a = model.rates
    linearised = _linearised(f) if model.implicit is None else _implicitly(f, model.implicit)
    x, u, w = symbols = model.f.sx_in()
    held = ca.horzcat(ca.SX(model.nu, model.nx), ca.SX.eye(model.nu))

    def variational(X: Any, u: Any, w: Any) -> Any:
        rate, slopes = linearised(X[:, 0], u, w)
        return ca.horzcat(rate, slopes @ ca.vertcat(X[:, 1:], held))

    # The state, and beside it its derivative by the first state and the input.
    X = ca.horzcat(x, ca.SX.eye(model.nx), ca.SX(model.nx, model.nu))
    for _ in range(model.substeps):
        X, w = runge_kutta(variational, a, X, u, w, model.dt / model.substeps)
    return ca.Function("step", symbols, [X[:, 0], X[:, 1:]])


def _linearised(f: Any) -> Any:
    """Return the function (x, u, w) → f and its derivative by (x, u)."""
    x, u, w = f.sx_in()
    value = f(x, u, w)
    return ca.Function("linearised", [x, u, w], [value, cheapest_jacobian(value, ca.vertcat(x, u))])


def _implicitly(f: Any, implicit: Any) -> Any:
    """Return what `_linearised` does, by the implicit function theorem."""
    x, rate, u, w = implicit.sx_in()
    residual = implicit(x, rate, u, w)
    E = ca.tril2symm(ca.tril(ca.jacobian(residual, rate)))
    slopes = ca.ldl_solve(-cheapest_jacobian(residual, ca.vertcat(x, u)), *ca.ldl(E, False))
    both = ca.substitute([rate, ca.sparsify(slopes)], [rate], [f(x, u, w)])
    return ca.Function("linearised", [x, u, w], ca.cse(both))
