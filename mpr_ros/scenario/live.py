"""Changing parameters while the controller runs."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpr_ros.errors import InputError
from mpr_ros.loop.loop import ControlLoop
from mpr_ros.scenario.scenario import Scenario, read_key
from mpr_ros.scenario.schema import SCHEMA
from mpr_ros.values import Array, bounds, vector

_BOUNDLESS = 1e19
"""The solvers take a bound of this size for none."""


def _check_ceiling(scenario: Scenario, lower: Array, upper: Array) -> None:
    ceiling = scenario.per_input("u_ceiling")
    first_lower, first_upper = scenario.input_bounds
    for key, reach, first in (("u_min", -lower, -first_lower), ("u_max", upper, first_upper)):
        if ((reach >= _BOUNDLESS) & (first < _BOUNDLESS)).any():
            raise InputError(f"{key} began finite, so it cannot become infinite while running.")
        if (reach > np.maximum(ceiling, first)).any():
            raise InputError(
                f"{key} cannot go beyond u_ceiling, which is {scenario['u_ceiling']}. To raise "
                "that, edit the scenario and start again."
            )


def change_live(scenario: Scenario, loop: ControlLoop, changes: dict[str, Any]) -> bool:
    """Apply all the changes or none. Return whether the scenario's terminal set still holds.

    Raises:
        InputError: One of them is not allowed, and nothing has changed.
    """
    limits, nu = loop.supervisor.limits, scenario.model.nu
    values = {"u_min": limits.u_min, "u_max": limits.u_max, "slew_limit": limits.slew}
    for key, value in changes.items():
        if key not in SCHEMA or not SCHEMA[key].live:
            raise InputError(f"{key} cannot change while the controller runs.")
        if value is not None and hasattr(value, "__len__") and len(value) == 0:
            raise InputError(f"{key} must not be empty.")
        values[key] = read_key(key, value)
    lower, upper = bounds(("u_min", "u_max"), values["u_min"], values["u_max"], nu)
    slew = vector("slew_limit", values["slew_limit"], nu, spread=True, inf=True)
    first_lower, first_upper = scenario.input_bounds
    if (((lower > 0) & (first_lower <= 0)) | ((upper < 0) & (first_upper >= 0))).any():
        raise InputError(
            "u_min and u_max must keep zero between them, or they would force an input."
        )
    _check_ceiling(scenario, lower, upper)
    set_holds = bool((lower <= first_lower).all() and (upper >= first_upper).all())
    if scenario["terminal.constraint"] and not set_holds:
        raise InputError(
            "With terminal.constraint, the bounds cannot be tighter than at the start."
        )
    loop.set_bounds(lower, upper)
    limits.slew = slew
    return set_holds
