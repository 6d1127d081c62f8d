"""Points that a plant may well pass through, in its own units, to try an integrator on.

Their shape is the frequency response x = (iωI − A)⁻¹Bu of the linearised plant to slow sines, up to
a tenth of a radian a step, and to those of the exosystem. Their size is that at which the plant
stops being nearly linear. So a change of units moves the points with it, and changes no choice.
This is a heuristic; the nearest standard method is the describing function.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.model.functions import evaluate_rows, jacobians
from mpr_ros.model.instructions import uncancelled
from mpr_ros.values import Array

_RADIANS_A_STEP = (0.1, 0.03, 0.003)
_SIZES = 2.0 ** np.arange(-50, 51)
_PHASES = np.exp(1j * (0.4 + np.pi / 2 * np.arange(4)))
_SHARES = (1.0, 0.3)
_GOLDEN_ANGLE = 2.399963229728653
"""Its multiples spread evenly around the circle."""


@dataclass(frozen=True)
class Motions:
    """Rows (x, u, w), and for each the scale of x: its largest amplitude in motions that size."""

    points: Array
    scales: Array


class _LinearRange:
    """Finds how far the plant can move in a direction before it is far from linear."""

    def __init__(self, f: Any, a: Any, centre: Array, scales: Sequence[float]) -> None:
        x, u, w = f.sx_in()
        z, rates = ca.vertcat(x, u, w), ca.vertcat(f(x, u, w), a(w))
        rate = ca.Function("rate", [z], [rates])
        angles = [
            node.dep(0)
            for k, node in enumerate(rate.instructions_sx().nonzeros())
            if rate.instruction_id(k) in (ca.OP_SIN, ca.OP_COS)
        ]
        angles += [x[i] / scale for i, scale in enumerate(scales)]
        self._both = ca.Function("both", [z], [ca.densify(ca.vertcat(rates, *angles))])
        self._centre = centre
        self._at_rest = np.abs(np.delete(centre, np.arange(u.numel()) + x.numel()))
        self._at_centre = self._both(centre).full().ravel()
        (slope,) = jacobians(rate, centre)
        self.slope = np.where(np.isfinite(slope), slope, 0.0)
        self._rounding = 1e-9 * (np.abs(self.slope) @ np.abs(centre) + uncancelled(rate, centre))

    def __call__(self, shape: Array, base: Array, omega: float) -> tuple[float, bool]:
        """Return the largest multiple of `shape` to add to `base`, and whether anything limits it.

        Both are complex amplitudes. Within the limit no angle turns by more than a radian, no
        rate is half again what its linear terms come to, and the rates are finite to twice as
        far. A plant that only saturates has none, and is followed until it is linear again. A rate
        with no linear terms, as a quaternion's first, may move its state by its value at rest.
        """
        count, moves = len(self.slope), base + np.outer(_SIZES, shape)
        offsets = (moves[:, None] * _PHASES[:, None]).real
        values = evaluate_rows(self._both, (self._centre + offsets).reshape(-1, len(shape)))
        change = values.reshape(len(_SIZES), len(_PHASES), -1) - self._at_centre
        rates, angles = change[..., :count], change[..., count:]
        terms = (np.abs(moves) @ np.abs(self.slope).T)[:, None]
        terms = np.where(terms > 0, terms, omega * self._at_rest)
        linear = terms + self._rounding
        fine = ((np.abs(rates) <= 1.5 * linear) | (terms == 0)).all(axis=(1, 2))
        fine &= (np.abs(angles) <= 1).all(axis=(1, 2))
        fine[:-1] &= np.isfinite(change[1:]).all(axis=(1, 2))
        # What `base` does to a rate may need some of `shape` before the linear terms outweigh it.
        fine[: np.argmax(fine)] = True
        if not fine.all():
            return (_SIZES[np.argmin(fine) - 1] if fine[0] else 0.0), True
        bends = np.abs(rates[2:] - 3 * rates[1:-1] + 2 * rates[:-2]) > 0.01 * linear[2:]
        last = np.flatnonzero(bends.any(axis=(1, 2)))
        return _SIZES[last[-1] + 2] if last.size else _SIZES[-20], False

    def together(self, shapes: list[Array], omega: float) -> Array:
        """Return a sum of multiples of `shapes` that reaches the limit, each with a fair part."""
        nothing = total = np.zeros(len(self._centre), dtype=complex)
        alone = [self(shape, nothing, omega) for shape in shapes]
        for shape, (size, limited) in zip(shapes, alone, strict=True):
            if limited:
                total = total + size * shape / len(shapes)
        # A thrust that is linear by itself may not be once the body tilts.
        for shape, (_, limited) in zip(shapes, alone, strict=True):
            if not limited:
                total = total + self(shape, total, omega)[0] * shape / len(shapes)
        return total * min(self(total, nothing, omega)[0], len(shapes))


def typical_motions(
    f: Any, a: Any, dt: float, rest: list[Array], scales: Sequence[float] = ()
) -> Motions:
    """Return points on motions of ẋ = f(x, u, w) about `rest`, the same on every machine.

    The first states may be joints, each of which then moves by at most its one of `scales`.
    """
    nx, nu, centre = rest[0].size, rest[1].size, np.concatenate(rest)
    linear_range = _LinearRange(f, a, centre, scales)
    A, B = linear_range.slope[:nx, :nx], linear_range.slope[:nx, nx:]
    signal = np.abs(np.linalg.eigvals(linear_range.slope[nx:, nx + nu :]).imag)
    frequencies = {*(np.array(_RADIANS_A_STEP) / dt), *signal[signal * dt > _RADIANS_A_STEP[0]]}
    points: list[Array] = []
    shares, scale = [], np.zeros(nx)
    for omega in sorted(frequencies):
        # A little growth keeps an undamped mode at this very frequency finite.
        response = np.linalg.solve(omega * (0.0137 + 1j) * np.eye(nx) - A, B)
        rows = np.vstack([response, np.eye(B.shape[1])]).T[B.any(axis=0)]
        shapes = [row * np.exp(1j * _GOLDEN_ANGLE * j) for j, row in enumerate(rows)]
        shape = linear_range.together(shapes, omega)
        scale = np.maximum(scale, np.abs(shape[:nx]))
        for share in _SHARES:
            for _ in range(6):
                turned = share * shape * np.exp(1j * _GOLDEN_ANGLE * len(points))
                # A held input is the sine's value in the middle of the step.
                turned[nx : nx + nu] *= np.exp(0.5j * omega * dt)
                points.append(centre + turned.real)
                shares.append(share)
    return Motions(np.array(points), np.outer(shares, scale))
