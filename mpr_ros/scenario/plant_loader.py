"""From a scenario's `model` key to a `Model`."""

import importlib
import inspect
import runpy
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import casadi as ca

from mpr_ros.errors import InputError, MprError, suggest
from mpr_ros.model.joints import Joint, indices
from mpr_ros.model.mechanism.plant import from_urdf
from mpr_ros.model.model import Model
from mpr_ros.model.plants import PLANTS
from mpr_ros.scenario.neighbours import Neighbours

_USUAL_NAMES = ("make_model", "model")
_NUMBER = (float, ca.SX)


def is_urdf(name: str | Path) -> bool:
    """Return whether a name is that of a URDF or xacro file."""
    return str(name).lower().endswith((".urdf", ".xacro"))


class PlantFactory:
    """The function that a `model` key names.

    Args:
        spec: A shipped plant, a URDF, `file.py` or `package.module`, the last two with an
            optional `:function`.
        folder: Where a relative path starts, and a further place to look for a module.
    """

    def __init__(self, spec: str, folder: Path) -> None:
        self._spec, self._folder, self._start = spec, folder, folder.absolute()
        self._neighbours = Neighbours(folder)
        self._function = PLANTS.get(spec) or self._load()

    @contextmanager
    def _users_code(self) -> Iterator[None]:
        """Let code import its neighbours, and report what it raises with its line."""
        spec, folders = self._spec, (str(self._folder), str(self._folder.resolve()))
        try:
            with nullcontext() if spec in PLANTS else self._neighbours.importable():
                yield
        except MprError as error:
            raise InputError(f"model '{spec}': {error}") from error
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            own = [f for f in frames if any(folder in f.filename for folder in folders)]
            where = f" at {own[-1].filename}, line {own[-1].lineno}" if own else ""
            kind = type(error).__name__
            raise InputError(f"model '{spec}' raised {kind}{where}: {error}") from error

    def _load(self) -> Callable[..., Any]:
        if is_urdf(self._spec):
            return partial(from_urdf, self._folder / Path(self._spec).expanduser())
        source, _, name = self._spec.rpartition(":")
        if not (source and name.isidentifier()):
            source, name = self._spec, ""
        if source.endswith(".py"):
            path = self._folder / Path(source).expanduser()
            if not path.is_file():
                raise InputError(f"model names the file {path}, which does not exist.")
            self._folder, self._neighbours = path.parent, Neighbours(path.parent)
            with self._users_code():
                members = runpy.run_path(str(path), run_name=path.stem)
        else:
            with self._users_code():
                members = _import(source)
        return self._pick(members, name)

    def _pick(self, members: dict[str, Any], name: str) -> Callable[..., Any]:
        own = [
            key
            for key, value in members.items()
            if isinstance(value, Model)
            or (
                inspect.isfunction(value)
                and value.__module__ == members["__name__"]
                and key[0] != "_"
            )
        ]
        models = [key for key in own if isinstance(members[key], Model)]
        usual = [key for key in _USUAL_NAMES if key in own] or models or own
        if not name and (len(usual) == 1 or (usual and usual[0] in _USUAL_NAMES)):
            name = usual[0]
        if name not in members:
            raise InputError(
                f"model '{self._spec}' has no function '{name or _USUAL_NAMES[0]}'. Name the one "
                f"that returns the Model after a colon. {suggest(name, own)}"
            )
        found = members[name]
        return found if callable(found) else lambda: found

    @property
    def defaults(self) -> dict[str, int | float]:
        """The function's arguments whose defaults are numbers, but for `dt`."""
        entries = inspect.signature(self._function).parameters.values()
        return {
            entry.name: entry.default if isinstance(entry.default, int) else float(entry.default)
            for entry in entries
            if isinstance(entry.default, (int, float)) and not isinstance(entry.default, bool)
            if entry.name != "dt"
        }

    def __reduce__(self) -> tuple[Any, ...]:
        # A function from a file has no module to be found in, so a copy reads the file again.
        return PlantFactory, (self._spec, self._start)

    def __call__(self, arguments: dict[str, Any], period: float, group: str) -> Model:
        """Return the model. `group` is the prefix that the arguments have in the scenario.

        A number among them may be a symbol, within `Model.parametric`.
        """
        accepted = inspect.signature(self._function).parameters
        takes_any = any(entry.kind is entry.VAR_KEYWORD for entry in accepted.values())
        arguments = dict(arguments)
        for name, value in arguments.items():
            if name not in accepted and not takes_any:
                raise InputError(
                    f"{group}{name} is not an argument of model '{self._spec}'. "
                    f"{suggest(name, accepted)}"
                )
            entry = accepted.get(name)
            counts = entry and (type(entry.default) is int or entry.annotation in (int, "int"))
            if counts and isinstance(value, float) and value.is_integer():
                arguments[name] = int(value)
            elif entry and type(entry.default) in (int, float) and not isinstance(value, _NUMBER):
                raise InputError(f"{group}{name} must be a number, not {value!r}.")
        if period and ("dt" in accepted or takes_any):
            arguments["dt"] = period
        with self._users_code():
            model = self._function(**arguments)
        if not isinstance(model, Model):
            raise InputError(f"model '{self._spec}' gave {type(model).__name__}, not a Model.")
        if period and abs(model.dt - period) > 1e-9 * period:
            raise InputError(
                f"period is {period:g}, but model '{self._spec}' has dt = {model.dt:g}. Give its "
                "function an argument `dt`, or leave period out."
            )
        return model


def with_named_joints(model: Model, names: list[str], driven: list[str]) -> Model:
    """Return a Python model with the scenario's names for its joints, and its driven ones."""
    if model.mechanism:
        moving = [joint.name for joint in model.joints]
        if (names or moving) != moving or driven not in ([], [moving[i] for i in model.driven]):
            raise InputError(
                "joints.names and joints.driven differ from the model's own. Leave them out, and "
                "give them to Model.from_urdf."
            )
        return model
    if names and (2 * len(names) != model.nx or len(set(names)) < len(names)):
        raise InputError(
            f"joints.names must name {model.nx / 2:g} different joint(s), for a position and a "
            "velocity each. For a plant that is not made of joints, leave it out."
        )
    if not (names or model.joints or driven):
        return model
    known = model.joints or [Joint("")] * len(names)
    joints = [replace(joint, name=name) for joint, name in zip(known, names, strict=False)]
    own = model.driven if names and model.joints else None
    return model.with_joints(joints, indices("joints.driven", driven, names) or own)


def _import(name: str) -> dict[str, Any]:
    try:
        if all(part.isidentifier() for part in name.split(".")):
            return vars(importlib.import_module(name))
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
    raise InputError(f"it is no shipped plant, URDF, .py file or module. {suggest(name, PLANTS)}")
