"""Inverse dynamics, which stand in for α wherever the design does not cover the signal.

    u = argmin |f(θ(w), u, w) − θ(a(w))|² + |h(θ(w), u, w)|²        in balanced units

This is computed-torque feedforward. It needs only θ, whose series stays good for far longer than
that of α, and for a mechanism that tracks a position is next to linear.
"""

from typing import Any

import casadi as ca

from mpr_ros.design.lookup import Lookup, Series
from mpr_ros.model.model import Model
from mpr_ros.model.scaling import natural_units


def inverse_step(model: Model, x: Any, u: Any, w: Any, x_next: Any) -> tuple[Any, Any]:
    """Return the input after a Gauss-Newton step from `u`, and the squared miss that is left."""
    linear, v = model.linear, ca.SX.sym("v", model.nu)
    x_units, u_units, y_units = natural_units(linear)
    miss = ca.vertcat((model.f(x, v, w) - x_next) / x_units, model.h(x, v, w) / y_units)
    slope = ca.jacobian(miss, v) @ ca.diag(ca.DM(u_units))
    normal = slope.T @ slope
    # The damping is for spare inputs.
    step = -ca.solve(
        normal + (1e-12 * ca.trace(normal) + 1e-150) * ca.SX.eye(model.nu), slope.T @ miss
    )
    results = [v + u_units * step, ca.sumsqr(miss + slope @ step)]
    return tuple(ca.substitute(results, [v], [u]))


def for_any_ramp(model: Model, series: Series) -> Lookup:
    """Return a design without tables that cannot diverge, however far a ramp has gone.

    It takes the whole series or its linear part, whichever the plant can follow more closely.
    """
    z, _, w = model.f.sx_in()
    nx, rest = model.nx, model.linear.w
    centres, misses = [], []
    for manifold in (series.manifold, series.manifold.through(1)):
        x, x_next, u = manifold(w - rest)[:nx], manifold(model.a(w) - rest)[:nx], model.linear.u
        for _ in range(2):
            u, miss = inverse_step(model, x, ca.SX(u), w, x_next)
        centres.append(ca.vertcat(x, u))
        misses.append(miss)
    converges, gate, none = misses[0] < misses[1], ca.SX.sym("gate"), ca.SX.sym("none", 0)
    both = ca.vertcat(z, gate * (w - rest))
    return Lookup(
        ca.Function("orbit", [w], [ca.SX(0, 1)]),
        ca.Function("centre", [w, none], ca.cse([ca.densify(ca.if_else(converges, *centres))])),
        ca.Function("shape", [w], [ca.densify(converges)]),
        ca.Function("residual", [z, w, gate], [series.squares(both)]),
        ca.Function("correction", [z, w, gate], [series.beta(both)]),
    )
