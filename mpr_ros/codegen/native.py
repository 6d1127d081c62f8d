"""A routine as compiled C. The horizon is an argument, so one library serves every horizon."""

import ctypes
import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.codegen import vectors
from mpr_ros.codegen.compiler import VECTOR, load_library
from mpr_ros.codegen.lanes import AREAS, Operations, write_lanes
from mpr_ros.codegen.routine import (
    Assignments,
    Call,
    Clock,
    If,
    Layout,
    Once,
    Product,
    Statement,
    Sweep,
    While,
)
from mpr_ros.codegen.tape import LANES, Tapes
from mpr_ros.values import Array

# The library's fmin and fmax are calls; these give the same values inline.
_PROLOGUE = """\
#include <math.h>
#include <time.h>
INLINE double least(double a, double b) { b = b != b ? a : b; return a < b ? a : b; }
INLINE double most(double a, double b) { b = b != b ? a : b; return a > b ? a : b; }
#define fmin least
#define fmax most
#define CASADI_SYMBOL_EXPORT static inline
static double now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec + 1e-9 * t.tv_nsec;
}
/* A block of C = AB that fits the registers: m vectors by n columns, with mn at most 12. */
INLINE void block(
    double *C, long c_across, const double *A, long a_across,
    const double *B, long b_down, long b_across, int inner, int m, int n) {
  wide sum[6][3];
  UNROLLED(j, n) UNROLLED(i, m) sum[j][i] = (wide){0};
  _Pragma("GCC unroll 1") for (int k = 0; k < inner; ++k, A += a_across, B += b_down)
    UNROLLED(j, n) UNROLLED(i, m) sum[j][i] += ((const wide *)A)[i] * B[j * b_across];
  UNROLLED(j, n) UNROLLED(i, m) ((wide *)(C + j * c_across))[i] = sum[j][i];
}
"""
_MOST_COMPILED = 8000
"""Operations in a kernel for several rows, or half as many for one. Beyond, it is a tape."""

_AREA = "double *restrict"
_TAPES = {"code": "const int *", "work": "double *"}
_OF_STATEMENT = {"shared": _AREA, "table": _AREA, "horizon": "long", **_TAPES}
_OF_STEP = {"shared": _AREA, "here": _AREA, "next": _AREA, **_TAPES}


@dataclass(frozen=True, eq=False)
class Native:
    """A routine's C source and tapes. It pickles, and binding it needs only the cached library."""

    source: str
    code: Array
    work: Array

    def bind(self, memory: Array, horizon: int) -> Callable[[], object]:
        """Return a function that runs the routine on `memory`.

        A product may read, and not use, a vector beyond the last row, as `aligned` allows.

        Raises:
            CompilerError: There is no compiler, or it failed.
        """
        run = load_library(self.source, "-O2")["run"]
        run.restype = None
        work = aligned(len(self.work))
        work[:] = self.work
        call = _Arguments(memory.ctypes.data, horizon, self.code.ctypes.data, work.ctypes.data)
        call.keep_alive = memory, self.code, work
        return partial(run, ctypes.byref(call))


class _Arguments(ctypes.Structure):
    _fields_ = (
        ("memory", ctypes.c_void_p),
        ("horizon", ctypes.c_long),
        ("code", ctypes.c_void_p),
        ("work", ctypes.c_void_p),
    )


def aligned(size: int) -> Array:
    """Return zeros that start on a cache line, and have another line of room after them."""
    spare = np.zeros(size + 16)
    return spare[-spare.ctypes.data % 64 // 8 :][:size]


class _Writer:
    """Turns statements into C. Methods return calls, and add what is called to `definitions`."""

    def __init__(self, layout: Layout) -> None:
        self.generator = ca.CodeGenerator("routine", {"with_header": False})
        self.operations = Operations(self.generator)
        self.layout, self.tapes = layout, Tapes(self.operations)
        self.calls: dict[Statement, str] = {}
        self.numbers = itertools.count()
        self.definitions: list[str] = []

    def block(self, statements: Sequence[Statement]) -> str:
        return "".join(self.statement(statement) for statement in statements)

    def statement(self, statement: Statement) -> str:
        if isinstance(statement, Clock):
            return f"shared[{self.layout.span(statement.target).start}] = now();\n"
        if isinstance(statement, (If, While)):
            flag = f"shared[{self.layout.span(statement.flag).start}] != 0"
            body = self.block(statement.body)
            if isinstance(statement, While):
                return f"while ({flag}) {{\n{body}}}\n"
            return f"if ({flag}) {{\n{body}}} else {{\n{self.block(statement.otherwise)}}}\n"
        if statement not in self.calls:
            self.calls[statement] = self.function(_OF_STATEMENT, self.body(statement))
        return self.calls[statement]

    def function(self, parameters: dict[str, str], body: str) -> str:
        """Return a call of `body` as a function of its own, which is far quicker to compile."""
        name = f"part{next(self.numbers)}"
        declared = ", ".join(f"{kind} {parameter}" for parameter, kind in parameters.items())
        self.definitions.append(
            f"__attribute__((noinline)) static void {name}({declared})\n{{\n{body}\n}}\n"
        )
        return f"{name}({', '.join(parameters)});\n"

    def body(self, statement: Once | Sweep | Call) -> str:
        if isinstance(statement, Call):
            each, calls = statement.each, self.external(statement)
        elif isinstance(statement, Sweep) and statement.independent:
            return self.vectorised(statement.assignments)
        else:
            each = isinstance(statement, Sweep)
            steps = [self.step(step) for step in (*statement.before, statement.assignments)]
            if statement.before:
                steps = [self.function(_OF_STEP, step) for step in steps]
            calls = "".join(steps)
        if isinstance(statement, Sweep) and statement.backward:
            return self.loop("horizon - 1; k >= 0; --k", calls)
        if each:
            return self.loop("0; k < horizon; ++k", calls)
        return f"double *here = table, *next = table + horizon * WIDTH;\n{calls}"

    @staticmethod
    def loop(order: str, calls: str) -> str:
        rows = "double *here = table + k * WIDTH, *next = here + WIDTH;"
        return f"for (long k = {order}) {{\n{rows}\n{calls}}}"

    def vectorised(self, assignments: Assignments) -> str:
        """Return C that runs several rows at once. Lanes beyond the horizon repeat a row."""
        kernel, places = self.layout.kernel("kernel", assignments)
        if not places:
            return ""
        if kernel.n_instructions() > _MOST_COMPILED:
            calls = self.tapes.add(kernel, places, LANES, rows=f"fmin(horizon - k, {LANES})")
            return self.loop(f"0; k < horizon; k += {LANES}", calls)
        calls = f"ROWS(horizon - k)\n{write_lanes(kernel, places, self.operations)}\n"
        return self.loop(f"0; k < horizon; k += {VECTOR}", calls)

    def address(self, symbol: Any) -> str:
        area, index = self.layout.places(symbol[0])[0] if symbol.numel() else (0, 0)
        return f"{AREAS[area]} + {index}"

    def step(self, step: Assignments | Product) -> str:
        """Return C that takes the step at `here` and `next`."""
        if isinstance(step, Product):
            return self.product(step)
        name = f"row{next(self.numbers)}"
        kernel, places = self.layout.kernel(f"{name}_kernel", step)
        if not places:
            return ""
        if kernel.n_instructions() > _MOST_COMPILED / 2:
            return self.tapes.add(kernel, places, 1, rows="1")
        self.generator.add(kernel)
        stores = "".join(f"{AREAS[area]}[{i}] = out[{j}];\n" for j, (area, i) in enumerate(places))
        self.definitions.append(
            "__attribute__((nonnull, flatten, always_inline))\n"
            f"static inline void {name}(double *shared, double *here, double *next) {{\n"
            f"double out[{len(places)}], work[{kernel.sz_w() + 1}];\n"
            f"const double *arg[{kernel.sz_arg()}] = {{shared, here, next}};\n"
            f"double *res[{kernel.sz_res()}] = {{out}};\n"
            f"{name}_kernel(arg, res, 0, work, 0);\n{stores}}}\n"
        )
        return f"{name}(shared, here, next);\n"

    def external(self, call: Call) -> str:
        """Return C that calls CasADi's own code for a function."""
        name = f"function{next(self.numbers)}"
        arguments = call.function.mx_in()
        function = ca.Function(name, arguments, call.function.call(arguments, True, False))
        self.generator.add(function)
        work = self.tapes.reserve(np.zeros(function.sz_w()))
        given = ", ".join(self.address(symbol) for symbol in call.arguments)
        return (
            f"const double *arg[{function.sz_arg()}] = {{{given}}};\n"
            f"double *res[{function.sz_res()}] = {{{self.address(call.result)}}};\n"
            f"casadi_int integers[{function.sz_iw() + 1}];\n"
            f"{name}(arg, res, integers, work + {work}, 0);\n"
        )

    def product(self, product: Product) -> str:
        """Return C for a matrix product, in blocks that fit the registers."""
        rows, columns = product.target.shape
        inner = product.left.size2()
        rows += -rows % VECTOR
        left, right = self.layout.strides(product.left), self.layout.strides(product.right)
        assert left and right
        C, A, B = map(self.address, (product.target, product.left, product.right))
        source = ""
        for i, m in _split(rows // VECTOR, 3):
            skipped = i * VECTOR * product.upper
            for j, n in _split(columns - skipped, min(12 // m, 6)):
                j += skipped
                source += (
                    f"block({C} + {i * VECTOR + j * rows}, {rows}, {A} + {i * VECTOR}, {left[1]}, "
                    f"{B} + {j * right[1]}, {right[0]}, {right[1]}, {inner}, {m}, {n});\n"
                )
        return source


def _split(count: int, most: int) -> list[tuple[int, int]]:
    """Return the start and the length of the fewest even pieces that are no longer than `most`."""
    pieces = np.array_split(range(count), -(-count // most))
    return [(int(piece[0]), len(piece)) for piece in pieces]


def generate(layout: Layout, routine: Sequence[Statement]) -> Native:
    """Write `routine` in C. This may pad the layout."""
    layout.align()
    writer = _Writer(layout)
    body = writer.block(routine)
    players = writer.operations.source + writer.tapes.players()
    # No argument is ever null, and the tests for that cost time.
    kernels = re.sub(r"arg\[\d\]\? (arg\[\d\]\[\d+\]) : 0", r"\1", writer.generator.dump())
    source = (
        f"#define WIDTH {layout.row_size}\n"
        f"{vectors.SOURCE}{_PROLOGUE}{kernels}{players}{''.join(writer.definitions)}"
        "struct call { double *memory; long horizon; const int *code; double *work; };\n"
        '__attribute__((visibility("default"))) void run(const struct call *call) {\n'
        f"double *shared = call->memory, *table = shared + {layout.shared_size};\n"
        "long horizon = call->horizon; const int *code = call->code; double *work = call->work;\n"
        f"{body}}}\n"
    )
    code = np.array(writer.tapes.code, dtype=np.intc)
    return Native(source, code, np.concatenate([np.zeros(0), *writer.tapes.work]))
