"""What the method assumes of the linear part of a model, each with what to change if it fails."""

from collections.abc import Callable

import numpy as np

from mpr_ros.design.conserved import stabilised
from mpr_ros.design.linear import spectra
from mpr_ros.design.linear.riccati import linear_cost
from mpr_ros.design.linear.spectra import loses_rank, not_decaying, pencil
from mpr_ros.design.text import listed, listed_poles
from mpr_ros.design.weights import Weights
from mpr_ros.errors import DesignError
from mpr_ros.model.model import Model
from mpr_ros.model.scaling import balanced
from mpr_ros.values import Array


def equilibrium(model: Model, weights: Weights) -> str:
    """The plant must rest, with zero output, where the exosystem rests."""
    return f"x = ({listed(model.linear.x)}), u = ({listed(model.linear.u)})"


def relative_degree(model: Model, weights: Weights) -> str:
    """An input must reach every output."""
    return ", ".join(str(steps) for steps in model.relative_degree)


def _hidden_modes(F: Array, hautus: Callable[[complex], Array]) -> str:
    """Name each mode of F that does not decay and at which `hautus` loses rank, with its states."""
    named = {}
    for pole in not_decaying(np.linalg.eigvals(F)):
        if (space := spectra.null_space(hautus(pole))[: len(F)]).size:
            states = 1 + np.flatnonzero(np.linalg.norm(space, axis=1) > 1e-6)
            named[listed_poles([pole])] = f"state{'s' * (len(states) > 1)} {listed(states)}"
    return " and ".join(f"at {pole} ({states})" for pole, states in named.items())


def stabilisability(model: Model, weights: Weights) -> str:
    """The inputs must reach every mode that does not decay, unless it is conserved and ignored."""
    linear = stabilised(model).linear
    F, G, _, _ = balanced(linear.F, linear.G, linear.H[:0], linear.J[:0])
    if lost := _hidden_modes(F, lambda z: np.hstack([F - z * np.eye(len(F)), G]).T):
        message = (
            f"The plant is not stabilisable: no input reaches its mode {lost}, which does not "
            "decay. Add an input that does, or move that mode into the exosystem."
        )
        if "at 1 " in lost:
            message += (
                " A conserved quantity is accepted only if it is linear or quadratic in the state, "
                "and can change while the output and the input stay as they are."
            )
        raise DesignError(message)
    poles = listed_poles(np.linalg.eigvals(model.linear.F))
    if stabilised(model) is model:
        return f"stabilisable; poles at {poles}"
    return f"stabilisable while what it conserves has its value at rest; poles at {poles}"


def zeros(model: Model, weights: Weights) -> str:
    """The cost must see every motion that does not decay, and must determine every input."""
    own, model = spectra.zeros(model.linear), stabilised(model)
    linear = model.linear
    system = balanced(linear.F, linear.G, *linear_cost(model, weights))

    def hidden(z: complex) -> bool:
        return loses_rank(pencil(*system, z))

    # Rank lost at a point of no significance is lost everywhere.
    if hidden(0.83 + 0.71j):
        raise DesignError(
            "The cost does not determine every input: some combination of them changes no "
            "weighted output. Raise weights.input above zero."
        )
    if unseen := _hidden_modes(system[0], lambda z: pencil(*system, z)):
        raise DesignError(
            f"The plant is not detectable: the cost does not see its mode {unseen}, which does "
            "not decay. Raise weights.state above zero."
        )
    unstable = not_decaying(spectra.zeros(linear))
    if any(hidden(z) for z in unstable):
        raise DesignError(
            f"The zero dynamics are not stable (zeros at {listed_poles(unstable)}), so a cost on "
            "the output alone lets the state run away. Raise weights.input above zero."
        )
    note = "; unstable, and held by the input or state weight" if unstable.size else ""
    return listed_poles(own) + note


def exosystem_poles(model: Model, weights: Weights) -> str:
    """The signal must not grow exponentially."""
    poles = np.linalg.eigvals(model.linear.A)
    # A repeated pole, as of a ramp, splits by a root of the rounding error.
    growing = poles[np.abs(poles) > 1 + 10 * spectra.NEAR]
    if growing.size:
        raise DesignError(
            f"The exosystem grows: its poles at {listed_poles(growing)} are outside the unit "
            "circle. Make it neutrally stable, or give the signal as a reference that is known "
            "ahead."
        )
    return listed_poles(poles)


ASSUMPTIONS: dict[str, Callable[[Model, Weights], str]] = {
    "equilibrium": equilibrium,
    "relative degree": relative_degree,
    "stabilisability": stabilisability,
    "zeros": zeros,
    "exosystem poles": exosystem_poles,
}
"""Each returns what it found, or raises `DesignError`."""
