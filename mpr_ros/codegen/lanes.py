"""A kernel as straight C on vectors, which serves `VECTOR` independent rows at once."""

import math
from collections import defaultdict
from typing import Any

import casadi as ca

from mpr_ros.codegen.graph import ONE, Graph, Other, Sum, Terms

AREAS = ("shared", "here", "next")

Store = tuple[str, list[int]]
"""An address, and the one or two nodes that go there."""

_APPLY = """static inline double apply{code}(double a, double b) {{
  double out, work[{work}];
  const double *arg[{args}] = {{&a, &b}};
  double *res[{results}] = {{&out}};
  operation{code}(arg, res, 0, work, 0);
  return out;
}}
"""
_LANES = "__attribute__((flatten)) INLINE wide lanes{code}(wide a, wide b) {{\n{body}\n}}\n"
_EACH_LANE = """\
  double x[VECTOR], y[VECTOR], out[VECTOR];
  *(wide *)x = a, *(wide *)y = b;
#pragma omp simd
  for (int l = 0; l < VECTOR; ++l) out[l] = apply{code}(x[l], y[l]);
  return *(wide *)out;"""
_OWN = {ca.OP_SIN: "circular(a, 1)", ca.OP_COS: "circular(a, 0)", ca.OP_DIV: "a / b"}


class Operations:
    """C for the operations other than sums and products. It is CasADi's own, added to `generator`.

    For the code n, `apply<n>` takes two numbers and `lanes<n>` two vectors. One operand is given
    twice.
    """

    def __init__(self, generator: Any) -> None:
        self._generator, self.source = generator, ""
        self.codes: dict[int, int] = {}

    def code(self, operation: Other) -> int:
        """Return the operation's code, counting from zero."""
        op, a, b = operation.op, ca.SX.sym("a"), ca.SX.sym("b")
        if op not in self.codes:
            code = self.codes[op] = len(self.codes)
            value = ca.SX.unary(op, a) if len(operation.operands) == 1 else ca.SX.binary(op, a, b)
            function = ca.Function(f"operation{code}", [a, b], [value])
            self._generator.add(function)
            sizes = {"args": function.sz_arg(), "results": function.sz_res()}
            self.source += _APPLY.format(code=code, work=function.sz_w() + 1, **sizes)
            body = f"return {_OWN[op]};" if op in _OWN else _EACH_LANE.format(code=code)
            self.source += _LANES.format(code=code, body=body)
        return self.codes[op]


def write_lanes(kernel: Any, places: list[tuple[int, int]], operations: Operations) -> str:
    """Return C for the rows that are `row0`, `row1` and so on values beyond `here`."""
    graph = Graph(kernel)
    lines: list[str] = []
    names = {node: f"ALL({_literal(value)})" for node, value in graph.constants.items()}

    def define(node: int, value: str) -> None:
        names[node] = f"v{len(lines)}"
        lines.append(f"const wide {names[node]} = {value};")

    def name(node: int) -> str:
        if node not in names:
            area, index = graph.inputs[node]
            define(node, f"LOAD({AREAS[area]} + {index})" if area else f"ALL(shared[{index}])")
        return names[node]

    def total(sign: str, terms: Terms) -> str:
        return "".join(f" {sign} {name(a)}{'' if b == ONE else f' * {name(b)}'}" for a, b in terms)

    stores = _stores(graph, places)

    def store(group: list[Store]) -> None:
        # Every value is loaded before any is overwritten.
        loaded = [(at, [name(node) for node in nodes]) for at, nodes in group]
        for at, values in loaded:
            macro = "STORE_TWO" if len(values) == 2 else "STORE"
            lines.append(f"{macro}({at}, {', '.join(values)})")

    # CasADi's own order is depth first, which keeps few values alive. So does storing early.
    for step in sorted((step for level in graph.levels for step in level), key=lambda s: s.node):
        if isinstance(step, Sum):
            plus = sorted(step.plus, key=lambda term: term[1] != ONE)
            define(step.node, total("+", plus) + total("-", step.minus))
        else:
            a, b = name(step.operands[0]), name(step.operands[-1])
            define(step.node, f"lanes{operations.code(step)}({a}, {b})")
        store(stores.pop(step.node, []))
    store([item for group in stores.values() for item in group])
    return "\n".join(lines)


def _stores(graph: Graph, places: list[tuple[int, int]]) -> dict[float, list[Store]]:
    """Pair neighbouring results, and list them by the node after which they can be stored.

    Those that would overwrite an input wait until the end, which is infinity.
    """
    results, stores = dict(zip(places, graph.results, strict=True)), defaultdict(list)
    read = {(bool(area), index) for area, index in graph.inputs.values()}
    for area, index in sorted(results):
        if (area, index) in results:
            pair = [place for place in ((area, index), (area, index + 1)) if place in results]
            nodes = [results.pop(place) for place in pair]
            early = read.isdisjoint((bool(area), i) for _, i in pair)
            stores[max(nodes) if early else math.inf].append((f"{AREAS[area]} + {index}", nodes))
    return stores


def _literal(value: float) -> str:
    return repr(value).replace("inf", "INFINITY").replace("nan", "NAN")
