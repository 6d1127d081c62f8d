"""Checks that turn what a caller passed into plain numbers, or say why they cannot."""

import math
import numbers
from contextlib import suppress
from typing import Any

import numpy as np

from mpr_ros.errors import InputError

Array = np.ndarray


def vector(name: str, value: Any, size: int, *, spread: bool = False, inf: bool = False) -> Array:
    """Return `value` as `size` floats.

    With `spread`, one number stands for all of them. With `inf`, they may be infinite.
    """
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {value!r}.") from None
    if spread and array.size == 1:
        array = np.full(size, array.item())
    # Control loops come this way, and NumPy's own checks would take several times as long.
    if array.shape == (size,) and math.isfinite(sum(array.tolist())):
        return array
    if array.size != size or sum(extent > 1 for extent in array.shape) > 1:
        found = array.size if array.ndim < 2 else f"shape {array.shape}"
        raise InputError(f"{name} must have length {size}, but has {found}.")
    if np.isnan(array).any() or (not inf and np.isinf(array).any()):
        need = "must not hold NaN" if inf else "must be finite"
        raise InputError(f"{name} {need}, but is {array.ravel().tolist()}.")
    return array.ravel()


def partial_vector(name: str, value: Any, size: int) -> Array:
    """Return `value` as `size` floats, of which those that are NaN were not measured."""
    with suppress(TypeError, ValueError):
        array = np.array(value, dtype=float)
        if array.shape == (size,) and not np.isinf(array).any():
            return array
    return vector(name, value, size)


def bounds(names: tuple[str, str], low: Any, high: Any, size: int) -> tuple[Array, Array]:
    """Return lower and upper bounds, where None means unbounded."""
    lower = vector(names[0], -math.inf if low is None else low, size, spread=True, inf=True)
    upper = vector(names[1], math.inf if high is None else high, size, spread=True, inf=True)
    if (lower > upper).any() or (lower == math.inf).any() or (upper == -math.inf).any():
        raise InputError(
            f"{names[0]} = {lower.tolist()} and {names[1]} = {upper.tolist()} are reversed "
            "or leave no finite value between them."
        )
    return lower, upper


def whole(name: str, value: Any, low: int, high: int) -> int:
    """Return `value` as an integer from `low` to `high`."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high and value == int(value)):
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}.")
    return int(value)


def positive(name: str, value: Any, *, zero: bool = False) -> float:
    """Return `value` as a finite float above zero, or at zero if `zero` allows it."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and (value > 0 or (zero and value == 0))):
        least = "zero or more" if zero else "above zero"
        raise InputError(f"{name} must be a finite number {least}, not {value!r}.")
    return float(value)


def table(name: str, value: Any, width: int, rows: int) -> Array:
    """Return the first `rows` rows of `value`, each of `width` floats, holding its last row."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be rows of numbers.") from None
    if array.ndim < 2:
        array = array.reshape((-1, 1) if width == 1 else (1, -1))
    if array.ndim > 2 or array.shape[1] != width or len(array) == 0:
        raise InputError(f"{name} must be rows of length {width}, but has shape {array.shape}.")
    array = array[:rows]
    # The sum is the quicker test on a short table, but it can also overflow.
    finite = array.size < 200 and math.isfinite(sum(array.ravel().tolist()))
    if not finite and not np.isfinite(array).all():
        raise InputError(f"{name} must be finite.")
    return array if len(array) == rows else array.take(range(rows), axis=0, mode="clip")
