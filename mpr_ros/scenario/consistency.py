"""What must hold between a scenario's parameters, beyond each one's own type."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mpr_ros import limits
from mpr_ros.design.terminal import check_degree
from mpr_ros.errors import InputError
from mpr_ros.loop.laws.excitation import check_amplitude
from mpr_ros.scenario.estimation import check_estimation

if TYPE_CHECKING:
    from mpr_ros.scenario.scenario import Scenario

_PER_INPUT = (
    "u_ceiling",
    "slew_limit",
    "friction_feedforward",
    "joints.torque_constant",
    "estimator.limit",
    "excitation.amplitude",
    "simulator.coulomb_friction",
    "simulator.drive_gain",
)
_PER_JOINT = (
    "joints.sign",
    "joints.offset",
    "joints.gear_ratio",
    "joints.wrap",
    "excitation.range",
    "simulator.encoder_step",
)


def check_consistency(scenario: Scenario) -> None:
    """Raise `InputError` if the parameters do not suit the model or each other."""
    model, joints = scenario.model, scenario["joints.names"]
    check_degree(model, scenario["degree"])
    scenario.weights.diagonal(model)
    # Reading these properties checks their lengths and their order.
    for name in (
        "input_bounds",
        "state_bounds",
        "envelope",
        "dry_friction",
    ):
        getattr(scenario, name)
    for name in ("initial_state", "initial_exosignal"):
        if scenario[name]:
            getattr(scenario, name)
    for key in _PER_INPUT:
        scenario.per_input(key)
    for key in _PER_JOINT:
        scenario.per_joint(key)
    check_estimation(scenario)
    if (np.abs(scenario["joints.sign"]) != 1).any():
        raise InputError(f"joints.sign must be 1 or -1, not {scenario['joints.sign']}.")
    if not np.all(scenario["joints.torque_constant"]):
        raise InputError("joints.torque_constant must not be zero.")
    if scenario["reference.file"] and not scenario["reference.enabled"]:
        raise InputError("reference.file needs reference.enabled to be true.")
    if scenario.open_loop:
        check_amplitude(scenario.per_input("excitation.amplitude"), *scenario.input_bounds)
    for key, seconds in limits.MAX_SECONDS.items():
        if scenario[key] > (most := max(seconds, limits.MAX_PERIODS * model.dt)):
            raise InputError(
                f"{key} must be at most {most:g}, not {scenario[key]:g}. The limit is {seconds} s "
                f"or {limits.MAX_PERIODS} periods, whichever is longer."
            )
    for key in ("delay", "simulator.delay"):
        steps = scenario[key] / model.dt
        if model.rates is None and abs(steps - round(steps)) > 1e-6:
            raise InputError(f"{key} must be whole periods, because the model is discrete.")
    for key in ("friction_feedforward", "simulator.coulomb_friction"):
        if np.any(scenario[key]) and len(joints) < model.nu:
            raise InputError(f"{key} needs joints.names.")
    if np.any(scenario["simulator.passive_friction"]) and not model.mechanism:
        raise InputError("simulator.passive_friction needs a URDF as the model.")
    if scenario["simulator.encoder_counts"] and not joints:
        raise InputError("simulator.encoder_counts needs joints.names.")
