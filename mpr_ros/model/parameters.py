"""Symbols that stand in for a model's parameters while it is built, and join the end of w."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import casadi as ca

_PARAMETERS: ContextVar[Sequence[tuple[Any, float]]] = ContextVar("parameters", default=())
"""The symbols that `Model.parametric` has handed to a model's function, each with its value."""


@contextmanager
def as_symbols(values: Mapping[str, float]) -> Iterator[dict[str, Any]]:
    """Yield a symbol for each name. A model that is built meanwhile has them as parameters."""
    symbols = {name: ca.SX.sym(name) for name in values}
    token = _PARAMETERS.set([(symbols[name], float(value)) for name, value in values.items()])
    try:
        yield symbols
    finally:
        _PARAMETERS.reset(token)


def current() -> tuple[list[Any], list[float]]:
    """Return the parameters' symbols, and their values."""
    pairs = _PARAMETERS.get()
    return [symbol for symbol, _ in pairs], [value for _, value in pairs]


def evaluated(value: Any) -> Any:
    """Return `value`, with any expressions in the parameters replaced by their numbers."""
    entries = value if isinstance(value, (list, tuple)) else [value]
    if not any(isinstance(entry, ca.SX) for entry in entries):
        return value
    expression = ca.vertcat(*entries)
    for symbol, number in _PARAMETERS.get():
        expression = ca.substitute(expression, symbol, number)
    return ca.evalf(expression).full()


def holding(a: Any, gain: float) -> Any:
    """Return the exosystem with a row gain·p for each parameter p: 1 in a map, and 0 in a rate."""
    if not (count := len(_PARAMETERS.get())):
        return a
    w = a.sx_in(0)
    own = ca.vertsplit(a(w))[: w.numel() - count]
    return ca.Function("a", [w], [ca.vertcat(*own, gain * w[-count:])])
