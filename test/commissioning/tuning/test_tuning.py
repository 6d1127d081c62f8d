"""From a fit to a tuned scenario."""

import json
import math

import numpy as np
import pytest

from mpr_ros import InputError, load_scenario
from mpr_ros.commissioning.identified import Identified
from mpr_ros.commissioning.tuning.tune import tune
from mpr_ros.commissioning.tuning.validation import Validation
from mpr_ros.scenario.build import build_law
from mpr_ros.scenario.scenario import config_folder
from mpr_ros.scenario.schema import SCHEMA

COUNT = math.tau / 4096


def pendulum(k=1.0, gravity_torque=0.2, largest=0.25):
    """Return a small pendulum, with its torques multiplied by `k`."""
    model = {"inertia": 0.0045, "gravity_torque": gravity_torque, "friction": 1e-3}
    return Identified(
        joints=("joint",),
        model={f"model_parameters.{name}": k * value for name, value in model.items()},
        dry_friction=np.array([k * 4e-3]),
        offset=np.zeros(1),
        delay=0.01,
        delay_error=5e-4,
        relative_error=0.011,
        unexplained=0.05,
        encoder_step=np.array([COUNT]),
        position_noise=np.array([COUNT / math.sqrt(12)]),
        largest_effort=np.array([k * largest]),
        sample_rate=100.0,
    )


SMALL = pendulum()


@pytest.fixture
def tuned_for(tmp_path, brief_validation):
    def run(fit=SMALL, base="rig", **overrides):
        # A hanging rig needs no swing-up, and the search's own solver is slow to build.
        scenario = load_scenario(base, {"solver.global_search": False, **overrides})
        return tune(scenario, fit, tmp_path / "tuned.yaml")

    return run


@pytest.fixture
def choose(tuned_for, monkeypatch):
    """`tune` without the design and the validation, which take most of its time."""
    passed = Validation(*np.zeros((4, 1)), np.array([0.8, 4.0]), "")
    monkeypatch.setattr("mpr_ros.commissioning.tuning.tune.make_design", lambda scenario: None)
    monkeypatch.setattr("mpr_ros.commissioning.tuning.tune.validate", lambda *_: passed)
    return tuned_for


@pytest.mark.parametrize("k", [1e-3, 1e4])
@pytest.mark.slow
def test_the_tuning_scales_with_the_torques(choose, k):
    first, second = choose().chosen, choose(pendulum(k)).chosen
    powers = dict.fromkeys(("u_min", "u_max", "u_ceiling", "friction_feedforward"), 1)
    powers |= {f"estimator.{name}": 1 for name in ("input_noise", "drift", "limit")}
    powers |= {"excitation.amplitude": 1, "weights.input": -2}
    for key, value in first.items():
        assert second[key] == pytest.approx(np.multiply(value, k ** powers.get(key, 0)), rel=0.02)


@pytest.mark.slow
def test_bounds_come_from_the_recording_from_each_other_or_from_the_ceiling(choose):
    def bounds(tuned):
        return [tuned.scenario[key][0] for key in ("u_min", "u_max", "u_ceiling")]

    tuned = choose()
    assert bounds(tuned) == [-0.25, 0.25, 0.25] and "largest torque" in tuned.notes[0]
    assert bounds(choose(u_max=0.3)) == [-0.3, 0.3, 0.3]
    assert bounds(choose(u_min=-0.4, u_max=2.0, u_ceiling=3.0)) == [-0.4, 2.0, 3.0]
    unbounded = choose(u_max=math.inf)
    assert bounds(unbounded) == [-math.inf, math.inf, math.inf]
    json.dumps(unbounded.summary(), allow_nan=False)


@pytest.mark.slow
def test_a_copy_of_the_shipped_file_keeps_only_its_edits(choose, tmp_path):
    text = (config_folder() / "rig.yaml").read_text()
    (tmp_path / "copy.yaml").write_text(text.replace("horizon: 20", "horizon: 33"))
    tuned = choose(base=tmp_path / "copy.yaml")
    assert tuned.kept == {"horizon": 33} and tuned.scenario["u_max"] == [0.25]


@pytest.mark.slow
def test_no_choice_widens_a_limit_that_a_file_states(choose, tmp_path):
    path = tmp_path / "copy.yaml"
    path.write_text((config_folder() / "rig.yaml").read_text())
    heavy = pendulum(10, largest=0.447)
    assert choose(heavy).scenario["u_max"] == [4.47]
    for _ in range(2):
        scenario = choose(heavy, path).scenario
        assert [scenario[key] for key in ("u_min", "u_max", "u_ceiling")] == [[-2], [2], [2]]
        assert (np.abs(scenario.envelope) <= [2.0, 15.0]).all()
        scenario.save(path, "")
    assert choose(heavy, path, u_max=3.0).scenario["u_min"] == [-2.0]


@pytest.mark.slow
def test_the_defaults_in_a_dump_of_every_parameter_are_not_the_users(choose, tmp_path):
    shipped = load_scenario("rig")
    shipped.changed({key: shipped[key] for key in SCHEMA}).save(tmp_path / "dump.yaml", "")
    assert choose(base=tmp_path / "dump.yaml").kept == {}


@pytest.mark.slow
def test_a_file_of_the_users_own_keeps_even_a_shipped_number(choose, tmp_path):
    (tmp_path / "own.yaml").write_text("model: rig\njoints.names: [j]\nu_min: -2\nu_max: 2\n")
    scenario = choose(base=tmp_path / "own.yaml").scenario
    assert scenario["u_max"] == [2.0] and scenario["estimator.enabled"]


@pytest.mark.slow
def test_identifying_again_chooses_again_all_but_what_was_set_or_edited(choose, tmp_path):
    path = tmp_path / "first.yaml"
    choose(**{"estimator.harmonics": [1, 3]}).scenario.save(path, "")
    path.write_text(path.read_text().replace("horizon: 20", "horizon: 33"))
    again = choose(pendulum(10), path)
    assert again.kept == {"horizon": 33, "estimator.harmonics": [1, 3]}
    assert again.chosen["u_max"] == [2.5] and again.scenario["delay"] == 0.01


def test_an_override_outranks_the_fit_and_the_choice(choose):
    tuned = choose(delay=0.02, **{"weights.input": 1234.5, "estimator.drift": 0.0})
    values = [tuned.scenario[key] for key in ("delay", "weights.input", "estimator.drift")]
    assert values == [0.02, [1234.5], [0.0]]
    assert not any("margin" in note for note in tuned.notes)


def test_a_signal_that_is_not_the_users_is_shrunk_into_their_envelope(choose):
    tuned = choose(**{"envelope.max": [0.5, 20.0]})
    assert 0.4 < tuned.scenario["initial_exosignal"][0] <= 0.45 and "shrunk" in tuned.notes[1]


def test_bounds_below_the_dry_friction_are_refused(choose):
    with pytest.raises(InputError, match="too tight to track any signal"):
        choose(u_max=0.004)


@pytest.mark.parametrize("gravity_torque", [0.0, 0.002, 0.2, 5.0])
@pytest.mark.slow
def test_the_chosen_excitation_swings_the_rig_within_the_bounds(choose, gravity_torque):
    fit = pendulum(gravity_torque=gravity_torque)
    scenario = choose(fit, u_max=max(gravity_torque, 0.1)).scenario.changed({"law": "excitation"})
    excitation, angle, speed, angles = build_law(scenario, None), 0.0, 0.0, []
    for time in np.arange(0.0, 15.0, 0.004):
        torque = excitation(time)[0] - gravity_torque * math.sin(angle) - 1e-3 * speed
        speed += 0.004 * (torque - 4e-3 * np.sign(speed)) / 0.0045
        angle += 0.004 * speed
        angles.append(angle)
    assert 0.3 < np.ptp(angles) < 3.0


@pytest.mark.slow
def test_a_signal_beyond_the_bounds_is_shrunk_until_it_tracks(tuned_for):
    tuned = tuned_for(u_max=0.06)
    assert 0.25 < tuned.scenario["initial_exosignal"][0] < 0.4 and "shrunk" in tuned.notes[0]
    assert not tuned.problem and tuned.validation.worst_error < COUNT


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"u_max": 0.06, "initial_exosignal": [0.9, 0.0]}, "missed the signal"),
        ({"envelope.max": [0.5, 20.0], "initial_exosignal": [0.8, 0.0]}, "outside its envelope"),
    ],
)
def test_a_validation_that_fails_is_a_problem_and_promises_nothing(tuned_for, settings, cause):
    tuned = tuned_for(**settings)
    assert "validation in simulation failed" in tuned.problem and cause in tuned.problem
    assert not any("Expect" in line for line in tuned.report())


@pytest.mark.slow
def test_a_scenario_that_follows_references_is_validated_on_a_sine(tuned_for):
    tuned = tuned_for(**{"reference.enabled": True})
    assert not tuned.problem and tuned.scenario["estimator.harmonics"] == []
    assert not tuned.scenario["reference.file"]
    assert f"Expect an error of {tuned.validation.error[0] * 1e3:.2g} mrad" in tuned.report()[-1]
