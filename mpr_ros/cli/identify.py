"""`mpr identify`: from a recording to a scenario."""

import json
import math
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from mpr_ros.cli.offline import load
from mpr_ros.commissioning.identification.arguments import fit_arguments
from mpr_ros.commissioning.identification.fit import Fit
from mpr_ros.commissioning.identification.identify import Analysis
from mpr_ros.commissioning.identification.units import as_signals
from mpr_ros.commissioning.recordings.recording import Recording, read_recordings
from mpr_ros.commissioning.recordings.series import Sources
from mpr_ros.commissioning.recordings.signals import Signals, read_signals
from mpr_ros.commissioning.tuning.tune import Tuned, tune
from mpr_ros.errors import FileError, InputError, MprError
from mpr_ros.files import write_atomically
from mpr_ros.model.joints import Joint
from mpr_ros.model.mechanism.export import format_urdf
from mpr_ros.plots.figure import check_format
from mpr_ros.plots.fit import plot_fit, plot_prediction
from mpr_ros.scenario.designs import make_design, terminal_path
from mpr_ros.scenario.plant_loader import is_urdf
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.scenario.terminal_file import Design, write_design

_IN_THE_URDF = ["model_parameters.mass_scale", "model_parameters.xacro_arguments"]
"""The keys that have had their effect on a fitted URDF."""


class _Files(NamedTuple):
    log: Path
    output: Path
    plot: Path
    urdf: Path | None


class _Result(NamedTuple):
    """What to write and to print. With a `problem` the scenario must not be run as it is."""

    scenario: Scenario
    design: Design | None
    summary: dict[str, Any]
    report: list[str]
    problem: str


def identify(options: Namespace) -> int:
    """Fit the recording, and write the scenario, its coefficients, a plot and any URDF."""
    base = load(options)
    if base.excites_about_pose:
        overrides = _without(base.overrides, ["law"])
        base = Scenario(base.path, base.given | {"law": "mpr"}, overrides, base.namespace)
    files = _files(options, base)
    result = (_fit_mechanism if options.fit is None else _fit_arguments)(options, base, files)
    written = [files.output, files.urdf]
    if result.design:
        written.append(terminal_path(result.scenario))
        write_design(terminal_path(result.scenario), result.design)
    heading = f"Fitted by `mpr identify` to {files.log.name}. {result.problem}"
    result.scenario.save(files.output, heading.strip())
    if options.json:
        print(json.dumps(result.summary))
    else:
        names = [str(files.output), *(path.name for path in written[1:] if path)]
        print(*result.report, f"Wrote {', '.join(names)} and {files.plot}", sep="\n")
    if result.problem:
        print(result.problem, file=sys.stderr)
    return 1 if result.problem else 0


def _files(options: Namespace, base: Scenario) -> _Files:
    """Return the recording and where the results go, if they may go there."""
    log = Path(os.path.abspath(options.log))
    output = options.output or Path(f"{log.stem}_rig.yaml")
    plot = options.plot or output.with_suffix(".png")
    urdf = output.with_suffix(".urdf") if is_urdf(base["model"]) and options.fit is None else None
    check_format(plot)
    written = [path.resolve() for path in (output, plot, urdf) if path]
    if any(path and path.resolve() in written for path in (log, options.command_log)):
        raise FileError("--output and --plot must not name the recording.")
    if urdf and (base.file("model").resolve() in written or urdf == output):
        raise FileError(
            f"{urdf}: the fitted URDF goes beside the scenario, and must replace neither that nor "
            "the URDF that is fitted. Name another scenario with --output."
        )
    for path in (output, urdf):
        if path and path.exists() and not options.force:
            raise FileError(
                f"{path}: exists. Name another with --output, or replace it with --force."
            )
    return _Files(log, output, plot, urdf)


def _sources(options: Namespace) -> Sources:
    names = (options.time_source, options.position_source, options.command_source)
    return Sources(*names, options.command_log, options.exosignal_source)


def _read_joints(options: Namespace, base: Scenario, log: Path) -> list[Recording]:
    model, key, window = base.model, "joints.torque_constant", (options.start, options.end)
    how = _sources(options), base["clock_tolerance"], window, model.dt
    recordings = read_recordings(log, model.joints, model.driven, *how)
    for j, constant in zip(model.driven, base.per_input(key), strict=False):
        unset = abs(constant) == 1 and key not in base.overrides
        joint, kind = model.joints[j], recordings[j].command_kind
        effort = "force" if joint.prismatic else "torque"
        if kind not in ("", effort) and unset:
            raise InputError(
                f"{log}: has a {kind}, and not a {effort}. Give the {joint.effort_unit} at the "
                f"joint for one {'ampere' if kind == 'current' else 'N m'}, as in --set {key}=0.05."
            )
    gears = base.per_joint("joints.gear_ratio")
    for joint, recording, gear in zip(model.joints, recordings, gears, strict=True):
        if joint.prismatic and recording.in_radians and gear == 1:
            raise InputError(
                f"{log}: has an angle for the prismatic joint '{joint.name}'. Give the encoder's "
                "radians in a metre as joints.gear_ratio."
            )
    return recordings


def _read_states(options: Namespace, base: Scenario, log: Path) -> Signals:
    """Read a column for each state, or else for each joint."""
    model, named = base.model, options.position_source
    by_joints = named.count(",") < len(model.joints) if named else base["joints.names"]
    if by_joints and len(model.driven) == model.nu and not options.exosignal_source:
        return as_signals(_read_joints(options, base, log), base)
    how = _sources(options), (options.start, options.end), model.dt
    return read_signals(log, model.nx, model.nu, model.nw, *how)


def _fit_arguments(options: Namespace, base: Scenario, files: _Files) -> _Result:
    """Fit some of a model's arguments, and design for it with the user's own tuning."""
    start = base.arguments("--fit", [name.strip() for name in options.fit.split(",")])
    fit = fit_arguments(_read_states(options, base, files.log), base, start)
    plot_prediction(fit, files.plot)
    if fit.refusal:
        raise InputError(f"{fit.refusal} See {files.plot}.")
    fitted = {f"model_parameters.{name}": float(f"{v:.6g}") for name, v in fit.values.items()}
    scenario, design, problem = _untuned(base, fitted, files.output), None, ""
    try:
        design = make_design(scenario)
    except MprError as error:
        problem = f"The scenario has the fit, but its design failed: {error}"
    keys = ("values", "errors", "unexplained", "held_out", "horizon", "warnings")
    report = [f"{name:<17} {v:.5g} +- {fit.errors[name]:.2g}" for name, v in fit.values.items()]
    report.append(
        f"Predicting {fit.horizon:.3g} s at a time, the fit leaves {fit.unexplained:.1%} of the "
        f"motion unexplained, and {fit.held_out:.1%} in held-out data that it did not see."
    )
    report += [f"Warning: {warning}" for warning in fit.warnings]
    summary = {key: getattr(fit, key) for key in keys} | {"problem": problem}
    return _Result(scenario, design, summary, report, problem)


def _fit_mechanism(options: Namespace, base: Scenario, files: _Files) -> _Result:
    """Fit a pendulum or a URDF, and tune for it."""
    if not (files.urdf or (base["model"] == "rig" and len(base["joints.names"]) == 1)):
        raise InputError(
            f"{base.path}: identification needs a URDF, or `model: rig` and one joint. For another "
            f"model, give --fit some of its arguments: {', '.join(base.model_defaults)}."
        )
    analysis = Analysis(_read_joints(options, base, files.log), base)
    plot_fit(analysis, files.plot)
    if analysis.refusal or not analysis.solution:
        raise InputError(f"{analysis.refusal} See {files.plot}.")
    geared = base.per_joint("joints.gear_ratio") != 1
    counting = geared & [not samples.wraps for samples in analysis.samples]
    if counting.any() and "joints.wrap" not in base.overrides:
        wrap = (base.per_joint("joints.wrap") > 0) & ~counting
        base = base.changed({"joints.wrap": wrap.tolist()})
    solution, fits = analysis.solution, analysis.fits
    overall = {"unexplained": solution.unexplained(), "held_out": solution.unexplained(True)}
    summary = {**overall, "delay": fits[0].delay, "warnings": analysis.warnings}
    summary["joints"] = {
        one.joint: asdict(fit) for one, fit in zip(analysis.recordings, fits, strict=True)
    }
    report = list(_report(analysis, **overall))
    if files.urdf:
        result = _tune_urdf(base, analysis, files.output, files.urdf)
    else:
        summary |= asdict(fits[0])
        names = ("inertia", "gravity_torque", "friction")
        model = {f"model_parameters.{n}": float(f"{getattr(fits[0], n):.4g}") for n in names}
        result = _tuned(tune(base, analysis.identified(dict(model)), files.output))
    return result._replace(summary=summary | result.summary, report=report + result.report)


def _tuned(tuned: Tuned) -> _Result:
    return _Result(tuned.scenario, tuned.design, tuned.summary(), tuned.report(), tuned.problem)


def _tune_urdf(base: Scenario, analysis: Analysis, output: Path, urdf: Path) -> _Result:
    """Tune for the fitted URDF, and then write it. The fit is kept even if tuning fails."""
    assert analysis.solution is not None
    mechanism = analysis.solution.equations.unknowns.fitted(analysis.solution.values)
    text = format_urdf(mechanism, base.file("model").parent, urdf.parent)
    with TemporaryDirectory() as folder:
        write_atomically(draft := Path(folder, urdf.name), text)
        fitted = analysis.identified({"model": str(draft)})
        overrides = _without(base.overrides, _IN_THE_URDF) | fitted.model
        base = Scenario(base.path, _without(base.given, _IN_THE_URDF), overrides, base.namespace)
        try:
            result = _tuned(tune(base, fitted, output))
        except MprError as error:
            reason = str(error).replace(str(draft), str(urdf))
            problem = f"The scenario has the fit, but could not be tuned: {reason}"
            values = {"delay": round(fitted.delay, 4), "joints.offset": fitted.offset.round(7)}
            untuned = _untuned(base, values | overrides, output)
            result = _Result(untuned, None, {"problem": problem}, [], problem)
    write_atomically(urdf, text)
    values = result.scenario.given | {"model": urdf.name}
    return result._replace(scenario=Scenario(output.absolute(), values, {}))


def _untuned(base: Scenario, fitted: dict[str, Any], output: Path) -> Scenario:
    stale = ["terminal.file", *["law"] * (base["law"] == "excitation")]
    return Scenario(output.absolute(), _without(base.portable(), stale) | fitted, {})


def _without(values: dict[str, Any], keys: list[str]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key not in keys}


def _units(joint: Joint) -> dict[str, str]:
    inertia, effort = "kg" if joint.prismatic else "kg m^2", joint.effort_unit
    return {
        "inertia": inertia,
        "gravity_torque": effort,
        "friction": f"{effort} s/{joint.unit}",
        "coulomb_friction": effort,
        "rotor_inertia": inertia,
        "offset": joint.unit,
    }


def _line(fit: Fit, name: str, unit: str) -> str:
    return f"{name:<18}{getattr(fit, name):.4g} +- {fit.errors[name]:.2g} {unit}"


def _report(analysis: Analysis, unexplained: float, held_out: float) -> Iterator[str]:
    indent = "  " * (len(analysis.fits) > 1)
    for joint, fit in zip(analysis.joints, analysis.fits, strict=True):
        if indent:
            yield f"{joint.name}:"
        for name, unit in _units(joint).items():
            if name != "rotor_inertia" or fit.rotor_inertia:
                yield indent + _line(fit, name, unit)
        span = fit.angle_range[1] - fit.angle_range[0]
        swing = f"{span:.2g} m" if joint.prismatic else f"{math.degrees(span):.0f} degrees"
        yield (
            f"{indent}The joint moved through {swing}, at up to {fit.largest_speed:.2g} "
            f"{joint.unit}/s. If it did not, the positions' unit or joints.gear_ratio is wrong."
        )
    yield _line(analysis.fits[0], "delay", "s")
    yield (
        f"The fit leaves {unexplained:.1%} of the torque unexplained, and {held_out:.1%} in "
        "held-out data that it did not see."
    )
    for warning in analysis.warnings:
        yield f"Warning: {warning}"
