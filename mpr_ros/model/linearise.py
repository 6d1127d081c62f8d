"""The linear part of a discrete model at its operating point, and its relative degrees.

An output's relative degree is the index of its first nonzero Markov parameter: J, HG, HFG, …
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mpr_ros.errors import DesignError
from mpr_ros.model.functions import jacobians
from mpr_ros.values import Array

Units = tuple[Array, Array]


@dataclass(frozen=True)
class Linearisation:
    """x⁺ = Fx + Gu + Bw, y = Hx + Ju + Dw and w⁺ = Aw, as deviations from (x, u, w).

    `units` has the natural size of each entry of x and of u, if the model knows them.
    """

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
    units: Units | None = None

    def relative_degrees(self) -> tuple[int, ...]:
        """Return, for each output, the steps until an input first moves it.

        Raises:
            DesignError: No input ever moves one of them.
        """
        return tuple(self._relative_degree(row) for row in range(len(self.H)))

    def tracking(self, angle: float) -> Array:
        """Return the complex amplitudes of (x, u) that make each output in turn a unit sine.

        `angle` is its frequency, in radians a step. There is a column for each output.
        """
        shifted = self.F - np.exp(1j * angle) * np.eye(len(self.F))
        pencil = np.block([[shifted, self.G], [self.H, self.J]])
        sizes = np.abs(pencil).max(axis=0) + 1e-300
        return np.linalg.pinv(pencil / sizes)[:, len(self.F) :] / sizes[:, None]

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


def linearise(f: Any, h: Any, a: Any, point: list[Array], units: Units | None) -> Linearisation:
    """Return the linear part of the maps at `point`.

    Raises:
        DesignError: They have no derivative there.
    """
    matrices = (*jacobians(f, *point), *jacobians(h, *point), *jacobians(a, point[2]))
    # A slope this steep is that of a root at zero, which `norms` has kept finite.
    if not all((abs(matrix) < 1e60).all() for matrix in matrices):
        raise DesignError(
            f"The model is not smooth at x = {point[0].tolist()}: a derivative is not finite. "
            "Smooth it there, or choose another operating point."
        )
    (x, u, w), (F, G, B, H, J, D, A) = point, matrices
    return Linearisation(x, u, w, F, G, B, H, J, D, A, units)
