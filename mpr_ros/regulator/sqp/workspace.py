"""The Gauss-Newton routine bound to memory, with NumPy views of what goes in and comes out."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from mpr_ros.codegen import interpreted, native
from mpr_ros.codegen.compiler import CompilerError
from mpr_ros.codegen.routine import Layout
from mpr_ros.regulator.program import Program
from mpr_ros.regulator.sqp.gauss_newton import gauss_newton
from mpr_ros.regulator.sqp.memory import Memory, Outcome, Start
from mpr_ros.values import Array

_GIVEN = ("x0", "w0", "previous", "u_min", "u_max", "max_change", "shape", "start", "exosystem")
_SETTINGS = ("horizon", "tolerance", "max_iterations", "seconds", "margin", "margin_share")
_SHARED = (*_GIVEN, *_SETTINGS, "outcome", "cost", "iterations")
_COLUMNS = ("x", "u", "w", "later", "d", "centre", "v", "later_node")
_PICKLED = ("program", "scales", "units", "curved", "_solving", "_native", "_sizes", "_spans")


@cache
def _say_once(reason: str) -> None:
    logging.getLogger("mpr_ros").warning(
        "The solver runs on CasADi's virtual machine, several times slower than compiled: %s.",
        reason,
    )


class Workspace:
    """One solver's memory. Indexing gives a view of what `Memory` has by that name.

    A pickle holds the C source, so that loading one needs only the cached library.

    Args:
        program: What to solve.
        solving: False leaves out the solver, and only guesses and classifies.
        compile: Whether to try the C compiler.

    Attributes:
        run: Runs the routine.
        plan: A row (x, u, w) for each node; the last u means nothing.
        settings: The shared values, indexed by the `*_at` attributes. It is faster than a view.
        scales: See `Rows`.
        units: The natural units of (x, u).
        curved: Whether a stage has a constraint that is not affine.
    """

    run: Callable[[], object]

    def __init__(self, program: Program, solving: bool, compile: bool) -> None:
        self.program, self._solving = program, solving
        self._build(compile)
        self["exosystem"][:] = self["later_node"][1:] = 1.0
        self["horizon"][:] = program.horizon

    @property
    def compiled(self) -> bool:
        """Whether the routine is C."""
        return self._native is not None

    def __getitem__(self, name: str) -> Array:
        return (self._table if name in _COLUMNS else self._memory)[..., self._spans[name]]

    def _build(self, compile: bool) -> None:
        layout = Layout(loops=compile)
        memory = Memory(self.program, layout)
        routine = gauss_newton(memory, self._solving)
        self.scales = np.array(memory.rows.scales)
        self.units = np.concatenate([memory.state_units.full(), memory.input_units.full()]).ravel()
        self.curved = memory.rows.curved
        self._native = native.generate(layout, routine) if compile else None
        self._sizes = layout.shared_size, layout.row_size
        self._spans = {name: layout.span(getattr(memory, name)) for name in _SHARED}
        self._spans |= {name: layout.span(getattr(memory, name).here) for name in _COLUMNS}
        self._allocate()
        if compile:
            self._load()
        else:
            self.run = interpreted.bind(layout, routine, self._memory, self.program.horizon)

    def _load(self) -> None:
        assert self._native is not None
        try:
            self.run = self._native.bind(self._memory, self.program.horizon)
        except CompilerError as error:
            _say_once(str(error))
            self._build(compile=False)

    def _allocate(self) -> None:
        model, (shared, width), rows = self.program.model, self._sizes, self.program.horizon + 1
        self._memory = native.aligned(shared + rows * width)
        self._table = self._memory[shared:].reshape(rows, width)
        self.plan = self._table[:, : model.nx + model.nu + model.nw]
        self.x0, self.w0, self.previous = self["x0"], self["w0"], self["previous"]
        self.disturbance = self["d"][:-1]
        self.parameters = self._table[:, model.nx + model.nu : self._spans["centre"].stop]
        self.settings: Any = self._memory.data
        self.start_at, self.exosystem_at, self.outcome_at, self.cost_at, self.iterations_at = (
            self._spans[name].start
            for name in ("start", "exosystem", "outcome", "cost", "iterations")
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _PICKLED} | {"memory": self._memory}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({name: state[name] for name in _PICKLED})
        self._allocate()
        self._memory[:] = stored = state["memory"][: len(self._memory)]
        named, sizes = {name: self[name] for name in self._spans}, self._sizes
        if self.compiled:
            self._load()
        else:
            self._build(compile=False)
        if self._sizes == sizes:
            self._memory[:] = stored
        else:
            # There is no compiler here, and the virtual machine has another layout.
            for name, values in named.items():
                self[name][...] = values

    @property
    def outcome(self) -> Outcome:
        """How the last run ended."""
        return Outcome(int(self.settings[self.outcome_at]))

    def load(self, start: Start, plan: Array | None = None) -> None:
        """Set what the next run starts from, with no knowledge of which constraints are active."""
        self.settings[self.start_at] = float(start)
        self.settings[self.outcome_at] = float(Outcome.UNFINISHED)
        if plan is not None:
            width = self.program.model.nx + self.program.model.nu
            self.plan[:, :width] = plan[:, :width]

    def run_from(
        self, start: Start, plan: Array | None = None, iterations: int = 0, seconds: float = 0.0
    ) -> None:
        """Load, and run within these limits. With no iterations, that only fills in the guess."""
        self.load(start, plan)
        usual = self["max_iterations"].item(), self["seconds"].item()
        self["max_iterations"][:], self["seconds"][:] = iterations, seconds
        try:
            self.run()
        finally:
            self["max_iterations"][:], self["seconds"][:] = usual
