"""A routine as compiled C. The horizon is an argument, so one library serves every horizon."""

from __future__ import annotations

import ctypes
import re
from collections.abc import Callable, Sequence
from functools import partial

import casadi as ca

from mpr_ros.codegen.compiler import load_library
from mpr_ros.codegen.routine import Clock, If, Layout, Once, Statement, Sweep, While
from mpr_ros.values import Array

# The library's fmin and fmax are calls; these give the same values inline. glibc has vector forms
# of sin and cos, which its header declares only under -ffast-math; that flag would hide NaNs.
_PROLOGUE = """\
#include <math.h>
#include <time.h>
#define fmin(a, b) ((a) < (b) || (b) != (b) ? (a) : (b))
#define fmax(a, b) ((a) > (b) || (b) != (b) ? (a) : (b))
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
__attribute__((simd("notinbranch"), const)) double wide_sin(double) __asm__("sin");
__attribute__((simd("notinbranch"), const)) double wide_cos(double) __asm__("cos");
#define sin wide_sin
#define cos wide_cos
#endif
#define CASADI_SYMBOL_EXPORT static inline
static double now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec + 1e-9 * t.tv_nsec;
}
"""
_AREAS = ("shared", "here", "next")
# Beyond this many operations, full optimisation takes the compiler much longer than it saves.
_LARGE = 20_000


class _Writer:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.generator = ca.CodeGenerator("routine", {"with_header": False})
        self.names: dict[Statement, str] = {}
        self.definitions: list[str] = []
        self.operations = 0

    def block(self, statements: Sequence[Statement]) -> str:
        return "".join(self.statement(statement) for statement in statements)

    def statement(self, statement: Statement) -> str:
        if isinstance(statement, Clock):
            return f"shared[{self.layout.span(statement.target).start}] = now();\n"
        if isinstance(statement, (If, While)):
            word = "if" if isinstance(statement, If) else "while"
            flag = self.layout.span(statement.flag).start
            return f"{word} (shared[{flag}] != 0) {{\n{self.block(statement.body)}}}\n"
        if statement not in self.names:
            self.names[statement] = f"statement{len(self.names)}"
            self.define(statement, self.names[statement])
        return f"{self.names[statement]}(shared, table, horizon);\n"

    def define(self, statement: Once | Sweep, name: str) -> None:
        kernel, places = self.layout.kernel(f"{name}_kernel", statement.assignments)
        self.generator.add(kernel)
        self.operations += kernel.n_instructions()
        width = self.layout.row_size
        if isinstance(statement, Once):
            calls = f"{name}_row(shared, table, table + horizon * {width});"
        else:
            order = "horizon - 1; k >= 0; --k" if statement.backward else "0; k < horizon; ++k"
            start = f"const long width = {width};"
            if statement.independent:
                # GCC vectorises across rows only if it cannot see how wide they are.
                start = f"volatile long hidden = {width}; long width = hidden;\n#pragma omp simd"
            calls = (
                f"{start}\nfor (long k = {order})\n"
                f"{name}_row(shared, table + k * width, table + k * width + {width});"
            )
        stores = "".join(f"{_AREAS[area]}[{i}] = out[{j}];\n" for j, (area, i) in enumerate(places))
        self.definitions.append(
            "__attribute__((nonnull, flatten))\n"
            f"static inline void {name}_row(double *shared, double *here, double *next) {{\n"
            f"double out[{len(places)}], work[{kernel.sz_w() + 1}];\n"
            f"const double *arg[{kernel.sz_arg()}] = {{shared, here, next}};\n"
            f"double *res[{kernel.sz_res()}] = {{out}};\n"
            f"{name}_kernel(arg, res, 0, work, 0);\n{stores}}}\n"
            "__attribute__((nonnull, flatten, noinline))\n"
            f"static void {name}(double *restrict shared, double *restrict table, long horizon)\n"
            f"{{\n{calls}\n}}\n"
        )


class _Call(ctypes.Structure):
    _fields_ = (("memory", ctypes.c_void_p), ("horizon", ctypes.c_long))


def bind(
    layout: Layout, routine: Sequence[Statement], memory: Array, horizon: int
) -> Callable[[], object]:
    """Return a function that runs `routine` on `memory`, which the caller must keep alive.

    Raises:
        CompilerError: There is no compiler, or it failed.
    """
    writer = _Writer(layout)
    body = writer.block(routine)
    # No argument is ever null, and the tests for that would keep the sweeps from being vectorised.
    kernels = re.sub(r"arg\[\d\]\? (arg\[\d\]\[\d+\]) : 0", r"\1", writer.generator.dump())
    source = (
        f"{_PROLOGUE}{kernels}{''.join(writer.definitions)}"
        "struct call { double *memory; long horizon; };\n"
        '__attribute__((visibility("default"))) void run(const struct call *call) {\n'
        f"double *shared = call->memory, *table = shared + {layout.shared_size};\n"
        f"long horizon = call->horizon;\n{body}}}\n"
    )
    run = load_library(source, "-O1" if writer.operations > _LARGE else "-O2")["run"]
    run.restype = None
    return partial(run, ctypes.byref(_Call(memory.ctypes.data, horizon)))
