import casadi as ca
import numpy as np
import pytest

from mpr_ros import DesignError, Model


def in_units(rate, output, guess, units, dt):
    """Return the operating point of a plant whose x and u are counted in `units`."""
    unit = ca.DM(units[:-2])
    model = Model.continuous(
        lambda x, u, w: ca.vertcat(*rate(x * unit, u * units[-2])) / unit,
        lambda x, u, w: output(x * unit) / units[-1],
        **{"nx": unit.numel(), "nu": 1, "dt": dt},
        x_eq=np.divide(guess[:-1], units[:-2]),
        u_eq=guess[-1] / units[-2],
    )
    return np.concatenate([model.linear.x, model.linear.u]) * units[:-1]


def reactor(x, u):
    rate = 7.2e10 * ca.exp(-8750 / x[1]) * x[0]
    return [1 - x[0] - rate, 350 - x[1] + 209.2 * rate + 2.092 * (u - x[1])]


def levitation(x, u):
    return [x[1], 9.81 - 1e-3 * (x[2] / x[0]) ** 2, (u - 10 * x[2]) / 0.1]


RATE = 7.2e10 * np.exp(-25)
COOLANT = 350 - 209.2 * RATE / (1 + RATE) / 2.092


@pytest.mark.parametrize(
    ("rate", "output", "guess", "dt", "root"),
    [
        (reactor, lambda x: x[1] - 350, [1, 330, 0], 0.05, [1 / (1 + RATE), 350, COOLANT]),
        (levitation, lambda x: x[0] - 0.01, [0.02, 0, 1, 0], 1e-3, [0.01, 0, 0.99045, 9.9045]),
    ],
)
def test_the_operating_point_is_the_same_in_any_units(rate, output, guess, dt, root):
    for units in 10 ** np.random.default_rng(0).uniform(-9, 9, (6, len(guess) + 1)):
        assert in_units(rate, output, guess, units, dt) == pytest.approx(root, rel=1e-5, abs=1e-9)


def test_a_guess_of_zero_is_left_where_the_plant_has_no_slope_there():
    found = in_units(lambda x, u: [u**2 - x**0.5], lambda x: x - 16, [0, 0], np.ones(3), 0.1)
    assert found == pytest.approx([16, 2])


def test_constants_that_cancel_but_for_rounding_are_at_rest():
    found = in_units(
        lambda x, u: [(u + 0.1) + 0.2 - 0.3 - 1e-17], lambda x: x, [0, 0], np.ones(3), 0.1
    )
    assert found == pytest.approx([0, 0], abs=1e-15)


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
def test_a_near_miss_is_no_operating_point_at_any_scale(size):
    with pytest.raises(DesignError, match="no equilibrium"):
        in_units(lambda x, u: [u - x], lambda x: x**2 + size**2, [size, 0], np.ones(3), 0.1)
