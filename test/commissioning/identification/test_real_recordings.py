from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from support import real_recordings as real
from support.recordings import FLAWS, analyse, as_recording, fit_pendulum

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not all(map(real.find, real.REFERENCE)), reason=real.MISSING),
]


@pytest.fixture(scope="module")
def fits():
    return {name: fit_pendulum(real.read(name)) for name in real.REFERENCE}


@pytest.mark.parametrize("name", real.REFERENCE)
def test_the_fit_is_within_ten_percent_of_the_reference(fits, name):
    for key, value in real.REFERENCE[name].items():
        assert getattr(fits[name], key) == pytest.approx(value, rel=0.1)
    assert fits[name].encoder_step == pytest.approx(0.002914, rel=0.001)


def test_the_three_knocks_are_left_out(fits):
    assert fits["swing_up"].left_out == ()
    for (start, end), knock in zip(fits["pushed"].left_out, (7.3, 11.8, 16.2), strict=True):
        assert knock - 1 < start < knock < end < knock + 1


@pytest.mark.parametrize(("name", "other"), [("swing_up", "pushed"), ("pushed", "swing_up")])
def test_each_fit_predicts_the_other_recording(fits, name, other):
    target, fit = (real.read(other), fits[other].left_out), fits[name]
    error, distance = real.prediction_error(fit, *target)
    assert error < 0.04 * distance
    assert real.prediction_error(replace(fit, inertia=1.1 * fit.inertia), *target)[0] > 1.5 * error


@pytest.mark.parametrize("name", real.REFERENCE)
@pytest.mark.parametrize("flaw", [*FLAWS, "50 Hz"])
def test_a_further_flaw_changes_the_fit_by_under_ten_percent(fits, name, flaw):
    rows = np.loadtxt(real.find(name), delimiter=",", skiprows=1)[:, [0, 1, 3]]
    every = round(0.02 / rows[1, 0])
    rows = FLAWS[flaw](rows, np.random.default_rng(0)) if flaw in FLAWS else rows[::every]
    fit = fit_pendulum(as_recording(rows))
    assert fit.inertia == pytest.approx(fits[name].inertia, rel=0.1)
    assert fit.gravity_torque == pytest.approx(fits[name].gravity_torque, rel=0.1)


@pytest.mark.parametrize("first", [4, 9])
def test_thinning_aliases_the_torques_noise_and_the_fit_says_so(fits, first):
    """These are the worst of the ten ways to keep every tenth sample."""
    rows = np.loadtxt(real.find("swing_up"), delimiter=",", skiprows=1)[:, [0, 1, 3]]
    analysis, inertia = analyse(as_recording(rows[first::10])), fits["swing_up"].inertia
    (thinned,) = analysis.fits
    assert abs(thinned.inertia - inertia) < 2 * thinned.errors["inertia"]
    assert any("inertia is known only" in warning for warning in analysis.warnings)
    rows[:, 2] = uniform_filter1d(rows[:, 2], 10)
    assert fit_pendulum(as_recording(rows[first::10])).inertia == pytest.approx(inertia, rel=0.02)
