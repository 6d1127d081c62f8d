"""The stage cost, as residuals whose squares are summed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.errors import InputError
from mpr_ros.model.model import Model
from mpr_ros.values import Array, vector


@dataclass(frozen=True)
class Weights:
    """output·|y(t)|² + ahead·|y(t+r)|² + input·|u − α(w)|² + state·|x − θ(w)|².

    Each is one number, or one for each component. r is each output's relative degree. The
    defaults are the paper's, and give a deadbeat controller.
    """

    output: float | Sequence[float] = 1.0
    ahead: float | Sequence[float] = 1.0
    input: float | Sequence[float] = 0.0
    state: float | Sequence[float] = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            shape = np.shape(np.array(value, dtype=object))
            if sum(extent > 1 for extent in shape) > 1:
                raise InputError(
                    f"weights.{field.name} must be one number or one for each component, not a "
                    f"matrix of shape {shape}. Give the diagonal; for a cross term, make that "
                    "combination an output."
                )
            numbers = vector(f"weights.{field.name}", value, math.prod(shape))
            if (numbers < 0).any():
                raise InputError(f"weights.{field.name} must not be negative, but is {value}.")
            plain = numbers.item() if numbers.size == 1 else tuple(numbers.tolist())
            object.__setattr__(self, field.name, plain)
        if not any(np.any(getattr(self, field.name)) for field in fields(self)):
            raise InputError("All the weights are zero, so there is no cost to minimise.")

    def diagonal(self, model: Model) -> Array:
        """Return one weight for each entry of (y(t), y(t+r), u, x)."""
        sizes = {"output": model.ny, "ahead": model.ny, "input": model.nu, "state": model.nx}
        return np.concatenate(
            [
                vector(f"weights.{name}", getattr(self, name), size, spread=True)
                for name, size in sizes.items()
            ]
        )


def stage_residual(
    model: Model,
    weights: Weights,
    x: Any,
    u: Any,
    signal: list[Any],
    z: Any,
    v: Any,
    successor: Any = None,
) -> Any:
    """Return the vector whose squared norm is the stage cost.

    Args:
        model: The plant.
        weights: The cost.
        x: The state.
        u: The input.
        signal: w now, and at each later step up to the largest relative degree.
        z: x − θ(w).
        v: u − α(w).
        successor: A symbol to stand for f(x, u, w), if one is wanted.
    """
    outputs = []
    for w in signal:
        outputs.append(model.h(x, u, w))
        x, successor = model.f(x, u, w) if successor is None else successor, None
    ahead = [outputs[steps][i] for i, steps in enumerate(model.relative_degree)]
    terms = ca.vertcat(outputs[0], *ahead, v, z)
    diagonal = weights.diagonal(model)
    used = np.flatnonzero(diagonal).tolist()
    return ca.DM(np.sqrt(diagonal[used])) * terms[used]


def look_ahead(model: Model, w: Any) -> list[Any]:
    """Return the `signal` of `stage_residual` that the exosystem makes from w."""
    signal = [w]
    for _ in range(max(model.relative_degree)):
        signal.append(model.a(signal[-1]))
    return signal


def stage_function(model: Model, weights: Weights) -> Any:
    """Return the CasADi function (z, v, θ, α, w) → stage residual, at x = θ + z and u = α + v."""
    theta, alpha, w = model.f.sx_in()
    z, v = ca.SX.sym("z", model.nx), ca.SX.sym("v", model.nu)
    residual = stage_residual(model, weights, theta + z, alpha + v, look_ahead(model, w), z, v)
    return ca.Function("stage", [z, v, theta, alpha, w], [residual])
