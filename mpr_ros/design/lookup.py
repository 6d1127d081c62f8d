"""A terminal design split into what depends on w alone, and the small remainder.

An exact design holds tables of thousands of numbers. A solver calls `orbit`, `centre` and `shape`
when w changes, keeps their results as parameters, and differentiates only `residual`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.design.series.polynomial import Polynomial
from mpr_ros.model.functions import jacobians
from mpr_ros.values import Array


@dataclass(frozen=True, eq=False)
class Lookup:
    """CasADi functions with dense results. The first three may be MX, whose C code is loops.

    Attributes:
        orbit: w → q, which is the same all along the signal from w.
        centre: (w, q) → θ(w) stacked on α(w).
        shape: w → s, the numbers that shape the cost and the feedback at w.
        residual: (z, w, s) → the terminal residual at x = θ(w) + z. This is SX.
        correction: (z, w, s) → the terminal feedback there, less α(w). This is SX.
        outgrown: w → whether α is not to be trusted there. This is SX, or None for never.
    """

    orbit: Any
    centre: Any
    shape: Any
    residual: Any
    correction: Any
    outgrown: Any = None

    @cached_property
    def manifold(self) -> Any:
        """The function w → θ(w) stacked on α(w), for a w that is on no known orbit."""
        w = ca.MX.sym("w", self.orbit.numel_in(0))
        return ca.Function("manifold", [w], [self.centre(w, self.orbit(w))])

    def quadratic_cost(self, w: Array) -> Array:
        """Return P such that the terminal cost at `w` is z′Pz to second order."""
        E = jacobians(self.residual, np.zeros(self.residual.numel_in(0)), w, self.shape(w))[0]
        return E.T @ E


@dataclass(frozen=True, eq=False)
class Series:
    """The polynomials that a `Lookup` is made from.

    Attributes:
        manifold: θ stacked on α, in the deviation of w from its rest point.
        squares: The terminal residual, in z = x − θ(w) and that deviation.
        beta: Al'brekht's feedback, likewise.
    """

    manifold: Polynomial
    squares: Polynomial
    beta: Polynomial
