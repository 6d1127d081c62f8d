import math
from functools import partial

import numpy as np
import pytest

from mpr_ros import Model, ModelError
from mpr_ros.model import plants
from mpr_ros.model.functions import jacobians
from support.mechanisms import ARM


@pytest.mark.parametrize(
    ("make", "values"),
    [
        (plants.rig, {"inertia": 0.05, "centre": 0.3, "frequency": 0.4}),
        (plants.arm, {"mass": 0.5, "frequency": 0.4}),
        (partial(Model.from_urdf, ARM, substeps=1), {"mass_scale": 1.2, "gravity": 3.7}),
    ],
)
def test_parameters_are_constants_at_the_end_of_w_that_can_be_differentiated_by(make, values):
    model, plain, p = Model.parametric(make, values), make(**values), list(values.values())
    random = np.random.default_rng(0)
    x, u, w = (random.normal(size=size) for size in (plain.nx, plain.nu, plain.nw))
    assert model.guess[0] == pytest.approx(plain.guess[0])
    assert model.a([*w, *p]).full().ravel() == pytest.approx([*plain.a(w).full().ravel(), *p])
    assert model.h(x, u, [*w, *p]).full() == pytest.approx(plain.h(x, u, w).full())
    name, value = next(iter(values.items()))
    less, more = (make(**{**values, name: value * k}).f(x, u, w).full() for k in (0.999, 1.001))
    slope = jacobians(model.f, x, u, np.append(w, p))[2][:, plain.nw]
    assert slope == pytest.approx((more - less).ravel() / (0.002 * value), rel=1e-3)


def test_a_function_that_needs_a_number_says_so_and_leaves_no_symbol_behind():
    def make(k=1.0):
        return Model.continuous(
            lambda x, u, w: u - math.sqrt(k) * x, lambda x, u, w: x, nx=1, nu=1, dt=1
        )

    with pytest.raises(ModelError, match="CasADi's operations"):
        Model.parametric(make, {"k": 2.0})
    assert make().nw == 0
