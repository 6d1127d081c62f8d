"""Turning Python callables into CasADi functions, and calling those cheaply on numbers."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.errors import ModelError
from mpr_ros.model.instructions import run_on_arrays
from mpr_ros.model.norms import with_finite_slopes
from mpr_ros.model.tables import plain_tables
from mpr_ros.values import Array

_LARGE = 2_000
"""Operations in a function beside which a call from Python costs little."""
_MANY = 250
"""Rows that repay a call of NumPy for each of its operations."""


def trace(
    name: str,
    function: Callable[..., Any],
    sizes: dict[str, int],
    rows: int | None,
    parameters: Sequence[Any] = (),
) -> Any:
    """Call `function` on symbols of the given sizes, and return it as a CasADi function.

    `parameters` are further symbols that it may use. They join the end of its last argument.

    Raises:
        ModelError: It fails on symbols, or does not return a vector of `rows` entries.
    """
    symbols = [ca.SX.sym(letter, size) for letter, size in sizes.items()]
    call = f"{name}({', '.join(sizes)})"
    advice = "Use CasADi's operations (casadi.sin, casadi.if_else), not math's or Python's `if`."
    try:
        with plain_tables():
            value = function(*symbols)
        if isinstance(value, (list, tuple, np.ndarray)):
            value = ca.vertcat(*value)
        value = ca.densify(ca.SX(value))
    except ModelError:
        raise
    except Exception as error:
        shapes = ", ".join(f"{letter} of size {size}" for letter, size in sizes.items())
        reason = (str(error).strip().splitlines() or [type(error).__name__])[-1]
        raise ModelError(f"{call} failed on symbols ({shapes}): {reason} {advice}") from error
    if min(value.shape) > 1 or (rows is not None and value.numel() != rows):
        wanted = "a vector" if rows is None else f"{rows} entries"
        raise ModelError(f"{call} must return {wanted}, but returned shape {value.shape}.")
    symbols[-1] = ca.vertcat(symbols[-1], *parameters)
    try:
        traced = ca.Function(name, symbols, [ca.reshape(value, value.numel(), 1)])
    except RuntimeError:
        raise ModelError(f"{call} uses symbols that are not its arguments.") from None
    for k in range(traced.n_instructions()):
        # math.sin(symbol) does not raise: it gives a constant NaN.
        if traced.instruction_id(k) == ca.OP_CONST and np.isnan(traced.instruction_constant(k)):
            raise ModelError(f"{call} holds a NaN. {advice}")
    return with_finite_slopes(traced)


class Numeric:
    """A CasADi function bound to NumPy buffers, which skips the conversion to and from DM.

    Threads may share its call, but not its buffers. A copy has buffers of its own.

    Attributes:
        inputs: The argument buffers.
        outputs: The result buffers, flat and in column order.
        run: Evaluates from `inputs` into `outputs`.
    """

    def __init__(self, function: Any) -> None:
        self._function, self._lock = function, threading.Lock()
        self._buffer, self.run = function.buffer()
        self.inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        for i, array in enumerate(self.inputs):
            self._buffer.set_arg(i, array.data)
        for i, array in enumerate(self.outputs):
            self._buffer.set_res(i, array.data)

    def __call__(self, *arguments: Any) -> Array:
        """Return a copy of the first result."""
        with self._lock:
            for array, argument in zip(self.inputs, arguments, strict=True):
                array[...] = argument
            self.run()
            return self.outputs[0].copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return Numeric, (self._function,)


def jacobians(function: Any, *point: Array) -> list[Array]:
    """Return the Jacobian of `function` with respect to each argument, at `point`."""
    symbols = function.sx_in()
    value = function(*symbols)
    slope = ca.Function("d", symbols, [ca.jacobian(value, ca.veccat(*symbols))])
    ends = np.cumsum([symbol.numel() for symbol in symbols])
    whole = slope.call(list(point))[0].full().reshape(value.numel(), ends[-1])
    return [block.copy() for block in np.split(whole, ends[:-1], axis=1)]


def evaluate_rows(function: Any, *arguments: Array) -> Array:
    """Return the first result of `function` for each row of the arguments."""
    count = len(arguments[0])
    if not function.is_a("SXFunction") or function.n_instructions() <= _LARGE:
        mapped = Numeric(function.map(count))
        return mapped(*(rows.ravel() for rows in arguments)).reshape(count, -1)
    # Mapping a large function can take longer than running it.
    if count >= _MANY and (results := run_on_arrays(function, *arguments)) is not None:
        return results
    numeric = Numeric(function)
    return np.array([numeric(*row) for row in zip(*arguments, strict=True)])
