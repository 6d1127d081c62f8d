"""A plant, the exosystem that drives it, and the output to hold at zero."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros import limits
from mpr_ros.errors import DesignError, InputError, ModelError, suggest
from mpr_ros.model import discretise
from mpr_ros.model.functions import Numeric, jacobians, trace
from mpr_ros.model.integration.choice import TOLERANCE, Integration, choose_integration
from mpr_ros.model.joints import Joint
from mpr_ros.model.linearise import Linearisation, linearise
from mpr_ros.model.mechanism.tree import Mechanism
from mpr_ros.model.parameters import as_symbols, current, evaluated, holding
from mpr_ros.model.roots import operating_point
from mpr_ros.values import Array, positive, vector, whole

Map = Callable[..., Any]


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """The system x⁺ = f(x, u, w), y = h(x, u, w), w⁺ = a(w), with constraints g(x, u, w) ≥ 0.

    Make one with `Model.discrete`, `Model.continuous` or `Model.from_urdf`. `f`, `h`, `a` and `g`
    are CasADi functions, and always in discrete time.

    Attributes:
        dt: Seconds in one step.
        guess: Where the search for the operating point starts: x, u and w.
        rates: The derivatives (f, a) of a continuous model, else None.
        substeps: Steps of the integrator in one step of a continuous model.
        integration: How a continuous model is integrated and how well, else None.
        joints: Those whose positions and then speeds make up x, if any do.
        driven: For each input that drives a joint, the index of that joint.
        mechanism: The rigid bodies, if they are known.
        measure: The CasADi function (x, u, w) → what the sensors read, if that is not x.
        implicit: For a mechanism, the CasADi function (x, ẋ, u, w) → what is zero where ẋ is the
            rate. Its derivative by ẋ is symmetric and positive definite.
    """

    f: Any
    h: Any
    a: Any
    g: Any
    dt: float
    guess: list[Array]
    rates: tuple[Any, Any] | None = None
    substeps: int = 0
    integration: Integration | None = None
    joints: tuple[Joint, ...] = ()
    driven: tuple[int, ...] = ()
    mechanism: Mechanism | None = None
    measure: Any = None
    implicit: Any = None

    @classmethod
    def discrete(
        cls,
        f: Map,
        h: Map,
        a: Map | None = None,
        *,
        nx: int,
        nu: int,
        nw: int = 0,
        dt: float,
        g: Map | None = None,
        x_eq: Any = 0.0,
        u_eq: Any = 0.0,
        w_eq: Any = 0.0,
        joints: Sequence[Joint | str] = (),
        driven: Sequence[int] | None = None,
        measure: Map | None = None,
    ) -> Model:
        """Build a model from maps, which take and return CasADi column vectors.

        Args:
            f: (x, u, w) → the next state.
            h: (x, u, w) → the output to hold at zero, such as a tracking error.
            a: w → the next exosystem state. Leave it out, with `nw`, for plain MPC.
            nx: Number of states.
            nu: Number of inputs.
            nw: Number of exosystem states.
            dt: Seconds in one step.
            g: (x, u, w) → quantities that must not be negative.
            x_eq: The state at the operating point, or a guess at it.
            u_eq: The input there, or a guess at it.
            w_eq: The exosystem's rest point, or a guess at it.
            joints: If x is the positions and then the speeds of joints, the kind of each:
                "revolute", "continuous" or "prismatic".
            driven: The index of the joint that each input drives. By default, the first ones.
            measure: (x, u, w) → what the sensors read, where that is not entries of x.
        """
        sizes = {
            "x": whole("nx", nx, 1, limits.MAX_STATES),
            "u": whole("nu", nu, 1, limits.MAX_INPUTS),
            "w": whole("nw", nw, 0, limits.MAX_EXOSTATES),
        }
        if a is None and nw > 0:
            raise ModelError(f"nw is {nw}, so the model needs an exosystem a(w).")
        symbols, values = current()
        output = trace("h", h, sizes, None, symbols)
        whole("The number of outputs of h", output.numel_out(0), 1, limits.MAX_OUTPUTS)
        guess = [
            vector(f"{letter}_eq", evaluated(value), sizes[letter], spread=True)
            for letter, value in zip("xuw", (x_eq, u_eq, w_eq), strict=True)
        ]
        model = cls(
            f=trace("f", f, sizes, sizes["x"], symbols),
            h=output,
            a=holding(trace("a", a or (lambda w: w), {"w": sizes["w"]}, sizes["w"], symbols), 1),
            g=trace("g", g or (lambda x, u, w: ca.SX(0, 1)), sizes, None, symbols),
            dt=positive("dt", dt),
            guess=[*guess[:2], np.append(guess[2], values)],
            measure=trace("measure", measure, sizes, None, symbols) if measure else None,
        )
        if measure:
            whole("The size of measure", model.measure.numel_out(0), 1, limits.MAX_STATES)
        return model.with_joints(joints, driven)

    @classmethod
    def continuous(
        cls,
        f: Map,
        h: Map,
        a: Map | None = None,
        *,
        substeps: int | None = None,
        method: str | None = None,
        tolerance: float = TOLERANCE,
        **rest: Any,
    ) -> Model:
        """Build a model from derivatives ẋ = f(x, u, w) and ẇ = a(w), with u held over a step.

        The integrator is the cheapest that meets `tolerance`. If none does, a warning says so.

        Args:
            f: (x, u, w) → ẋ.
            h: (x, u, w) → the output to hold at zero.
            a: w → ẇ.
            substeps: Fixes the integrator's steps in one step. Alone, it means explicit ones.
            method: Fixes the integrator: "explicit" (Runge-Kutta) or "implicit" (Rosenbrock).
            tolerance: On the error of one step, as a share of the size of each state's motion.
            **rest: `nx`, `nu`, `nw`, `dt` and the others of `Model.discrete`.
        """
        if method not in (None, *discretise.METHODS):
            raise InputError(
                f"There is no method '{method}'. {suggest(str(method), discretise.METHODS)}"
            )
        if substeps is not None:
            substeps = whole("substeps", substeps, 1, limits.MAX_SUBSTEPS)
        tolerance = positive("tolerance", tolerance)
        model = cls.discrete(f, h, a, **rest)
        rates = model.f, holding(model.a, 0)
        model = replace(model, rates=rates)
        scales = [joint.scale for joint in model.joints]
        integration = choose_integration(
            *rates, model.dt, model._rest, method, substeps, tolerance, scales
        )
        if not integration.accurate:
            logging.getLogger("mpr_ros").warning("%s: %s", model, integration)
        return model.with_integration(integration)

    @staticmethod
    def from_urdf(path: str | Path, **options: Any) -> Model:
        """Build a continuous model of the mechanism in a URDF or xacro file.

        The options are those of `mpr_ros.model.mechanism.plant.from_urdf`.
        """
        # That module builds on this one.
        from mpr_ros.model.mechanism.plant import from_urdf

        return from_urdf(path, **options)

    @staticmethod
    def parametric(make: Callable[..., Model], values: Mapping[str, float]) -> Model:
        """Return `make(**values)`, with those arguments as constants at the end of w.

        `make` gets symbols in their place, so the model can be differentiated by them.
        """
        with as_symbols(values) as symbols:
            return make(**symbols)

    def with_joints(self, joints: Sequence[Joint | str], driven: Sequence[int] | None) -> Model:
        """Return this model with these joints. The arguments are those of `Model.discrete`."""
        count, inputs = len(joints), min(len(joints), self.nu)
        if count and 2 * count != self.nx:
            raise ModelError(f"{count} joint(s) have {2 * count} states, but nx is {self.nx}.")
        driven = tuple(range(inputs) if driven is None else driven)
        if len(driven) != inputs or len(set(driven) & set(range(count))) != inputs:
            raise ModelError(
                f"driven must give a different one of the {count} joint(s) for each of "
                f"{inputs} input(s), but is {list(driven)}."
            )
        named = (
            joint if isinstance(joint, Joint) else Joint(f"joint {i + 1}", joint)
            for i, joint in enumerate(joints)
        )
        return replace(self, joints=tuple(named), driven=driven)

    def with_integration(self, integration: Integration) -> Model:
        """Return this continuous model with its maps made by `integration`."""
        assert self.rates is not None
        x, u, w = self.f.sx_in()
        step = discretise.substep(*self.rates, integration.method)
        end = discretise.plant_flow(step, integration.substeps)(x, u, w, self.dt)
        exoflow = discretise.exosystem_flow(self.rates[1], self.dt, self.guess[2])
        return replace(
            self,
            f=ca.Function("f", [x, u, w], [end]),
            a=discretise.exosystem_map(self.rates[1], exoflow, self.dt),
            substeps=integration.substeps,
            integration=integration,
        )

    def resting_like(self, other: Model, constants: Array) -> Model:
        """Return this model at the operating point of one whose w lacks these last entries."""
        model = replace(self, guess=[*other.guess[:2], np.append(other.guess[2], constants)])
        own, maps = other.linear, (self.f, self.h, self.a)
        # A search could move the constants, since any value of theirs has an equilibrium.
        point = [own.x, own.u, np.append(own.w, constants)]
        vars(model)["linear"] = linearise(*maps, point, own.units)
        return model

    def with_constant_exosystem(self) -> Model:
        """Return the same plant with w⁺ = w, the model for a reference that is known ahead."""
        w = self.a.sx_in(0)
        if self.rates is None or self.integration is None:
            return replace(self, a=ca.Function("a", [w], [w]))
        still = ca.Function("a", [w], [ca.SX.zeros(self.nw)])
        return replace(self, rates=(self.rates[0], still)).with_integration(self.integration)

    def __repr__(self) -> str:
        return f"Model(nx={self.nx}, nu={self.nu}, nw={self.nw}, ny={self.ny}, dt={self.dt:g})"

    @cached_property
    def nx(self) -> int:
        """Number of states."""
        return self.f.numel_in(0)

    @cached_property
    def nu(self) -> int:
        """Number of inputs."""
        return self.f.numel_in(1)

    @cached_property
    def nw(self) -> int:
        """Number of exosystem states."""
        return self.f.numel_in(2)

    @cached_property
    def ny(self) -> int:
        """Number of outputs."""
        return self.h.numel_out(0)

    @cached_property
    def passive(self) -> list[int]:
        """The indices of the joints that no input drives."""
        return [i for i in range(len(self.joints)) if i not in self.driven]

    @cached_property
    def state_names(self) -> list[str]:
        """What to call each entry of x."""
        joints = [joint.name for joint in self.joints]
        speeds = [f"the speed of {name}" for name in joints]
        return joints + speeds or [f"state {i + 1}" for i in range(self.nx)]

    @cached_property
    def reading_names(self) -> list[str]:
        """What to call each of the `readings`."""
        measured = range(self.readings.numel_out(0) - self.states_read)
        return self.state_names[: self.states_read] + [f"measurement {i + 1}" for i in measured]

    @cached_property
    def states_read(self) -> int:
        """How many leading readings are the state itself: all of it, unless `measure` replaces it.

        Joints are read beside `measure`.
        """
        return self.nx if self.measure is None or self.joints else 0

    @cached_property
    def readings(self) -> Any:
        """The CasADi function (x, u, w) → all that can be read: the state, and then `measure`."""
        x, u, w = self.f.sx_in()
        parts = [x] * bool(self.states_read) + ([self.measure(x, u, w)] if self.measure else [])
        return ca.Function("readings", [x, u, w], [ca.vertcat(*parts)])

    @cached_property
    def linear(self) -> Linearisation:
        """The operating point, and the linear part of the model there."""
        maps = self.f, self.h, self.a
        # The integrator may well have a fixed point, where this plant has none.
        if self.rates and not self.rates[0](*self._rest).is_regular():
            raise DesignError(
                f"The model is not smooth at x = {self._rest[0].tolist()}: f is not finite there, "
                "and has no equilibrium nearby. Smooth it, or give the model another x_eq."
            )
        try:
            point = operating_point(*maps, self.guess, rates=False)
        except DesignError:
            # Far from rest a step may not even be finite, where the derivatives still are.
            if self._rest is self.guess:
                raise
            point = operating_point(*maps, self._rest, rates=False)
        return linearise(*maps, point, self.units if self.mechanism else None)

    @cached_property
    def units(self) -> tuple[Array, Array]:
        """For a continuous model with joints, the natural size of each entry of x and of u.

        A speed covers its joint's scale in a step, and an input gives that speed in a step.
        """
        assert self.rates is not None
        scales, driven = np.array([joint.scale for joint in self.joints]), list(self.driven)
        mobility = jacobians(self.rates[0], *self.guess)[1][len(scales) :][driven].diagonal()
        return np.append(scales, scales / self.dt), scales[driven] / np.abs(mobility) / self.dt**2

    @cached_property
    def _rest(self) -> list[Array]:
        """Where the derivatives and the output are zero, or failing that the guess."""
        if self.rates is not None:
            with suppress(DesignError):
                return operating_point(self.rates[0], self.h, self.rates[1], self.guess, rates=True)
        return self.guess

    @cached_property
    def relative_degree(self) -> tuple[int, ...]:
        """For each output, the steps until an input first moves it."""
        return self.linear.relative_degrees()

    @cached_property
    def substep(self) -> Any:
        """The CasADi function (x, u, w, seconds) → (x, w) that a continuous model's f repeats."""
        assert self.rates is not None
        method = self.integration.method if self.integration else "explicit"
        return discretise.substep(*self.rates, method)

    @cached_property
    def flow(self) -> Any:
        """The CasADi function (x, u, w, seconds) → x, accurate for up to one step.

        A discrete model takes one whole step, whatever `seconds` is.
        """
        if self.rates is not None:
            return discretise.plant_flow(self.substep, self.substeps)
        x, u, w = self.f.sx_in()
        return ca.Function("flow", [x, u, w, ca.SX.sym("seconds")], [self.f(x, u, w)])

    @cached_property
    def _exostep(self) -> Numeric:
        return Numeric(self.a)

    @cached_property
    def exoflow(self) -> Any:
        """The CasADi function (w, seconds) → w, which is to the exosystem what `flow` is to x."""
        if self.rates is not None:
            return discretise.exosystem_flow(self.rates[1], self.dt, self.guess[2])
        w = self.a.sx_in(0)
        return ca.Function("exoflow", [w, ca.SX.sym("seconds")], [self.a(w)])

    @cached_property
    def _exoflow(self) -> Numeric:
        return Numeric(self.exoflow)

    def advance(self, w: Array, seconds: float) -> Array:
        """Return the exosystem's state `seconds` later.

        A discrete exosystem moves by the nearest whole number of steps, and never backwards.
        """
        if self.nw == 0:
            return np.zeros(0)
        steps = max(round(seconds / self.dt), 0)
        for _ in range(steps):
            w = self._exostep(w)
        rest = seconds - steps * self.dt
        if self.rates is not None:
            pieces = math.ceil(abs(rest) / self.dt)
            for _ in range(pieces):
                w = self._exoflow(w, rest / pieces)
        return w
