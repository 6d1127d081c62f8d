"""A design whose θ and α follow estimated parameters and disturbances.

Those are constants p at the end of w, so the regulator equations have a power series in them too:

    θ(w, p) = θ(w) + (the terms of that series that hold p),        and likewise α

This is the target calculation of offset-free MPC, solved in advance. The design's own θ and α stay
exact for p at rest, and the cost keeps its shape about the manifold.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import product
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.design.checks.smoothness import smooth_degree
from mpr_ros.design.conserved import stabilised
from mpr_ros.design.lookup import Lookup
from mpr_ros.design.series.fbi import solve_fbi
from mpr_ros.design.series.polynomial import Polynomial
from mpr_ros.design.sizes import Sizes
from mpr_ros.design.terminal import Terminal
from mpr_ros.errors import DesignError
from mpr_ros.model.functions import Numeric, evaluate_rows
from mpr_ros.model.model import Model
from mpr_ros.values import Array

_HIGHEST_DEGREE = 6
_MOST_WORK = 2e6
"""The series' terms times the operations in a step of the plant."""
_MOST_TERMS = 500
_SAMPLES, _SPREAD = 24, 0.25
"""The series is cut where it errs least at so many points, with p within this part of its size."""
_ASTRAY = 0.05
"""A miss of the regulator equations, as a part of the sizes, that deserves a warning."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scheduled(Terminal):
    """The design `nominal`, for a `model` whose w is longer. Its own series are the nominal ones.

    Attributes:
        nominal: The design for p at rest.
        shift: What is added to θ stacked on α, in the deviation of w from rest.
        sizes: Those of `model`.
    """

    nominal: Terminal
    shift: Polynomial
    sizes: Sizes

    def covers(self, w: Any) -> bool:
        """Ask the nominal design."""
        return self.nominal.covers(w[: self.nominal.model.nw])

    def caution(self, w: Any) -> str:
        """Return a sentence if p has left the range of the series, or else the nominal design's."""
        if self.miss(w).item() < _ASTRAY:
            return self.nominal.caution(w[: self.nominal.model.nw])
        return (
            "The estimates are too far from the model for the design to follow them, which may "
            "leave an error. Bring model_parameters nearer to the plant, and run `mpr design`."
        )

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"miss": self.miss}

    @cached_property
    def lookup(self) -> Lookup:
        """The nominal design's, with the shift added."""
        own, model, nw = self.nominal.lookup, self.model, self.nominal.model.nw
        w = model.a.sx_in(0)
        shift = ca.Function("shift", [w], [self.shift(w - model.linear.w)])
        # An exosystem that is not the design's need not keep the design's orbits.
        keeps_orbits = not ca.depends_on(model.a(w)[:nw], w[nw:])

        def widened(function: Any, at: int = 0, added: Any = None) -> Any:
            symbolic = function.is_a("SXFunction")
            arguments = function.sx_in() if symbolic else function.mx_in()
            arguments[at] = (ca.SX if symbolic else ca.MX).sym("w", model.nw)
            value = function(*arguments[:at], arguments[at][:nw], *arguments[at + 1 :])
            value += added(arguments[at]) if added else 0
            return ca.Function(function.name(), arguments, [ca.densify(value)])

        orbit, centre = own.orbit, own.centre
        if orbit.numel_out(0) and not keeps_orbits:
            point, none = ca.MX.sym("w", nw), ca.MX.sym("none", 0)
            orbit = ca.Function("orbit", [w[:nw]], [ca.SX(0, 1)])
            centre = ca.Function("centre", [point, none], [own.manifold(point)])
        return Lookup(
            widened(orbit),
            widened(centre, added=shift),
            widened(own.shape),
            widened(own.residual, 1),
            widened(own.correction, 1),
            own.outgrown and widened(own.outgrown),
        )

    @cached_property
    def miss(self) -> Numeric:
        """The function w → what p adds to the miss of the regulator equations."""
        w, nw = ca.MX.sym("w", self.model.nw), self.nominal.model.nw
        defect, manifold = _defect(self.model, self.sizes), self.lookup.manifold
        with_p, without = (
            defect(manifold(v), manifold(self.model.a(v)), v)
            for v in (w, ca.vertcat(w[:nw], self.model.linear.w[nw:]))
        )
        return Numeric(ca.Function("miss", [w], [ca.norm_inf(with_p - without)]))


def _defect(model: Model, sizes: Sizes) -> Any:
    """Return the function (θ and α, the next ones, w) → the regulator equations' relative miss."""
    x, u, w = model.f.sx_in()
    after = ca.SX.sym("after", model.nx + model.nu)
    drift = (model.f(x, u, w) - after[: model.nx]) * sizes.time / model.dt
    miss = ca.vertcat(drift / sizes.x, model.h(x, u, w) / sizes.y)
    return ca.Function("defect", [ca.vertcat(x, u), after, w], [miss])


def _series(model: Model) -> Polynomial:
    """Return θ stacked on α, through the highest degree that exists and is quick to find."""
    most = min(_MOST_TERMS, _MOST_WORK / model.f.n_instructions())
    affordable = [k for k in range(2, _HIGHEST_DEGREE + 1) if math.comb(model.nw + k, k) <= most]
    for degree in range(smooth_degree(model, max([2, *affordable]))[0], 1, -1):
        with suppress(DesignError):
            theta, alpha = solve_fbi(stabilised(model), degree)
            break
    else:
        theta, alpha = solve_fbi(stabilised(model), 1)
    return Polynomial(theta.basis, np.vstack([theta.coefficients, alpha.coefficients]))


def schedule(terminal: Terminal, model: Model, sizes: Sizes) -> Terminal:
    """Return the design for `model`, which is the terminal's with constants at the end of w."""
    nw, rest = terminal.model.nw, model.linear.w
    if model.nw == nw:
        return terminal
    series = _series(model)
    exponents, degrees = series.basis.exponents, range(series.basis.degree + 1)
    in_w, in_p = exponents[:, :nw].sum(axis=1), exponents[:, nw:].sum(axis=1)
    usable = (in_p > 0) & ~exponents[:, sizes.growing].any(axis=1)

    spread = sizes.w * np.where(np.arange(model.nw) < nw, 0.5**0.5, _SPREAD)
    W = rest + spread * np.random.default_rng(0).uniform(-1, 1, (_SAMPLES, model.nw))
    defect, manifold = _defect(model, sizes), terminal.lookup.manifold

    def points(W: Array) -> list[tuple[Array, Array]]:
        """Return the nominal θ and α and the monomials, at these rows and a step later."""
        both = W, evaluate_rows(model.a, W)
        own = [evaluate_rows(manifold, rows[:, :nw]) for rows in both]
        return list(
            zip(own, [((v - rest)[:, None] ** exponents).prod(2) for v in both], strict=True)
        )

    at_rest = np.where(np.arange(model.nw) < nw, W, rest)
    floor = evaluate_rows(defect, *(own for own, _ in points(at_rest)), at_rest)
    sampled = points(W)

    def miss(coefficients: Array) -> float:
        rows = evaluate_rows(defect, *(own + terms @ coefficients.T for own, terms in sampled), W)
        return float(np.fmin(np.abs(rows - floor), 1e9).max(axis=1).mean())

    # The series may diverge in w or in p, so each has its own cut.
    cuts = (usable & (in_w <= j) & (in_p <= k) for j, k in product(degrees, degrees[1:]))
    shift = Polynomial(series.basis, min((series.coefficients * cut for cut in cuts), key=miss))
    copied = {field.name: getattr(terminal, field.name) for field in fields(terminal)}
    copied["model"] = model
    return Scheduled(**copied, nominal=terminal, shift=shift, sizes=sizes)
