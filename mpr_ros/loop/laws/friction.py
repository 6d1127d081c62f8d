"""Feedforward compensation of Coulomb friction, as a known input disturbance.

    d(t) = −c·sign(q̇(t)),  where q(t) is the joint's position on the tracking manifold θ(w(t))

The direction is the wanted one, not the measured one. It is known over the whole horizon, it
turns in time for a joint that is stuck, and no encoder step can make it chatter.

Armstrong-Hélouvry, Dupont and Canudas de Wit, "A survey of models, analysis tools and compensation
methods for the control of machines with friction", Automatica 30(7), 1994.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from mpr_ros.design.terminal import Terminal
from mpr_ros.loop.signals.source import SignalSource
from mpr_ros.model.functions import Numeric
from mpr_ros.values import Array

_REVERSAL = 2.0
"""Steps over which a reversal is spread, so that it need not fall on a control instant."""
_STILL = 1e-12
"""A joint that is to move by less than this in a step is meant to stand still."""


class DryFriction:
    """The friction to expect at each stage.

    Args:
        size: c, for each input.
        driven: The index of each input's joint.
        terminal: The design, for θ.
        horizon: Stages.
        signal: The source of w.

    Attributes:
        size: c.
        expected: d in the first stage of the last forecast.
    """

    def __init__(
        self,
        size: Array,
        driven: Sequence[int],
        terminal: Terminal,
        horizon: int,
        signal: SignalSource,
    ) -> None:
        model = terminal.model
        self.size, self.expected = size, np.zeros(model.nu)
        self._signal, self._nodes = signal, horizon + 2
        if signal.previewed:
            given = ca.SX.sym("w", model.nw, self._nodes)
            path = [given[:, k] for k in range(self._nodes)]
        else:
            given = ca.SX.sym("w", model.nw)
            path = [given]
            while len(path) < self._nodes:
                path.append(model.a(path[-1]))
        positions = ca.horzcat(*(terminal.theta(w)[list(driven)] for w in path))
        moves = ca.diff(positions, 1, 1)
        # The mean of sign(q̇) about the middle of each stage, where q̇ changes steadily.
        spread = _REVERSAL / 2 * ca.fabs(ca.diff(moves, 1, 1)) + _STILL
        direction = ca.fmin(ca.fmax(moves[:, :-1] / spread, -1), 1)
        forecast = ca.densify(-ca.diag(ca.DM(size)) @ direction)
        self._forecast = Numeric(ca.Function("friction", [given], [forecast]))

    def ahead(self, time: float) -> Array:
        """Return d in each stage of the horizon from `time`, as rows."""
        w = self._signal.ahead(time, self._nodes).ravel()
        rows = self._forecast(w).reshape(-1, len(self.size))
        self.expected = rows[0]
        return rows
