"""The terminal cost and feedback of Aguilar and Krener, "Model Predictive Regulation".

The regulator equations give the state θ(w) and the input α(w) that track exactly. The cost is that
of the optimal return to them over an infinite horizon, in z = x − θ(w):

    V(x, w) = |squares(z, w)|²        κ(x, w) = α(w) + β(z, w)

`series` finds these as power series, and `manifold` adds tables that serve large signals.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros import limits
from mpr_ros.design.checks.assumptions import ASSUMPTIONS
from mpr_ros.design.checks.smoothness import smooth_degree
from mpr_ros.design.conserved import stabilised
from mpr_ros.design.inverse import for_any_ramp
from mpr_ros.design.lookup import Lookup, Series
from mpr_ros.design.manifold.exact import Exact
from mpr_ros.design.manifold.exact_design import design_exact
from mpr_ros.design.manifold.signals import grows
from mpr_ros.design.series.albrekht import Transverse, solve_albrekht
from mpr_ros.design.series.fbi import solve_fbi
from mpr_ros.design.series.polynomial import Monomials, Polynomial
from mpr_ros.design.series.squares import complete_squares
from mpr_ros.design.weights import Weights
from mpr_ros.errors import DesignError, InputError
from mpr_ros.model.accuracy import warn_if_coarse
from mpr_ros.model.model import Model
from mpr_ros.progress import working
from mpr_ros.values import Array, vector, whole

Progress = Callable[[str], None]


@dataclass(frozen=True, eq=False, repr=False)
class Terminal:
    """The series that `design_terminal` computes, and the tables that make them exact.

    The methods take numbers, and then return NumPy values, or CasADi symbols.

    Attributes:
        model: The model that they are for.
        weights: The stage cost that they are for.
        theta_series: θ, in the deviation of w from its rest point.
        alpha_series: α, likewise.
        rho: Al'brekht's cost, in z = x − θ(w) and that deviation.
        beta: Al'brekht's feedback, likewise.
        squares: The polynomials whose squares sum to ρ through its degree, likewise.
        signal: The signal that it was asked to be exact for, if any.
        exact: The tables for signals up to that size, or None if there are only the series.
        obstacle: Why there are none, if there is a `signal`.
    """

    model: Model
    weights: Weights
    theta_series: Polynomial
    alpha_series: Polynomial
    rho: Polynomial
    beta: Polynomial
    squares: Polynomial
    signal: Array | None = None
    exact: Exact | None = None
    obstacle: str = ""

    @property
    def degree(self) -> int:
        """The degree of the feedback; that of the cost is one more."""
        return self.beta.basis.degree

    def __repr__(self) -> str:
        return f"Terminal(degree={self.degree}, {self.weights}, {self.model})"

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def accuracy(self) -> str:
        """A phrase that says for which signals the design is exact, and how exact."""
        because = f", because {self.obstacle}" if self.obstacle else ""
        return str(self.exact or f"the series of degree {self.degree} alone{because}")

    def covers(self, w: Any) -> bool:
        """Return whether the tables hold the signal from `w`. Beyond them are only the series."""
        return self.exact is not None and self.exact.signals.covers(vector("w", w, self.model.nw))

    def caution(self, w: Any) -> str:
        """Return a sentence if the design is not exact for the signal from `w`, and else nothing.

        Series that were asked for as such get none, unless a ramp is sure to take w beyond them.
        """
        w = vector("w", w, self.model.nw)
        as_asked = self.signal is None and not self._ramps
        if as_asked or self.covers(w) or self.at_rest(w) or self._is_linear:
            return ""
        if self.obstacle:
            return f"The design is not exact, because {self.obstacle}. Expect an error."
        return (
            "The signal is larger than the design is exact for, so expect a steady error. Raise "
            "terminal.signal, and run `mpr design`."
        )

    @cached_property
    def _ramps(self) -> bool:
        return grows(self.model)

    @cached_property
    def _is_linear(self) -> bool:
        """Whether the whole model is, so that the series are exact for every signal."""
        model, (x, u, w) = self.model, self.model.f.sx_in()
        f, a = model.rates or (model.f, model.a)
        return ca.is_linear(ca.vertcat(f(x, u, w), model.h(x, u, w), a(w)), ca.vertcat(x, u, w))

    def at_rest(self, w: Array) -> bool:
        """Return whether `w` is the exosystem's rest point, where the series are exact."""
        rest = self.model.linear.w
        return np.allclose(w, rest, rtol=1e-10, atol=1e-15 * abs(rest).max(initial=0.0))

    def for_signal(self, signal: Any, progress: Progress = lambda stage: None) -> Terminal:
        """Return the same series, made exact for signals up to the size of the one from `signal`.

        With None, return the series alone. If the result is less than was asked, log a warning.
        """
        plain = replace(self, signal=None, exact=None, obstacle="")
        if signal is None:
            return plain
        signal = vector("signal", signal, self.model.nw)
        plain = replace(plain, signal=signal)
        if self.at_rest(signal):
            return plain
        progress("exact manifold")
        try:
            model = stabilised(self.model)
            exact = design_exact(model, self.weights, self._series, signal, progress)
            result = replace(plain, exact=exact)
        except DesignError as error:
            result = replace(plain, obstacle=str(error))
        result.warn_unless_exact()
        if result.exact and result.covers(signal):
            rows = result.exact.signals.visited(signal, 60)
            warn_if_coarse(self.model, result.lookup.manifold, rows)
        return result

    def warn_unless_exact(self) -> None:
        """Log a warning if the design is less than its `signal` asked for."""
        asked = self.signal is not None and not self.at_rest(self.signal)
        if asked and not (self.exact.complete if self.exact else self._is_linear):
            logging.getLogger("mpr_ros").warning(
                "The tracking manifold for the signal %s is %s.", self.signal, self.accuracy
            )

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
        """Return the terminal feedback κ(x, w), which without tables is `kappa`."""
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

    @property
    def _series(self) -> Series:
        stacked = np.vstack([self.theta_series.coefficients, self.alpha_series.coefficients])
        return Series(Polynomial(self.theta_series.basis, stacked), self.squares, self.beta)

    @cached_property
    def lookup(self) -> Lookup:
        """The same design in the form for a solver."""
        if self.exact is not None:
            return self.exact.lookup(self._series)
        if self._ramps and not self._is_linear:
            return for_any_ramp(self.model, self._series)
        z, _, w = self.model.f.sx_in()
        none, linear = ca.SX.sym("none", 0), self.model.linear
        centre = self._series.manifold(w - linear.w)
        feedback = self.kappa(ca.vertcat(centre[: z.numel()] + z - linear.x, w - linear.w))
        return Lookup(
            ca.Function("orbit", [w], [ca.SX(0, 1)]),
            ca.Function("centre", [w, none], [centre]),
            ca.Function("shape", [w], [ca.SX(0, 1)]),
            ca.Function("residual", [z, w, none], [self.squares(ca.vertcat(z, w - linear.w))]),
            ca.Function("correction", [z, w, none], [feedback - centre[z.numel() :]]),
        )

    @cached_property
    def _functions(self) -> dict[str, Any]:
        lookup, nx = self.lookup, self.model.nx
        x, w = ca.MX.sym("x", nx), ca.MX.sym("w", self.model.nw)
        centre, shape = lookup.manifold(w), lookup.shape(w)
        residual = lookup.residual(x - centre[:nx], w, shape)
        feedback = centre[nx:] + lookup.correction(x - centre[:nx], w, shape)
        return {
            "theta": ca.Function("theta", [w], [centre[:nx]]),
            "alpha": ca.Function("alpha", [w], [centre[nx:]]),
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
        return result.full().ravel() if isinstance(result, ca.DM) else ca.densify(result)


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


@working("designing the terminal cost")
def design_terminal(
    model: Model,
    degree: int = 3,
    weights: Weights | None = None,
    progress: Progress = lambda stage: None,
    signal: Any = None,
) -> Terminal:
    """Solve the regulator and dynamic programming equations.

    Args:
        model: The plant and its exosystem.
        degree: Of θ, α and the feedback. The cost has one more. It is lowered, with a warning,
            where the model has fewer derivatives at its operating point.
        weights: The stage cost; by default the paper's.
        progress: Told the name of each stage as it starts.
        signal: A state of the exosystem. The design is then exact for that signal at every phase
            and smaller amplitude, with constants of either sign, as far as `Terminal.accuracy`
            says. Without it, the design is the paper's power series.

    Raises:
        InputError: The degree is beyond the limits.
        DesignError: The method does not apply. The message says what to change.
    """
    degree, weights = check_degree(model, degree), weights or Weights()
    signal = None if signal is None else vector("signal", signal, model.nw)
    for assumption in ASSUMPTIONS.values():
        assumption(model, weights)
    degree, corner = smooth_degree(model, degree)
    if corner:
        logging.getLogger("mpr_ros").warning(
            "The series stop at degree %d, because %s at the operating point.", degree, corner
        )
    progress(f"regulator equations through degree {degree}")
    theta, alpha = solve_fbi(stabilised(model), degree)
    system = Transverse(stabilised(model), weights, theta, alpha)
    rho, beta = solve_albrekht(system, degree, progress)
    progress("sum of squares")
    series = Terminal(model, weights, theta, alpha, rho, beta, complete_squares(system, beta))
    return series.for_signal(signal, progress)
