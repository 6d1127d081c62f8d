"""Zeros, hidden modes and resonances of the linear part of a model.

The zeros are the z at which Rosenbrock's system matrix [[F − zI, G], [H, J]] loses rank, found as
its generalised eigenvalues. Without H and J, the same rank is the Hautus test for a hidden mode.
See Emami-Naeini and Van Dooren, "Computation of zeros of linear multivariable systems", 1982; their
reduction of a plant that is not square is replaced here by a random square combination.
"""

from itertools import combinations_with_replacement

import numpy as np
import scipy.linalg

from mpr_ros.model.linearise import Linearisation
from mpr_ros.model.scaling import balanced, equilibrate
from mpr_ros.values import Array

NEAR = 1e-6
"""Points of the complex plane that are closer than this count as the same."""


def pencil(F: Array, G: Array, H: Array, J: Array, z: complex) -> Array:
    """Return Rosenbrock's system matrix [[F − zI, G], [H, J]]."""
    return np.block([[F - z * np.eye(len(F)), G], [H, J]])


def null_space(matrix: Array) -> Array:
    """Return orthonormal columns that `matrix` maps to zero, for a system in `balanced` units."""
    matrix = np.where(np.abs(matrix) > 1e-13 * np.abs(matrix).max(), matrix, 0.0)
    rows, columns = equilibrate(matrix)
    _, sizes, vectors = np.linalg.svd(rows[:, None] * matrix * columns)
    return np.linalg.qr(columns[:, None] * vectors[(sizes >= 1e-9).sum() :].conj().T)[0]


def loses_rank(matrix: Array) -> bool:
    """Return whether the columns are dependent, for a system in `balanced` units."""
    return bool(null_space(matrix).size)


def zeros(linear: Linearisation) -> Array:
    """Return the finite transmission zeros from u to y."""
    F, G, H, J = balanced(linear.F, linear.G, linear.H, linear.J)
    ny, nu = J.shape
    size = min(ny, nu)
    # A plant that is not square has, among others, its zeros in any square combination of it.
    mix = np.random.default_rng(0).normal(size=(max(ny, nu), size))
    left = mix.T if ny > nu else np.eye(ny)
    right = mix if nu > ny else np.eye(nu)
    system = pencil(F, G @ right, left @ H, left @ J @ right, 0.0)
    shift = np.diag([1.0] * len(F) + [0.0] * size)
    top, bottom = scipy.linalg.eigvals(system, shift, homogeneous_eigvals=True)
    finite = np.abs(bottom) > 1e-7 * np.abs(top)
    found = top[finite] / bottom[finite]
    if ny == nu:
        return found
    matrices = [pencil(F, G, H, J, z) for z in found]
    return found[np.array([loses_rank(m if ny > nu else m.T) for m in matrices], dtype=bool)]


def not_decaying(points: Array) -> Array:
    """Return the points on or outside the unit circle."""
    return points[np.abs(points) > 1 - NEAR / 10]


def resonances(linear: Linearisation, degree: int) -> list[complex]:
    """Return the zeros of the plant that equal a product of `degree` exosystem poles."""
    poles = np.linalg.eigvals(linear.A)
    products = np.array([np.prod(p) for p in combinations_with_replacement(poles, degree)])
    return [z for z in zeros(linear) if (np.abs(products - z) < NEAR).any()]
