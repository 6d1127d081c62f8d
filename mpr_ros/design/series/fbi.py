"""The regulator (Francis-Byrnes-Isidori) equations, solved degree by degree.

    f(θ(w), α(w), w) = θ(a(w))        h(θ(w), α(w), w) = 0

x = θ(w) is the tracking manifold, and u = α(w) keeps the plant on it. At degree 1 these are the
Francis equations FT + GL + B = TA and HT + JL + D = 0. Each degree is such a Sylvester equation.
See Isidori and Byrnes, "Output regulation of nonlinear systems", 1990, and for the discrete series,
Aguilar and Krener, "Model Predictive Regulation".
"""

import numpy as np
import scipy.linalg

from mpr_ros.design.linear import spectra
from mpr_ros.design.series.polynomial import Monomials, Polynomial, monomials, substitution
from mpr_ros.design.series.taylor import Expansion
from mpr_ros.design.text import listed_poles
from mpr_ros.errors import DesignError
from mpr_ros.model.linearise import Linearisation
from mpr_ros.model.model import Model
from mpr_ros.model.scaling import balance_norms, in_units, natural_units
from mpr_ros.values import Array


def about(basis: Monomials, centre: Array, deviation: Array) -> Array:
    """Return the polynomials centre + deviation."""
    return basis.fit(centre[:, None]) + deviation


def solve_fbi(model: Model, degree: int) -> tuple[Polynomial, Polynomial]:
    """Return θ and α through `degree`, in the deviation of w from its rest point.

    Raises:
        DesignError: The equations have no solution at some degree.
    """
    linear, nx = model.linear, model.nx
    f, h, a = Expansion(model.f), Expansion(model.h), Expansion(model.a)
    series = np.concatenate([linear.x, linear.u])[:, None]
    for k in range(1, degree + 1 if model.nw else 0):
        basis = monomials(model.nw, k)
        series = basis.fit(series)
        w = about(basis, linear.w, basis.variables())
        (w_next,) = a(basis, w)
        w_next[:, 0] = 0.0
        (x_next,), (y,) = (function(basis, series[:nx], series[nx:], w) for function in (f, h))
        miss = np.vstack([x_next - series[:nx] @ basis.powers(w_next, k), y])
        block = basis.of_degree(k)
        series[:, block] = _solve_degree(linear, k, -miss[:, block])
    basis = monomials(model.nw, degree)
    series = basis.without_rounding(series)
    return Polynomial(basis, series[:nx]), Polynomial(basis, series[nx:])


def solve_francis(linear: Linearisation) -> Array:
    """Return the linear terms alone, as T stacked on L. It raises as `solve_fbi` does."""
    right = -np.vstack([linear.B, linear.D])
    return _solve_degree(linear, 1, right) if linear.w.size else np.zeros((sum(linear.G.shape), 0))


def _solve_degree(linear: Linearisation, degree: int, right: Array) -> Array:
    """Solve [[F, G], [H, J]]·[θ; α] − [θ∘A; 0] = right for the terms of one degree.

    In the Schur basis of θ → θ∘A the columns come one at a time, each from the system matrix at
    one product of exosystem poles. With more inputs than outputs the least solution is taken.
    """
    (nx, nu), matrices = linear.G.shape, (linear.F, linear.G, linear.H, linear.J)
    x, u, y = natural_units(linear)
    matrices, units = in_units(matrices, x, u, y), np.concatenate([x, u])
    step, terms = balance_norms(substitution(linear.A, degree))
    right = right * terms / np.concatenate([x, y])[:, None]
    upper, vectors = scipy.linalg.schur(step, output="complex")
    resonant = spectra.resonances(linear, degree)
    columns = np.zeros((nx + nu, len(upper)), dtype=complex)
    for j, target in enumerate((right @ vectors).T):
        target[:nx] += columns[:nx, :j] @ upper[:j, j]
        pole = upper[j, j]
        hit = [z for z in resonant if abs(z - pole) < 10 * spectra.NEAR]
        system = spectra.pencil(*matrices, hit[0] if hit else pole)
        columns[:, j] = np.linalg.lstsq(system, target, rcond=1e-12 if hit else 1e-15)[0]
        if nu > len(y):
            spare = units[:, None] * scipy.linalg.null_space(system, 1e-13)
            least = np.linalg.lstsq(spare, units * columns[:, j], rcond=None)[0]
            columns[:, j] -= spare @ least / units
        # A square system of full rank has a solution, however large.
        solvable = nu >= len(y) and not spectra.loses_rank(system.T)
        if (
            not solvable
            and np.abs(system @ columns[:, j] - target).max() > 1e-7 * np.abs(right).max() + 1e-13
        ):
            raise DesignError(_why_unsolvable(linear, degree, hit))
    return units[:, None] * (columns @ vectors.conj().T).real / terms


def _why_unsolvable(linear: Linearisation, degree: int, hit: list[complex]) -> str:
    ny, nu = linear.J.shape
    if hit:
        cure = f"Lower the degree to {degree - 1}, change" if degree > 1 else "Change"
        return (
            f"Resonance at degree {degree}: the plant's zero at {listed_poles(hit[:1])} blocks "
            f"a frequency that tracking needs. {cure} the exosystem's frequency, or choose "
            "another output."
        )
    return (
        f"The regulator equations have no solution at degree {degree}: {nu} input(s) cannot hold "
        f"{ny} output(s) at zero independently. Drop an output, or add an input."
    )
