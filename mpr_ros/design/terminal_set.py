"""The terminal set: where the terminal cost decreases and no constraint is active.

It is the largest set {V(x, w) + μ·|x − θ(w)|² ≤ level} in which no sample fails. It is found by
bisection along random rays, so it is evidence and not a proof. μ is zero unless V is only
semidefinite, as it is where the plant has zeros that the cost does not see; then μ bounds the set
in those directions. The nearest published method is that of Najafi, Babuška and Lopes, "A fast
sampling method for estimating the domain of attraction", 2016.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.design.conserved import stabilised
from mpr_ros.design.manifold.exact import ACCURATE
from mpr_ros.design.manifold.periodic import root
from mpr_ros.design.terminal import Terminal
from mpr_ros.design.tracking import visited
from mpr_ros.errors import InputError, suggest
from mpr_ros.model.constraints import gather_constraints
from mpr_ros.model.functions import Numeric, evaluate_rows
from mpr_ros.model.instructions import uncancelled
from mpr_ros.model.model import Map
from mpr_ros.model.scaling import diagonal_scales, natural_units
from mpr_ros.progress import working
from mpr_ros.values import Array, bounds, positive, vector, whole

INPUTS = ("feedback", "best")

_TOLERANCE, _TOLERANCE_SHARE = 1e-3, 1e-2
_FIRST_RAYS = 32
"""Rays that are followed first, through every order of magnitude, to find the plant's scale."""
_SHARES = np.geomspace(2e-3, 2.0, 37)
"""The radii that all the rays then try, as multiples of that at which one of those failed."""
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
        reach = 1.1 * self.amplitude + 1e-9 * (self.amplitude.max(initial=0.0) or 1.0)
        exact, offset = self.terminal.exact, w - model.linear.w
        offset = exact.signals.rewound(offset)[0] if exact else offset
        if self.empty or (np.abs(offset) > reach).any():
            return False
        return self._margin(x, w).item() >= -1e-6

    @cached_property
    def _margin(self) -> Numeric:
        x, _, w = self.terminal.model.f.mx_in()
        return Numeric(ca.Function("margin", [x, w], [ca.densify(self.margin(x, w))]))

    def prepare(self) -> None:
        """Build what `contains` needs, which would stall a running loop. A pickle keeps it."""
        self.contains(self.terminal.model.linear.x, self.terminal.model.linear.w)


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
    tolerance: float | None = None,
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
            series do not solve Bellman's equation exactly, even on the manifold. None means
            0.001, or a hundredth of the cost at which the feedback stops working if that is less,
            since a default cannot know the cost's units.
        rays: How many.
    """
    if input not in INPUTS:
        raise InputError(f"There is no terminal input '{input}'. {suggest(input, INPUTS)}")
    model = terminal.model
    rays = whole("rays", rays, 1, 100_000)
    if tolerance is not None:
        tolerance = positive("tolerance", tolerance, zero=True)
    limits = bounds(("u_min", "u_max"), u_min, u_max, model.nu)
    signal = visited(model, vector("w", w, model.nw), max(rays, 1000))
    constraints = gather_constraints(model, x_min, x_max, g)
    sampler = _Sampler(terminal, signal[:rays], limits, constraints, input)
    if tolerance is None:
        tolerance = min(_TOLERANCE, _TOLERANCE_SHARE * sampler.breakdown() ** 2)
    amplitude = np.abs(signal - model.linear.w).max(axis=0)
    # The rays miss the worst direction by a little, so stay a little inside.
    return TerminalSet(terminal, 0.9 * sampler.level(tolerance), sampler.mu, amplitude)


def _ellipsoid(terminal: Terminal) -> tuple[Array, float]:
    """Return the matrix of V + μ·|z|² to second order at rest, and μ."""
    linear = terminal.model.linear
    P = terminal.lookup.quadratic_cost(linear.w)
    balanced_diagonal = np.diag(P) * natural_units(linear)[0] ** 2
    seen = balanced_diagonal > 1e-20 * balanced_diagonal.max()
    sizes = diagonal_scales(P)
    if seen.all() and np.linalg.eigvalsh(P / np.outer(sizes, sizes))[0] > 1e-8:
        return P, 0.0
    # Where the states' units differ widely, μ must not outweigh the cost of any.
    mu = float(np.diag(P)[seen].min(initial=0.01 * np.linalg.eigvalsh(P)[-1] or 0.01))
    return P + mu * np.eye(len(P)), mu


class _Sampler:
    """A seeded ray from the manifold for each row of `signal`. Near it, level is radius²."""

    def __init__(
        self,
        terminal: Terminal,
        signal: Array,
        limits: tuple[Array, Array],
        constraints: Any,
        input: str,
    ) -> None:
        model, lookup, rng = terminal.model, terminal.lookup, np.random.default_rng(0)
        linear, nx, count = model.linear, model.nx, len(signal)
        signals = linear.w + np.clip(rng.uniform(-2, 2, (count, 1)), -1, 1) * (signal - linear.w)
        P, self.mu = _ellipsoid(terminal)
        sizes = diagonal_scales(P)
        spread = rng.normal(size=(count, nx))
        spread /= np.linalg.norm(spread, axis=1, keepdims=True)
        self._directions = spread @ np.linalg.inv(root(P / np.outer(sizes, sizes))) / sizes

        # What depends on w alone is looked up once for each ray, now and a step later.
        w = ca.MX.sym("w", model.nw)
        parts = [p for v in (w, model.a(w)) for p in (v, lookup.manifold(v), lookup.shape(v))]
        known = ca.Function("known", [w], [ca.densify(ca.vertcat(*parts))])
        self._known = evaluate_rows(known, signals)
        z, symbols = ca.SX.sym("z", nx), [ca.SX.sym("p", part.numel()) for part in parts]
        rise = _rise(terminal, z, symbols, limits, constraints, input)
        level = ca.sumsqr(lookup.residual(z, symbols[0], symbols[2])) + self.mu * ca.sumsqr(z)
        self._rise = ca.Function("rise", [z, ca.vertcat(*symbols)], [rise])
        self._level = ca.Function("level", [z, ca.vertcat(*symbols)], [level])

        span = np.abs(self._known[:, model.nw :][:, :nx] - linear.x).max(axis=0)
        rounding = 1e-12 * uncancelled(model.f, linear.x, linear.u, linear.w)
        self._noise = np.sum((sizes * (ACCURATE * span + rounding)) ** 2)
        self._first = np.arange(min(count, _FIRST_RAYS))
        self._scales = (self._noise**0.5 or 1e-40) * 4.0 ** np.arange(130)
        # Where nothing ever fails, any level is right, and this one is beyond the plant's motions.
        lengths = np.linalg.norm(self._directions, axis=1)
        self._far = 10 * max(1 / lengths.max(), np.linalg.norm(sizes * (span + abs(linear.x))))

    def _at(self, function: Any, radii: Any, which: Array) -> Array:
        points = np.reshape(radii, (-1, 1)) * self._directions[which]
        return evaluate_rows(function, points, self._known[which])[:, 0]

    def _holds(self, radii: Any, which: Array, tolerance: float) -> Array:
        return self._at(self._rise, radii, which) <= tolerance + self._noise

    def breakdown(self) -> float:
        """Return the radius at which the cost stops decreasing on many of the rays."""
        best = 0.0
        for radius in self._scales:
            share = self._holds(radius, self._first, 0.0).mean()
            if share < best - 0.3:
                break
            best = max(best, share)
        return radius

    def level(self, tolerance: float) -> float:
        """Return the highest level below which no sample fails."""
        every = live = np.arange(len(self._known))
        if not self._holds(0.0, every, tolerance).all():
            return 0.0
        # Far enough out, rounding fails any plant.
        scales = self._scales[self._scales < 1e9 * self._far]
        failing = (r for r in scales if not self._holds(r, self._first, tolerance).all())
        outer = next(failing, self._far)
        radii = outer * (_SHARES[::4] if self._rise.n_instructions() > _COSTLY else _SHARES)
        good, bad = np.zeros(len(every)), np.full(len(every), np.inf)
        lowest = np.inf
        for radius in [*radii, *[np.inf] * _BISECTIONS]:
            # A ray goes outwards until it fails, and is bisected from then on.
            trial = np.where(bad < np.inf, (good + bad) / 2, radius)
            live = live[trial[live] < np.inf]
            if not live.size:
                break
            passed = self._holds(trial[live], live, tolerance)
            good[live[passed]] = trial[live[passed]]
            bad[live[~passed]] = trial[live[~passed]]
            levels = self._at(self._level, trial[live], live)
            lowest = np.fmin.reduce(levels[~passed], initial=lowest)
            # One that is good beyond a level at which another fails cannot set the result.
            live = live[~(passed & (levels > lowest))]
        return float(np.nanmin(self._at(self._level, good, every)))


def _rise(
    terminal: Terminal,
    z: Any,
    known: list[Any],
    limits: tuple[Array, Array],
    constraints: Any,
    input: str,
) -> Any:
    """Return the cost's rise in a step from x = θ(w) + z, or infinity if no input is allowed.

    `known` is w, θ stacked on α, and the shape, and then the same a step later.
    """
    model, lookup, (lower, upper) = stabilised(terminal.model), terminal.lookup, limits
    w, centre, shape, w_next, centre_next, shape_next = known
    x, u = centre[: model.nx] + z, ca.SX.sym("u", model.nu)
    residual = lookup.residual(model.f(x, u, w) - centre_next[: model.nx], w_next, shape_next)
    margins = ca.vertcat(constraints(x, u, w), u - lower, upper - u)
    rise = ca.sumsqr(residual) - ca.sumsqr(lookup.residual(z, w, shape))
    rise = ca.if_else(ca.logic_all(margins >= 0), rise, ca.inf)

    candidate = centre[model.nx :] + lookup.correction(z, w, shape)
    found = ca.substitute(rise, u, candidate)
    if input == "best":
        J = ca.jacobian(residual, u)
        damping = ca.diag(1e-12 * ca.sum1(J**2) + 1e-150)
        step = ca.solve(J.T @ J + damping, J.T @ residual)
        improved = ca.fmin(ca.fmax(u - step, lower), upper)
        candidate = ca.fmin(ca.fmax(candidate, lower), upper)
        for _ in range(4):
            candidate = ca.substitute(improved, u, candidate)
            found = ca.fmin(found, ca.substitute(rise, u, candidate))
    return found
