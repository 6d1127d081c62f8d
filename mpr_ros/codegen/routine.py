"""A small language for algorithms that sweep over the stages of a horizon.

CasADi expressions have no loops or branches, and a call from Python costs as much as a whole
Riccati sweep. A routine adds just those two. Its memory is one array: some shared values, then a
table with a row for each of the T + 1 nodes. Its statements assign expressions to that memory.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Union

import casadi as ca

Assignments = list[tuple[Any, Any]]
"""Pairs of symbols and their new values. All values are computed before any is stored."""


@dataclass(frozen=True, eq=False)
class Once:
    """Assign once, with `here` the first row and `next` the last."""

    assignments: Assignments


@dataclass(frozen=True, eq=False)
class Sweep:
    """Assign for each k below T, with `here` row k and `next` row k + 1.

    `independent` promises that no row reads what another writes, so several can run at once.
    """

    assignments: Assignments
    backward: bool = False
    independent: bool = False


@dataclass(frozen=True, eq=False)
class If:
    """Run `body` if the shared value `flag` is not zero."""

    flag: Any
    body: Sequence[Statement]


@dataclass(frozen=True, eq=False)
class While:
    """Run `body` for as long as the shared value `flag` is not zero."""

    flag: Any
    body: Sequence[Statement]


@dataclass(frozen=True, eq=False)
class Clock:
    """Store the monotonic clock, in seconds, in the shared value `target`."""

    target: Any


Statement = Union[Once, Sweep, If, While, Clock]  # noqa: UP007

SHARED, HERE, NEXT = range(3)


@dataclass(frozen=True, eq=False)
class Column:
    """One quantity of the table, as it stands in the two rows that a statement sees."""

    here: Any
    next: Any


class Layout:
    """Hands out the symbols of a routine's memory, and knows where each is stored."""

    def __init__(self) -> None:
        self._symbols: tuple[list[Any], ...] = ([], [], [])
        self._places: dict[int, tuple[int, int]] = {}

    @property
    def shared_size(self) -> int:
        """Number of shared values."""
        return len(self._symbols[SHARED])

    @property
    def row_size(self) -> int:
        """Number of values in a row."""
        return len(self._symbols[HERE])

    def _allocate(self, area: int, rows: int, columns: int) -> Any:
        symbol = ca.SX.sym("m", rows, columns)
        for entry in symbol.nonzeros():
            self._places[entry.element_hash()] = (area, len(self._symbols[area]))
            self._symbols[area].append(entry)
        return symbol

    def shared(self, rows: int = 1) -> Any:
        """Return a new vector of shared values."""
        return self._allocate(SHARED, rows, 1)

    def column(self, rows: int = 1, columns: int = 1) -> Column:
        """Return a new matrix in every row of the table."""
        return Column(self._allocate(HERE, rows, columns), self._allocate(NEXT, rows, columns))

    def keep(self, value: Any, assignments: Assignments, *, shared: bool = False) -> Any:
        """Add to `assignments` the storing of `value`, and return how later statements read it.

        Constant and repeated entries take no room, so a matrix keeps its sparsity and symmetry.
        """
        kept = ca.SX(value)
        stored: dict[int, Any] = {}
        for i, entry in enumerate(value.nonzeros()):
            if not entry.is_constant():
                if entry.element_hash() not in stored:
                    symbol = self.shared() if shared else self.column().here
                    stored[entry.element_hash()] = symbol
                    assignments.append((symbol, entry))
                kept.nz[i] = stored[entry.element_hash()]
        return kept

    def places(self, symbol: Any) -> list[tuple[int, int]]:
        """Return the area and the index of each entry of `symbol`."""
        return [self._places[entry.element_hash()] for entry in symbol.nonzeros()]

    def span(self, symbol: Any) -> slice:
        """Return where `symbol` is within the shared values, or within a row."""
        places = self.places(symbol)
        return slice(places[0][1], places[-1][1] + 1) if places else slice(0, 0)

    def kernel(self, name: str, assignments: Assignments) -> tuple[Any, list[tuple[int, int]]]:
        """Return the function (shared, here, next) → values, and the place of each value."""
        values = [
            ca.vec(ca.densify(value + ca.SX.zeros(symbol.shape)))
            for symbol, value in assignments
            if symbol.numel()
        ]
        arguments = [ca.vertcat(*symbols) for symbols in self._symbols]
        function = ca.Function(name, arguments, [ca.cse(ca.vertcat(*values))])
        return function, [place for symbol, _ in assignments for place in self.places(symbol)]


def symmetric(matrix: Any) -> Any:
    """Return the matrix with its upper triangle mirrored, so that only that half is computed."""
    return ca.triu2symm(ca.triu(matrix))


def largest(*values: Any) -> Any:
    """Return the greatest magnitude among the entries of `values`."""
    return ca.mmax(ca.fabs(ca.densify(ca.vertcat(*values))))


def clip(value: Any, lower: Any, upper: Any) -> Any:
    """Return `value` moved into its bounds."""
    return ca.fmin(ca.fmax(value, lower), upper)
