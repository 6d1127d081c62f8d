"""The objects that a scenario describes."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mpr_ros.design.scheduled import Scheduled, schedule
from mpr_ros.errors import FileError, InputError
from mpr_ros.limits import slowness
from mpr_ros.loop.faults.uncertainty import Uncertainty
from mpr_ros.loop.laws.excitation import Excitation
from mpr_ros.loop.laws.swing_up import SwingUp
from mpr_ros.loop.loop import ControlLoop
from mpr_ros.loop.sensing.joints import Joints
from mpr_ros.loop.signals.exosignal import Exosignal
from mpr_ros.loop.signals.multisine import multisine_about_pose
from mpr_ros.loop.signals.reference import Reference, ReferenceFeed
from mpr_ros.loop.signals.source import SignalSource
from mpr_ros.loop.supervisor import Limits
from mpr_ros.model.model import Model
from mpr_ros.model.outputs import tracked_joints
from mpr_ros.regulator.polynomial_law import PolynomialLaw
from mpr_ros.regulator.regulator import Regulator
from mpr_ros.regulator.search.planner import Planner
from mpr_ros.scenario.estimation import find_tuning
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.scenario.terminal_file import Design
from mpr_ros.tables.csv_file import Table
from mpr_ros.tables.units import reference_scale


def read_reference(path: str | Path, prismatic: Collection[int] = ()) -> Reference:
    """Read a reference from a CSV file: a column of seconds, and a column for each output.

    A time or an angle whose header ends in its unit becomes seconds or radians. For the outputs
    in `prismatic`, a length becomes metres.
    """
    table = Table(Path(path))
    time = table.time_column() or 0
    others = [
        i for i, name in enumerate(table.names) if i != time and name and table.has_numbers(i)
    ]
    sliding = [i for output, i in enumerate(others) if output in prismatic]
    data = np.column_stack(
        [
            table.numbers(i) * reference_scale(table.header(i), i == time, i in sliding)
            for i in (time, *others)
        ]
    )
    if (gaps := np.flatnonzero(np.isnan(data).any(axis=1))).size:
        raise FileError(f"{path}: line {table.lines[gaps[0]]} has an empty cell.")
    try:
        return Reference(data[:, 0], data[:, 1:])
    except InputError as error:
        raise FileError(f"{path}: {error}") from None


def build_joints(scenario: Scenario) -> Joints:
    """Return the mapping between the rig's joints and the model."""
    return Joints(
        scenario["joints.names"],
        scenario.per_joint("joints.sign"),
        scenario.per_joint("joints.offset"),
        scenario.per_input("joints.torque_constant"),
        scenario.per_joint("joints.gear_ratio"),
        scenario.per_joint("joints.wrap"),
        scenario.model.driven,
    )


def build_reference(scenario: Scenario) -> Reference | None:
    """Return the excitation about the pose, or the reference in a file, if there is either."""
    if scenario.excites_about_pose:
        limits = (*scenario.input_bounds, *scenario.envelope)
        with scenario.blame():
            return multisine_about_pose(
                scenario.model,
                *limits,
                scenario.per_input("excitation.amplitude"),
                scenario.per_joint("excitation.range"),
                np.array(scenario["excitation.frequencies"]),
                scenario["excitation.duration"],
                scenario["reference.blend"],
            )
    if not scenario["reference.file"]:
        return None
    joints, tracked = scenario.model.joints, tracked_joints(scenario.model)
    prismatic = [output for output, i in enumerate(tracked) if joints[i].prismatic]
    return read_reference(scenario.file("reference.file"), prismatic)


def build_feed(scenario: Scenario, reference: Reference | None) -> ReferenceFeed:
    """Return the source of references, which starts with `reference` if there is one."""
    with scenario.blame():
        feed = ReferenceFeed(scenario.model, scenario["reference.blend"])
        if reference is not None:
            feed.replace(reference, 0.0)
    return feed


def build_law(
    scenario: Scenario, design: Design | None, real_time: bool = False
) -> Regulator | PolynomialLaw | Excitation:
    """Return what computes the input. Only the excitation needs no design."""
    if scenario.open_loop or design is None:
        return Excitation(
            scenario.per_input("excitation.amplitude"),
            np.array(scenario["excitation.frequencies"]),
            scenario["excitation.duration"],
            fade=slowness(scenario.model.dt),
        )
    if scenario["law"] == "polynomial":
        return PolynomialLaw(design.terminal, *scenario.input_bounds)
    return _regulator(scenario, design, real_time)()


def _model(scenario: Scenario, design: Design) -> Model:
    """Return the model that a law predicts with, which has any constants that its design has."""
    return design.terminal.model if isinstance(design.terminal, Scheduled) else scenario.model


def _regulator(scenario: Scenario, design: Design, real_time: bool) -> partial[Regulator]:
    budget = scenario["solver.time_budget"] * scenario.model.dt
    slew = scenario.per_input("slew_limit")
    return partial(
        Regulator,
        _model(scenario, design),
        design.terminal,
        scenario["horizon"],
        *scenario.input_bounds,
        x_min=scenario["x_min"],
        x_max=scenario["x_max"],
        # In real time a limit can be set later, when there is no time to compile for it.
        slew_limit=slew if real_time or np.isfinite(slew).any() else None,
        soft=scenario["constraints.soft"],
        penalty=scenario["constraints.penalty"],
        constraint_margin=scenario["constraints.margin"],
        terminal_set=design.terminal_set if scenario["terminal.constraint"] else None,
        solver=scenario["solver.name"],
        tolerance=scenario["solver.tolerance"],
        max_iterations=scenario["solver.max_iterations"],
        time_budget=budget if real_time and budget else None,
        fallback=scenario["solver.fallback"],
        compile=scenario["solver.compile"],
    )


def build_swing_up(scenario: Scenario, design: Design | None, real_time: bool) -> SwingUp | None:
    """Return the global search, if the scenario has a regulator for it to help."""
    if (
        design is None
        or scenario["law"] in ("excitation", "polynomial")
        or not scenario["solver.global_search"]
    ):
        return None
    options = {"solver": "gauss_newton", "time_budget": None}
    make = partial(_regulator(scenario, design, real_time), **options)
    angles = np.flatnonzero(scenario.per_joint("joints.wrap")).tolist()
    planner = Planner(_model(scenario, design), scenario["horizon"], make, angles)
    return SwingUp(planner, scenario.state_bounds, real_time)


def build_loop(scenario: Scenario, design: Design | None, real_time: bool = False) -> ControlLoop:
    """Return the whole controller, inactive. Only in real time has a solve a time budget."""
    limits = Limits(
        scenario.model.dt,
        *scenario.input_bounds,
        scenario.per_input("slew_limit"),
        scenario.state_timeout,
        *scenario.envelope,
        max_failures=scenario["max_failures"],
        latch_stale=scenario["latch_faults"],
    )
    unknowns = scenario.unknowns if scenario["estimator.enabled"] else None
    if unknowns and design:
        terminal = schedule(design.terminal, unknowns.model, unknowns.sizes)
        region = replace(design.terminal_set, terminal=terminal)
        design = replace(design, terminal=terminal, terminal_set=region)
    model = unknowns.model if unknowns else scenario.model
    uncertainty = Uncertainty(
        noise=scenario.measurement_noise,
        friction=scenario.per_input("friction_feedforward"),
        signal=unknowns.doubts if unknowns else np.zeros(model.nw),
        identified=not scenario.excites_about_pose,
        false_alarms=scenario["plausibility.false_alarms"],
    )
    source: SignalSource = Exosignal(scenario.model)
    if scenario["reference.enabled"]:
        source = build_feed(scenario, build_reference(scenario))
    with scenario.blame():
        return ControlLoop(
            model,
            build_law(scenario, design, real_time),
            limits,
            source,
            delay=scenario["delay"],
            estimation=(unknowns, find_tuning(scenario)) if unknowns else None,
            angles=scenario.per_joint("joints.wrap"),
            clock_tolerance=scenario["clock_tolerance"],
            simulated=not real_time,
            swing_up=build_swing_up(scenario, design, real_time),
            friction=scenario.per_input("friction_feedforward"),
            uncertainty=uncertainty if scenario["plausibility.enabled"] else None,
        )
