"""What makes a design exact for large signals: tables that are added to the series."""

from dataclasses import dataclass
from typing import Any

import casadi as ca

from mpr_ros.design.lookup import Lookup, Series
from mpr_ros.design.manifold.signals import Signals
from mpr_ros.design.manifold.table import Table
from mpr_ros.values import Array

ACCURATE = 1e-6
"""The steady error, relative to the amplitude, up to which a design counts as exact."""

_UNROLLED = 600
"""A table with no more terms than this is quicker as straight code than as loops."""


@dataclass(frozen=True, eq=False)
class Exact:
    """The regulator and Riccati equations' solution for a family of signals, less the series.

    Attributes:
        signals: The family.
        degree: Through which the series of θ and α are used. Their higher terms make them worse.
        manifold: What is added to those, θ stacked on α.
        root: Empty where Al'brekht's series converges. Else the matrix L of the cost |Lz|² at
            rest, which with the linear feedback takes the series' place.
        shape: The matrix whose product with z is added to the terminal residual stacked on the
            feedback, row after row.
        error: The largest steady error under the terminal feedback, relative to the amplitude,
            that was measured between the collocation points.
    """

    signals: Signals
    degree: int
    manifold: Table
    root: Array
    shape: Table
    error: float

    def __str__(self) -> str:
        high = self._reach
        part = "the signal's size" if high > 1 - 1e-9 else f"{high:.0%} of the signal's size"
        one_sided = (self.signals.low < 0) & (self.signals.low > -self.signals.high)
        part += ", for constants of its sign only" if one_sided.any() else ""
        if self.error <= ACCURATE:
            return f"exact to {self.error:.0e} of the amplitude up to {part}"
        return f"not exact: it errs by {self.error:.1e} of the amplitude up to {part}"

    @property
    def _reach(self) -> float:
        """The share of the signal's size that it covers. A ramp that stands still has no size."""
        return self.signals.high.max() or 1.0

    @property
    def complete(self) -> bool:
        """Whether it is accurate, and reaches as far as was asked."""
        signals = self.signals
        both_signs = (signals.low == -signals.high)[len(signals.turns) :].all()
        return bool(self.error <= ACCURATE and self._reach > 1 - 1e-9 and both_signs)

    def lookup(self, series: Series) -> Lookup:
        """Return the design that these tables make of the series."""
        rest, nu = self.signals.rest, len(series.beta.coefficients)
        z = ca.SX.sym("z", len(series.manifold.coefficients) - nu)
        w, s = ca.SX.sym("w", len(rest)), ca.SX.sym("s", self.shape.shape[-1])
        both = ca.vertcat(z, w - rest)
        added = ca.reshape(s, z.numel(), -1).T @ z
        if self.root.size:
            residual, correction = ca.DM(self.root) @ z, series.beta.through(1)(both)
        else:
            residual, correction = series.squares(both), series.beta(both)
        travelling = self.signals.travelling(series.manifold.through(self.degree))
        base = ca.Function("base", [w], [travelling(w - rest)])
        orbit, manifold = self.manifold.functions(self.signals)
        shape_orbit, shape = self.shape.functions(self.signals)
        point, q = ca.MX.sym("w", len(rest)), ca.MX.sym("q", orbit.numel_out(0))
        centre = ca.Function("centre", [point, q], [base(point) + manifold(point, q)])
        shape = ca.Function("shape", [point], [ca.densify(shape(point, shape_orbit(point)))])
        return Lookup(
            _quickest(orbit, len(self.manifold.values)),
            _quickest(centre, q.numel()),
            _quickest(shape, len(self.shape.values)),
            ca.Function("residual", [z, w, s], [ca.densify(residual + added[:-nu])]),
            ca.Function("correction", [z, w, s], [ca.densify(correction + added[-nu:])]),
            ca.Function("outgrown", [w], [ca.mmax(self.signals.coordinates(w)[2]) > 1e-8]),
        )


def _quickest(function: Any, terms: int) -> Any:
    if terms > _UNROLLED:
        return function
    symbols = [ca.SX.sym("i", function.numel_in(i)) for i in range(function.n_in())]
    return ca.Function(function.name(), symbols, [ca.densify(ca.cse(function.expand()(*symbols)))])
