import casadi as ca
import numpy as np
import pytest

from mpr_ros import DesignError, Model, Regulator, Weights, check, design_terminal
from mpr_ros.design.conserved import stabilised


def body(size=1.0, slow=1.0, h=lambda x, u, w: x[1:4] - ca.vertcat(w[0], w[1], 0)):
    """A rigid body with a unit quaternion and three torques."""
    inertia = size * ca.DM([1.0, 2.0, 2.5])

    def f(x, u, w):
        q, spin = x[1:4], x[4:]
        turn = ca.vertcat(-ca.dot(q, spin), x[0] * spin + ca.cross(q, spin)) / 2
        return ca.vertcat(turn, (u - ca.cross(spin, inertia * spin)) / inertia)

    options = {"nx": 7, "nu": 3, "nw": 2, "dt": 0.05 * slow, "x_eq": np.eye(7)[0]}
    return Model.continuous(f, h, lambda w: ca.vertcat(-w[1], w[0]) / slow, **options)


def tanks(back=0.0, volume=1.0):
    """A pump moves water between two tanks, whose total is conserved."""

    def f(x, u, w):
        flow = u - 0.3 * volume * ca.sqrt(x[0] / volume) + back * x[1]
        return x + 0.1 * ca.vertcat(flow, -flow)

    def h(x, u, w):
        return x[0] - volume * (1 + w[0])

    return Model.discrete(f, h, lambda w: w, nx=2, nu=1, nw=1, dt=0.1, x_eq=[volume, 3 * volume])


def last_error(model, weights, x, w, steps=150):
    terminal = design_terminal(model, 2, weights, signal=w)
    regulator = Regulator(model, terminal, 8, compile=False)
    for _ in range(steps):
        step = regulator.step(x, w)
        assert step.status.ok
        x, w = model.f(x, step.u, w).full().ravel(), model.advance(w, model.dt)
    return np.abs(model.h(x, step.u, w).full()).max()


@pytest.mark.slow
@pytest.mark.parametrize(("size", "slow"), [(1.0, 1.0), (3000.0, 100.0)])
def test_a_body_with_a_unit_quaternion_is_integrated_accepted_and_tracks(size, slow):
    model, weights = body(size, slow), Weights(input=1e-3 * (slow**2 / size) ** 2)
    assert model.integration.accurate and model.substeps <= 4
    assert all(finding.ok for finding in check(model, 2, weights))
    start = np.array([0.8, 0.0, 0.6, 0.0, 0.0, 0.0, 0.0])
    assert last_error(model, weights, start, np.array([0.3, 0.0])) < 1e-6 * 0.3


@pytest.mark.parametrize("volume", [1e-4, 1.0, 1e5])
def test_the_total_of_two_tanks_may_be_any(volume):
    start = volume * np.array([0.8, 7.0])
    error = last_error(tanks(volume=volume), Weights(input=0.01), start, np.array([0.3]))
    assert error < 1e-8 * volume


def test_the_model_for_the_design_is_the_plant_wherever_the_length_is_one():
    model, rng = body(), np.random.default_rng(0)
    for x, u in zip(rng.normal(size=(20, 7)), rng.normal(size=(20, 3)), strict=True):
        x[:4] /= np.linalg.norm(x[:4])
        assert stabilised(model).f(x, u, 0).full() == pytest.approx(model.f(x, u, 0).full())


def euler_steps():
    rates = body().rates[0]
    options = {"nx": 7, "nu": 3, "dt": 0.05, "x_eq": np.eye(7)[0]}
    return Model.discrete(
        lambda x, u, w: x + 0.05 * rates(x, u, 0), lambda x, u, w: x[1:4], **options
    )


@pytest.mark.parametrize(
    ("make", "mode"),
    [(euler_steps, r"at 1 \(state 1\),"), (lambda: tanks(back=0.1), r"at 1 \(states 1, 2\),")],
    ids=["not conserved", "the input depends on it"],
)
def test_any_other_mode_out_of_reach_is_named_once_with_its_states(make, mode):
    with pytest.raises(DesignError, match=f"no input reaches its mode {mode}"):
        design_terminal(make(), 2, Weights(input=0.01))
