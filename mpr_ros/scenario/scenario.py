"""A scenario: a plant and every setting for it, read from a file and checked as a whole."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from mpr_ros import limits
from mpr_ros.design.weights import Weights
from mpr_ros.errors import FileError, InputError, suggest
from mpr_ros.files import write_atomically
from mpr_ros.loop.estimation.tuning import default_noises
from mpr_ros.loop.estimation.unknowns import Unknowns
from mpr_ros.model.mechanism.statics import hanging_pose, independent_joints
from mpr_ros.model.model import Model
from mpr_ros.scenario.consistency import check_consistency
from mpr_ros.scenario.estimation import NOISES, estimation_defaults, find_unknowns
from mpr_ros.scenario.kinds import untyped
from mpr_ros.scenario.mechanisms import EXCITING, mechanism_defaults, planning_bounds
from mpr_ros.scenario.parameter_file import format_parameters, read_sections, read_value
from mpr_ros.scenario.plant_loader import PlantFactory, is_urdf, with_named_joints
from mpr_ros.scenario.schema import FORMAT_VERSION, OPEN_GROUPS, ROS_OWN, SCHEMA
from mpr_ros.scenario.sections import Reader, select
from mpr_ros.values import Array, bounds, vector

TERMINAL_SUFFIX = ".terminal.yaml"


def config_folder() -> Path:
    """Return the folder of the shipped scenarios, in a checkout or an installation."""
    parents = Path(__file__).resolve().parents
    checkout = [parents[2] / "config"] if (parents[2] / "package.xml").exists() else []
    for folder in checkout + [parent / "share" / "mpr_ros" / "config" for parent in parents]:
        if folder.is_dir():
            return folder
    raise FileError("The shipped scenarios are missing from share/mpr_ros. Reinstall mpr_ros.")


def shipped_scenarios() -> list[str]:
    """Return the names of the shipped scenarios."""
    files = config_folder().glob("*.yaml")
    return sorted(file.stem for file in files if not file.name.endswith(TERMINAL_SUFFIX))


def read_key(key: str, value: Any) -> Any:
    """Return a value in the type of its parameter, or raise an `InputError` that names the key."""
    parameter = SCHEMA.get(key)
    if parameter is None and not key.startswith(tuple(OPEN_GROUPS)):
        raise InputError(f"there is no parameter '{key}'. {suggest(key, _keys_like(key))}")
    # ROS has one "no value" for an empty list and for a parameter that is not set.
    no_value = value is None or (isinstance(value, list) and not value)
    if no_value and parameter and parameter.default in (None, []):
        return parameter.default
    try:
        if value is None:
            raise InputError("has no value")
        result = parameter.kind.read(value) if parameter else untyped(value)
    except InputError as error:
        raise InputError(f"{key} {error}{'' if str(error)[-1] in '.?' else '.'}") from None
    return parameter.default if parameter and result == [] else result


def _keys_like(key: str) -> list[str]:
    """Return the keys to suggest: the schema's, and this one in a group that it may misspell."""
    groups = [group for group in OPEN_GROUPS if key[:5] == group[:5] and "param" in key]
    return [*SCHEMA, *(group + key.split(".")[-1] for group in groups)]


class Scenario:
    """Checked parameters, and the model that they name. `scenario[key]` is a parameter's value.

    Attributes:
        path: The file, which relative paths in it start from.
        given: The parameters that the file or an override sets.
        overrides: Those that an override sets.
        namespace: The one whose sections of the file were read.
        model: The controller's model.
        plant: The simulated plant's.
        model_defaults: The numbers that the model's function takes where none are given.
        weights: The stage cost.
    """

    def __init__(
        self,
        path: Path,
        values: Mapping[str, Any],
        overrides: Mapping[str, Any],
        namespace: str = "/",
    ) -> None:
        self.path, self.namespace = path, namespace
        self.overrides: dict[str, Any] = {}
        self._imposed: dict[str, Any] = {}
        self._defaults: dict[str, Any] = {}
        with self.blame():
            self.given = _read_all(values)
        with self.blame(" (an override)"):
            self.overrides = _read_all(overrides)
        self.given.update(self.overrides)
        with self.blame():
            if not self["model"]:
                raise InputError("model is missing. It names the plant, as in `model: pendulum`.")
            self._factory = PlantFactory(self["model"], path.parent)
            self.model_defaults = self._factory.defaults
            self.plant = self.model = self._build_model("model_parameters.")
            if self.model.mechanism:
                self._adopt_mechanism()
            self._defaults |= estimation_defaults(self)
            if any(key.startswith("simulator.model_parameters.") for key in self.given):
                self.plant = self._build_model(*OPEN_GROUPS)
            self.weights = Weights(
                *(self[f"weights.{n}"] for n in ("output", "ahead", "input", "state"))
            )
            check_consistency(self)

    def __getitem__(self, key: str) -> Any:
        for values in (self._imposed, self.given):
            # An empty list is how a dump of the parameters says that one is not set.
            if values.get(key) is not None and (values[key] != [] or key not in self._defaults):
                return values[key]
        return self.default(key)

    def default(self, key: str) -> Any:
        """Return the value that a parameter has with this model, where nothing sets it."""
        if key in self._defaults:
            return self._defaults[key]
        if key in NOISES:
            return default_noises(self.unknowns)[key.removeprefix("estimator.")].tolist()
        entry = SCHEMA[key]
        if not entry.time:
            return entry.default
        return np.multiply(entry.default, limits.slowness(self.model.dt) ** entry.time).tolist()

    @contextmanager
    def blame(self, note: str = "") -> Iterator[None]:
        """Turn an `InputError` about a key into a `FileError` that names this file too."""
        try:
            yield
        except InputError as error:
            note = note or (" (with its overrides)" if self.overrides else "")
            raise FileError(f"{self.path}{note}: {error}") from None

    def _build_model(self, *groups: str, **symbols: Any) -> Model:
        arguments = {
            key.removeprefix(group): value
            for group in groups
            for key, value in (self.given | self._imposed).items()
            if key.startswith(group)
        }
        names, driven, references = (
            self[key] for key in ("joints.names", "joints.driven", "reference.enabled")
        )
        if is_urdf(self["model"]):
            arguments |= {"joints": names, "driven": driven, "independent": references}
            return self._factory(arguments | symbols, self["period"], groups[-1])
        model = self._factory(arguments | symbols, self["period"], groups[-1])
        model = with_named_joints(model, names, driven)
        return model.with_constant_exosystem() if references else model

    def _adopt_mechanism(self) -> None:
        """Take the defaults that the URDF implies, and set up its excitation if that is the law."""
        mechanism = self.model.mechanism
        assert mechanism is not None
        if self.excites_about_pose:
            pose = hanging_pose(mechanism, self.model.guess[0][: len(mechanism.bodies)])
            tracked = [mechanism.joints[i].name for i in independent_joints(mechanism, pose)]
            outputs = {"model_parameters.pose": pose.tolist(), "model_parameters.tracked": tracked}
            self._imposed = EXCITING | outputs
            self.plant = self.model = self._build_model("model_parameters.")
        if is_urdf(self["model"]) and self["reference.enabled"]:
            self._imposed["initial_exosignal"] = []
        self._defaults = mechanism_defaults(self.model, self.excites_about_pose)
        self._defaults |= planning_bounds(self.model, self.envelope)

    def parametric(self, values: Mapping[str, float]) -> Model:
        """Return the model with these of its arguments as constants at the end of w."""
        with self.blame():
            return Model.parametric(partial(self._build_model, "model_parameters."), values)

    def arguments(self, what: str, names: Sequence[str]) -> dict[str, float]:
        """Return the values of the model's numeric arguments that the option `what` names."""
        prefix = "model_parameters."
        given = {
            key.removeprefix(prefix): v for key, v in self.given.items() if key.startswith(prefix)
        }
        known = {k: v for k, v in (self.model_defaults | given).items() if type(v) in (int, float)}
        for name in names:
            if name not in known:
                raise InputError(
                    f"{what} names '{name}', which is no numeric argument of model "
                    f"'{self['model']}'. {suggest(name, known)}"
                )
        return {name: float(known[name]) for name in names}

    @property
    def excites_about_pose(self) -> bool:
        """Whether the law is an excitation that the regulator follows as its reference."""
        return self["law"] == "excitation" and is_urdf(self["model"])

    @property
    def open_loop(self) -> bool:
        """Whether the law is an excitation without feedback, which needs no design."""
        return self["law"] == "excitation" and not self.excites_about_pose

    def per_input(self, key: str) -> Array:
        """Return a parameter with an entry for each input."""
        return vector(key, self[key], self.model.nu, spread=True, inf=True)

    def per_joint(self, key: str) -> Array:
        """Return a parameter with an entry for each joint."""
        values = vector(key, self[key], len(self.model.joints), spread=True)
        if key == "joints.wrap":
            # Only an angle has turns.
            values *= [not joint.prismatic for joint in self.model.joints]
        return values

    @property
    def dry_friction(self) -> Array:
        """The simulated plant's, at each joint."""
        model, key = self.model, "simulator.passive_friction"
        friction, driven = np.zeros(len(model.joints)), list(model.driven)
        friction[driven] = self.per_input("simulator.coulomb_friction")[: len(driven)]
        friction[model.passive] = vector(key, self[key], len(model.passive), spread=True)
        return friction

    @property
    def input_bounds(self) -> tuple[Array, Array]:
        """u_min and u_max."""
        return bounds(("u_min", "u_max"), self["u_min"], self["u_max"], self.model.nu)

    @property
    def state_bounds(self) -> tuple[Array, Array]:
        """x_min and x_max."""
        return bounds(("x_min", "x_max"), self["x_min"], self["x_max"], self.model.nx)

    @property
    def envelope(self) -> tuple[Array, Array]:
        """envelope.min and envelope.max."""
        keys = ("envelope.min", "envelope.max")
        return bounds(keys, self[keys[0]], self[keys[1]], self.model.nx)

    def per_reading(self, key: str) -> Array:
        """Return a parameter with an entry for each of the model's readings."""
        return vector(key, self[key], len(self.model.reading_names), spread=True)

    @cached_property
    def unknowns(self) -> Unknowns:
        """What its estimator looks for."""
        return find_unknowns(self)

    @property
    def measurement_noise(self) -> Array:
        """estimator.measurement_noise, for each reading."""
        return self.per_reading("estimator.measurement_noise")

    @property
    def initial_state(self) -> Array:
        """Where a simulated plant starts."""
        return vector("initial_state", self["initial_state"] or self.model.linear.x, self.model.nx)

    @property
    def initial_exosignal(self) -> Array:
        """w at time zero."""
        value = self["initial_exosignal"] or self.model.guess[2]
        return vector("initial_exosignal", value, self.model.nw)

    @property
    def state_timeout(self) -> float:
        """Seconds after which a state is stale."""
        return self["state_timeout"] or max(3 * self.model.dt, 0.1)

    @property
    def duration(self) -> float:
        """Seconds that a simulation runs."""
        return self["simulator.duration"] or 200 * self.model.dt

    def file(self, key: str) -> Path:
        """Return the path that a parameter names."""
        return self.path.parent / Path(self[key]).expanduser()

    def portable(self) -> dict[str, Any]:
        """Return `given` with the paths of the model and the reference valid from any folder."""
        values = dict(self.given)
        source = self["model"].rpartition(":")[0] or self["model"]
        if source.endswith(".py") or is_urdf(self["model"]):
            values["model"] = str(self.file("model"))
        if self["reference.file"]:
            values["reference.file"] = str(self.file("reference.file"))
        return values

    def changed(self, overrides: Mapping[str, Any]) -> Scenario:
        """Return this scenario with further overrides."""
        return Scenario(self.path, self.given, {**self.overrides, **overrides}, self.namespace)

    def save(self, path: Path, heading: str) -> None:
        """Write the parameters that are set, each with its comment."""
        entries = []
        for key, value in {"format_version": FORMAT_VERSION, **self.given}.items():
            doc = SCHEMA[key].doc if key in SCHEMA else "An argument of the model's function."
            entries.append((key, value, doc))
        write_atomically(path, format_parameters(heading, entries))


def _read_all(values: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: read_key(key, value)
        for key, value in values.items()
        if not key.startswith(ROS_OWN) and not _is_empty_group(key, value)
    }


def _is_empty_group(key: str, value: Any) -> bool:
    """A group whose keys are all commented out is left as a key without a value."""
    return value is None and any(name.startswith(f"{key}.") for name in (*SCHEMA, *OPEN_GROUPS))


def parse_overrides(assignments: list[str]) -> dict[str, Any]:
    """Return the overrides in texts like `horizon=6` or `initial_state=[1.5, 0]`."""
    overrides = {}
    for assignment in assignments:
        key, equals, typed = assignment.partition("=")
        key = key.rstrip(":").strip()
        if not equals:
            raise InputError(f"An override is NAME=VALUE, not '{assignment}'.")
        try:
            overrides[key] = read_value(typed)
        except InputError as error:
            raise InputError(f"The override of {key} {error}.") from None
    return overrides


def find_scenario(name: str | Path) -> Path:
    """Return the file of a shipped name or of a path."""
    if str(name) in shipped_scenarios():
        return config_folder() / f"{name}.yaml"
    path = Path(os.path.abspath(os.path.expanduser(name)))
    if not os.path.exists(path):
        raise FileError(
            f"{name}: there is no such file, and no shipped scenario of that name. "
            f"{suggest(str(name), shipped_scenarios())}"
        )
    return path


def load_scenario(
    name: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    namespace: str | Reader | None = None,
) -> Scenario:
    """Read and check a scenario. One that names a Python file runs that file.

    Args:
        name: A shipped name, or the path of a ROS 2 parameter file. A URDF stands for the
            scenario that names it and nothing else.
        overrides: Values that replace the file's, by dotted key.
        namespace: Whose sections to read, in a file that describes several controllers.

    Raises:
        FileError: Anything is wrong with it. The message names the file and the key.
    """
    path = find_scenario(name)
    if path.name.endswith(TERMINAL_SUFFIX):
        raise FileError(f"{path}: is a coefficient file. Give the scenario that it belongs to.")
    if is_urdf(path):
        return Scenario(path, {"model": path.name}, overrides or {})
    sections = read_sections(path, limits.MAX_SCENARIO_BYTES, FORMAT_VERSION)
    reader = namespace if isinstance(namespace, Reader) else Reader(namespace)
    try:
        values, chosen = select(sections, reader)
    except InputError as error:
        raise FileError(f"{path}: {error}") from None
    return Scenario(path, values, overrides or {}, chosen)
