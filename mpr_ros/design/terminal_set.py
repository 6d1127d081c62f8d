"""The terminal set: where the terminal cost decreases and no constraint is active.

It is the largest set {V(x, w) + μ·|x − θ(w)|² ≤ level} in which no sample fails. It is found by
sampling, so it is evidence and not a proof. μ is zero unless V is only semidefinite, as it is where
the plant has zeros that the cost does not see; then μ bounds the set in those directions.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.design.terminal import Terminal
from mpr_ros.design.tracking import orbit
from mpr_ros.errors import InputError, suggest
from mpr_ros.model.constraints import gather_constraints
from mpr_ros.model.functions import evaluate_rows, jacobians
from mpr_ros.model.model import Map
from mpr_ros.progress import working
from mpr_ros.values import Array, bounds, positive, vector, whole

INPUTS = ("feedback", "best")

_RADII = np.concatenate([[0.0], np.geomspace(1e-3, 10.0, 47)])
_BISECTIONS = 10
_COSTLY = 10_000
"""Operations in the test of one point, beyond which only every fourth radius is tried."""


@dataclass(frozen=True, eq=False)
class TerminalSet:
    """A sublevel set of the terminal cost, for signals up to the size that was sampled.

    Attributes:
        terminal: The design that it belongs to.
        level: The bound on V + μ·|x − θ(w)|². Zero means that the set is empty.
        mu: μ.
        amplitude: For each entry of w, the largest distance from rest that was sampled.
    """

    terminal: Terminal
    level: float
    mu: float
    amplitude: Array

    @property
    def empty(self) -> bool:
        """Whether samples fail on the tracking manifold itself."""
        return self.level == 0

    def margin(self, x: Any, w: Any) -> Any:
        """Return a CasADi expression that is 1 on the manifold and negative outside the set."""
        if self.empty:
            raise InputError(
                "The terminal set is empty, so no prediction can end in it. Raise the degree, "
                "widen the bounds, use a smaller signal, or drop the terminal constraint."
            )
        z = x - self.terminal.theta(w)
        return 1 - (self.terminal.cost(x, w) + self.mu * ca.sumsqr(z)) / self.level

    def contains(self, x: Any, w: Any = ()) -> bool:
        """Return whether (x, w) is in the set."""
        model = self.terminal.model
        x, w = vector("x", x, model.nx), vector("w", w, model.nw)
        if self.empty or (np.abs(w - model.linear.w) > 1.1 * self.amplitude + 1e-9).any():
            return False
        return float(self.margin(x, w)) >= -1e-6


@working("sampling the terminal set")
def find_terminal_set(
    terminal: Terminal,
    w: Any = (),
    u_min: Any = None,
    u_max: Any = None,
    *,
    x_min: Any = None,
    x_max: Any = None,
    g: Map | None = None,
    input: str = "feedback",
    tolerance: float = 1e-3,
    rays: int = 1000,
) -> TerminalSet:
    """Search along seeded random rays from the manifold for the first point that fails.

    Args:
        terminal: The design.
        w: A state of the exosystem. Its orbit is sampled, at full and at smaller sizes.
        u_min: The bounds and constraints are as for `Regulator`.
        u_max: Likewise.
        x_min: Likewise.
        x_max: Likewise.
        g: Likewise.
        input: Under which the cost must decrease: the terminal "feedback", or the "best" one.
        tolerance: A rise of the cost in one step that still counts as a decrease. Truncated
            series do not solve Bellman's equation exactly, even on the manifold.
        rays: How many. Each is followed to a distance of 10.
    """
    if input not in INPUTS:
        raise InputError(f"There is no terminal input '{input}'. {suggest(input, INPUTS)}")
    model, rng = terminal.model, np.random.default_rng(0)
    rays, tolerance = whole("rays", rays, 1, 100_000), positive("tolerance", tolerance, zero=True)
    lower, upper = bounds(("u_min", "u_max"), u_min, u_max, model.nu)
    rest, start = model.linear.w, vector("w", w, model.nw)
    signals = rng.permutation(orbit(model, start, 20_000)) - rest
    amplitude = np.abs(signals).max(axis=0)
    sizes = np.clip(rng.uniform(-2, 2, (rays, 1)), -1, 1)
    signals = rest + sizes * signals[np.arange(rays) % len(signals)]

    lookup = terminal.lookup
    slope = jacobians(lookup.residual, np.zeros(model.nx), rest, lookup.shape(rest))[0]
    curvatures, axes = np.linalg.eigh(slope.T @ slope)
    top = curvatures[-1] or 1.0
    mu = 0.01 * top if curvatures[0] < 1e-8 * top else 0.0
    # Rays are spread evenly over the set's own ellipsoid, not over a sphere.
    # The symmetric root does not depend on the signs that LAPACK gives the axes.
    directions = rng.normal(size=(rays, model.nx)) @ (axes / np.sqrt(curvatures + mu)) @ axes.T
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)

    # What depends on w alone is looked up once for each ray, now and a step later.
    w = ca.MX.sym("w", model.nw)
    parts = [part for v in (w, model.a(w)) for part in (v, lookup.manifold(v), lookup.shape(v))]
    known = evaluate_rows(ca.Function("known", [w], [ca.densify(ca.vertcat(*parts))]), signals)
    z, symbols = ca.SX.sym("z", model.nx), [ca.SX.sym("p", part.numel()) for part in parts]
    constraints = gather_constraints(model, x_min, x_max, g)
    passes = _decreases(terminal, z, symbols, (lower, upper), constraints, input, tolerance)
    size = ca.sumsqr(lookup.residual(z, symbols[0], symbols[2])) + mu * ca.sumsqr(z)
    test, gauge = (ca.Function("f", [z, ca.vertcat(*symbols)], [value]) for value in (passes, size))

    def holds(radii: Array, which: Array) -> Array:
        return evaluate_rows(test, radii[:, None] * directions[which], known[which])[:, 0] > 0

    def levels(radii: Array, which: Array) -> Array:
        return evaluate_rows(gauge, (radii[:, None] * directions)[which], known[which])[:, 0]

    good, bad, live = np.zeros(rays), np.full(rays, _RADII[-1]), np.arange(rays)
    for radius in [0.0, *_RADII[3::4]] if test.n_instructions() > _COSTLY else _RADII:
        passed = holds(np.full(len(live), radius), live)
        good[live[passed]], bad[live[~passed]] = radius, radius
        live = live[passed]
        if len(live) == 0 or (bad == 0).any():
            break
    live = np.arange(rays)
    for _ in range(_BISECTIONS):
        # A ray that is good beyond a level at which another fails cannot set the result.
        live = live[~(levels(good, live) > np.fmin.reduce(levels(bad, live)))]
        if len(live) == 0:
            break
        middle = (good + bad)[live] / 2
        passed = holds(middle, live)
        good[live[passed]], bad[live[~passed]] = middle[passed], middle[~passed]
    level = float(np.nanmin(levels(good, np.arange(rays))))
    # The rays miss the worst direction by a little, so stay a little inside.
    return TerminalSet(terminal, 0.9 * level if good.all() else 0.0, float(mu), amplitude)


def _decreases(
    terminal: Terminal,
    z: Any,
    known: list[Any],
    limits: tuple[Array, Array],
    constraints: Any,
    input: str,
    tolerance: float,
) -> Any:
    """Return whether an allowed input makes the cost decrease from x = θ(w) + z.

    `known` is w, θ stacked on α, and the shape, and then the same a step later.
    """
    model, lookup, (lower, upper) = terminal.model, terminal.lookup, limits
    w, centre, shape, w_next, centre_next, shape_next = known
    x, u = centre[: model.nx] + z, ca.SX.sym("u", model.nu)
    residual = lookup.residual(model.f(x, u, w) - centre_next[: model.nx], w_next, shape_next)
    margins = ca.vertcat(constraints(x, u, w), u - lower, upper - u)
    falls = ca.sumsqr(residual) <= ca.sumsqr(lookup.residual(z, w, shape)) + tolerance
    good = ca.logic_all(margins >= 0) * falls

    candidate = centre[model.nx :] + lookup.correction(z, w, shape)
    found = ca.substitute(good, u, candidate)
    if input == "best":
        J = ca.jacobian(residual, u)
        step = ca.solve(J.T @ J + 1e-12 * ca.SX.eye(model.nu), J.T @ residual)
        improved = ca.fmin(ca.fmax(u - step, lower), upper)
        candidate = ca.fmin(ca.fmax(candidate, lower), upper)
        for _ in range(4):
            candidate = ca.substitute(improved, u, candidate)
            found = ca.logic_or(found, ca.substitute(good, u, candidate))
    return found
