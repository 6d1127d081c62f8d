import json
import subprocess
import sys

import numpy as np
import pytest

from mpr_ros import load_scenario, simulate
from support import ROOT
from support.bench import NO_SEARCH


@pytest.mark.parametrize(
    ("name", "figure", "limit"),
    [
        ("pendulum", "mean_abs_error", 1e-4),
        ("paper", "mean_abs_error", 0.095),
        ("linear", "rms_error", 1e-12),
        ("rig", "rms_error", 1e-3),
        ("upright", "rms_error", 1e-3),
        ("preview", "whole_run_rms_error", 5e-3),
        ("arm", "rms_error", 1e-6),
        ("cartpole", "rms_error", 1e-6),
    ],
)
@pytest.mark.slow
def test_each_shipped_scenario_tracks(mpr, name, figure, limit):
    status, output, _ = mpr("simulate", name, "--json")
    summary = json.loads(output)
    assert status == 0 and summary["failed_solves"] == 0 and summary["fault"] == ""
    assert summary[figure] < limit
    assert summary["max_abs_input"] <= load_scenario(name)["u_max"][0]


@pytest.mark.slow
def test_the_cart_tracks_with_its_pole_upright():
    assert np.abs(simulate(load_scenario("cartpole")).x[:, 1]).max() < 0.3


@pytest.mark.slow
def test_the_simulators_imperfections_each_take_effect(shipped):
    ideal = {
        f"simulator.{key}": 0 for key in ("coulomb_friction", "encoder_counts", "message_loss")
    }

    def angles(**changes):
        changes = {f"simulator.{key}": value for key, value in {"duration": 1, **changes}.items()}
        return simulate(load_scenario("rig", {**NO_SEARCH, **ideal, **changes}), shipped("rig")).x[
            :, 0
        ]

    plain = angles()
    assert (plain == angles()).all()
    changes = {"coulomb_friction": 0.02, "encoder_counts": 256, "message_loss": 0.2, "delay": 0.02}
    for key, value in {**changes, "model_parameters.inertia": 0.04}.items():
        assert 1e-4 < np.abs(angles(**{key: value}) - plain).max() < 0.2, key


def test_a_run_that_diverges_says_so_in_valid_json(mpr):
    settings = ("law=polynomial", "u_min=-.inf", "u_max=.inf")
    _, output, _ = mpr("simulate", "paper", "--json", *(f"--set={s}" for s in settings))
    assert "diverged" in json.loads(output, parse_constant=pytest.fail)["fault"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["pendulm"], "Did you mean 'pendulum'"),
        (["pendulum", "--duration", "1e12"], "above the limit"),
        (["pendulum", "--plot", "out.doc"], "png, pdf, svg"),
        (["pendulum", "--set", "horizon"], "NAME=VALUE"),
        (["pendulum", "--set", "initial_state=[1,"], "initial_state"),
    ],
)
def test_a_bad_command_line_is_one_line_of_error(mpr, arguments, words):
    status, _, errors = mpr("simulate", *arguments)
    assert status == 2 and words in errors and errors.count("\n") == 1


@pytest.mark.slow
def test_a_reader_that_has_gone_causes_no_traceback():
    command = [sys.executable, "-m", "mpr_ros", "check", "linear"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=ROOT, **pipes) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@pytest.mark.slow
@pytest.mark.parametrize("slower", [1000, 0.01])
def test_the_rig_tracks_as_well_on_another_time_scale(slower):
    rig = load_scenario("rig", {"solver.global_search": False, "simulator.duration": 10})
    powers = dict.fromkeys(["period", "delay", "simulator.delay", "simulator.duration"], 1)
    powers |= {f"{group}model_parameters.inertia": 2 for group in ("", "simulator.")}
    powers |= {"model_parameters.friction": 1, "model_parameters.frequency": -1}
    powers |= {"estimator.input_noise": 0.5, "estimator.drift": -0.5}
    powers |= dict.fromkeys(
        ["envelope.min", "envelope.max", "estimator.measurement_noise"], (0, -1)
    )
    scaled = {
        key: np.multiply(rig[key], np.float_power(slower, power)) for key, power in powers.items()
    }
    run = simulate(rig.changed({**scaled, "state_timeout": 0}))
    assert not run.fault and run.summary()["rms_error"] < 5e-4
