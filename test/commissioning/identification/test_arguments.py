"""`--fit`: named arguments of a Python model."""

import json
from dataclasses import replace

import numpy as np
import pytest

from mpr_ros import InputError, load_scenario
from mpr_ros.commissioning.identification.arguments import fit_arguments
from mpr_ros.commissioning.recordings.signals import Signals
from mpr_ros.model.functions import Numeric
from mpr_ros.scenario.designs import load_design
from support.recordings import Rig, counted

TANKS = """
import casadi as ca
from mpr_ros import Model

def make_model(dt=0.1, drain=0.8, leak=0.1, valve=1.0, pull=0.2, unused=2.0, slow=1.0):
    def f(x, u, w):
        between, out = (valve * drain * ca.sqrt(ca.fmax(x[i], 0)) for i in (0, 1))
        return ca.vertcat(u - between, between - out - leak * x[1] - pull * w[1]) / slow

    return Model.continuous(
        f, lambda x, u, w: x[1] - 1 - w[0], lambda w: ca.vertcat(-w[1], w[0]) / (2 * slow),
        nx=2, nu=1, nw=2, dt=dt, x_eq=[1, 1],
    )
"""
TRUTH = {"drain": 0.6, "leak": 0.17}


@pytest.fixture(scope="module")
def tanks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tanks")
    (folder / "tanks.py").write_text(TANKS)
    (folder / "tanks.yaml").write_text(
        "model: tanks.py\ninitial_exosignal: [0.2, 0.0]\nweights.input: 0.001\ndegree: 1\n"
    )
    return load_scenario(folder / "tanks.yaml")


def record(scenario, truth=TRUTH, inputs=(0.3, 1.2), start=(0.5, 0.6), noise=0.005, seed=0):
    """Return 600 steps under random steps of the input, with an exosignal not the scenario's."""
    model = scenario.changed({f"model_parameters.{k}": v for k, v in truth.items()}).model
    f, a, random = Numeric(model.f), Numeric(model.a), np.random.default_rng(seed)
    u, x, w = np.repeat(random.uniform(*inputs, (30, model.nu)), 20, axis=0), [start], [(0.1, 0.25)]
    for held in u[:-1]:
        x.append(f(x[-1], held, w[-1]))
        w.append(a(w[-1]))
    return Signals(model.dt * np.arange(len(u)), random.normal(x, noise), u, np.array(w))


def fit(signals, scenario, names="drain,leak"):
    return fit_arguments(signals, scenario, scenario.arguments("--fit", names.split(",")))


def assert_recovers(result, truth=TRUTH, within=0.05):
    assert (result.refusal, result.warnings) == ("", [])
    for name, value in truth.items():
        assert abs(result.values[name] - value) < 3 * result.errors[name] < 3 * within * value


@pytest.mark.parametrize("slow", [1.0, 100.0])
def test_the_upper_level_and_the_exosignal_need_not_be_recorded(tanks, slow):
    far = {"model_parameters.drain": 3.0, "model_parameters.leak": 0.0}
    scenario = tanks.changed({"period": 0.1 * slow, "model_parameters.slow": slow} | far)
    signals = record(scenario, noise=0.002)
    assert_recovers(fit(replace(signals, x=signals.x * [np.nan, 1], w=None), scenario))


def test_a_discrete_model_is_fitted_from_its_positions():
    scenario, truth = load_scenario("arm"), {"mass": 1.3, "length": 0.4, "friction": 0.6}
    signals = record(scenario, truth, (-0.3, 0.3), np.zeros(4), noise=0.001)
    signals.x[:, 2:] = np.nan
    assert_recovers(fit(signals, scenario, ",".join(truth)), truth)


@pytest.mark.slow
def test_the_errors_cover_the_truth_and_are_not_far_too_wide(tanks):
    results = [fit(record(tanks, noise=0.02, seed=seed), tanks) for seed in range(8)]
    scores = [abs(r.values[k] - v) / r.errors[k] for r in results for k, v in TRUTH.items()]
    assert max(scores) < 3 and np.median(scores) > 0.1


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("drain,leak,valve", "drain cannot be told apart from valve"),
        ("drain,leak,unused", "does not fix unused"),
        ("drain", "of the motion of x[1]"),
    ],
)
def test_a_refusal_names_the_cause(tanks, names, words):
    assert words in fit(replace(record(tanks), w=None), tanks, names).refusal


def test_what_scales_an_unrecorded_exosignal_takes_its_size_from_the_scenario(tanks):
    signals, words = replace(record(tanks), w=None), "pull cannot be told apart from the exosignal"
    result = fit(signals, tanks, "drain,leak,pull")
    assert words in result.warnings[0] and "size was 0.2," in result.warnings[0]
    assert result.values["pull"] * 0.2 == pytest.approx(0.2 * np.hypot(0.1, 0.25), rel=0.03)
    still = record(tanks, TRUTH | {"pull": 0.0})
    assert fit(replace(still, w=None), tanks, "drain,leak,pull").refusal


def test_a_recording_with_nothing_to_fit_is_an_error(tanks):
    signals = record(tanks)
    with pytest.raises(InputError, match=r"x\[0\] never changes"):
        fit(replace(signals, x=signals.x * [0, 1]), tanks)
    with pytest.raises(InputError, match="too short"):
        fit(replace(signals, time=signals.time / 100), tanks)


@pytest.mark.slow
def test_the_command_writes_the_fit_and_keeps_the_users_tuning(tanks, mpr, tmp_path):
    signals, log, output = record(tanks), tmp_path / "log.csv", tmp_path / "fit.yaml"
    rows = np.column_stack([signals.time, signals.x, signals.u, signals.w])
    np.savetxt(log, rows, delimiter=",", header="time,upper,lower,pump,c,s", comments="")
    command = ["identify", log, "--scenario", tanks.path, "-o", output, "--state", "upper,lower"]
    command += ["--command", "pump", "--exosignal", "c,s"]
    assert "give --fit some of its arguments: drain, leak" in mpr(*command)[2]
    assert "'drain'" in mpr(*command, "--fit", "drian")[2]
    status, printed, errors = mpr(*command, "--fit", "drain,leak", "--json")
    assert status == 0, errors
    summary, scenario = json.loads(printed), load_scenario(output)
    assert summary["values"] == pytest.approx(TRUTH, rel=0.01) and summary["held_out"] < 0.2
    assert scenario["model_parameters.leak"] == pytest.approx(0.17, rel=0.01)
    assert scenario["weights.input"] == [0.001] and output.with_suffix(".png").exists()
    load_design(scenario)


@pytest.mark.slow
def test_a_joints_column_is_read_in_the_rigs_own_terms(mpr, tmp_path):
    rig, log = Rig(dry=0.0), tmp_path / "log.csv"
    rows = counted(rig.record(seconds=8.0)) * [1, -1, -0.5] + [0, 1, 0]
    np.savetxt(log, rows, delimiter=",", header="time,position,command", comments="")
    keys = ("joints.sign=-1", "joints.offset=1", "joints.torque_constant=2", "degree=1")
    options = ["--fit", "inertia,gravity_torque,friction", *(f"--set={key}" for key in keys)]
    status, printed, errors = mpr("identify", log, *options, "-o", tmp_path / "fit.yaml", "--json")
    assert status == 0, errors
    summary = json.loads(printed)
    for name, value in summary["values"].items():
        assert abs(value - rig.truth[name]) < 3 * summary["errors"][name] < 0.3 * value
