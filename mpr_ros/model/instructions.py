"""An SX function as a list of instructions, and three other ways of running them.

On whole arrays, a long expression runs several times faster than in CasADi, point by point. On
magnitudes, it gives the size of its own rounding, as in a running error analysis. On
symbols, it can be written again with some operations replaced.
"""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from mpr_ros.values import Array

Instruction = tuple[int, list[int], list[int], float]

_BATCH = 5000
"""The most rows that are run together. More leave the processor's cache."""
_READ: WeakKeyDictionary[Any, list[Instruction]] = WeakKeyDictionary()
"""Reading a function's instructions takes as long as CasADi does to run them 1500 times."""

_OPERATIONS: dict[int, Any] = {
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_SQ: np.square,
    ca.OP_INV: np.reciprocal,
    ca.OP_TWICE: lambda a: a + a,
    ca.OP_SQRT: np.sqrt,
    ca.OP_POW: np.power,
    ca.OP_CONSTPOW: np.power,
    ca.OP_EXP: np.exp,
    ca.OP_LOG: np.log,
    ca.OP_SIN: np.sin,
    ca.OP_COS: np.cos,
    ca.OP_TAN: np.tan,
    ca.OP_TANH: np.tanh,
    ca.OP_ATAN: np.arctan,
    ca.OP_FABS: np.abs,
    ca.OP_SIGN: np.sign,
    ca.OP_FMIN: np.fmin,
    ca.OP_FMAX: np.fmax,
    ca.OP_LT: lambda a, b: 1.0 * (a < b),
    ca.OP_LE: lambda a, b: 1.0 * (a <= b),
    ca.OP_NOT: lambda a: 1.0 * (a == 0),
    ca.OP_AND: lambda a, b: 1.0 * np.logical_and(a, b),
    ca.OP_IF_ELSE_ZERO: lambda a, b: np.where(a != 0, b, 0.0),
}


def instructions(function: Any) -> list[Instruction]:
    """Return the operation, the sources, the targets and the constant of each SX instruction."""
    operations = map(function.instruction_id, range(function.n_instructions()))
    return [
        (
            operation,
            function.instruction_input(k),
            function.instruction_output(k),
            function.instruction_constant(k) if operation == ca.OP_CONST else 0.0,
        )
        for k, operation in enumerate(operations)
    ]


def rewritten(function: Any, rule: Callable[[int, list[Any]], Any]) -> Any:
    """Return the dense first result in `function.sx_in()`, with some operations replaced.

    `rule(operation, operands)` gives the replacement, or None. There must be no opaque call.
    """
    symbols, work = function.sx_in(), dict[int, Any]()
    result = ca.SX.zeros(function.nnz_out(0))
    for operation, source, target, constant in instructions(function):
        if operation == ca.OP_CONST:
            work[target[0]] = ca.SX(constant)
        elif operation == ca.OP_INPUT:
            work[target[0]] = symbols[source[0]][source[1]]
        elif operation == ca.OP_OUTPUT:
            result[target[1]] = work[source[0]]
        elif (value := rule(operation, operands := [work[i] for i in source])) is not None:
            work[target[0]] = value
        else:
            work[target[0]] = (ca.SX.binary if source[1:] else ca.SX.unary)(operation, *operands)
    return result


def run_on_arrays(function: Any, *arguments: Array) -> Array | None:
    """Return the first result for each row of the arguments, or None if NumPy cannot run it."""
    if function not in _READ:
        _READ[function] = instructions(function)
    known = {*_OPERATIONS, ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT}
    if not known.issuperset(instruction[0] for instruction in _READ[function]):
        return None
    count = len(arguments[0])
    parts = [np.array_split(rows.reshape(count, -1), 1 + count // _BATCH) for rows in arguments]
    with np.errstate(all="ignore"):
        return np.vstack([_run_batch(function, batch) for batch in zip(*parts, strict=True)])


def _run_batch(function: Any, arguments: tuple[Array, ...]) -> Array:
    results = np.empty((function.nnz_out(0), len(arguments[0])))
    work: list[Any] = [None] * function.sz_w()
    for operation, source, target, constant in _READ[function]:
        apply = _OPERATIONS.get(operation)
        if apply and len(source) == 2:
            work[target[0]] = apply(work[source[0]], work[source[1]])
        elif apply:
            work[target[0]] = apply(work[source[0]])
        elif operation == ca.OP_CONST:
            work[target[0]] = np.array(constant)
        elif operation == ca.OP_INPUT:
            work[target[0]] = arguments[source[0]][:, source[1]].astype(float)
        elif target[0] == 0:
            results[target[1]] = work[source[0]]
    return results.T


def uncancelled(function: Any, *point: Array) -> Array:
    """Return what each result would be if no sum in it cancelled, which sets its rounding."""
    nodes = ca.Function("nodes", function.sx_in(), [function.instructions_sx()])
    work: dict[int, tuple[float, float]] = {}
    results = np.zeros(function.numel_out(0))
    steps = zip(nodes(*point).nonzeros(), instructions(function), strict=True)
    for value, (operation, source, target, _) in steps:
        if operation == ca.OP_OUTPUT:
            results[target[1]] = work[source[0]][1]
            continue
        value = point[source[0]].item(source[1]) if operation == ca.OP_INPUT else value
        size = abs(value)
        if operation in (ca.OP_ADD, ca.OP_SUB):
            size = work[source[0]][1] + work[source[1]][1]
        elif operation in (ca.OP_MUL, ca.OP_DIV, ca.OP_NEG):
            # A product is as uncertain, for its size, as the worse of its factors.
            size *= max(work[i][1] / abs(work[i][0]) if work[i][0] else 1 for i in source)
        work[target[0]] = value, size
    return np.where(np.isfinite(results), results, 0)
