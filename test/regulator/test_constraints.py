import numpy as np
import pytest

from mpr_ros import Regulator, Status, Weights, design_terminal
from mpr_ros.model import plants

MODEL = plants.rig(dt=0.04)
TERMINAL = design_terminal(MODEL, 3, Weights(1, 0, 1e-3))
CEILING = {"x_max": [0.5, np.inf]}


def run(x=(0.0, 0.0), steps=60, **options):
    regulator, w, results = Regulator(MODEL, TERMINAL, 12, -2, 2, **options), [0.8, 0], []
    for _ in range(steps):
        results.append(regulator.step(x, w))
        x, w = MODEL.f(x, results[-1].u, w), MODEL.a(w)
    return [r.status for r in results], np.array([[*r.states[0], *r.u] for r in results])


@pytest.mark.parametrize("solver", ["gauss_newton", "ipopt"])
def test_a_hard_state_bound_is_reached_and_kept(solver):
    statuses, rows = run(solver=solver, **CEILING)
    assert all(status.ok for status in statuses)
    assert rows[:, 0].max() == pytest.approx(0.5, abs=1e-6)


def test_an_inactive_hard_constraint_costs_no_call_of_ipopt():
    assert set(run(x_max=[2, np.inf])[0]) == {Status.SOLVED}


def test_a_constraint_on_state_and_input_together_is_kept():
    statuses, rows = run(g=lambda x, u, w: 1 - u * x[1])
    assert all(status.ok for status in statuses)
    assert (rows[:, 1] * rows[:, 2]).max() == pytest.approx(1, abs=1e-6)


def test_a_soft_bound_stays_with_the_fast_solver_and_tightens_with_its_penalty():
    excess = []
    for penalty in (10, 1e4):
        statuses, rows = run(soft=True, penalty=penalty, **CEILING)
        assert set(statuses) == {Status.SOLVED}
        excess.append(rows[:, 0].max() - 0.5)
    assert 0 < excess[1] < 1e-3 < excess[0]


@pytest.mark.parametrize("x", [(0.501, 0.0), (0.51, 1.5), (0.499, 2.0)])
def test_starting_just_outside_or_about_to_leave_is_no_failure(x):
    statuses, rows = run(x, 10, **CEILING)
    assert all(status.ok for status in statuses)
    assert rows[-1, 0] <= 0.5 + 1e-6


@pytest.mark.parametrize(
    "options", [{"x_min": [2.5, -np.inf]}, {"g": lambda x, u, w: [u - 1, 0.99 - u]}]
)
def test_an_infeasible_program_is_reported_every_time(options):
    regulator = Regulator(MODEL, TERMINAL, 12, -2, 2, **options)
    for x in np.random.default_rng(0).uniform(-0.5, 0.5, (8, 2)):
        step = regulator.step(x, [0.8, 0])
        assert step.status is Status.INFEASIBLE and not step.status.ok
        assert abs(step.u[0]) <= 2


def test_far_outside_it_heads_back_and_is_then_solved():
    statuses, rows = run((1.5, 0.0), 20, **CEILING)
    assert statuses[0] is Status.INFEASIBLE and rows[0, 2] == pytest.approx(-2)
    assert statuses[-1].ok
