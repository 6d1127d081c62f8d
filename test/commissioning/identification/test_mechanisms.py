"""Mechanisms in MuJoCo, fitted from URDFs that are wrong."""

import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest

from mpr_ros import load_scenario
from mpr_ros.commissioning.identification.identify import Analysis
from mpr_ros.commissioning.identification.parameters import Unknowns
from mpr_ros.model.mechanism.urdf import read_urdf
from mpr_ros.scenario.designs import load_design
from support.mechanisms import CASES, with_wrong_masses
from support.recordings import (
    efforts,
    fitted_mechanism,
    inertias,
    misses,
    random_mechanism,
    record_mechanism,
)
from support.trees import joint, link, random_tree, robot

CART = CASES["cartpole"].urdf
ARM = robot(
    joint("shoulder", "base", "upper", "revolute", span=3, effort=50, damping=0.1, friction=0.1),
    link("upper", 2.0, moments=(0.04, 0.04, 0.002)),
    joint("elbow", "upper", "lower", "revolute", (0, 0, -0.4), span=3, damping=0.05, friction=0.05),
    link("lower", 1.0, moments=(0.02, 0.02, 0.001)),
)


def scenario_of(folder, text, **overrides):
    (folder / "cad.urdf").write_text(text)
    return load_scenario(folder / "cad.urdf", overrides)


def recorded(folder, text, cad, swing, **machine):
    """Return the scenario of the URDF `cad`, recordings of `text`, and the true mechanism."""
    pytest.importorskip("mujoco")
    true, scenario = scenario_of(folder, text).model.mechanism, scenario_of(folder, cad)
    return scenario, record_mechanism(text, scenario, swing, 12.0, **machine), true


@pytest.fixture(scope="module")
def cart(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("cart"), CART, with_wrong_masses(CART), 0.15)


@pytest.fixture(scope="module")
def arm(tmp_path_factory):
    """Its URDF has point masses and no friction, and lacks the elbow's rotor."""
    bare = re.sub(r'(i[xyz]{2}|damping|friction)="[^"]*"', r'\1="0"', ARM)
    return recorded(tmp_path_factory.mktemp("arm"), ARM, bare, 0.6, armature=[0.0, 0.03])


def changed(recordings, j, scale=1.0, shift=0.0, gain=1.0):
    own = recordings[j]
    new = replace(own, position=scale * own.position + shift, command=gain * own.command)
    return [*recordings[:j], replace(new, in_radians=True), *recordings[j + 1 :]]


def save(path, recordings, driven):
    columns = [one.position for one in recordings] + [recordings[j].command for j in driven]
    header = ",".join(["time", *"abcd"[: len(columns)]])
    rows = np.column_stack([recordings[0].position_times, *columns])
    np.savetxt(path, rows, delimiter=",", header=header, comments="")
    return path


@pytest.mark.parametrize("seed", range(5))
def test_any_values_give_possible_bodies_and_zeros_the_urdfs(seed, tmp_path):
    (path := tmp_path / "tree.urdf").write_text(random_tree(seed, 4, 10.0 ** (seed - 2)))
    mechanism = read_urdf(path)
    unknowns = Unknowns(mechanism, np.zeros(len(mechanism.bodies)), 1.0)
    values = 2 * np.random.default_rng(seed).normal(size=len(unknowns.prior.mean))
    for body in unknowns.fitted(values).bodies:
        np.linalg.cholesky(body.inertia)
    for body, own in zip(
        unknowns.fitted(unknowns.prior.mean).bodies, mechanism.bodies, strict=True
    ):
        assert body.inertia == pytest.approx(own.inertia, rel=1e-9, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("offset", [0.0005, 3.0])
def test_a_passive_joint_and_its_offset_are_fitted_and_a_rails_stays(cart, offset):
    scenario, recordings, true = cart
    analysis = Analysis(changed(recordings, 1, shift=offset), scenario)
    assert max(misses(analysis, true, [0.0, offset])) < 0.03
    carriage, pole = analysis.fits
    assert carriage.offset == 0 and pole.offset == pytest.approx(offset, abs=2e-4)
    assert (carriage.friction, carriage.coulomb_friction) == pytest.approx((1.0, 0.4), rel=0.1)
    assert abs(pole.inertia - 0.018) < 3 * pole.errors["inertia"] < 0.1 * 0.018
    assert abs(pole.delay - 0.01) < pole.errors["delay"] < 0.005
    # A cart's mass could be its rotor's, and nothing ever turns it.
    assert carriage.rotor_inertia == 0
    shapes = [m.bodies[0].inertia for m in (fitted_mechanism(analysis), scenario.model.mechanism)]
    assert shapes[0] / shapes[0][3, 3] == pytest.approx(shapes[1] / shapes[1][3, 3], abs=1e-6)
    assert ["Its zero is 3 rad" in text for text in analysis.warnings] == [True] * (offset > 1)


@pytest.mark.slow
def test_a_rotor_that_shows_is_fitted_from_a_urdf_of_point_masses(arm):
    scenario, recordings, true = arm
    analysis = Analysis(recordings, scenario)
    fitted, pose = fitted_mechanism(analysis), [0.3, 0.8]
    expected = inertias(true, pose) + np.diag([0.0, 0.03])
    assert inertias(fitted, pose) == pytest.approx(expected, rel=0.02)
    assert efforts(fitted, pose) == pytest.approx(efforts(true, pose), rel=0.02)
    assert [fit.rotor_inertia for fit in analysis.fits] == pytest.approx([0, 0.03], abs=0.003)
    assert [fit.coulomb_friction for fit in analysis.fits] == pytest.approx([0.1, 0.05], rel=0.1)
    assert [fit.offset for fit in analysis.fits] == [0, 0]
    assert all(fit.unexplained < fit.held_out < 0.03 for fit in analysis.fits)


@pytest.mark.slow
def test_an_inner_links_misplaced_centre_is_not_taken_for_offsets(arm, tmp_path):
    cad = ARM.replace('xyz="0.0 0.0 -0.2"', 'xyz="0.03 0.0 -0.2"', 1)
    analysis = Analysis(arm[1], scenario_of(tmp_path, cad))
    assert cad != ARM and [fit.offset for fit in analysis.fits] == [0, 0]
    assert efforts(fitted_mechanism(analysis), [0, 0]) == pytest.approx([0, 0], abs=0.01)


MISTAKES = {
    "reversed joint": (lambda r: changed(r, 1, scale=-1, gain=-1), "sign of elbow is reversed"),
    "reversed motor": (lambda r: changed(r, 0, gain=-1), "sign of shoulder's command is reversed"),
    "swapped": (lambda r: r[::-1], "columns of shoulder and elbow are swapped"),
    "degrees": (lambda r: changed(r, 1, scale=180 / math.pi), "positions of elbow are in degrees"),
    "still": (lambda r: changed(r, 1, scale=0), "elbow: The joint never moved"),
    "one constant": (lambda r: changed(r, 1, gain=2), r"multiplied by 1, 0\.(49|5)"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", MISTAKES)
def test_a_mistake_in_the_wiring_is_refused_by_name(arm, case):
    (scenario, recordings, _), (make, words) = arm, MISTAKES[case]
    analysis = Analysis(make(recordings), scenario)
    assert not analysis.fits and re.search(words, analysis.refusal), analysis.refusal


@pytest.mark.slow
def test_masses_far_from_the_urdfs_are_warned_of(cart):
    analysis = Analysis(changed(cart[1], 0, gain=10), cart[0])
    assert any(re.search("times the URDF's.*torque_constant", w) for w in analysis.warnings)


@pytest.mark.slow
def test_a_random_tree_of_thirty_metres_is_fitted(tmp_path):
    """benchmarks/identification.py runs many more."""
    pytest.importorskip("mujoco")
    scenario, recordings, true, offset = random_mechanism(0, tmp_path)
    analysis = Analysis(recordings, scenario)
    assert max(misses(analysis, true, offset)) < 0.02
    assert [fit.offset for fit in analysis.fits] == pytest.approx(offset, abs=0.01)


@pytest.mark.long
def test_the_command_writes_the_fitted_urdf_in_the_rigs_own_terms(
    cart, mpr, tmp_path, brief_validation
):
    (tmp_path / "cad.urdf").write_text(with_wrong_masses(CART))
    (base := tmp_path / "cad.yaml").write_text(
        "model: cad.urdf\nlaw: excitation\ndegree: 1\nmodel_parameters.mass_scale: 1.1\n"
        f"model_parameters.pose: [0, {math.pi}]\n"
        "joints.sign: [1, -1]\njoints.gear_ratio: [1, 2]\njoints.torque_constant: 0.5\n"
    )
    rig = changed(changed(cart[1], 0, gain=2), 1, scale=-2, shift=0.2)
    log, output = save(tmp_path / "log.csv", rig, [0]), tmp_path / "out" / "fit.yaml"
    command = ["identify", log, "--scenario", base, "--position", "a,b", "--command", "c"]
    status, printed, errors = mpr(*command, "--output", output, "--json")
    assert status == 0, errors
    summary, scenario = json.loads(printed), load_scenario(output)
    assert summary["unexplained"] < summary["held_out"] < 0.05
    assert summary["joints"]["cart_joint"]["inertia"] == pytest.approx(0.95, rel=0.02)
    assert (scenario["model"], scenario["law"]) == ("fit.urdf", "mpr")
    assert scenario["joints.offset"] == pytest.approx([0, 0.2], abs=5e-4)
    fitted = inertias(scenario.model.mechanism, [0, 0.5])
    assert fitted == pytest.approx(inertias(cart[2], [0, 0.5]), rel=0.03)
    load_design(scenario)
    output.unlink()
    assert "fit.urdf: exists" in mpr(*command, "--output", output)[2]
    assert "must replace neither" in mpr(*command, "--output", base, "--force")[2]


@pytest.mark.slow
def test_a_fit_that_cannot_be_tuned_is_kept(arm, mpr, tmp_path):
    log, output = save(tmp_path / "log.csv", arm[1], [0, 1]), tmp_path / "fit.yaml"
    columns = ["--position", "a,b", "--command", "c,d", "--set", "model_parameters.pose=[3.1, 0]"]
    status, printed, errors = mpr(
        "identify", log, "--scenario", arm[0].path, *columns, "-o", output
    )
    assert status == 1 and "could not be tuned" in errors and "held-out" in printed
    scenario = load_scenario(output)
    assert scenario.model.mechanism.bodies[1].rotor_inertia == pytest.approx(0.03, rel=0.1)
    assert scenario["delay"] == pytest.approx(0.01, abs=0.001)


@pytest.mark.slow
def test_a_joint_whose_friction_hides_its_inertia_leaves_the_others_sure(tmp_path):
    light = {"span": 3, "damping": 0.2, "friction": 0.03}
    text = robot(
        joint("shoulder", "base", "upper", "revolute", span=3, effort=50, damping=1, friction=3.0),
        link("upper", 2.0, moments=(0.04, 0.04, 0.002)),
        joint("elbow", "upper", "lower", "revolute", (0, 0, -0.4), **light),
        link("lower", 0.005, moments=(1e-4, 1e-4, 5e-6)),
    )
    scenario, recordings, _ = recorded(tmp_path, text, text, 0.6, pace=3)
    analysis = Analysis(recordings, scenario)
    assert analysis.refusal.startswith("elbow: The recording has too little motion")
    assert max(analysis.solution.joints[0].relative_errors) < 0.05
