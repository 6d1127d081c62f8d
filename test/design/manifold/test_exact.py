import copy
import math
import pickle
from functools import cache

import casadi as ca
import numpy as np
import pytest

from mpr_ros import (
    InputError,
    Model,
    PolynomialLaw,
    Regulator,
    Weights,
    design_terminal,
    find_terminal_set,
)
from mpr_ros.design.weights import look_ahead, stage_residual
from mpr_ros.model import plants
from support import textbook
from support.textbook import CASES, RIG_WEIGHTS, closed_loop_error, oscillator, pendulum


@cache
def swing():
    return design_terminal(plants.rig(), 3, RIG_WEIGHTS, signal=[3.0, 0.0])


def defect(terminal, w):
    """Return the largest residual of the regulator equations."""
    model, point = terminal.model, (terminal.theta(w), terminal.alpha(w), w)
    misses = [model.f(*point) - terminal.theta(model.a(w)), model.h(*point)]
    return max(abs(miss.full()).max() for miss in misses)


def lag(f, a, nw, **options):
    return Model.continuous(
        f, lambda x, u, w: x - 1 - w[0], a, nx=1, nu=1, nw=nw, dt=0.05, x_eq=1, u_eq=1, **options
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
@pytest.mark.long
def test_textbook_plants_track_to_a_millionth_where_the_series_do_not(name):
    case = CASES[name]()
    exact = design_terminal(case.model, case.degree, case.weights, signal=case.signal)
    assert exact.exact.complete

    def error(terminal, steps):
        regulator = Regulator(case.model, terminal, 5, compile=False)
        return closed_loop_error(regulator, exact.theta(case.signal), case.signal, steps)

    assert error(exact, 220) < 1e-6 * case.amplitude < error(exact.for_signal(None), 60) / 10


def test_every_phase_and_smaller_amplitude_is_exact():
    random = np.random.default_rng(0)
    for size, phase in zip([0, 1e-3, 3.1, *random.uniform(0, 3, 20)], range(23), strict=True):
        w = size * np.array([math.cos(phase), math.sin(phase)])
        assert swing().covers(w) and not swing().caution(w)
        assert defect(swing(), w) < 1e-9
        x = swing().theta(w)
        assert swing().cost(x, w) == 0 and swing().feedback(x, w) == pytest.approx(swing().alpha(w))


@pytest.mark.slow
def test_constants_of_either_sign_hold_the_pendulum_with_its_weight():
    model = pendulum(lambda w: 0 * w, 2, torque=lambda x, w: w[1])
    terminal = design_terminal(model, 3, RIG_WEIGHTS, signal=[3.0, -0.5])
    for angle, load in np.random.default_rng(0).uniform(-1, 1, (10, 2)) * [3, 0.5]:
        assert terminal.alpha([angle, load]) == pytest.approx([1.4715 * math.sin(angle) - load])


EXOSYSTEMS = {
    "about a constant": (lambda w: ca.vertcat(w[1], -9 * (w[0] - w[2]), 0), [2, 1, 0.5]),
    "affine": (lambda w: ca.vertcat(w[1], -9 * (w[0] - 1)), [2.5, 1]),
    "in other units": (lambda w: ca.vertcat(1e-5 * w[1], -9e5 * w[0]), [1, 5e5]),
    "an absent constant": (lambda w: ca.vertcat(oscillator(3, w), 0), [2, 0, 0]),
    "one frequency twice": (
        lambda w: ca.vertcat(oscillator(3, w), oscillator(3, w[2:])),
        [2, 0, 0, 0.3],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", EXOSYSTEMS)
def test_the_exosystem_may_be_written_in_any_coordinates(name):
    a, signal = EXOSYSTEMS[name]
    model = pendulum(a, len(signal), torque=lambda x, w: ca.sum1(w[2:]), substeps=1)
    terminal = design_terminal(model, 2, RIG_WEIGHTS, signal=signal)
    for seconds in (0, 0.37, 1.41):
        w = model.advance(np.array(signal, dtype=float), seconds)
        assert terminal.covers(w) and defect(terminal, w) < 1e-8


def test_spare_inputs_and_a_disturbance_in_the_plant():
    model = Model.discrete(
        lambda x, u, w: x + 0.1 * ca.vertcat(x[1] + u[1], u[0] - ca.sin(x[0]) + ca.exp(w[0]) - 1),
        lambda x, u, w: x[0] - w[1],
        lambda w: ca.vertcat(w[1], 1.9 * w[1] - w[0]),
        **{"nx": 2, "nu": 2, "nw": 2, "dt": 0.1},
    )
    terminal = design_terminal(model, 3, Weights(1, 0, 0.1), signal=[2, 2])
    assert defect(terminal, [-1.5, -1.2]) < 1e-8 < 1e-3 < defect(terminal.for_signal(None), [2, 2])


@pytest.mark.parametrize("size", [1.0, 3.0])
def test_the_cost_and_feedback_solve_bellmans_equation_near_the_manifold(size):
    terminal = design_terminal(plants.rig(), 3, RIG_WEIGHTS, signal=[size, 0])
    assert (terminal.exact.root.size == 0) == (size == 1), "the series is kept where it converges"
    model, random = terminal.model, np.random.default_rng(0)
    for phase in range(6):
        w = size * np.array([math.cos(phase), math.sin(phase)])
        z = 1e-5 * random.normal(size=2) * [1, 10]
        x, best = terminal.theta(w) + z, terminal.feedback(terminal.theta(w) + z, w)

        def total(u, x=x, w=w, z=z):
            v = u - terminal.alpha(w)
            stage = stage_residual(model, RIG_WEIGHTS, x, u, look_ahead(model, w), z, v)
            return float(ca.sumsqr(stage)) + terminal.cost(model.f(x, u, w), model.a(w))

        assert total(best) == pytest.approx(terminal.cost(x, w), rel=1e-4, abs=0)
        assert total(best) < min(total(best + 1e-7), total(best - 1e-7))


def test_beyond_its_size_the_design_fades_into_the_series_without_a_jump():
    terminal, series = swing(), swing().for_signal(None)
    sizes = np.linspace(3.0, 6.5, 351)
    inputs = np.array([terminal.alpha([size, 0]) for size in sizes]).ravel()
    costs = np.array([terminal.cost(terminal.theta([s, 0]) + 0.1, [s, 0]) for s in sizes])
    assert abs(np.diff(inputs)).max() < 0.4 and abs(np.diff(np.log(costs))).max() < 0.01
    assert defect(terminal, [3.3, 0]) < defect(series, [3.3, 0]) / 3
    assert terminal.alpha([6.5, 0]) == pytest.approx(series.alpha([6.5, 0]))
    assert not terminal.covers([3.3, 0]) and "larger than" in terminal.caution([3.3, 0])
    assert not series.caution([3.3, 0])


@pytest.mark.parametrize(
    ("a", "words"),
    [
        (lambda w: ca.vertcat(w[1], -ca.sin(w[0])), "not linear"),
        (lambda w: ca.vertcat(w[1], -w[0] - 0.1 * w[1]), "neither an oscillation nor a constant"),
    ],
)
def test_other_exosystems_get_the_series_and_a_warning(a, words, caplog):
    terminal = design_terminal(pendulum(a, 2, substeps=1), 3, RIG_WEIGHTS, signal=[1, 0.1])
    assert terminal.exact is None and not terminal.covers([1, 0.1])
    assert words in terminal.accuracy and words in caplog.text


def test_a_signal_that_cannot_be_tracked_is_covered_only_in_part(caplog):
    model = lag(lambda x, u, w: 1 + ca.tanh(u - 1) - x, lambda w: 0 * w, 1)
    terminal = design_terminal(model, 3, RIG_WEIGHTS, signal=[2.0])
    assert not terminal.covers([1.0]) and "% of the signal's size" in caplog.text
    assert terminal.covers([0.8]) and terminal.alpha([0.8]) == pytest.approx(1 + math.atanh(0.8))


def test_a_level_that_cannot_fall_so_far_is_exact_upwards(caplog):
    model = lag(lambda x, u, w: u - ca.sqrt(x), lambda w: 0 * w, 1)
    terminal = design_terminal(model, 3, RIG_WEIGHTS, signal=[3.0])
    assert terminal.alpha([3.0]) == pytest.approx([2.0]) and not terminal.covers([-0.9])
    assert "of its sign only" in caplog.text


def test_a_grid_that_is_too_coarse_is_not_called_exact(monkeypatch, caplog):
    monkeypatch.setattr("mpr_ros.design.manifold.continuation._MOST_POINTS", 300)
    case = textbook.dry_friction(1.5)
    terminal = design_terminal(case.model, 3, case.weights, signal=case.signal)
    assert "not exact" in caplog.text
    law = PolynomialLaw(terminal)
    error = closed_loop_error(law, terminal.theta(case.signal), case.signal, 400) / case.amplitude
    assert 1e-6 < error < 2 * terminal.exact.error


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_symbols_give_what_numbers_give(kind):
    x, w = kind.sym("x", 2), kind.sym("w", 2)

    def all_four(x, w):
        return [swing().theta(w), swing().alpha(w), swing().cost(x, w), swing().feedback(x, w)]

    symbolic = ca.Function("f", [x, w], all_four(x, w))([0.3, 0.1], [2.0, -1.4])
    for left, right in zip(symbolic, all_four([0.3, 0.1], [2.0, -1.4]), strict=True):
        assert left.full().ravel() == pytest.approx(right)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
def test_terminals_and_their_sets_can_be_copied_after_use(clone):
    region, x, w = find_terminal_set(swing(), [3, 0], -5, 5, rays=20), [2.01, 3.1], [2.0, -1.0]
    cost, other = swing().cost(x, w), clone(region)
    assert other.terminal.cost(x, w) == cost and other.terminal.covers(w)
    assert other.contains(x, w) and not other.contains([0, 0], w)


def test_a_bad_signal_is_refused():
    for signal in ([1.0], [math.nan, 0]):
        with pytest.raises(InputError, match="signal must"):
            design_terminal(plants.rig(), 1, signal=signal)


def test_a_day_long_period_at_a_kilohertz_is_no_ramp():
    model = plants.rig(dt=1e-3, frequency=1 / 86_400)
    terminal = design_terminal(model, 3, RIG_WEIGHTS, signal=[2, 0])
    assert terminal.alpha([1.5, 1]) == pytest.approx([1.4715 * math.sin(1.5)], rel=1e-4)


def test_a_tiny_signal_is_not_taken_for_none():
    model = Model.discrete(
        lambda x, u, w: u + 1e-16 * ca.sin(1e16 * x),
        lambda x, u, w: x - w,
        lambda w: w,
        **{"nx": 1, "nu": 1, "nw": 1, "dt": 1},
    )
    terminal = design_terminal(model, 1, signal=[3e-16])
    assert 1e16 * terminal.alpha([3e-16]) == pytest.approx([3 - math.sin(3)])
