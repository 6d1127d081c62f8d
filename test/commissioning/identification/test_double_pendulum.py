"""A real double pendulum, from a URDF whose inertias are poor."""

import pytest

from support import real_recordings as real
from support.recordings import fitted_mechanism

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not real.find("double_pendulum/wide"), reason="MPR_RECORDINGS has no double_pendulum"
    ),
]


@pytest.fixture(scope="module")
def analyses():
    return {name: real.analyse_double(name) for name in ("wide", "spinning")}


@pytest.mark.parametrize(("name", "other"), [("wide", "spinning"), ("spinning", "wide")])
def test_a_wide_motion_gives_the_labs_values_and_predicts_the_other(analyses, name, other):
    assert real.as_the_lab(fitted_mechanism(analyses[name])) == pytest.approx(real.LAB, rel=0.15)
    assert real.torque_error(analyses[name], analyses[other]) < 0.25
    assert not any("Record" in text or "better if" in text for text in analyses[name].warnings)


def test_a_small_motion_at_one_frequency_is_warned_of_with_what_to_record():
    warnings = " ".join(real.analyse_double("small").warnings)
    assert "inertia is known only to" in warnings and "Record several sines" in warnings
