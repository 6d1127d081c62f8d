"""Functions on a family of signals: Chebyshev series in each size, Fourier series in each phase.

Values and coefficients have an axis for each size, then one for each phase, then their own. See
Boyd, Chebyshev and Fourier Spectral Methods, 2001.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from mpr_ros.design.manifold.signals import MARGIN, Signals
from mpr_ros.values import Array

_SIZE_COUNTS = (1, 3, 4, 5, 6, 7, 9, 11, 13, 15, 17, 21, 25, 33, 41, 49, 65, 81, 97, 129, 193, 257)
# Odd, so that every harmonic has its sine, and of small factors, for the FFT.
_PHASE_COUNTS = (
    1, 5, 7, 9, 11, 15, 21, 25, 27, 33, 45, 63, 81, 105, 135, 189, 243, 315, 405, 567, 729, 945,
    1215,
)  # fmt: skip


class _Axis(NamedTuple):
    """The nodes along one axis, and the matrices between values there and coefficients."""

    nodes: Array
    to_values: Array
    to_coefficients: Array


@dataclass(frozen=True, eq=False)
class Grid:
    """Collocation points, with `counts` of them along each axis."""

    signals: Signals
    counts: tuple[int, ...]

    @classmethod
    def coarsest(cls, signals: Signals) -> Grid:
        """Return the least grid. An absent oscillator or constant has one point."""
        present = (signals.high > 0).tolist()
        sizes = [_SIZE_COUNTS[some] for some in present]
        phases = [_PHASE_COUNTS[some] for some in present[: len(signals.turns)]]
        for harmonic in signals.harmonics:
            phases.append(
                next((n for n in _PHASE_COUNTS[1:] if n > 4 * harmonic), _PHASE_COUNTS[-1])
            )
        return cls(signals, (*sizes, *phases))

    @property
    def size(self) -> int:
        """The number of points."""
        return math.prod(self.counts)

    @property
    def phase_counts(self) -> tuple[int, ...]:
        """The end of `counts` that is for the phases."""
        return self.counts[len(self.signals.high) :]

    def _is_phase(self, axis: int) -> bool:
        return axis >= len(self.signals.high)

    @cached_property
    def _axes(self) -> list[_Axis]:
        return [self._axis(axis) for axis in range(len(self.counts))]

    def _axis(self, axis: int) -> _Axis:
        if self._is_phase(axis):
            return _fourier(self.counts[axis])
        low, high = self.signals.low[axis], self.signals.high[axis]
        mark = 2 * (high / MARGIN - low) / (high - low) - 1 if high else 1.0
        return _chebyshev(self.counts[axis], round(mark, 14))

    def stepped(self, axis: int, steps: int) -> Grid:
        """Return a grid that is finer along one axis, or coarser, if there is one."""
        choices = _PHASE_COUNTS if self._is_phase(axis) else _SIZE_COUNTS
        now = choices.index(self.counts[axis])
        count = choices[min(max(now + steps, 1), len(choices) - 1)] if now else 1
        return Grid(self.signals, (*self.counts[:axis], count, *self.counts[axis + 1 :]))

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        """The sizes and the phases at each point, as rows."""
        low, high = self.signals.low, self.signals.high
        nodes = [axis.nodes for axis in self._axes]
        mesh = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(self.size, -1)
        return low + (high - low) * (1 + mesh[:, : len(high)]) / 2, mesh[:, len(high) :]

    @cached_property
    def points(self) -> Array:
        """w at each point, as rows."""
        return self.signals.at(*self._places)

    def coefficients(self, values: Array) -> Array:
        """Return the series through rows of values."""
        matrices = [axis.to_coefficients for axis in self._axes]
        return _transform(values.reshape(*self.counts, -1), matrices)

    def values(self, coefficients: Array) -> Array:
        """Return as rows the values of a series from any grid, cut to what this one resolves."""
        common = tuple(
            slice(min(pair)) for pair in zip(self.counts, coefficients.shape, strict=False)
        )
        fitted = np.zeros((*self.counts, coefficients.shape[-1]))
        fitted[common] = coefficients[common]
        return _transform(fitted, [axis.to_values for axis in self._axes]).reshape(self.size, -1)

    def tails(self, coefficients: Array) -> Array:
        """Return for each axis the size of its last two orders, which estimates the error.

        A ramp's series can have gaps as wide as its plant's highest harmonic, so it takes as many.
        """
        tails, signals = np.zeros(len(self.counts)), self.signals
        terms = [2] * len(signals.high) + [4] * len(signals.turns)
        terms += [2 * max(harmonic, 2) for harmonic in signals.harmonics]
        for axis, count in enumerate(self.counts):
            last = min(terms[axis], count - 1)
            block = np.moveaxis(coefficients, axis, 0)[count - last :]
            tails[axis] = np.sqrt((block**2).reshape(-1, block.shape[-1]).sum(axis=0)).max()
        return tails

    @cached_property
    def turns(self) -> Array:
        """The angle by which each entry of a `spectrum` turns in one step, for each orbit.

        Without a ramp, one row serves them all.
        """
        counts, sizes = self.phase_counts, self._places[0]
        sizes = sizes[:: math.prod(counts)] if len(self.signals.speeds) else sizes[:1]
        orders = [np.fft.fftfreq(count, 1 / count) for count in counts[:-1]]
        orders += [np.fft.rfftfreq(count, 1 / count) for count in counts[-1:]]
        return self.signals.turns_at(sizes) @ np.array(list(itertools.product(*orders))).T

    def spectrum(self, values: Array) -> Array:
        """Return the FFT of an array (orbit, phase, entry) along its phases."""
        if not self.phase_counts:
            return values
        shaped = values.reshape(len(values), *self.phase_counts, -1)
        spectrum = scipy.fft.rfftn(shaped, axes=range(1, shaped.ndim - 1))
        return spectrum.reshape(len(values), self.turns.shape[1], -1)

    def from_spectrum(self, spectrum: Array) -> Array:
        """Undo `spectrum`."""
        counts = self.phase_counts
        if not counts:
            return spectrum.real
        shaped = spectrum.reshape(len(spectrum), *counts[:-1], -1, spectrum.shape[-1])
        values = scipy.fft.irfftn(shaped, counts, axes=range(1, shaped.ndim - 1))
        return values.reshape(len(spectrum), -1, spectrum.shape[-1])

    def shift(self, steps: int = 1, which: Any = slice(None)) -> Array:
        """Return the factors that take the `spectrum` of these orbits some steps on."""
        turns = self.turns[which] if len(self.turns) > 1 else self.turns
        return np.exp(1j * steps * turns)[..., None]

    def later(self, values: Array, steps: int = 1, which: Any = slice(None)) -> Array:
        """Return the values some steps on, for an array that holds these orbits in order."""
        orbits = values.reshape(-1, math.prod(self.phase_counts), values[0].size)
        turned = self.spectrum(orbits) * self.shift(steps, which)
        return self.from_spectrum(turned).reshape(values.shape)


def _transform(array: Array, matrices: list[Array]) -> Array:
    """Apply each matrix along its own axis."""
    for axis, matrix in enumerate(matrices):
        array = np.moveaxis(np.tensordot(matrix, array, (1, axis)), 0, axis)
    return array


@lru_cache(maxsize=8)
def _fourier(count: int) -> _Axis:
    """Return the axis for the terms 1, cos φ, sin φ, …"""
    terms = np.arange(count)
    nodes = 2 * np.pi * terms / count
    angles = np.outer(nodes, (terms + 1) // 2)
    matrix = np.where((terms % 2 == 0) & (terms > 0), np.sin(angles), np.cos(angles))
    return _Axis(nodes, matrix, (matrix / (matrix**2).sum(axis=0)).T)


@lru_cache(maxsize=32)
def _chebyshev(count: int, mark: float) -> _Axis:
    """Return the axis for T₀, T₁, …, with the node nearest to `mark` moved onto it.

    That is the size of the given signal, which is then exact however coarse this axis is.
    """
    angles = np.linspace(0, np.pi, count)
    angles[abs(angles - np.arccos(mark)).argmin()] = np.arccos(mark)
    matrix = np.cos(np.outer(angles, np.arange(count)))
    return _Axis(np.cos(angles), matrix, np.linalg.inv(matrix))
