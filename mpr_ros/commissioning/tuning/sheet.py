"""A scenario's values while they are tuned, and which of them are the user's."""

from functools import cache
from typing import Any

import numpy as np

from mpr_ros.scenario.parameter_file import format_value
from mpr_ros.scenario.scenario import Scenario, config_folder, load_scenario, read_key
from mpr_ros.scenario.schema import SCHEMA

_SHIPPED_RIGS = ("rig", "upright", "preview")
_TELLTALES = (
    "weights.input",
    "envelope.max",
    "estimator.measurement_noise",
    "estimator.input_noise",
    "estimator.drift",
    "estimator.limit",
    "excitation.amplitude",
    "simulator.model_parameters.inertia",
)
"""A file that has a shipped number for two of these began as a copy."""
_TIGHTER = {"u_min": max, "u_max": min, "u_ceiling": min, "envelope.min": max, "envelope.max": min}
"""The limits that protect a rig, each with what picks the tighter of two values."""
_DROPPED = ("simulator.model_parameters.", "terminal.file", "chosen")


def _entry(key: str, value: Any) -> str:
    return f"{key}={format_value(value)}"


@cache
def _shipped_entries() -> frozenset[str]:
    scenarios = map(load_scenario, _SHIPPED_RIGS)
    return frozenset(_entry(*item) for scenario in scenarios for item in scenario.given.items())


def _users_values(base: Scenario) -> dict[str, Any]:
    """Return the overrides, and what the file has that is neither shipped nor chosen before."""
    inherited = set(base["chosen"])
    if not inherited:
        telltales = {_entry(key, base.given.get(key)) for key in _TELLTALES}
        if len(telltales & _shipped_entries()) >= 2:
            inherited |= _shipped_entries()
    if len(SCHEMA.keys() & base.given) > 0.8 * len(SCHEMA):
        # `ros2 param dump` writes every key, set or not.
        inherited |= {_entry(key, parameter.default) for key, parameter in SCHEMA.items()}
    own = {key: value for key, value in base.given.items() if _entry(key, value) not in inherited}
    return {**own, **base.overrides}


def _stated_limits(base: Scenario) -> dict[str, list[float]]:
    """Return the limits in the user's own file, but for those that it lists as chosen."""
    if base.path.parent == config_folder():
        return {}
    limits = {key: base.given[key] for key in _TIGHTER if key in base.given}
    return {key: value for key, value in limits.items() if _entry(key, value) not in base["chosen"]}


def _rounded(value: Any) -> Any:
    if isinstance(value, list):
        return [_rounded(entry) for entry in value]
    return float(f"{value:.3g}") if isinstance(value, float) else value


class Sheet:
    """The base scenario's values, with choices in place of those that the user has not set.

    Whose a value is may be a guess, so a choice can tighten a stated limit and never widen it.

    Attributes:
        users: What the user has set.
        defaults: The scenario that gives the keys that have no value here.
        chosen: What has been chosen.
        kept: What would have been chosen, but is the user's.
        notes: What the user should know about the choices.
    """

    def __init__(self, base: Scenario) -> None:
        self.users, self.defaults = _users_values(base), base
        self.chosen: dict[str, Any] = {}
        self.kept: dict[str, Any] = {}
        self.notes: list[str] = []
        self._overrides, self._stated = base.overrides, _stated_limits(base)
        self._values = {k: v for k, v in base.portable().items() if not k.startswith(_DROPPED)}
        if base["law"] == "excitation":
            del self._values["law"]

    def __getitem__(self, key: str) -> Any:
        return self._values[key] if key in self._values else self.defaults.default(key)

    def default(self, key: str, value: Any) -> None:
        """Set a value that is the same for every rig, unless the scenario has one."""
        self._values.setdefault(key, read_key(key, value))

    def fitted(self, key: str, value: Any) -> Any:
        """Set a value from the fit, which only an override outranks. Return the one in force."""
        self._values[key] = value = read_key(key, value)
        # An override of the model names the URDF that was fitted.
        if self._overrides.get(key, value) != value and key != "model":
            self._values[key] = self.kept[key] = self._overrides[key]
            self.notes.append(
                f"{key} is kept as set, although the fit gives {format_value(value)}."
            )
        return self._values[key]

    def choose(self, key: str, value: Any, exact: bool = False) -> None:
        """Set a value, to three digits unless it is `exact`, or keep the user's."""
        if key in self.users:
            self.kept[key] = self.users[key]
            return
        value = read_key(key, value) if exact else _rounded(read_key(key, value))
        self.chosen[key] = value
        self.kept.pop(key, None)
        if key in self._stated:
            pairs = np.broadcast(value, self._stated[key])
            value = [float(_TIGHTER[key](pair)) for pair in pairs]
            if value != self.chosen[key]:
                # Not listed as chosen, it stays a stated limit in the file that is written.
                del self.chosen[key]
                self.kept[key] = value
        self._values[key] = value

    def values(self) -> dict[str, Any]:
        """Return the scenario's values, with the record of those that were chosen."""
        return {**self._values, "chosen": [_entry(*item) for item in self.chosen.items()]}
