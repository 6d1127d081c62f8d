"""Large kernels as data for a small interpreter, since a compiler's time on them grows without end.

Sums of products, which is what derivatives and polynomials mostly are, become one instruction
each. Where rows are independent, each instruction serves `LANES` of them, so decoding costs little.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.values import Array

LANES = 20
_END, _LOAD, _STORE, _SUM, _OTHER = range(5)
_ONE = 0
"""The node, and the slot, that holds the constant 1."""

_PLAYER = """
__attribute__((noinline, flatten)) static void play{lanes}(
    const int *c, double *work, double *shared, double *here, double *next, long width, long rows)
{{
  double *areas[3] = {{shared, here, next}};
  for (;;) {{
    double *out = work + c[1];
    if (c[0] == {SUM}) {{
      const int *plus = c + 4 + 2 * c[2], *minus = plus + 2 * c[3];
      c += 4;
      {sum}
      continue;
    }}
    const double *a = work + c[2], *b = work + c[3];
    switch (c[0]) {{
    case {END}: return;
    case {LOAD}: {{
      const double *from = areas[c[2]] + c[3];
      long step = c[2] ? width : 0, l = 0;
      for (; l < rows; ++l) out[l] = from[l * step];
      for (; l < {lanes}; ++l) out[l] = *from;
      break;
    }}
    case {STORE}: {{
      double *to = areas[c[2]] + c[3];
      for (long l = 0; l < rows; ++l) to[l * width] = out[l];
      break;
    }}
    {cases}
    }}
    c += 4;
  }}
}}
"""
_CASE = """case {code}:
#pragma omp simd
      for (int l = 0; l < {lanes}; ++l) out[l] = apply{code}(a[l], b[l]);
      break;
"""
_APPLY = """static inline double apply{code}(double a, double b) {{
  double out, work[{work}];
  const double *arg[{args}] = {{&a, &b}};
  double *res[{results}] = {{&out}};
  operation{code}(arg, res, 0, work, 0);
  return out;
}}
"""
_SUM_OF_ONE = """
#define TERM(i) work[c[2 * i]] * work[c[2 * i + 1]]
      double sum = 0;
      for (; c + 8 <= plus; c += 8) sum += (TERM(0) + TERM(1)) + (TERM(2) + TERM(3));
      for (; c < plus; c += 2) sum += TERM(0);
      for (; c < minus; c += 2) sum -= TERM(0);
      *out = sum;"""
_SUM_OF_MANY = f"""
#define EACH _Pragma("GCC unroll 8") for (int v = 0; v < {LANES} / 4; ++v)
#define TERMS ((wide *)(work + c[0]))[v] * ((wide *)(work + c[1]))[v]
      wide sum[{LANES} / 4];
      EACH sum[v] = (wide){{0}};
      for (; c < plus; c += 2) EACH sum[v] += TERMS;
      for (; c < minus; c += 2) EACH sum[v] -= TERMS;
      EACH ((wide *)out)[v] = sum[v];"""

Terms = list[tuple[int, int]]


def _read(kernel: Any) -> tuple[list[tuple[int, tuple[Any, ...]]], list[int]]:
    """Return each node as its operation and operands, and the node of each result."""
    nodes: list[tuple[int, tuple[Any, ...]]] = [(ca.OP_CONST, (1.0,))]
    results, held = [0] * kernel.nnz_out(0), {}
    for k in range(kernel.n_instructions()):
        op, operands = kernel.instruction_id(k), kernel.instruction_input(k)
        if op == ca.OP_OUTPUT:
            results[kernel.instruction_output(k)[1]] = held[operands[0]]
            continue
        if op == ca.OP_CONST:
            operands = [kernel.instruction_constant(k)]
        elif op != ca.OP_INPUT:
            operands = [held[slot] for slot in operands]
        held[kernel.instruction_output(k)[0]] = len(nodes)
        nodes.append((op, tuple(operands)))
    return nodes, results


def _sums(nodes: list[Any], results: list[int]) -> dict[int, tuple[Terms, Terms] | None]:
    """Return the products that a node adds and subtracts, or None if another node took them."""
    uses = [0] * len(nodes)
    for op, operands in [*nodes, (ca.OP_OUTPUT, results)]:
        if op not in (ca.OP_CONST, ca.OP_INPUT):
            for node in operands:
                uses[node] += 1
    sums: dict[int, tuple[Terms, Terms] | None] = {}

    def take(node: int) -> tuple[Terms, Terms]:
        terms = sums.get(node)
        if terms is None or uses[node] > 1:
            return [(node, _ONE)], []
        sums[node] = None
        return terms

    def joined(first: Terms, second: Terms) -> Terms:
        longer, shorter = (first, second) if len(first) >= len(second) else (second, first)
        longer += shorter
        return longer

    for node, (op, operands) in enumerate(nodes):
        if op in (ca.OP_MUL, ca.OP_SQ):
            sums[node] = [(operands[0], operands[-1])], []
        elif op == ca.OP_NEG:
            sums[node] = take(operands[0])[::-1]
        elif op in (ca.OP_ADD, ca.OP_SUB):
            first, second = take(operands[0]), take(operands[1])[:: 1 if op == ca.OP_ADD else -1]
            sums[node] = joined(first[0], second[0]), joined(first[1], second[1])
    return sums


class Tapes:
    """The tapes of one routine.

    Attributes:
        code: Their instructions.
        work: Their working memory, as it must start.
    """

    def __init__(self) -> None:
        self.code: list[int] = []
        self.work: list[Array] = []
        self._others: dict[tuple[int, int], int] = {}
        self._lanes: set[int] = set()

    def add(self, kernel: Any, places: list[tuple[int, int]], lanes: int) -> str:
        """Record `kernel`, and return the start of the C call that plays it."""
        nodes, results = _read(kernel)
        sums = _sums(nodes, results)
        constants = [node for node, (op, _) in enumerate(nodes) if op == ca.OP_CONST]
        steps: list[tuple[int, list[int], list[int]]] = []
        for node, (op, operands) in enumerate(nodes):
            if op == ca.OP_INPUT:
                steps.append((node, [_LOAD, *operands], []))
            elif terms := sums.get(node):
                factors = [factor for side in terms for term in side for factor in term]
                steps.append((node, [_SUM, *map(len, terms)], factors))
            elif op != ca.OP_CONST and node not in sums:
                code = self._others.setdefault((op, len(operands)), _OTHER + len(self._others))
                steps.append((node, [code], [operands[0], operands[-1]]))

        last_use = {operand: node for node, _, operands in steps for operand in operands}
        last_use.update(dict.fromkeys([*constants, *results], -1))
        slots = {node: i * lanes for i, node in enumerate(constants)}
        size = len(slots) * lanes
        free: list[int] = []
        start = len(self.code)
        for node, (code, *numbers), read in steps:
            free += [slots[operand] for operand in set(read) if last_use[operand] == node]
            slots[node], size = (free.pop(), size) if free else (size, size + lanes)
            self.code += [code, slots[node], *numbers, *(slots[operand] for operand in read)]
        for node, place in zip(results, places, strict=True):
            self.code += [_STORE, slots[node], *place]
        self.code += [_END, 0, 0, 0]
        work = np.zeros(size)
        work[: len(constants) * lanes] = np.repeat([nodes[node][1][0] for node in constants], lanes)
        self._lanes.add(lanes)
        return f"play{lanes}(code + {start}, work + {self.reserve(work)}"

    def reserve(self, values: Array) -> int:
        """Add `values` to the working memory, in whole cache lines, and return where they start."""
        self.work.append(np.pad(values, (0, -len(values) % 8)))
        return sum(map(len, self.work[:-1]))

    def players(self, generator: Any) -> str:
        """Return the C interpreters. The other operations are CasADi's, added to `generator`."""
        a, b, source = ca.SX.sym("a"), ca.SX.sym("b"), ""
        for (op, count), code in self._others.items():
            value = ca.SX.unary(op, a) if count == 1 else ca.SX.binary(op, a, b)
            function = ca.Function(f"operation{code}", [a, b], [value])
            generator.add(function)
            sizes = {"args": function.sz_arg(), "results": function.sz_res()}
            source += _APPLY.format(code=code, work=function.sz_w() + 1, **sizes)
        for lanes in sorted(self._lanes):
            cases = "".join(_CASE.format(code=code, lanes=lanes) for code in self._others.values())
            source += _PLAYER.format(
                lanes=lanes,
                cases=cases,
                sum=_SUM_OF_ONE if lanes == 1 else _SUM_OF_MANY,
                **{"END": _END, "LOAD": _LOAD, "STORE": _STORE, "SUM": _SUM},
            )
        return source
