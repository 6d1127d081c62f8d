import casadi as ca
import numpy as np
import pytest

from mpr_ros import DesignError, Model, Regulator, Status, Weights, design_terminal
from mpr_ros.design.checks.smoothness import smooth_degree

NORMS = {
    "norm_2": ca.norm_2,
    "hypot": lambda v: ca.hypot(v[0], v[1]),
    "weighted": lambda v: (2 * v[0] * v[0] + v[1] ** 2 / 3) ** 0.5,
}


def puck(drag, metre=1.0):
    def f(x, u, w):
        return ca.vertcat(x[2:], u - metre * drag(x[2:] / metre))

    return Model.continuous(f, lambda x, u, w: x[:2] - w, lambda w: [-w[1], w[0]], **SIZES)


SIZES = {"nx": 4, "nu": 2, "nw": 2, "dt": 0.05, "substeps": 1, "tolerance": 1.0}


@pytest.mark.parametrize("metre", [1e-4, 1.0, 1e3])
@pytest.mark.parametrize("norm", NORMS.values(), ids=NORMS)
def test_quadratic_drag_has_one_derivative_at_rest(norm, metre):
    model = puck(lambda v: norm(v) * v, metre)
    assert smooth_degree(model, 3) == (1, "a norm switches")
    rate = model.rates[0]([0, 0, 3 * metre, -metre], 0, 0).full().ravel()[2:]
    assert rate == pytest.approx(
        -metre * float(norm(ca.DM([3, -1]))) * np.array([3, -1]), rel=1e-14
    )


@pytest.mark.parametrize("drag", [lambda v: v / ca.norm_2(v), lambda v: ca.norm_2(v) + v])
def test_a_norm_that_leaves_no_derivative_is_refused(drag):
    with pytest.raises(DesignError, match=r"not smooth|no equilibrium"):
        design_terminal(puck(drag), 3)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["gauss_newton", "ipopt"])
def test_it_tracks_from_rest_with_no_failed_solve(solver):
    model, x, w = puck(lambda v: 0.4 * ca.norm_2(v) * v), np.zeros(4), np.array([1.0, 0.0])
    terminal = design_terminal(model, 3, Weights(input=1e-3), signal=w)
    regulator = Regulator(model, terminal, 10, -5, 5, solver=solver, fallback=False)
    assert regulator.step(x, 0 * w).status is Status.SOLVED
    for _ in range(120):
        step = regulator.step(x, w)
        assert step.status is Status.SOLVED
        x, w = model.f(x, step.u, w).full().ravel(), model.advance(w, model.dt)
    assert x[:2] == pytest.approx(w, abs=1e-6)
