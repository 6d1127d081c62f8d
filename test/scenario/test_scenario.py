import math
import re

import pytest
import yaml

from mpr_ros import FileError, load_scenario
from mpr_ros.files import write_atomically
from mpr_ros.scenario.reference_page import render
from mpr_ros.scenario.scenario import config_folder, parse_overrides, shipped_scenarios
from support import ROOT

CLEAN = """\
/**:
  ros__parameters:
    format_version: 1
    model: pendulum
    initial_state: [1.5, 0.0]
    horizon: 6
    weights.input: 0.001
    u_min: -2.0
    u_max: 2.0
"""
BODY = "".join(line[4:] for line in CLEAN.splitlines(True)[2:])

SAME = {
    "integers for floats": CLEAN.replace("2.0", "2").replace("0.0]", "0]").encode(),
    "a float for an integer": CLEAN.replace(": 6", ": 6.0").encode(),
    "exponent": CLEAN.replace("0.001", "1e-3").encode(),
    "quoted number": CLEAN.replace("0.001", "'0.001'").encode(),
    "empty list": (CLEAN + "    x_max: []\n    estimator.harmonics: []\n").encode(),
    "infinity": (CLEAN + "    x_max: [.inf, inf]\n    x_min: -.Inf\n").encode(),
    "nested keys": CLEAN.replace("weights.input:", "weights:\n      input:").encode(),
    "empty group": (CLEAN + "    solver:\n      # name: ipopt\n").encode(),
    "block list": CLEAN.replace(" [1.5, 0.0]", "\n    - 1.5\n    - 0").encode(),
    "node name": CLEAN.replace("/**", "mpr_controller").encode(),
    "no node at all": BODY.encode(),
    "BOM": CLEAN.encode("utf-8-sig"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Latin-1 comment": ("# réglé à 20°\n" + CLEAN).encode("latin-1"),
}

WRONG = {
    "horizn": (CLEAN.replace("horizon", "horizn"), "'horizn'. Did you mean 'horizon'"),
    "ungrouped": (CLEAN + "    harmonics: [1]\n", "Did you mean 'estimator.harmonics'"),
    "argument": (CLEAN + "    model_parameters.dampng: 1\n", "dampng.*Did you mean 'damping'"),
    "group": (CLEAN + "    model_params.damping: 1\n", "Did you mean 'model_parameters.damping'"),
    "plant": (CLEAN.replace("pendulum", "pendulm"), "Did you mean 'pendulum'"),
    "no plant": (CLEAN.replace("model: pendulum", ""), "model is missing"),
    "duplicate": (CLEAN + "    horizon: 7\n", "line 10: horizon appears twice"),
    "nested duplicate": (CLEAN + "    weights: {input: 1}\n", "weights.input appears twice"),
    "length": (CLEAN.replace("[1.5, 0.0]", "[1.5]"), "initial_state must have length 2"),
    "NaN": (CLEAN.replace("u_max: 2.0", "u_max: .nan"), "u_max must be a number"),
    "period": (CLEAN + "    period: -0.1\n", "period must be at least 0"),
    "loss": (CLEAN + "    simulator.message_loss: 1.5\n", "message_loss must be at most 1,"),
    "ramp": (CLEAN + "    live.ramp: 0\n", "live.ramp must be above 0,"),
    "no joints": (CLEAN + "    simulator.encoder_counts: 9\n", "counts needs joints.names"),
    "reversed": (CLEAN.replace("-2.0", "3.0"), "u_min.*u_max.*reversed"),
    "newer": (CLEAN.replace("version: 1", "version: 2\n    new: 1"), "format_version is 2, newer"),
    "comma": (CLEAN.replace("0.001", "0,001"), "weights.input.*decimal point"),
    "no value": (CLEAN.replace(": 6", ":"), "horizon has no value"),
    "fraction": (CLEAN.replace(": 6", ": 6.5"), "horizon must be a whole number"),
    "too long": (CLEAN.replace(": 6", ": 1e9"), "horizon.*1 to 5000"),
    "cut short": (CLEAN[: CLEAN.index("0.0]")], "cut short.*initial_state"),
    "tab": (CLEAN.replace("    horizon", "\thorizon"), "Indent with spaces"),
    "not a mapping": ("- 1\n- 2\n", "not a parameter file"),
    "deep": ("a: " + "[" * 500, "flat list"),
    "huge": (CLEAN + "#" * 300_000, "limit of 256 KiB"),
}


def meaning(scenario):
    arrays = [scenario.initial_state, *scenario.input_bounds, *scenario.state_bounds]
    return [repr(scenario.model), scenario.weights, scenario["horizon"], *map(list, arrays)]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    path = tmp_path_factory.mktemp("clean") / "clean.yaml"
    write_atomically(path, CLEAN)
    return meaning(load_scenario(path))


@pytest.mark.parametrize("variant", SAME)
def test_a_file_as_people_write_it_means_what_the_clean_one_does(tmp_path, clean, variant):
    other = tmp_path / "my rig" / "other.yaml"
    write_atomically(other, SAME[variant])
    assert meaning(load_scenario(other)) == clean


@pytest.mark.parametrize("fault", WRONG)
def test_an_error_names_the_file_and_the_key(tmp_path, fault):
    text, words = WRONG[fault]
    (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(FileError, match=rf"bad\.yaml: .*{words}"):
        load_scenario(tmp_path / "bad.yaml")


def test_overrides_are_read_like_the_file():
    typed = ["horizon=6", "initial_state:=[1.5, 0]", "u_max=.inf", "joints.names=a b"]
    scenario = load_scenario("pendulum", parse_overrides(typed))
    assert [scenario[key] for key in ("horizon", "initial_state", "u_max", "joints.names")] == [
        6,
        [1.5, 0.0],
        [math.inf],
        ["a b"],
    ]


def test_a_saved_scenario_reads_back_whole_and_its_text_stays_text(tmp_path):
    scenario = load_scenario(
        "rig", {"joints.names": 'a: "b" #\n', "delay": 1e-5, "x_max": math.inf}
    )
    scenario.save(tmp_path / "saved.yaml", "from\nmodel: evil.py")
    assert load_scenario(tmp_path / "saved.yaml").given == scenario.given


@pytest.mark.parametrize(
    ("key", "number"), [("constraints.margin", 0.05), ("terminal.tolerance", 1e-3)]
)
def test_not_set_differs_from_every_number_and_survives_saving(tmp_path, key, number):
    given = load_scenario("linear", {key: number})
    cases = [(load_scenario("linear"), None), (given, number), (given.changed({key: 0}), 0.0)]
    # `ros2 param dump` writes null, and a node hands on an override without a value as [].
    cases += [(given.changed({key: nothing}), None) for nothing in (None, [])]
    for scenario, expected in cases:
        scenario.save(tmp_path / "saved.yaml", "")
        assert scenario[key] == load_scenario(tmp_path / "saved.yaml")[key] == expected
        assert (key in (tmp_path / "saved.yaml").read_text()) == (expected is not None)


@pytest.mark.parametrize("name", shipped_scenarios())
def test_a_shipped_scenario_has_a_version_and_a_comment_on_each_parameter(name):
    text = (config_folder() / f"{name}.yaml").read_text(encoding="utf-8")
    values = yaml.safe_load(text)["/**"]["ros__parameters"]
    assert values["format_version"] == 1
    for key in values:
        assert re.search(rf"^ +#.+\n +{re.escape(key)}:", text, re.MULTILINE), key


def test_the_parameter_reference_is_what_the_schema_gives():
    page = ROOT / "docs" / "parameters.md"
    assert page.read_text(encoding="utf-8") == render(), "run `make docs`"


def test_a_failed_write_leaves_the_old_file_and_no_scrap(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "kept", "old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(FileError, match=r"kept.*No space"):
        write_atomically(tmp_path / "kept", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_limits_and_defaults_in_seconds_stretch_with_a_slow_plant():
    def with_period(period, **more):
        return load_scenario("linear", {"period": period, **more})

    slow = with_period(3.0, delay=45.0, state_timeout=900.0, **{"live.ramp": 900.0})
    assert slow["delay"] == 45 and slow["reference.blend"] == pytest.approx(15)
    assert max(slow["excitation.frequencies"]) * 3.0 < 0.5
    assert with_period(1e-4, delay=10.0)["live.ramp"] == 2
    for period, delay in ((3.0, 3003.0), (1e-3, 11.0)):
        with pytest.raises(FileError, match=r"delay must be at most.*1000 periods"):
            with_period(period, delay=delay)
