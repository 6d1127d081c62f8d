"""What the estimator looks for besides x.

Its state is z = (x, the estimated end of w, c). The end of w holds the exosystem's own state if
that is estimated, then the parameters, and then the disturbances on states. c is the coefficients
of the input disturbances.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.design.sizes import Sizes
from mpr_ros.model.augmented import adds_rank
from mpr_ros.model.functions import jacobians
from mpr_ros.model.model import Model
from mpr_ros.values import Array

_PARAMETER_DOUBT = 0.2
"""The part of its size to which a parameter is known at first."""
_PATIENCE = 20
"""Of the longest time constant of the plant and of the estimated signal."""


def _depends(rows: Any, columns: Any) -> Array:
    """Return whether each entry of an expression depends on each of these symbols."""
    return ca.DM(ca.jacobian_sparsity(rows, columns), 1).full() > 0


@dataclass(frozen=True, eq=False)
class Unknowns:
    """What is to be estimated.

    Attributes:
        model: The plant, with the parameters and then the disturbances at the end of w.
        parametric: The same without the disturbances.
        exosignal: Whether the exosystem's own state is estimated.
        parameters: Their names.
        disturbed: The state that each disturbance acts on.
        sizes: Those of `model`.
    """

    model: Model
    parametric: Model
    exosignal: bool
    parameters: Sequence[str]
    disturbed: Sequence[int]
    sizes: Sizes

    @property
    def nw(self) -> int:
        """The number of the exosystem's own states."""
        return self.parametric.nw - len(self.parameters)

    @property
    def given(self) -> int:
        """How many leading entries of w are not estimated."""
        return 0 if self.exosignal else self.nw

    @property
    def patience(self) -> float:
        """The seconds within which everything should be known."""
        return _PATIENCE * float(
            self.sizes.times[self.given : self.nw].max(initial=self.sizes.time)
        )

    @cached_property
    def names(self) -> list[str]:
        """What to call each entry of x, and of the estimated end of w."""
        states = self.model.state_names
        signal = [f"exosignal {i + 1}" for i in range(self.given, self.nw)]
        pushed = [f"the disturbance on {states[i]}" for i in self.disturbed]
        return [*states, *signal, *self.parameters, *pushed]

    @cached_property
    def _bearing(self) -> Array:
        """Whether each entry of the exosystem's state, by row, depends on each, however late."""
        w = self.model.a.sx_in(0)
        moves = _depends(self.model.a(w), w)[: self.nw, : self.nw] | np.eye(self.nw, dtype=bool)
        return np.linalg.matrix_power(moves, self.nw)

    @cached_property
    def felt(self) -> Array:
        """Whether each entry of the exosystem's state moves the plant, or moves one that does."""
        x, u, w = self.model.f.sx_in()
        return _depends(self.model.f(x, u, w), w)[:, : self.nw].any(axis=0) @ self._bearing

    @cached_property
    def moved(self) -> Array:
        """For each parameter, whether it moves each entry of the exosystem's state."""
        w = self.parametric.a.sx_in(0)
        return _depends(self.parametric.a(w), w)[: self.nw, self.nw :].T

    def shown_by(self, published: Array) -> Array:
        """Return whether each entry of the exosystem's state bears on a published one."""
        return published @ self._bearing

    @cached_property
    def doubts(self) -> Array:
        """For each entry of the w of `parametric`, by how much it may be wrong at first."""
        shares = [float(self.exosignal)] * self.nw + [_PARAMETER_DOUBT] * len(self.parameters)
        return self.sizes.w[: len(shares)] * shares

    def detectable(self, read: Array, published: Array, turns: Array) -> tuple[Array, Array]:
        """Return which disturbances can be told apart from each other and from all else.

        This is the Hautus test at each one's own pole, taking first those on the inputs. It leaves
        as many constant ones as there are measurements, less the other constants.

        Args:
            read: Whether each reading arrives.
            published: Whether each entry of the exosystem's state does.
            turns: The radians a step of each coefficient of an input's disturbance.

        Returns:
            A flag for each disturbance on a state, and a row of them for each input.
        """
        model, linear, sizes, nx = self.model, self.model.linear, self.sizes, self.model.nx
        C, feedthrough, D = jacobians(model.readings, linear.x, linear.u, linear.w)
        signal = np.eye(self.nw, nx + model.nw + model.nu, nx)
        still = np.zeros((model.nw, nx)), np.zeros((model.nw, model.nu))
        steps = np.block([[linear.F, linear.B, linear.G], [still[0], linear.A, still[1]]])
        seen = np.vstack([np.hstack([C, D, feedthrough])[read], signal[published]])
        units = np.concatenate([sizes.x, sizes.w, sizes.u])
        moves = units[: len(steps)] * model.dt / sizes.time
        rows = np.concatenate([moves, sizes.readings[read], sizes.w[: self.nw][published]])
        others = [*range(nx), *range(nx + self.given, nx + self.parametric.nw)]
        inputs, states = range(len(steps), len(units)), range(nx + self.parametric.nw, len(steps))

        def chosen(turn: float, candidates: Sequence[int]) -> list[bool]:
            shifted = steps - np.exp(1j * turn) * np.eye(*steps.shape)
            pencil, kept = np.vstack([shifted, seen]) * units / rows[:, None], others.copy()
            for j in candidates:
                kept += [j] * adds_rank(pencil[:, kept], pencil[:, j])
            return [j in kept for j in candidates]

        constants = chosen(0.0, [*inputs, *states])
        harmonics = [chosen(turn, inputs) for turn in turns[1:]]
        return np.array(constants[model.nu :], bool), np.array(
            [constants[: model.nu], *harmonics]
        ).T
