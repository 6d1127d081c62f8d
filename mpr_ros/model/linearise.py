"""The operating point of a discrete model, its linear part there, and its relative degrees."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.errors import DesignError
from mpr_ros.model.functions import jacobians
from mpr_ros.model.roots import find_root
from mpr_ros.values import Array


@dataclass(frozen=True)
class Linearisation:
    """x⁺ = Fx + Gu + Bw, y = Hx + Ju + Dw and w⁺ = Aw, as deviations from (x, u, w)."""

    x: Array
    u: Array
    w: Array
    F: Array
    G: Array
    B: Array
    H: Array
    J: Array
    D: Array
    A: Array

    def relative_degrees(self) -> tuple[int, ...]:
        """Return, for each output, the steps until an input first moves it.

        Raises:
            DesignError: No input ever moves one of them.
        """
        return tuple(self._relative_degree(row) for row in range(len(self.H)))

    def _relative_degree(self, output: int) -> int:
        if self.J[output].any():
            return 0
        row, size = self.H[output], np.abs(self.H[output])
        for steps in range(1, len(self.F) + 1):
            # `size` is what the product would be without cancellation, which sets the rounding.
            if (np.abs(row @ self.G) > 1e-12 * (size @ np.abs(self.G))).any():
                return steps
            row, size = row @ self.F, size @ np.abs(self.F)
        raise DesignError(
            f"No input moves output {output + 1} at the operating point, so it has no relative "
            "degree. Choose an output that the inputs reach, or another operating point."
        )


def operating_point(f: Any, h: Any, a: Any, guess: list[Array], rates: bool) -> list[Array]:
    """Return the x, u and w near `guess` at which all rests with h = 0.

    With `rates`, f and a are derivatives; without, they are maps.

    Raises:
        DesignError: Newton's method finds no such point.
    """
    x, u, w = f.sx_in()
    w_eq = find_root(w, a(w) - (0 if rates else w), guess[2])
    if w_eq is None:
        raise DesignError(
            f"The exosystem has no equilibrium near w_eq = {guess[2].tolist()}. Give the model a "
            "w_eq at which it rests; write a ramp as two states, a value and its rate."
        )
    miss = ca.vertcat(f(x, u, w_eq) - (0 if rates else x), h(x, u, w_eq))
    root = find_root(ca.vertcat(x, u), miss, np.concatenate(guess[:2]))
    if root is None:
        raise DesignError(
            f"The plant has no equilibrium with zero output near x_eq = {guess[0].tolist()}, "
            f"u_eq = {guess[1].tolist()}. Give the model an x_eq and u_eq near a point where it "
            "rests with h = 0, or shift h."
        )
    return [root[: x.numel()], root[x.numel() :], w_eq]


def linearise(f: Any, h: Any, a: Any, point: list[Array]) -> Linearisation:
    """Return the linear part of the maps at `point`.

    Raises:
        DesignError: They have no derivative there.
    """
    matrices = (*jacobians(f, *point), *jacobians(h, *point), *jacobians(a, point[2]))
    if not all(np.isfinite(matrix).all() for matrix in matrices):
        raise DesignError(
            f"The model is not smooth at x = {point[0].tolist()}: a derivative is not finite. "
            "Smooth it there, or choose another operating point."
        )
    return Linearisation(*point, *matrices)
