"""θ and α that follow estimated parameters and disturbances."""

import numpy as np
import pytest

from mpr_ros import design_terminal
from mpr_ros.design.scheduled import schedule
from support.unmeasured import TANKS, scenario_of
from support.unmeasured_plants import tanks


def test_they_are_those_of_a_design_for_the_estimates_and_say_when_they_are_not():
    scenario = scenario_of(TANKS | {"estimator.parameters": ["omega"]})
    unknowns, w = scenario.unknowns, np.array([0.12, -0.16])
    nominal = design_terminal(scenario.model, signal=w)
    following = schedule(nominal, unknowns.model, unknowns.sizes)
    assert following.alpha([*w, 0.5, 0]) == pytest.approx(nominal.alpha(w), abs=1e-12)

    true, estimates = design_terminal(tanks(omega=0.6, leak=0.1), signal=w), [*w, 0.6, -0.1]
    assert np.abs(nominal.theta(w) - true.theta(w)).max() > 0.2
    assert following.theta(estimates) == pytest.approx(true.theta(w), abs=1e-5)
    assert following.alpha(estimates) == pytest.approx(true.alpha(w), abs=1e-5)
    assert not following.caution(np.array(estimates))
    assert "too far" in following.caution(np.array([*w, 0.6, 2.0]))
