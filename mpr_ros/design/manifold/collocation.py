"""The regulator equations on a grid of signals, solved by Newton's method.

    f(θ(w), α(w), w) = θ(a(w))        h(θ(w), α(w), w) = 0

The unknown is what (θ, α) adds to a series. On the grid, a(w) is a shift in phase, so each orbit is
a system of its own. Its Newton step comes from GMRES, preconditioned by the same equations with
their coefficients averaged over the orbit, which the FFT makes block diagonal.
For collocation, see Boyd, Chebyshev and Fourier Spectral Methods, 2001.
"""

import math
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.design.manifold.grid import Grid
from mpr_ros.design.manifold.krylov import gmres
from mpr_ros.model.functions import evaluate_rows
from mpr_ros.model.integration.sensitivities import linearised_step
from mpr_ros.model.model import Model
from mpr_ros.model.scaling import spans
from mpr_ros.values import Array

_NEWTON_STEPS = 12
_GMRES_STEPS = 80
_CHUNK = 30_000
"""Unknowns that are solved for together, which bounds the memory."""


class Collocation:
    """The equations for one model, about a `series` for θ stacked on α."""

    def __init__(self, model: Model, series: Callable[[Any], Any]) -> None:
        self.model = model
        nx, linear = model.nx, model.linear
        w, added = ca.SX.sym("w", model.nw), ca.SX.sym("added", nx + model.nu)
        base = series(w - linear.w)
        point = ((base + added)[:nx], (base + added)[nx:], w)
        (successor, AB), y = linearised_step(model, *point), model.h(*point)
        miss = ca.vertcat(successor - series(model.a(w) - linear.w)[:nx], y)
        both = ca.vertcat(miss, ca.vec(ca.vertcat(AB, ca.jacobian(y, added)).T))
        self._equations = ca.Function("equations", [added, w], [ca.densify(both)])
        self._base = ca.Function("base", [w], [base])
        self._at_rest = np.block([[linear.F, linear.G], [linear.H, linear.J]])
        self._picks_state = np.zeros(self._at_rest.shape)
        self._picks_state[:nx, :nx] = np.eye(nx)

    @property
    def work(self) -> int:
        """About how many operations a Newton step takes for each point."""
        return self._equations.n_instructions() + 100 * self._at_rest.size

    def manifold(self, grid: Grid, added: Array) -> Array:
        """Return rows (θ, α) at the grid's points."""
        return evaluate_rows(self._base, grid.points) + added

    def spans(self, grid: Grid, added: Array) -> Array:
        """Return the size against which an error counts, for each entry of (x, u, y)."""
        return spans(self.model.linear, self.manifold(grid, added), grid.points)

    def solve(self, grid: Grid, guess: Array, last_step: float) -> Array | None:
        """Return what to add to the series at each point, or None if Newton's steps do not shrink.

        It stops after a step that is below `last_step`, relative to the spans.
        """
        phases = math.prod(grid.phase_counts)
        added = guess.reshape(-1, phases, guess.shape[-1]).copy()
        points = grid.points.reshape(len(added), phases, -1)
        units = self.spans(grid, guess)
        chunk = max(_CHUNK // added[0].size, 1)
        for start in range(0, len(added), chunk):
            live = np.arange(len(added))[start : start + chunk]
            second_last = last = np.inf
            for _ in range(_NEWTON_STEPS):
                step = self._step(grid, live, added[live], points[live], units)
                lengths = abs(step).max(axis=(1, 2))
                if not lengths.max() < min(2 * last, second_last):
                    return None
                added[live] += step * units[: step.shape[-1]]
                second_last, last = last, lengths.max()
                live = live[lengths > last_step]
                if not live.size:
                    break
            else:
                return None
        return added.reshape(guess.shape)

    def _step(self, grid: Grid, which: Array, added: Array, points: Array, units: Array) -> Array:
        """Return Newton's step for some orbits, in `units`."""
        nx, (height, width) = self.model.nx, self._at_rest.shape
        flat = added.reshape(-1, width)
        values = evaluate_rows(self._equations, flat, points.reshape(len(flat), -1))
        if not np.isfinite(values).all():
            return np.full(added.shape, np.nan)
        rows = np.concatenate([units[:nx], units[width:]])
        scaling = units[:width] / rows[:, None]
        values[:, :nx] -= grid.later(flat[:, :nx], 1, which)
        miss = (values[:, :height] / rows).reshape(len(added), -1)
        slope = values[:, height:].reshape(*added.shape[:2], height, width) * scaling

        # With spare inputs, one fixed inverse for all orbits picks a solution that is smooth.
        mean = slope.mean(axis=1) if height == width else (self._at_rest * scaling)[None]
        turn = grid.shift(1, which)
        inverse = _invert(mean[:, None] - turn[..., None] * self._picks_state)

        def precondition(right: Array) -> Array:
            spectrum = grid.spectrum(right.reshape(len(added), -1, height))
            return np.einsum("...ij,...j->...i", inverse, spectrum)

        def apply(right: Array) -> Array:
            spectrum = precondition(right)
            result = np.einsum("...ij,...j->...i", slope, grid.from_spectrum(spectrum))
            result[..., :nx] -= grid.from_spectrum(spectrum[..., :nx] * turn)
            return result.reshape(right.shape)

        return grid.from_spectrum(precondition(gmres(apply, -miss, 1e-5, _GMRES_STEPS)))


def _invert(matrices: Any) -> Array:
    """Return the pseudo-inverses. One is singular where a harmonic meets a zero of the plant."""
    try:
        inverses = np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(matrices, 1e-13)
    singular = ~(abs(inverses).max(axis=(-2, -1)) < 1e12)
    if singular.any():
        inverses[singular] = np.linalg.pinv(matrices[singular], 1e-12)
    return inverses
