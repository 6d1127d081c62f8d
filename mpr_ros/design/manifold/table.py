"""The terms of a series on a grid that are worth keeping, and their evaluation by CasADi."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse

from mpr_ros.design.manifold.signals import Signals
from mpr_ros.values import Array


@dataclass(frozen=True, eq=False)
class Table:
    """A vector function on a family of signals, which fades to zero beyond it.

    Attributes:
        shape: That of the coefficients on a `Grid`.
        places: Where the kept coefficients are in that array, flattened.
        values: Those coefficients.
    """

    shape: tuple[int, ...]
    places: Array
    values: Array

    @classmethod
    def of(cls, coefficients: Array, units: Array, tolerance: float, most: int) -> Table:
        """Keep the terms above `tolerance` in these units, or the `most` largest of them."""
        sizes = abs(coefficients / units).ravel()
        places = np.flatnonzero(sizes > tolerance)
        places = np.sort(places[np.argsort(-sizes[places], kind="stable")[:most]])
        return cls(coefficients.shape, places, coefficients.ravel()[places])

    def functions(self, signals: Signals) -> tuple[Any, Any]:
        """Return the MX functions w → q and (w, q) → the value.

        q holds the Fourier coefficients of the orbit through w.
        """
        count, height = len(signals.high), self.shape[-1]
        by_size, by_phase, entry = np.unravel_index(
            self.places, (math.prod(self.shape[:count]), math.prod(self.shape[count:-1]), height)
        )
        size_terms, by_size = np.unique(by_size, return_inverse=True)
        phase_terms, by_phase = np.unique(by_phase, return_inverse=True)
        slots, by_slot = np.unique(by_phase * height + entry, return_inverse=True)
        matrix = scipy.sparse.csc_matrix(
            (self.values, (by_slot, by_size)), (len(slots), len(size_terms))
        )
        pattern = ca.Sparsity.triplet(
            height, len(phase_terms), (slots % height).tolist(), (slots // height).tolist()
        )

        w, q = ca.MX.sym("w", len(signals.rest)), ca.MX.sym("q", len(slots))
        coefficients, value = ca.MX(0, 1), ca.MX.zeros(height)
        if len(slots):
            symbol = ca.SX.sym("w", len(signals.rest))
            places, phases, excess = signals.coordinates(symbol)
            sizes = [_chebyshev(p, n) for p, n in zip(places, self.shape, strict=False)]
            waves = [_fourier(p, n) for p, n in zip(phases, self.shape[count:], strict=False)]
            # What varies along a ramp does not shrink with the speed, and no series has it.
            if not len(signals.speeds):
                sizes[0] *= ca.fmax(1 - ca.mmax(excess * ca.DM(np.sign(signals.high))), 0)
            coefficients = ca.DM(matrix) @ _products(sizes, size_terms, symbol, w)
            value = ca.MX(pattern, q) @ _products(waves, phase_terms, symbol, w)
        return (
            ca.Function("orbit", [w], [ca.densify(coefficients)]),
            ca.Function("value", [w, q], [ca.densify(value)]),
        )


def _chebyshev(place: Any, count: int) -> Any:
    terms, twice = [ca.SX(1), place], 2 * place
    while len(terms) < count:
        terms.append(twice * terms[-1] - terms[-2])
    return ca.vertcat(*terms[:count])


def _fourier(phase: Any, count: int) -> Any:
    cos, sin = phase[0], phase[1]
    terms = [ca.SX(1), cos, sin]
    while len(terms) < count:
        terms += [terms[-2] * cos - terms[-1] * sin, terms[-1] * cos + terms[-2] * sin]
    return ca.vertcat(*terms[:count])


def _products(factors: list[Any], which: Array, symbol: Any, w: Any) -> Any:
    """Return at the MX w some entries of the outer product of SX vectors in `symbol`."""
    product = ca.MX(1)
    indices = np.unravel_index(which, [factor.numel() for factor in factors]) if factors else []
    for factor, index in zip(factors, indices, strict=True):
        used, index = np.unique(index, return_inverse=True)
        terms = ca.Function("terms", [symbol], [ca.densify(factor[used.tolist()])])(w)
        product = product * ca.vec(terms[index.tolist()])
    return product
