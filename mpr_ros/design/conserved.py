"""Conserved quantities, such as a quaternion's length, and a model in which they return.

No input moves a first integral c(x), so no Riccati equation has a solution. The design therefore
takes Baumgarte's stabilisation of the plant, which is the same plant wherever c has its rest value:

    x⁺ = f(x, u, w) − ½·N(x)·(c(x) − c(rest))        with ∂c/∂x·N = I at rest

At rest, N lies along motions that the output does not see. The integrals are the polynomials of
degree one or two that no sampled motion changes, which is the null space of a linear system.
Baumgarte, "Stabilization of constraints and integrals of motion in dynamical systems", 1972.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np
import scipy.linalg

from mpr_ros.design.linear.spectra import null_space
from mpr_ros.design.series.polynomial import Polynomial, monomials
from mpr_ros.model.functions import evaluate_rows
from mpr_ros.model.model import Model
from mpr_ros.model.scaling import in_units, natural_units
from mpr_ros.values import Array


@lru_cache(maxsize=8)
def stabilised(model: Model) -> Model:
    """Return the model to design for: `model` itself, unless the output ignores an integral."""
    linear, nx = model.linear, model.nx
    units = natural_units(linear)
    F, G, H, _ = in_units((linear.F, linear.G, linear.H, linear.J), *units)
    unseen = null_space(np.vstack([F - np.eye(nx), H]))
    if not (unseen.size and null_space(np.hstack([F - np.eye(nx), G]).T).size):
        return model
    x, u, w = model.f.sx_in()
    offset = (x - linear.x) / units[0]
    integrals = _integrals(model, offset)
    # Of their combinations, these change along the unseen motions, and as little else as can be.
    sensitivity = integrals[:, 1 : nx + 1] @ unseen
    left, sizes, right = np.linalg.svd(sensitivity, full_matrices=False)
    if not (count := int((sizes > 1e-7).sum())):
        return model
    integrals = (left[:, :count] / sizes[:count]).T @ integrals
    c = Polynomial(monomials(nx, 2), integrals)(offset)
    at_rest = integrals[:, 1 : nx + 1] / units[0]
    # Away from rest N turns with the gradient, so that it stays across the level sets.
    N = ca.DM(units[0][:, None] * unseen @ right[:count].T)
    N += (ca.jacobian(c, x) - at_rest).T @ ca.DM(np.linalg.inv(at_rest @ at_rest.T))
    f = ca.Function("f", [x, u, w], [model.f(x, u, w) - N @ c / 2])
    return replace(model, f=f, integration=None, guess=[linear.x, linear.u, linear.w])


def _integrals(model: Model, offset: Any) -> Array:
    """Return a row of coefficients for each integral, over the monomials of `offset`."""
    linear, basis = model.linear, monomials(model.nx, 2)
    x, u, w = model.f.sx_in()
    terms = Polynomial(basis, np.eye(basis.size)[1:])(offset)
    if model.rates:
        rate, slopes = model.rates[0](x, u, w), ca.jacobian(terms, x)
        change, size = slopes @ rate, ca.fabs(slopes) @ ca.fabs(rate)
    else:
        after = ca.substitute(terms, x, model.f(x, u, w))
        change, size = after - terms, ca.fabs(after) + ca.fabs(terms)
    both = ca.Function("both", [ca.vertcat(x, u, w)], [ca.densify(ca.vertcat(change, size))])
    # The plant's units are not known, so the samples are of many sizes.
    rng, rest = np.random.default_rng(0), np.concatenate([linear.x, linear.u, linear.w])
    count = 10 * basis.size
    moves = rng.normal(size=(count, len(rest))) * 10 ** rng.uniform(-2, 1, (count, 1))
    rows = evaluate_rows(both, rest + moves * np.where(rest == 0, 1.0, np.maximum(abs(rest), 1e-2)))
    change, size = np.split(rows[np.isfinite(rows).all(axis=1)], 2, axis=1)
    if len(change) < 2 * basis.size:
        return np.zeros((0, basis.size))
    columns = np.median(size, axis=0)
    columns[columns == 0] = 1.0
    change /= columns * ((size / columns).max(axis=1, keepdims=True) + 1e-300)
    _, values, vectors = np.linalg.svd(change, full_matrices=False)
    found = np.where(abs(vectors) > 1e-12, vectors, 0.0)[values < 1e-10] / columns
    found = scipy.linalg.orth(found.T).T if len(found) else found
    return np.hstack([np.zeros((len(found), 1)), found])
