"""What the sensors cannot show of x and w, along a motion of the plant.

It is the covariance recursion of a Kalman filter without process noise,

    P ← P − PC′(CPC′ + R)⁻¹CP,        P ← ΦPΦ′

where Φ and C are taken along the motion. An entry is detectable if its variance falls, because it
is observable or because it decays. Unlike the Hautus test at rest, this also serves a parameter,
which shows only while the plant moves.
"""

import casadi as ca
import numpy as np

from mpr_ros.design.sizes import Sizes
from mpr_ros.model.functions import evaluate_rows
from mpr_ros.model.model import Model
from mpr_ros.values import Array

_SEEN = 0.25
"""Of its first variance. Of two things that show only as their sum, one keeps at least half."""


class Detectability:
    """Tests sets of sensors. The candidates are the model's readings, and then each entry of w.

    Args:
        model: The plant, with any parameters at the end of w.
        motion: Rows of x, of u and of w, a step apart.
        sizes: The model's.
        doubt: The first standard deviation of each entry of x and w.
        noise: That of each candidate.
    """

    def __init__(
        self, model: Model, motion: tuple[Array, ...], sizes: Sizes, doubt: Array, noise: Array
    ) -> None:
        x, u, w = symbols = model.f.sx_in()
        rows = ca.vertcat(model.f(x, u, w), model.a(w), model.readings(x, u, w), w)
        slope = ca.Function("slope", symbols, [ca.densify(ca.jacobian(rows, ca.vertcat(x, w)).T)])
        units = np.append(sizes.x, sizes.w[: model.nw])
        slopes = evaluate_rows(slope, *motion).reshape(len(motion[0]), -1, len(units)) * units
        self._steps = slopes[:, : len(units)] / units[:, None]
        self._sensors = slopes[:, len(units) :][:, : len(noise)] / noise[:, None]
        self._first = (doubt / units) ** 2

    def unseen(self, measured: Array) -> Array:
        """Return whether each entry of x and w stays in doubt with the candidates `measured`."""
        P, noise = np.diag(self._first), np.eye(measured.sum())
        for step, C in zip(self._steps, self._sensors[:, measured], strict=True):
            rest = np.eye(len(P)) - (gain := np.linalg.solve(C @ P @ C.T + noise, C @ P).T) @ C
            P = rest @ P @ rest.T + gain @ gain.T
            unseen = P.diagonal() > _SEEN * self._first + 1e-20
            if not unseen.any() or P.max() > 1e9:
                break
            P = step @ P @ step.T
        return unseen
