"""The terminal cost and feedback of Model Predictive Regulation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros import limits
from mpr_ros.design.albrekht import Transverse, solve_albrekht
from mpr_ros.design.assumptions import ASSUMPTIONS
from mpr_ros.design.fbi import solve_fbi
from mpr_ros.design.lookup import Lookup
from mpr_ros.design.polynomial import Monomials, Polynomial
from mpr_ros.design.squares import complete_squares
from mpr_ros.design.weights import Weights
from mpr_ros.errors import InputError
from mpr_ros.model.model import Model
from mpr_ros.values import Array, vector, whole


@dataclass(frozen=True, eq=False, repr=False)
class Terminal:
    """The series that `design_terminal` computes.

    The methods take numbers, and then return NumPy values, or CasADi symbols.

    Attributes:
        model: The model that they are for.
        weights: The stage cost that they are for.
        theta_series: θ, in the deviation of w from its rest point.
        alpha_series: α, likewise.
        rho: Al'brekht's cost, in z = x − θ(w) and that deviation.
        beta: Al'brekht's feedback, likewise.
        squares: The polynomials whose squares sum to ρ through its degree, likewise.
    """

    model: Model
    weights: Weights
    theta_series: Polynomial
    alpha_series: Polynomial
    rho: Polynomial
    beta: Polynomial
    squares: Polynomial

    @property
    def degree(self) -> int:
        """The degree of the feedback; that of the cost is one more."""
        return self.beta.basis.degree

    def __repr__(self) -> str:
        return f"Terminal(degree={self.degree}, {self.weights}, {self.model})"

    def theta(self, w: Any = ()) -> Any:
        """Return the state that tracks exactly."""
        return self._call("theta", w=w)

    def alpha(self, w: Any = ()) -> Any:
        """Return the input that tracks exactly."""
        return self._call("alpha", w=w)

    def cost(self, x: Any, w: Any = ()) -> Any:
        """Return the terminal cost that the optimiser uses, which is never negative."""
        value = self._call("cost", x=x, w=w)
        return value.item() if isinstance(value, np.ndarray) else value

    def residual(self, x: Any, w: Any = ()) -> Any:
        """Return the vector whose squared norm is `cost`."""
        return self._call("residual", x=x, w=w)

    def feedback(self, x: Any, w: Any = ()) -> Any:
        """Return the terminal feedback κ(x, w), the polynomial `kappa`."""
        return self._call("feedback", x=x, w=w)

    @cached_property
    def pi(self) -> Polynomial:
        """The Taylor polynomial of the cost, in the deviations of (x, w) from rest."""
        basis = self.rho.basis
        return Polynomial(basis, self._in_x(basis, self.rho))

    @cached_property
    def kappa(self) -> Polynomial:
        """The Taylor polynomial of the feedback, in the deviations of (x, w) from rest."""
        basis = self.beta.basis
        feedforward = self._lifted(basis, self.alpha_series)
        return Polynomial(basis, feedforward + self._in_x(basis, self.beta))

    def _lifted(self, basis: Monomials, series: Polynomial) -> Array:
        """Return a series in w as one in (x, w)."""
        return series.coefficients @ basis.powers(basis.variables()[self.model.nx :], self.degree)

    def _in_x(self, basis: Monomials, series: Polynomial) -> Array:
        """Return a series in (z, w) as one in (x, w)."""
        inner = basis.variables()
        inner[: self.model.nx, 1:] -= self._lifted(basis, self.theta_series)[:, 1:]
        return basis.without_rounding(series.coefficients @ basis.powers(inner, basis.degree))

    @cached_property
    def lookup(self) -> Lookup:
        """The same design in the form for a solver."""
        z, _, w = self.model.f.sx_in()
        none, theta, alpha = ca.SX.sym("none", 0), self.theta(w), self.alpha(w)
        return Lookup(
            ca.Function("orbit", [w], [ca.SX(0, 1)]),
            ca.Function("centre", [w, none], [ca.vertcat(theta, alpha)]),
            ca.Function("shape", [w], [ca.SX(0, 1)]),
            ca.Function(
                "residual", [z, w, none], [self.squares(ca.vertcat(z, w - self.model.linear.w))]
            ),
            ca.Function("correction", [z, w, none], [self.feedback(theta + z, w) - alpha]),
        )

    def covers(self, w: Any) -> bool:
        """Return whether the design is exact for the signal from `w`."""
        return False

    @cached_property
    def _functions(self) -> dict[str, Any]:
        x, _, w = self.model.f.sx_in()
        deviation = w - self.model.linear.w
        theta = self.theta_series(deviation)
        residual = self.squares(ca.vertcat(x - theta, deviation))
        feedback = self.kappa(ca.vertcat(x - self.model.linear.x, deviation))
        return {
            "theta": ca.Function("theta", [w], [theta]),
            "alpha": ca.Function("alpha", [w], [self.alpha_series(deviation)]),
            "residual": ca.Function("residual", [x, w], [residual]),
            "cost": ca.Function("cost", [x, w], [ca.sumsqr(residual)]),
            "feedback": ca.Function("feedback", [x, w], [feedback]),
        }

    def _call(self, name: str, **arguments: Any) -> Any:
        function = self._functions[name]
        values = [
            value if isinstance(value, (ca.SX, ca.MX)) else vector(key, value, function.numel_in(i))
            for i, (key, value) in enumerate(arguments.items())
        ]
        result = function(*values)
        return result.full().ravel() if isinstance(result, ca.DM) else result


def check_degree(model: Model, degree: int) -> int:
    """Return `degree`, or raise `InputError` if it is beyond the limits for this model."""
    degree = whole("degree", degree, 1, limits.MAX_DEGREE)
    count = model.nx + model.nw
    allowed = [
        d for d in range(1, degree + 1) if math.comb(count + d + 1, count) <= limits.MAX_TERMS
    ]
    if degree not in allowed:
        raise InputError(
            f"degree {degree} with {count} states in x and w needs "
            f"{math.comb(count + degree + 1, count)} terms, above the limit of "
            f"{limits.MAX_TERMS}. Use degree {allowed[-1]} or less."
        )
    return degree


def design_terminal(
    model: Model,
    degree: int = 3,
    weights: Weights | None = None,
    progress: Callable[[str], None] = lambda stage: None,
) -> Terminal:
    """Solve the regulator and dynamic programming equations as power series.

    Args:
        model: The plant and its exosystem.
        degree: Of θ, α and the feedback. The cost has one more.
        weights: The stage cost; by default the paper's.
        progress: Told the name of each stage as it starts.

    Raises:
        InputError: The degree is beyond the limits.
        DesignError: The method does not apply. The message says what to change.
    """
    degree, weights = check_degree(model, degree), weights or Weights()
    for assumption in ASSUMPTIONS.values():
        assumption(model, weights)
    progress(f"regulator equations through degree {degree}")
    theta, alpha = solve_fbi(model, degree)
    system = Transverse(model, weights, theta, alpha)
    rho, beta = solve_albrekht(system, degree, progress)
    progress("sum of squares")
    return Terminal(model, weights, theta, alpha, rho, beta, complete_squares(system, beta))
