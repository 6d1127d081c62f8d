import math
import tracemalloc

import casadi as ca
import numpy as np
import pytest

from benchmarks.cold_starts import compare
from benchmarks.problems import INPUT_BOUNDED, PROBLEMS
from mpr_ros import InputError, Model, Regulator, Status, Weights, design_terminal
from mpr_ros.model import plants

W = [1.0, 0.0]


def run(regulator, x, w, steps=64):
    """Close the loop on the regulator's own model, and return the steps and the outputs."""
    model, results, outputs = regulator.model, [], []
    for _ in range(steps):
        results.append(regulator.step(x, w))
        outputs.append(model.h(x, results[-1].u, w).full().ravel())
        x, w = model.f(x, results[-1].u, w), model.a(w)
    return results, np.array(outputs)


@pytest.fixture(scope="module")
def paper():
    return design_terminal(plants.paper())


def on(terminal, *arguments, **options):
    return Regulator(terminal.model, terminal, *arguments, **options)


@pytest.mark.parametrize("options", [{}, {"compile": False}, {"solver": "ipopt"}])
@pytest.mark.parametrize(
    ("model", "amplitude", "bound", "first", "error", "peak"),
    [
        (plants.paper(), 1.0, math.inf, -1.7283, (0, 1e-9), 5.785),
        (plants.paper(), 1.0, 2, -1.1776, (0.085, 0.095), 2),
        (plants.paper(), 0.5, 2, -1.1759, (0, 1e-9), 1.102),
        (plants.paper(damping=0.1), 1.0, 2, -2, (0, 1e-9), 0.718),
        (plants.pendulum(), 1.0, 8, -8, (0, 1e-9), 6.545),
        (plants.pendulum(), 1.0, 2, -2, (0.145, 0.155), 2),
    ],
)
@pytest.mark.slow
def test_the_reference_values_are_reproduced(model, amplitude, bound, first, error, peak, options):
    regulator = on(design_terminal(model), 4, -bound, bound, **options)
    steps, y = run(regulator, [2, 0], [amplitude, 0])
    assert all(step.status is Status.SOLVED for step in steps)
    assert steps[0].u[0] == pytest.approx(first, abs=1e-4)
    assert error[0] <= np.abs(y[-16:]).mean() < error[1]
    assert max(abs(step.u[0]) for step in steps[-16:]) == pytest.approx(peak, abs=1e-3)


@pytest.mark.parametrize("name", INPUT_BOUNDED)
@pytest.mark.slow
def test_cold_starts_do_as_well_as_ipopt(name):
    tally = compare(PROBLEMS[name], 25)
    assert tally["failed where IPOPT succeeds"] == tally["worse at the same optimum"] == 0
    assert tally["other optimum, worse"] <= 1


def test_the_prediction_obeys_the_model_and_has_the_cost_that_is_reported(paper):
    step, model = on(paper, 4, -2, 2).step([2, 0], W), paper.model
    x, w, cost = step.states, step.exosignal, 0.0
    for k, u in enumerate(step.inputs):
        assert model.f(x[k], u, w[k]).full().ravel() == pytest.approx(x[k + 1], abs=1e-8)
        later = model.f(x[k + 1], u, w[k + 1])[0] - model.a(w[k + 1])[0]
        cost += (x[k, 0] - w[k, 0]) ** 2 + float(later) ** 2
    assert step.cost == pytest.approx(cost + paper.cost(x[-1], w[-1]), rel=1e-9)


def test_the_warm_start_is_the_shifted_plan_and_the_terminal_feedback():
    steps, _ = run(on(design_terminal(plants.linear(), 1), 6), [2, 1, 0], W, 5)
    assert [step.iterations for step in steps] == [2, 1, 1, 1, 1]


def test_a_result_is_not_changed_by_later_steps_or_by_its_user(paper):
    regulator = on(paper, 4, -2, 2)
    first = regulator.step([2, 0], W)
    before = first.inputs
    first.u[:] = first.states[:] = 99
    regulator.step([0, 0], W)
    assert (first.inputs == before).all()


def test_failures_use_up_the_last_plan_then_the_feedback_and_leave_no_trace(paper):
    regulator = on(paper, 4, -2, 2)
    good = regulator.step([2, 0], W)
    failed = [regulator.step([1e80, 1e80], W) for _ in range(5)]
    assert [s.status for s in failed] == [Status.FAILED_LAST_PLAN] * 3 + [
        Status.FAILED_FEEDBACK
    ] * 2
    assert [s.u[0] for s in failed[:3]] == good.inputs[1:, 0].tolist()
    assert all(abs(s.u[0]) <= 2 and math.isnan(s.cost) and not s.status.ok for s in failed)
    assert regulator.step([2, 0], W).inputs.tolist() == good.inputs.tolist()


def test_after_a_failure_the_warm_start_is_the_good_plan_moved_on():
    # With nothing to track, the plan ends at rest, so moved on it is still exactly optimal.
    regulator = on(design_terminal(plants.paper()), 12, -0.5, 0.5, fallback=False)
    good = regulator.step([1, 0], [0, 0])
    assert regulator.step([1e200, 1e200], W).status is Status.FAILED_LAST_PLAN
    again = regulator.step(good.states[2], [0, 0])
    assert again.iterations == 1 < good.iterations
    assert again.u == pytest.approx(good.inputs[2])


def test_ipopt_takes_over_at_the_cap_on_iterations_unless_time_is_up(paper):
    rescued = on(paper, 4, -2, 2, max_iterations=1).step([2, 0], W)
    assert rescued.status is Status.SOLVED_BY_IPOPT
    assert rescued.u == pytest.approx([-1.1776], abs=1e-4)
    late = on(paper, 4, -2, 2, time_budget=1e-12).step([2, 0], W)
    assert late.status is Status.FAILED_FEEDBACK
    assert late.u == np.clip(paper.feedback([2, 0], W), -2, 2)


@pytest.mark.parametrize("name", ["pendulum, T=20", "speed bound, T=20"])
def test_a_solve_that_runs_out_of_time_is_carried_on_and_used_once_it_is_near(name):
    """The budget allows one iteration a step."""
    problem = PROBLEMS[name]
    hurried, patient = problem.regulator(time_budget=1e-12), problem.regulator()
    x, w, statuses = np.array([-0.5, 0.0]), np.array([0.8, 0.0]), []
    for _ in range(30):
        step, best = hurried.step(x, w), patient.step(x, w)
        statuses.append(step.status)
        if step.status.ok:
            assert step.u == pytest.approx(best.u, abs=1e-3)
        x, w = best.states[1] + 1e-6, problem.model.advance(w, problem.model.dt)
    assert statuses[0] is Status.FAILED_FEEDBACK
    assert Status.SUBOPTIMAL in statuses


@pytest.mark.parametrize("x", [[math.nan, 0], [0, math.inf], [1.0], 1.0, [1, 2, 3], "ab", None])
def test_a_bad_state_is_refused_and_the_warm_start_is_kept(paper, x):
    disturbed, clean = on(paper, 4, -2, 2), on(paper, 4, -2, 2)
    for regulator in (disturbed, clean):
        regulator.step([2, 0], W)
    with pytest.raises(InputError, match=r"^x "):
        disturbed.step(x, W)
    assert (disturbed.step([1, 0], W).inputs == clean.step([1, 0], W).inputs).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"horizon": 0}, "horizon"),
        ({"horizon": 10**7}, "1 to 5000"),
        ({"u_min": 1, "u_max": -1}, "reversed"),
        ({"u_max": [1, 2]}, "length 1"),
        ({"u_max": math.nan}, "NaN"),
        ({"solver": "ipop"}, "Did you mean 'ipopt'"),
    ],
)
def test_bad_options_are_refused(paper, options, words):
    with pytest.raises(InputError, match=words):
        on(paper, **options)


@pytest.mark.slow
def test_random_bounds_are_met_exactly_and_optimally():
    """One-sided, equal and changing bounds on two inputs, against IPOPT."""
    terminal, random = PROBLEMS["arm, T=20"].terminal, np.random.default_rng(2)
    ours, reference = on(terminal, 12, fallback=False), on(terminal, 12, solver="ipopt")
    for _ in range(30):
        lower = random.choice([-np.inf, -6.0, -1.0, 0.5], 2)
        upper = np.maximum(lower, random.choice([np.inf, 4.0, 0.5], 2))
        x = random.uniform(-0.5, 0.5, 4)
        for regulator in (ours, reference):
            regulator.set_bounds(lower, upper)
        step = ours.step(x, [0.5, 0])
        assert step.status is Status.SOLVED
        assert (step.inputs >= lower).all() and (step.inputs <= upper).all()
        assert step.cost <= reference.step(x, [0.5, 0]).cost * (1 + 1e-6)


def test_a_long_horizon_on_an_unstable_plant_is_solved():
    step = PROBLEMS["inverted, T=50"].regulator(horizon=2000, fallback=False).step([0, 0], [0.3, 0])
    assert step.status is Status.SOLVED
    assert step.states[-1, 0] - math.pi == pytest.approx(step.exosignal[-1, 0], abs=1e-4)


def test_steps_keep_no_memory(paper):
    regulator = on(paper, 4, -2, 2)
    tracemalloc.start()
    for _ in range(5000):
        regulator.step([0.5, 0.0], W)
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 10_000


def test_a_known_input_disturbance_is_cancelled():
    terminal = design_terminal(plants.rig(), 3, Weights(1, 0, 1e-3))
    regulator, d = on(terminal, 10), np.linspace(0.1, 0.3, 10)[:, None]
    plain = regulator.step([0.1, 0], [0.2, 0]).inputs
    assert regulator.step([0.1, 0], [0.2, 0], disturbance=d).inputs == pytest.approx(
        plain - d, abs=1e-6
    )
    assert regulator.step([0.1, 0], [0.2, 0]).inputs == pytest.approx(plain, abs=1e-6)


@pytest.mark.slow
def test_a_previewed_reference_is_tracked_exactly_and_its_last_point_held():
    model = plants.paper(damping=0.1).with_constant_exosystem()
    regulator, x, angles = on(design_terminal(model), 6), [0.0, 0.0], []
    wanted = np.concatenate([[0, 0], np.random.default_rng(0).uniform(-0.3, 0.3, 20)])
    preview = np.column_stack([wanted, 0 * wanted])
    for k in range(30):
        angles.append(float(x[0]))
        x = model.f(x, regulator.step(x, preview=preview[min(k, 21) :]).u, [0, 0])
    assert angles == pytest.approx([*wanted, *[wanted[-1]] * 8], abs=1e-6)


def swing(x, u, w):
    return ca.vertcat(x[1], -ca.sin(x[0]) - x[1] + u)


def turn(w):
    return ca.vertcat(-w[1], w[0])


KINDS = {
    "disturbance rejection": (lambda x, u, w: swing(x, u + w[0], w), lambda x, u, w: x[0], turn),
    "plain MPC": (swing, lambda x, u, w: x[0], None),
    "set point away from the origin": (swing, lambda x, u, w: x[0] - 1, None),
    "relative degree 0": (swing, lambda x, u, w: u + 0.5 * x[0] - w[0], turn),
    "nonlinear exosystem": (
        swing,
        lambda x, u, w: x[0] - w[0],
        lambda w: ca.vertcat(w[1], -ca.sin(w[0])),
    ),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_each_kind_of_problem_is_regulated(kind):
    f, h, a = KINDS[kind]
    model = Model.continuous(f, h, a, nx=2, nu=1, nw=2 if a else 0, dt=0.2)
    steps, y = run(on(design_terminal(model), 8, -3, 3), [0.5, 0], [0.5, 0] if a else [], 100)
    assert all(step.status is Status.SOLVED for step in steps)
    assert np.abs(y[-20:]).max() < 1e-8


@pytest.mark.slow
def test_a_plant_large_enough_for_loops_is_solved_as_without_them():
    def f(x, u, w):
        mixing = np.sin(np.arange(81) ** 2).reshape(9, 9) / 3
        return ca.DM(mixing) @ x + 0.1 * ca.sin(x) + ca.DM(np.cos(np.arange(18)).reshape(9, 2)) @ u

    model = Model.discrete(f, lambda x, u, w: x[:2], nx=9, nu=2, dt=0.1)
    terminal = design_terminal(model, 1, Weights(1, 0, 0.1, 0.1))
    options = {"slew_limit": 1.0, "x_max": [0.45, *[np.inf] * 8], "fallback": False}
    ours, theirs = (
        on(terminal, 10, -0.3, 0.3, solver=solver, **options).step(np.linspace(-1, 1, 9))
        for solver in ("gauss_newton", "ipopt")
    )
    assert ours.status is theirs.status is Status.SOLVED
    assert ours.inputs == pytest.approx(theirs.inputs, abs=1e-5)


@pytest.mark.slow
def test_warm_steps_that_keep_the_last_matrices_end_at_the_optimum():
    model, random = plants.arm(), np.random.default_rng(0)
    terminal = design_terminal(model, 3, Weights(1, 1, 1e-4))
    regulator = Regulator(model, terminal, 20, -9, 9, fallback=False)
    reference = Regulator(model, terminal, 20, -9, 9, solver="ipopt", tolerance=1e-11)
    x, w, counts = np.zeros(4), np.array([0.5, 0.0]), []
    for _ in range(60):
        step = regulator.step(x, w)
        assert step.status is Status.SOLVED
        assert step.u == pytest.approx(reference.step(x, w).u, abs=1e-4)
        x = model.f(x, step.u, w).full().ravel() + random.normal(size=4) * 10 ** random.uniform(
            -6, -1
        )
        w = model.a(w).full().ravel()
        counts.append(step.iterations)
    assert np.median(counts) <= 3
