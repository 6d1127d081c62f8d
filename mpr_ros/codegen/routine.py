"""A small language for algorithms that sweep over the stages of a horizon.

CasADi expressions have no loops or branches, and a call from Python costs as much as a whole
Riccati sweep. A routine adds just those two. Its memory is one array: some shared values, then a
table with a row for each of the T + 1 nodes. Its statements assign expressions to that memory.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca

from mpr_ros.codegen.compiler import VECTOR

Assignments = list[tuple[Any, Any]]
"""Pairs of symbols and their new values. All values are computed before any is stored."""


@dataclass(frozen=True, eq=False)
class Product:
    """Store `left @ right` in `target`, by loops. Make one with `Layout.product`."""

    target: Any
    left: Any
    right: Any
    upper: bool


Steps = list[Assignments | Product]


@dataclass(frozen=True, eq=False)
class Once:
    """Assign once, with `here` the first row and `next` the last, after the steps `before`."""

    assignments: Assignments
    before: Sequence[Assignments | Product] = ()


@dataclass(frozen=True, eq=False)
class Sweep:
    """Assign for each k below T, with `here` row k and `next` row k + 1.

    `independent` promises that no row reads what another writes, so several can run at once.
    Each row takes the steps in `before` first.
    """

    assignments: Assignments
    backward: bool = False
    independent: bool = False
    before: Sequence[Assignments | Product] = ()


@dataclass(frozen=True, eq=False)
class Call:
    """Store `function` of some stored vectors in another, as `Once` or, if `each`, as `Sweep` does.

    The function may be MX, whose tables and loops stay as they are.
    """

    function: Any
    arguments: Sequence[Any]
    result: Any
    each: bool = False


@dataclass(frozen=True, eq=False)
class If:
    """Run `body` if the shared value `flag` is not zero, and else `otherwise`."""

    flag: Any
    body: Sequence[Statement]
    otherwise: Sequence[Statement] = ()


@dataclass(frozen=True, eq=False)
class While:
    """Run `body` for as long as the shared value `flag` is not zero."""

    flag: Any
    body: Sequence[Statement]


@dataclass(frozen=True, eq=False)
class Clock:
    """Store the monotonic clock, in seconds, in the shared value `target`."""

    target: Any


Statement = Once | Sweep | Call | If | While | Clock

SHARED, HERE, NEXT = range(3)
_WORTH_LOOPS = 300
"""Multiplications in a product."""


@dataclass(frozen=True, eq=False)
class Column:
    """One quantity of the table, as it stands in the two rows that a statement sees."""

    here: Any
    next: Any


class Layout:
    """Hands out the symbols of a routine's memory, and knows where each is stored.

    With `loops`, large matrix products are loops, which only compiled code can run.
    """

    def __init__(self, loops: bool = False) -> None:
        self._loops = loops
        self._areas = [ca.SX(0, 1) for _ in (SHARED, HERE, NEXT)]
        self._places: dict[int, tuple[int, int]] = {}

    @property
    def shared_size(self) -> int:
        """Number of shared values."""
        return self._areas[SHARED].numel()

    @property
    def row_size(self) -> int:
        """Number of values in a row."""
        return self._areas[HERE].numel()

    def _allocate(self, area: int, rows: int, columns: int) -> Any:
        symbol = ca.SX.sym("m", rows, columns)
        for index, entry in enumerate(symbol.nonzeros(), self._areas[area].numel()):
            self._places[entry.element_hash()] = (area, index)
        self._areas[area] = ca.vertcat(self._areas[area], ca.vec(symbol))
        return symbol

    def shared(self, rows: int = 1, columns: int = 1) -> Any:
        """Return a new matrix of shared values."""
        return self._allocate(SHARED, rows, columns)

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

    def align(self) -> None:
        """Pad the memory, so that whatever comes next starts on a whole vector."""
        self.shared(-self.shared_size % VECTOR)
        self.column(-self.row_size % VECTOR)

    def padded_shared(self, rows: int, columns: int) -> Any:
        """Return a new shared matrix whose columns start on whole vectors, as a `Product` needs."""
        self.align()
        return self.shared(rows + -rows % VECTOR, columns)[:rows, :]

    def padded_column(self, rows: int, columns: int) -> Column:
        """Return a matrix like that of `padded_shared` in every row of the table."""
        self.align()
        column = self.column(rows + -rows % VECTOR, columns)
        return Column(column.here[:rows, :], column.next[:rows, :])

    def keep_padded(self, value: Any, assignments: Assignments, *, shared: bool = False) -> Any:
        """Like `keep`, but dense and padded. Memory starts at zero, so zeros need no storing."""
        value, shape = ca.sparsify(value), value.shape
        kept = self.padded_shared(*shape) if shared else self.padded_column(*shape).here
        assignments.append((ca.project(kept, value.sparsity()).nz[:], value.nz[:]))
        return kept

    def uses_loops(self, left: Any, right: Any) -> bool:
        """Return whether `product` would multiply matrices of these patterns by loops."""
        ones = [ca.DM(factor.sparsity(), 1) for factor in (left, right)]
        needed = float(ca.sum1(ca.sum2(ones[0] @ ones[1])))
        dense = left.numel() * right.size2()
        return self._loops and needed >= max(_WORTH_LOOPS, dense / 8)

    def product(self, left: Any, right: Any, steps: Steps, *, upper: bool = False) -> Any:
        """Return `left @ right`, adding to `steps` whatever must be done before it is read.

        Loops need their factors stored dense, `left` by columns, and copy those that are not.
        With `upper`, what is below the diagonal may be left out.
        """
        if not self.uses_loops(left, right):
            return left @ right
        factors = []
        for factor, by_columns in ((left, True), (right, False)):
            strides = self.strides(factor)
            if strides is None or (by_columns and strides[0] != 1):
                copying: Assignments = []
                factor = self.keep_padded(factor, copying, shared=True)
                steps.append(copying)
            factors.append(factor)
        target = self.padded_shared(left.size1(), right.size2())
        steps.append(Product(target, factors[0], factors[1], upper))
        return target

    def strides(self, matrix: Any) -> tuple[int, int] | None:
        """Return how far apart the rows and the columns of a matrix are stored, if evenly."""
        found = [self._places.get(entry.element_hash()) for entry in matrix.nonzeros()]
        places = [place for place in found if place]
        rows, columns = matrix.shape
        if len(places) < rows * columns:
            return None
        area, first = places[0]
        down = places[1][1] - first if rows > 1 else 1
        across = places[rows][1] - first if columns > 1 else 0
        even = [(area, first + i * down + j * across) for j in range(columns) for i in range(rows)]
        return (down, across) if places == even else None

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
        function = ca.Function(name, self._areas, [ca.cse(ca.vertcat(ca.SX(0, 1), *values))])
        return function, [place for symbol, _ in assignments for place in self.places(symbol)]


def call(function: Any, arguments: Sequence[Any], result: Any, each: bool = False) -> Statement:
    """Return a `Call`, or for an SX function the assignment, which is faster."""
    if not function.is_a("SXFunction") and result.numel():
        return Call(function, arguments, result, each)
    assignments = [(result, function(*arguments))] if result.numel() else []
    return Sweep(assignments, independent=True) if each else Once(assignments)


def symmetric(matrix: Any) -> Any:
    """Return the matrix with its upper triangle mirrored, so that only that half is computed."""
    return ca.triu2symm(ca.triu(matrix))


def triangle(matrix: Any) -> Any:
    """Return the entries of the upper triangle, as a vector."""
    return ca.triu(ca.densify(matrix)).nz[:]


def from_triangle(entries: Any, size: int) -> Any:
    """Return the symmetric matrix of which `entries` is the `triangle`."""
    return ca.triu2symm(ca.SX(ca.Sparsity.upper(size), entries))


def largest(*values: Any) -> Any:
    """Return the greatest magnitude among the entries of `values`."""
    sizes = ca.fabs(ca.vertcat(*values)).nonzeros() or [ca.SX(0)]
    while len(sizes) > 1:  # By pairs, which the processor can overlap.
        sizes = [*sizes[2:], ca.fmax(*sizes[:2])]
    return sizes[0]


def clip(value: Any, lower: Any, upper: Any) -> Any:
    """Return `value` moved into its bounds."""
    return ca.fmin(ca.fmax(value, lower), upper)
