"""The Gauss-Newton routine bound to memory, with NumPy views of what goes in and comes out."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from mpr_ros.codegen import interpreted, native
from mpr_ros.codegen.compiler import CompilerError
from mpr_ros.regulator.gauss_newton import GaussNewton
from mpr_ros.regulator.program import Program
from mpr_ros.values import Array

_FAR = 1e20
"""Stands for an infinite bound, so that differences of bounds stay finite."""


@cache
def _say_once(reason: str) -> None:
    logging.getLogger("mpr_ros").warning(
        "The solver runs on CasADi's virtual machine, several times slower than compiled: %s.",
        reason,
    )


class Workspace:
    """One solver's memory. See `GaussNewton` for what the names mean.

    Attributes:
        run: Runs the routine.
        compiled: Whether that is C.
        plan: A row (x, u, w) for each node; the last u means nothing.
        parameters: A row p for each node.
        settings: The shared values, indexed by the `*_at` attributes.
    """

    def __init__(self, program: Program, tolerance: float, compile: bool) -> None:
        method = GaussNewton(program)
        layout, rows = method.layout, program.horizon + 1
        self._memory = np.zeros(layout.shared_size + rows * layout.row_size)
        table = self._memory[layout.shared_size :].reshape(rows, layout.row_size)

        def shared(symbol: Any) -> Array:
            return self._memory[layout.span(symbol)]

        def at(symbol: Any) -> int:
            return layout.span(symbol).start

        self.x0, self.w0 = shared(method.x0), shared(method.w0)
        self._u_min, self._u_max = shared(method.u_min), shared(method.u_max)
        start = program.model.nx + program.model.nu
        self.plan = table[:, : start + program.model.nw]
        self.parameters = table[:, start : layout.span(method.d.here).stop]
        self.disturbance = table[:-1, layout.span(method.d.here)]
        self.settings: Any = self._memory.data
        self.warm_at, self.exosystem_at = at(method.warm), at(method.exosystem)
        self.max_iterations_at, self.seconds_at = at(method.max_iterations), at(method.seconds)
        self.outcome_at, self.cost_at = at(method.outcome), at(method.cost)
        self.iterations_at = at(method.iterations)
        shared(method.exosystem)[:] = 1.0
        shared(method.horizon)[:] = program.horizon
        shared(method.tolerance)[:] = tolerance
        shared(method.weight)[:] = program.terminal.weights.diagonal(program.model).max()

        self.compiled = compile
        self.run: Callable[[], object]
        if compile:
            try:
                self.run = native.bind(layout, method.routine, self._memory, program.horizon)
            except CompilerError as error:
                _say_once(str(error))
                self.compiled = False
        if not self.compiled:
            self.run = interpreted.bind(layout, method.routine, self._memory, program.horizon)

    def set_bounds(self, u_min: Array, u_max: Array) -> None:
        """Set the input bounds."""
        self._u_min[:], self._u_max[:] = np.maximum(u_min, -_FAR), np.minimum(u_max, _FAR)
