"""`mpr identify`: from a recording to a scenario."""

from __future__ import annotations

import json
import os
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path

from mpr_ros.cli.offline import load
from mpr_ros.commissioning.identify import fit_pendulum
from mpr_ros.commissioning.recording import Sources, read_recording
from mpr_ros.errors import FileError, InputError
from mpr_ros.plots.figure import check_format
from mpr_ros.plots.fit import plot_fit
from mpr_ros.scenario.designs import make_design, terminal_path
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.scenario.terminal_file import write_design

_UNITS = {
    "inertia": "kg m^2",
    "gravity_torque": "N m",
    "friction": "N m s/rad",
    "coulomb_friction": "N m",
    "delay": "s",
    "offset": "rad",
}


def identify(options: Namespace) -> int:
    """Fit the recording, and write the scenario, its coefficients and a plot."""
    base = load(options)
    if base["model"] != "rig" or len(base["joints.names"]) != 1:
        raise InputError(f"{base.path}: identification needs `model: rig` and one joint.")
    log = Path(os.path.abspath(options.log))
    output = options.output or Path(f"{log.stem}_rig.yaml")
    plot = options.plot or output.with_suffix(".png")
    check_format(plot)
    if output.exists() and (not options.force or output.resolve() == log.resolve()):
        raise FileError(
            f"{output}: exists. Name another with --output, or replace it with --force."
        )

    sources = Sources(options.time_source, options.position_source, options.command_source)
    recording = read_recording(log, base["joints.names"][0], sources, base["clock_tolerance"])
    fit = fit_pendulum(recording, base["joints.torque_constant"][0])

    dropped = ("simulator.model_parameters.", "terminal.file", "law")
    values = {key: value for key, value in base.given.items() if not key.startswith(dropped)}
    for name in ("inertia", "gravity_torque", "friction"):
        values[f"model_parameters.{name}"] = float(f"{getattr(fit, name):.4g}")
    values["delay"] = values["simulator.delay"] = round(fit.delay, 4)
    values["simulator.coulomb_friction"] = float(f"{fit.coulomb_friction:.3g}")
    values["joints.offset"] = round(fit.offset, 4)
    values["joints.names"] = [recording.joint]
    scenario = Scenario(output.absolute(), values, {})
    design = make_design(scenario)
    plot_fit(recording, fit, base["joints.torque_constant"][0], plot)
    write_design(terminal_path(scenario), design)
    scenario.save(output, f"A pendulum rig, fitted by `mpr identify` to {log.name}.")

    if options.json:
        print(json.dumps(asdict(fit)))
        return 0
    for name, unit in _UNITS.items():
        error = f" +- {fit.errors[name]:.2g}" if name in fit.errors else ""
        print(f"{name:<18}{getattr(fit, name):.4g}{error} {unit}")
    print(f"The fit leaves {fit.unexplained:.1%} of the torque unexplained.")
    print(f"Wrote {output}, {terminal_path(scenario).name} and {plot}")
    return 0
