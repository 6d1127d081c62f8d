"""The signals up to a given size, in the coordinates in which the exosystem only turns phases.

These are the modal coordinates of w⁺ = Aw: with a left eigenvector, vA = exp(i·turn)·v, the size
|vw| is constant and the phase of vw gains `turn` in each step. The position of a ramp is a
phase too, where the plant is periodic along it. What it gains in a step is its constant speed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
import scipy.linalg

from mpr_ros.design.manifold.symmetry import find_symmetry
from mpr_ros.design.series.polynomial import Polynomial
from mpr_ros.errors import DesignError
from mpr_ros.model.functions import evaluate_rows
from mpr_ros.model.model import Model
from mpr_ros.model.scaling import balance_norms
from mpr_ros.values import Array

MARGIN = 1.05
"""A design reaches this far beyond its signal, so that noise on that signal stays inside."""

_SAME = 1e-7
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Signals:
    """A family of signals of oscillators, constants and ramps. Make one with `Signals.of`.

    `modes @ (w − rest)` is (r·cos φ, r·sin φ) for each oscillator, then each constant c, and then
    each ramp's phase. The sizes r and c are 1 for the signal that the family was made from, or 0
    where that has none.

    Attributes:
        rest: The exosystem's rest point.
        modes: See above.
        turns: What each φ gains in a step, rad.
        low: The least of each size, oscillators first.
        high: The greatest.
        speeds: For each ramp, what each size adds to its phase in a step.
        travel: For each ramp, how far (x, u) moves with a radian of its phase.
        harmonics: For each ramp, the highest multiple of its phase in the plant's equations.
    """

    rest: Array
    modes: Array
    turns: Array
    low: Array
    high: Array
    speeds: Array
    travel: Array
    harmonics: list[int]

    @classmethod
    def of(cls, model: Model, modes: Array, turns: Array, low: Array, high: Array) -> Signals:
        """Return the family with these modes, and with what the model says of its ramps."""
        count, inverse = len(turns), np.linalg.inv(modes)
        first = count + len(high)
        speeds = (modes[first:] @ (model.linear.A - np.eye(model.nw)) @ inverse)[:, count:first]
        speeds[:, :count] = 0.0
        travel = np.zeros((len(speeds), model.nx + model.nu))
        symmetries = [find_symmetry(model, shift) for shift in inverse.T[first:]]
        for row, symmetry in zip(travel, symmetries, strict=True):
            row[: model.nx] = symmetry.travel
        harmonics = [symmetry.harmonic for symmetry in symmetries]
        return cls(model.linear.w, modes, turns, low, high, speeds, travel, harmonics)

    @property
    def phases(self) -> int:
        """How many there are: one for each oscillator, and then one for each ramp."""
        return len(self.turns) + len(self.speeds)

    @property
    def _first_ramp(self) -> int:
        """The row of `modes` at which the ramps' phases begin."""
        return len(self.modes) - len(self.speeds)

    @cached_property
    def _from_modes(self) -> Array:
        return np.linalg.inv(self.modes)

    def turns_at(self, sizes: Array) -> Array:
        """Return what each phase gains in a step, for each row of sizes."""
        return np.hstack([np.tile(self.turns, (len(sizes), 1)), sizes @ self.speeds.T])

    def rewound(self, offset: Any) -> tuple[Any, Any]:
        """Return w − rest, numbers or a symbol, with its ramps at zero, and then their phases."""
        phases = self.modes[self._first_ramp :] @ offset
        return offset - self._from_modes[:, self._first_ramp :] @ phases, phases

    def travelling(self, series: Polynomial) -> Callable[[Any], Any]:
        """Return a series for θ stacked on α as a function that only shifts along the ramps."""

        def value(offset: Any) -> Any:
            start, phases = self.rewound(offset)
            return series(start) + ca.DM(self.travel.T) @ phases

        return value if len(self.speeds) else series

    def scaled(self, factor: float) -> Signals:
        """Return the family with every range multiplied by `factor`."""
        return replace(self, low=factor * self.low, high=factor * self.high)

    def at(self, sizes: Array, phases: Array) -> Array:
        """Return w for each row of sizes and of phases."""
        count = len(self.turns)
        angles, ramps = np.split(phases, [count], axis=1)
        pairs = sizes[:, :count, None] * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
        modal = np.hstack([pairs.reshape(len(sizes), -1), sizes[:, count:], ramps])
        return self.rest + modal @ self._from_modes.T

    def sample(self, count: int) -> Array:
        """Return seeded rows w: the largest signal, then others, half of them on the edge."""
        rng = np.random.default_rng(0)
        parts = rng.uniform(size=(count, len(self.high)))
        parts[::2] = np.where(self.low < 0, parts[::2].round(), 1.0)
        parts[0] = 1.0
        phases = rng.uniform(0, 2 * np.pi, (count, self.phases))
        return self.at(self.low + parts * (self.high - self.low), phases)

    def _place(self, w: Array) -> tuple[Array, Array]:
        modal, count = self.modes @ (w - self.rest), 2 * len(self.turns)
        waves = modal[:count:2] + 1j * modal[1:count:2]
        constants, ramps = modal[count : self._first_ramp], modal[self._first_ramp :]
        return np.concatenate([abs(waves), constants]), np.concatenate([np.angle(waves), ramps])

    def covers(self, w: Array) -> bool:
        """Return whether the signal from `w` is in the family."""
        sizes, slack = self._place(w)[0], 10 * _ROUNDING
        return bool(((self.low - slack <= sizes) & (sizes <= self.high + slack)).all())

    def visited(self, w: Array, count: int) -> Array:
        """Return the signal from `w` at seeded instants, as rows, however long its period is."""
        sizes, phases = self._place(w)
        steps = np.random.default_rng(0).integers(10**10, size=count)
        phases = phases + np.outer(steps, self.turns_at(sizes[None]))
        phases[:, len(self.turns) :] %= 2 * np.pi
        return self.at(np.tile(sizes, (count, 1)), phases)

    def coordinates(self, w: Any) -> tuple[list[Any], list[Any], Any]:
        """Return the place in the family that is nearest to a symbol w.

        That is each size mapped to [−1, 1], each (cos φ, sin φ), and by how much each size is
        beyond the family's, which is 1 at twice that.
        """
        modal, count = ca.sparsify(ca.DM(self.modes)) @ (w - self.rest), len(self.turns)
        pairs = [modal[2 * i : 2 * i + 2] for i in range(count)]
        radii = [ca.sqrt(ca.sumsqr(pair) + 1e-100) for pair in pairs]
        sizes = radii + [modal[i] for i in range(2 * count, self._first_ramp)]
        places, excess = [], []
        for size, low, high in zip(sizes, self.low.tolist(), self.high.tolist(), strict=True):
            inside = ca.fmin(ca.fmax(size, low), high)
            places.append((2 * inside - low - high) / (high - low) if high else ca.SX(0))
            excess.append(ca.fabs(size - inside) / (high or 1.0))
        phases = [pair / radius for pair, radius in zip(pairs, radii, strict=True)]
        ramps = [modal[i] for i in range(self._first_ramp, len(self.rest))]
        return (
            places,
            phases + [ca.vertcat(ca.cos(ramp), ca.sin(ramp)) for ramp in ramps],
            ca.vertcat(*excess),
        )


def find_signals(model: Model, signal: Array) -> Signals:
    """Return every phase and smaller size of the signal from `signal`, with a margin.

    Raises:
        DesignError: The exosystem is not one of oscillators, constants and ramps, or the plant
            changes along a ramp.
    """
    rest, offset = model.linear.w, signal - model.linear.w
    rows, turns, high = [], [], []
    modes, positions = _left_eigenvectors(model.linear.A)
    for pole, row in modes:
        value = row @ offset
        present = abs(value) > _ROUNDING * (abs(row) @ (abs(offset) + 1e-3 * abs(rest)))
        row = row / (value if present else (abs(row) @ abs(offset) or 1.0))
        rows += [row.real, row.imag] if pole.imag else [row.real]
        turns += [np.angle(pole)] if pole.imag else []
        high.append(MARGIN * present)
    low = np.where(np.arange(len(high)) < len(turns), 0.0, -np.array(high))
    shifts = np.linalg.inv([*rows, *positions]).T[len(rows) :]
    for row, shift in zip(positions, shifts, strict=True):
        # A plant that is the same everywhere has any period. This one is on the signal's scale.
        distance = 100 * abs(row @ (model.linear.A @ offset - offset)) or abs(row @ offset) or 1.0
        rows.append(row * (find_symmetry(model, shift).radians or 1 / distance))
    family = Signals.of(model, np.array(rows), np.array(turns), low, np.array(high))

    points = family.sample(16)
    miss = evaluate_rows(model.a, points) - rest - (points - rest) @ model.linear.A.T
    if not (abs(miss) <= 1e-11 * abs(points).max(axis=0) @ abs(model.linear.A.T)).all():
        raise DesignError("the exosystem is not linear")
    return family


def grows(model: Model) -> bool:
    """Return whether the exosystem has a ramp, or a higher power of time."""
    change = balance_norms(model.linear.A - np.eye(model.nw))[0] if model.nw else np.zeros((1, 1))
    squared = np.linalg.matrix_rank(change @ change, 1e-14 * abs(change).max())
    return bool(squared < np.linalg.matrix_rank(change, 1e-14))


def _left_eigenvectors(A: Array) -> tuple[list[tuple[complex, Array]], list[Array]]:
    """Return the poles on the upper unit circle, fastest first, each with a row v: vA = pole·v.

    Then return a row for the position of each ramp, which is a generalised eigenvector.
    """
    identity = np.eye(len(A))
    change, units = balance_norms(A - identity)
    poles = 1 + np.linalg.eigvals(change).astype(complex)
    # A slow signal has all its poles next to 1. A ramp's part by the root of their rounding.
    same = _SAME * min(abs(change).max(), 1.0) ** 0.5 + 1e-14
    if (abs(abs(poles) - 1) > _SAME).any() or (abs(poles + 1) < _SAME).any():
        raise DesignError("the exosystem has a mode that is neither an oscillation nor a constant")
    found: list[tuple[complex, Array]] = []
    positions: list[Array] = []
    for pole in sorted(poles[poles.imag > -same], key=lambda pole: -abs(np.angle(pole))):
        if found and abs(found[-1][0] - pole) < 2 * same:
            continue
        alike = poles[abs(poles - pole) < 2 * same]
        pole = alike.mean() if pole.imag > same else 1.0
        left, values, _ = np.linalg.svd(change - (pole - 1) * identity)
        space = left[:, values <= _ROUNDING * abs(change).max() + 1e-14][:, -len(alike) :].conj().T
        space, pivots = _echelon(space, len(space))
        found += [(complex(pole), row / units) for row in space]
        if ramps := len(alike) - len(space):
            left, values, _ = np.linalg.svd(change @ change)
            if pole != 1 or values[-len(alike)] > _ROUNDING * abs(change).max() ** 2:
                raise DesignError("the exosystem has a mode that grows, and is no steady ramp")
            wider = left[:, -len(alike) :].T
            positions = list(_echelon(wider - wider[:, pivots] @ space, ramps)[0] / units)
    return found, positions


def _echelon(rows: Array, rank: int) -> tuple[Array, Array]:
    """Return a reduced basis of the rows and its pivots. It has the modes as they were written."""
    basis = np.linalg.svd(rows)[2][:rank]
    pivots = np.sort(scipy.linalg.qr(basis, mode="r", pivoting=True)[1][:rank])
    basis = np.linalg.solve(basis[:, pivots], basis)
    return np.where(abs(basis) > 1e-13, basis, 0), pivots
