"""Large kernels as bytecode for a small interpreter, since compiling them would take too long.

Where rows are independent, each instruction serves `LANES` of them, so decoding costs little. An
instruction is a code and a count, then that many items of the same shape. Items name values by
their slot in the working memory.
"""

from itertools import groupby
from typing import Any

import numpy as np

from mpr_ros.codegen.compiler import VECTOR
from mpr_ros.codegen.graph import BLOCK, Graph, Other, Sum
from mpr_ros.codegen.lanes import Operations
from mpr_ros.values import Array

LANES = 20 + -20 % VECTOR
_END, _LOAD, _STORE, _MATRIX, _SUMS = range(5)
_UNROLLED = 4
"""Sums that only add, and have up to this many terms, each have a code after `_SUMS`."""
_OTHER = _SUMS + _UNROLLED + 1

_PLAYER = """
#define EACH _Pragma("GCC unroll 8") for (int v = 0; v < {vectors}; ++v)
#define AT(i) (({type} *)(work + c[i]))[v]
#define ITEMS(size) for (; count--; c += size)
#define SUMS(plus, minus) ITEMS(1 + 2 * (plus + minus)) {{ \\
    {type} sum[{vectors}]; \\
    EACH sum[v] = -({type}){{0}}; \\
    _Pragma("GCC unroll 4") for (int i = 0; i < plus; ++i) \\
      EACH sum[v] += AT(2 * i + 1) * AT(2 * i + 2); \\
    for (int i = plus; i < plus + minus; ++i) EACH sum[v] -= AT(2 * i + 1) * AT(2 * i + 2); \\
    EACH AT(0) = sum[v]; \\
  }} break;
__attribute__((noinline, flatten)) static void play{lanes}(
    const int *c, double *work, double *shared, double *here, double *next, long rows)
{{
  double *areas[3] = {{shared, here, next}};
  for (;;) {{
    int code = c[0], count = c[1], plus = c[2], minus = c[3];
    c += 4;
    switch (code) {{
    case {END}: return;
    case {LOAD}: ITEMS(3) for (long l = 0; l < {lanes}; ++l)
      work[c[0] + l] = areas[c[1]][c[2] + (c[1] && l < rows ? l * WIDTH : 0)];
      break;
    case {STORE}:
      if (rows == {lanes}) _Pragma("GCC unroll 4") ITEMS(2)
        _Pragma("GCC unroll {lanes}") for (int l = 0; l < {lanes}; ++l)
          areas[plus][c[1] + l * WIDTH] = work[c[0] + l];
      else ITEMS(2) for (long l = 0; l < rows; ++l) areas[plus][c[1] + l * WIDTH] = work[c[0] + l];
      break;
    case {MATRIX}: {{
      const wide *column = (const wide *)(work + minus);
      wide sum[4][{block}] = {{{{{{0}}}}}};
      for (; count >= 4; count -= 4, c += 4)
        UNROLLED(j, 4) UNROLLED(i, {block}) sum[j][i] += *column++ * work[c[j]];
      ITEMS(1) UNROLLED(i, {block}) sum[0][i] += *column++ * work[*c];
      UNROLLED(i, {block})
        ((wide *)(work + plus))[i] = (sum[0][i] + sum[1][i]) + (sum[2][i] + sum[3][i]);
      break;
    }}
    case {SUMS}: SUMS(plus, minus)
    {cases}
    }}
  }}
}}
#undef EACH
#undef AT
#undef SUMS
"""
_SHORT = 'case {case}: _Pragma("GCC unroll 2") SUMS({terms}, 0)\n'
_CASE = "case {case}: ITEMS(3) EACH AT(0) = {operation}(AT(1), AT(2)); break;\n"


class Tapes:
    """The tapes of one routine.

    Attributes:
        code: Their instructions.
        work: Their working memory, as it must start.
    """

    def __init__(self, operations: Operations) -> None:
        self.code: list[int] = []
        self.work: list[Array] = []
        self._operations = operations
        self._lanes: set[int] = set()

    def _header(self, operation: Sum | Other) -> tuple[int, int, int]:
        if isinstance(operation, Other):
            return _OTHER + self._operations.code(operation), 0, 0
        plus, minus = len(operation.plus), len(operation.minus)
        unrolled = plus <= _UNROLLED and not minus
        return _SUMS + (plus if unrolled else 0), plus, minus

    def add(self, kernel: Any, places: list[tuple[int, int]], lanes: int, rows: str) -> str:
        """Record `kernel`, and return the C that plays it for `rows` rows, at most `lanes`."""
        graph, code, start = Graph(kernel), self.code, len(self.code)
        levels = [graph.matrices(level) if lanes == 1 else ([], level) for level in graph.levels]
        last_use = {
            node: operation.node
            for _, operations in levels
            for operation in operations
            for node in operation.operands
        }
        in_matrices = {node for found, _ in levels for matrix in found for node in matrix.columns}
        lasting = {*graph.constants, *graph.results, *in_matrices}
        used = {*graph.results, *in_matrices, *last_use}
        work: list[float] = []
        slots: dict[int, int] = {}
        free: list[int] = []

        def place(node: int, value: float = 0.0) -> int:
            """Give a node a slot that is no longer needed, or else a new one."""
            if free:
                slots[node] = free.pop()
            else:
                slots[node] = len(work)
                work.extend([value] * lanes)
            return slots[node]

        for node in sorted(used & graph.constants.keys()):
            place(node, graph.constants[node])
        code += [_LOAD, len(graph.inputs), 0, 0]
        code += [item for node, where in graph.inputs.items() for item in (place(node), *where)]
        # The matrices' entries go after all the slots, so their places are filled in later.
        coefficients: list[tuple[int, list[float]]] = []
        for matrices, operations in levels:
            for matrix in matrices:
                slots.update({node: len(work) + i for i, node in enumerate(matrix.nodes)})
                values = [value for column in matrix.columns.values() for value in column]
                coefficients.append((len(code) + 3, values))
                code += [_MATRIX, len(matrix.columns), len(work), 0]
                code += [slots[node] for node in matrix.columns]
                work += [0.0] * BLOCK
            for (kind, plus, minus), alike in groupby(operations, self._header):
                run = list(alike)
                code += [kind, len(run), plus, minus]
                for operation in run:
                    read = operation.operands * (2 if len(operation.operands) == 1 else 1)
                    done = {node for node in read if last_use[node] == operation.node} - lasting
                    free += sorted(slots[node] for node in done)
                    code += [place(operation.node), *(slots[node] for node in read)]
        work += [0.0] * (-len(work) % BLOCK)
        for where, values in coefficients:
            code[where] = len(work)
            work += values
        stores = sorted(zip(places, graph.results, strict=True))
        for area, group in groupby(stores, lambda store: store[0][0]):
            pairs = [i for (_, index), node in group for i in (slots[node], index)]
            code += [_STORE, len(pairs) // 2, area, 0, *pairs]
        code += [_END, 0, 0, 0]
        self._lanes.add(lanes)
        offset = self.reserve(np.array(work))
        return f"play{lanes}(code + {start}, work + {offset}, shared, here, next, {rows});\n"

    def reserve(self, values: Array) -> int:
        """Add `values` to the working memory, in whole cache lines, and return where they start."""
        self.work.append(np.pad(values, (0, -len(values) % 8)))
        return sum(map(len, self.work[:-1]))

    def players(self) -> str:
        """Return the C interpreters."""
        source, others = "", self._operations.codes.values()
        codes = {"END": _END, "LOAD": _LOAD, "STORE": _STORE, "MATRIX": _MATRIX, "SUMS": _SUMS}
        for lanes in sorted(self._lanes):
            cases = [_SHORT.format(case=_SUMS + n, terms=n) for n in range(1, _UNROLLED + 1)]
            name = "lanes" if lanes > 1 else "apply"
            cases += [
                _CASE.format(case=_OTHER + code, operation=f"{name}{code}") for code in others
            ]
            shape = {"type": "wide" if lanes > 1 else "double", "vectors": max(lanes // VECTOR, 1)}
            source += _PLAYER.format(
                lanes=lanes, cases="".join(cases), block=BLOCK // VECTOR, **shape, **codes
            )
        return source
