import math
import re
from dataclasses import replace

import numpy as np
import pytest

from support.recordings import (
    FLAWS,
    Rig,
    analyse,
    as_recording,
    counted,
    disturbed_case,
    fit_or_none,
    fit_pendulum,
    random_case,
    wander,
)

RIG = Rig()
ROWS = counted(RIG.record())


def fitted(rows, rig=RIG, within=0.03, **options):
    fit = fit_pendulum(as_recording(rows), **options)
    assert fit.inertia == pytest.approx(rig.truth["inertia"], rel=within)
    assert fit.gravity_torque == pytest.approx(rig.truth["gravity_torque"], abs=within * rig.torque)
    return fit


def holding(start=0.0, end=math.inf):
    path = wander(0.5, 0.35)
    return lambda t, q, v: (30 * (path(t) - q) - 3 * v) * (start <= t < end)


def test_a_clean_recording_gives_every_value_and_no_warning():
    fit = fitted(ROWS + np.array([0, 2.0, 0]), within=0.01)
    assert [fit.friction, fit.coulomb_friction, fit.delay] == pytest.approx(
        list(RIG.truth.values())[2:], rel=0.1
    )
    assert fit.offset == pytest.approx(2.0, abs=1e-3)
    assert (fit.encoder_step, fit.sample_rate) == pytest.approx((math.tau / 4096, 100))
    assert fit.angle_range == pytest.approx((ROWS[:, 1].min(), ROWS[:, 1].max()), abs=0.01)
    assert fit.largest_torque == np.abs(ROWS[:, 2]).max()
    assert fit.left_out == () and analyse(as_recording(ROWS)).warnings == []


@pytest.mark.parametrize("flaws", [*([name] for name in FLAWS), list(FLAWS)], ids=" ".join)
@pytest.mark.parametrize("every", [1, 2], ids=["100 Hz", "50 Hz"])
@pytest.mark.slow
def test_ordinary_flaws_give_the_same_fit(flaws, every):
    rows, random = ROWS[::every], np.random.default_rng(1)
    for name in flaws:
        rows = FLAWS[name](rows, random)
    fit = fitted(rows, within=0.1 if len(flaws) > 1 else 0.05)
    assert fit.left_out == ()
    if flaws == ["noise"]:
        assert (fit.position_noise, fit.encoder_step) == pytest.approx((0.003, 0), rel=0.15)


@pytest.mark.parametrize(
    ("torque", "hertz", "rate"), [(0.002, 5.0, 3000), (0.02, 5.0, 50), (500, 0.2, 50)]
)
@pytest.mark.parametrize("law", ["sines", "servo"])
@pytest.mark.slow
def test_the_size_and_pace_of_the_rig_do_not_matter(torque, hertz, rate, law):
    rig = Rig(torque, hertz, delay=0.002)
    ratios = (0.15, 0.41, 1.3)
    # At 50 Hz the fast rig's servo has to be run faster than it is logged.
    every = 4 if rate < 20 * hertz else 1
    rows = rig.record(getattr(rig, law)(0.6, ratios), max(10 / hertz, 4), rate * every)
    fitted(counted(rows)[::every], rig, within=0.05)


@pytest.mark.parametrize("gravity", [0.0, 0.1, 1.0])
@pytest.mark.slow
def test_a_geared_joint_that_sticks_is_fitted_with_or_without_gravity(gravity):
    rig = Rig(80, gravity=gravity, damping=0.5, dry=0.5, breakaway=1.5)
    rows = counted(rig.record(rig.sines(1.6)))
    assert np.mean(np.diff(rows[:, 1]) == 0) > 0.4
    fit = fitted(rows, rig)
    assert fit.coulomb_friction == pytest.approx(40, rel=0.05)
    assert (fit.gravity_torque == 0) == (gravity == 0)


@pytest.mark.parametrize("wraps", [False, True])
def test_a_geared_encoder_wraps_at_its_own_turns(wraps):
    rows = RIG.record() * [1, 20, 1] + [0, 1 if wraps else 30, 0]
    rows[:, 1] %= math.tau if wraps else math.inf
    rows = FLAWS["gaps"](counted(rows, 256), np.random.default_rng(0))
    fit = fitted(rows * [1, 1, 1 / 20], torque_constant=20, gear_ratio=20)
    assert fit.offset == pytest.approx(1 if wraps else 30, abs=0.02)
    assert fit.encoder_step == pytest.approx(math.tau / 256 / 20, rel=0.01)


@pytest.mark.slow
def test_knocks_and_a_hand_are_found_and_left_out():
    knock, hold = RIG.knocks(3.0, 17.0), holding(8, 13)
    fit = fitted(counted(RIG.record(hand=lambda *state: knock(*state) + hold(*state))))
    assert np.array(fit.left_out) == pytest.approx(
        np.array([[3, 3.2], [8, 13], [17, 17.2]]), abs=0.4
    )


@pytest.mark.slow
def test_a_pause_far_longer_than_the_motion_is_only_a_gap():
    fit = fitted(np.vstack([ROWS, ROWS + np.array([1000, 0, 0])]))
    assert fit.sample_rate == pytest.approx(100)


@pytest.mark.slow
def test_one_absurd_torque_is_not_the_largest():
    rows = ROWS.copy()
    rows[700, 2] = 100
    assert fitted(rows).largest_torque == np.abs(ROWS[:, 2]).max()


@pytest.mark.slow
def test_a_brief_saturation_and_a_dead_band_are_allowed_for():
    fit = fitted(counted(replace(RIG, limit=0.3).record()))
    assert fit.largest_torque == pytest.approx(0.3 * RIG.torque, rel=0.05)
    law = RIG.sines()
    rows = counted(RIG.record(hand=lambda *state: -np.clip(law(*state), -0.1, 0.1)))
    fitted(rows)
    band = re.search(
        r"ignore a command below (\S+) N m", " ".join(analyse(as_recording(rows)).warnings)
    )
    # The levels that are tried lie 4% apart, and the warning has two digits.
    assert float(band[1]) == pytest.approx(0.1, rel=0.05)


REFUSED = {
    "by hand, motor off": (lambda: RIG.record(lambda *_: 0.0, hand=holding()), "by hand"),
    "by hand, motor on": (lambda: RIG.record(hand=holding()), "by hand"),
    "by hand, against a servo": (
        lambda: RIG.record(lambda t, q, v: -3 * q - 0.3 * v, hand=wander(1, 0.2)),
        "by hand",
    ),
    "by hand, weight borne": (
        lambda: RIG.record(lambda t, q, v: RIG.torque * math.sin(q), hand=holding()),
        "by hand",
    ),
    "stuck": (lambda: replace(RIG, dry=2).record(), "never moved"),
    "stuck, noisy": (
        lambda: FLAWS["noise"](ROWS * [1, 0, 1], np.random.default_rng(0)),
        "never moved",
    ),
    "reversed": (lambda: ROWS * [1, 1, -1], "joints.torque_constant=-1"),
    "saturated": (lambda: replace(RIG, limit=0.1).record(), "saturated at about 0.18"),
    "degrees": (lambda: ROWS * [1, 180 / math.pi, 1], "degrees"),
    "turns": (lambda: counted(RIG.record(RIG.sines(1.5))) / [1, math.tau, 1], "in turns"),
    "geared": (lambda: RIG.record(RIG.sines(1.0)) * [1, 6, 1], "gear_ratio"),
    "slow log": (lambda: ROWS[::25], "4 Hz"),
    "two rows": (lambda: ROWS[500:502], "too little motion"),
}


@pytest.mark.parametrize("case", REFUSED)
@pytest.mark.slow
def test_a_refusal_names_the_cause(case):
    make, words = REFUSED[case]
    analysis = analyse(as_recording(counted(make(), 2**16)))
    assert not analysis.fits and words in analysis.refusal


@pytest.mark.long
def test_the_errors_cover_the_truth_on_rigs_of_any_size_with_any_flaws():
    """benchmarks/identification.py runs many more seeds, of this and of the next."""
    scores, mistaken = [], 0
    for seed in range(10):
        rig, rows, flaws = random_case(seed)
        fit = fitted(rows, rig, within=0.1)
        scores.append([abs(getattr(fit, k) - v) / fit.errors[k] for k, v in rig.truth.items()])
        mistaken += bool(fit.left_out) != ("knocks" in flaws)
    assert mistaken <= 1
    assert (np.mean(np.array(scores) < 2, axis=0) >= 0.9).all() and np.max(scores) < 4
    assert (np.median(scores, axis=0) > 0.05).all()


@pytest.mark.long
def test_a_short_disturbed_recording_is_refused_or_within_what_the_controller_bears():
    accepted = 0
    for seed in range(10):
        if fit := fit_or_none(as_recording(disturbed_case(seed))):
            truth = list(RIG.truth.values())[:2]
            assert [fit.inertia, fit.gravity_torque] == pytest.approx(truth, rel=0.3), seed
            accepted += 1
    assert 2 <= accepted <= 8


@pytest.mark.parametrize(("unit", "scale"), [("turns", 1), ("degrees", 360), ("counts", 4096)])
def test_positions_without_a_unit_are_known_by_their_step(unit, scale):
    rows = counted(RIG.record(RIG.sines(0.1))) * [1, scale / math.tau, 1]
    assert f"as an encoder's do in {unit}" in analyse(as_recording(rows)).refusal


@pytest.mark.slow
def test_stated_radians_may_have_any_step():
    rows = counted(RIG.record(), 1024 * math.tau)
    fit = fit_pendulum(replace(as_recording(rows), in_radians=True))
    assert fit.inertia == pytest.approx(RIG.truth["inertia"], rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("lag", "words"), [(0.6, "0.61 s behind"), (-0.3, "0.29 s ahead of")])
def test_commands_on_another_clock_are_named(lag, words):
    recording = replace(as_recording(ROWS), command_times=ROWS[:, 0] - lag)
    assert words in analyse(recording).refusal


@pytest.mark.slow
def test_a_swing_of_a_few_counts_is_fitted_if_it_can_be():
    rig = Rig(dry=0.0)
    rows = counted(rig.record(rig.sines(0.1, (0.41, 0.8, 1.3))), 256)
    assert np.ptp(rows[:, 1]) < 20 * math.tau / 256
    fitted(rows, rig, within=0.1)


@pytest.mark.slow
def test_a_delay_that_sparse_samples_leave_uncertain_is_said_to_be():
    rows = counted(RIG.record(rate=20.0))
    analysis = analyse(replace(as_recording(rows), command_times=rows[:, 0] - 0.05))
    (fit,) = analysis.fits
    assert fit.delay == pytest.approx(RIG.truth["delay"] + 0.05, abs=fit.errors["delay"])
    assert any("delay is poorly known" in warning for warning in analysis.warnings)


@pytest.mark.slow
def test_a_dead_band_that_acts_like_dry_friction_is_fed_forward():
    rig = replace(RIG, gravity=0.0, damping=0.5, dry=0.05)
    law = rig.sines(ratios=(0.15, 0.23, 0.41, 1.1))
    rows = counted(rig.record(law, hand=lambda *state: -np.clip(law(*state), -0.1, 0.1)))
    analysis = analyse(as_recording(rows))
    assert "ignore a command below" in " ".join(analysis.warnings)
    # The two are hard to tell apart here, but their sum is not.
    both = rig.truth["coulomb_friction"] + 0.1
    assert analysis.identified({}).dry_friction[0] == pytest.approx(both, rel=0.15)
