"""Signals that grow without end, and others that the design does not cover."""

import json
import math

import casadi as ca
import numpy as np
import pytest

from mpr_ros import DesignError, Model, Regulator, Weights, design_terminal, load_scenario
from mpr_ros.design.manifold.signals import grows
from mpr_ros.design.manifold.symmetry import find_symmetry
from mpr_ros.model import plants
from mpr_ros.scenario.designs import load_design

WEIGHTS = Weights(input=1e-3)
MOTOR = """\
import casadi as ca
from mpr_ros import Model

def make_model(spring=0.0):
    def f(x, u, w):
        return [x[1], (u - 0.5 * ca.sin(x[0]) - spring * ca.tanh(x[0]) - 0.02 * x[1]) / 0.03]

    h, a = lambda x, u, w: x[0] - w[0], lambda w: [w[1], 0]
    return Model.continuous(f, h, a, nx=2, nu=1, nw=2, dt=0.01)
"""
SCENARIO = """\
model: motor.py
initial_exosignal: [0, 6]
weights.input: 0.001
horizon: 20
u_min: -3
u_max: 3
simulator.duration: 20
solver.global_search: false
"""


def mass(load, a=lambda w: [w[1], 0], nw=2, dt=0.01, error=lambda q, w: q - w[0]):
    def f(x, u, w):
        return [x[1], (u - load(x[0], x[1])) / 0.03]

    return Model.continuous(f, lambda x, u, w: error(x[0], w), a, nx=2, nu=1, nw=nw, dt=dt)


def geared(x, u, w):
    """A cogging motor drives a belt in millimetres, by a gear of 5 to 2 and a soft coupling."""
    twist = 40 * (x[0] / 2.5 - x[1] / 50) + 0.5 * (x[2] / 2.5 - x[3] / 50)
    motor = (u - 0.05 * ca.sin(2 * x[0]) - twist / 2.5) / 0.01
    return [x[2], x[3], motor, 50 * (twist - 0.2 * ca.sin(x[1] / 50)) / 0.2]


def belt():
    return Model.continuous(
        geared, lambda x, u, w: x[1] - w[0], lambda w: [w[1], 0], nx=4, nu=1, nw=2, dt=0.01
    )


def errors(model, terminal, x, w, steps=150):
    regulator, x, w, found = Regulator(model, terminal, 10), np.array(x), np.array(w), []
    for _ in range(steps):
        step = regulator.step(x, w)
        assert step.status.ok
        found.append(abs(float(model.h(x, step.u, w))))
        x, w = model.f(x, step.u, w).full().ravel(), model.advance(w, model.dt)
    return np.array(found)


@pytest.fixture
def motor(tmp_path):
    (tmp_path / "motor.py").write_text(MOTOR)
    (tmp_path / "motor.yaml").write_text(SCENARIO)
    return tmp_path / "motor.yaml"


@pytest.mark.slow
def test_a_motor_at_constant_speed_tracks_exactly_from_its_stored_design(mpr, motor):
    assert "exact to" in mpr("design", motor)[1]
    status, output, complaints = mpr("simulate", motor, "--json")
    assert (status, complaints) == (0, "") and json.loads(output)["max_abs_error"] < 1e-6
    assert mpr("check", motor)[0] == 0
    design, w = load_design(load_scenario(motor)), [1e4, -4.0]
    assert design.terminal_set.contains(design.terminal.theta(w), w)
    assert errors(design.terminal.model, design.terminal, [1e4 + 0.5, 0], w)[-50:].max() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    "setting", ["model_parameters.spring=0.5", "terminal.signal=[0,0]", "terminal.manifold=series"]
)
def test_a_ramp_without_tables_stays_close_and_is_warned_of(mpr, motor, setting):
    _, output, complaints = mpr("simulate", motor, "--json", "--set", setting)
    summary = json.loads(output)
    assert summary["max_abs_error"] < 1e-3 and summary["failed_solves"] == 0
    assert "exact" in summary["warning"] and summary["warning"] in complaints


CASES = {
    "invariant": (lambda: mass(lambda q, v: 0.3 * ca.tanh(v / 2)), [0, 5.0]),
    "slow, in nanometres": (
        lambda: mass(lambda q, v: 1e3 * ca.sin(q / 3e6) + 1e-3 * v, dt=1.0),
        [0, 2e5],
    ),
    "cogging": (lambda: mass(lambda q, v: 0.5 * ca.sin(q) + 0.1 * ca.sin(12 * q)), [0, 6.0]),
    "an error that wraps": (
        lambda: mass(lambda q, v: 0.5 * ca.sin(q), error=lambda q, w: ca.sin(q - w[0])),
        [0, 6.0],
    ),
    "in mixed coordinates": (
        lambda: mass(
            lambda q, v: 0.5 * ca.sin(q),
            lambda w: (w[0] - w[1]) * ca.DM([1, 1]),
            error=lambda q, w: q - (w[0] + w[1]) / 2,
        ),
        [2.0, -2.0],
    ),
    "geared": (belt, [0, 100.0]),
    "speed first, with a sine": (
        lambda: mass(
            lambda q, v: 0.5 * ca.sin(q),
            lambda w: [0, w[0], -3 * w[3], 3 * w[2]],
            nw=4,
            error=lambda q, w: q - w[1] - w[2],
        ),
        [2.0, 0, 0.2, 0],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("make", "w"), CASES.values(), ids=CASES)
def test_other_plants_track_exactly_hours_along_the_ramp(make, w):
    model = make()
    terminal = design_terminal(model, 3, WEIGHTS, signal=w)
    assert terminal.exact.complete and grows(model)
    w = np.linalg.matrix_power(model.linear.A, 10**6) @ w
    assert not terminal.caution(w)
    distance = 100 * abs(model.linear.A @ w - w).max()
    assert errors(model, terminal, terminal.theta(w), w).max() < 1e-7 * distance


def test_the_period_is_that_of_all_the_angles_together():
    travel, radians, harmonic = find_symmetry(belt(), np.array([1.0, 0.0]))
    assert travel == pytest.approx([2.5 / 50, 1, 0, 0]) and radians == pytest.approx(1 / 50)
    assert harmonic == 5
    two = mass(lambda q, v: ca.sin(2 * q) + ca.cos(3 * q))
    assert find_symmetry(two, np.array([1.0, 0.0]))[1] == pytest.approx(1)


@pytest.mark.parametrize(
    "load",
    [
        lambda q, v: ca.sin(q) + ca.sin(math.sqrt(2) * q),
        lambda q, v: ca.sin(q**2),
        lambda q, v: q * ca.sin(q),
        lambda q, v: ca.sin(q) + 1e-9 * q,
    ],
)
def test_a_plant_that_never_repeats_has_no_period(load):
    with pytest.raises(DesignError, match="along the signal's ramp"):
        find_symmetry(mass(load), np.array([1.0, 0.0]))


def test_a_linear_plant_is_exact_along_any_power_of_time_and_gets_no_warning(caplog):
    model = mass(lambda q, v: q, lambda w: [w[1], w[2], 0], nw=3)
    terminal = design_terminal(model, 2, WEIGHTS, signal=[0, 0, 1])
    assert not terminal.caution([50, 10, 1]) and not caplog.text
    w = [50.0, 10.0, 1.0]
    assert errors(model, terminal, terminal.theta(w), w, 20).max() < 1e-9


@pytest.mark.slow
def test_a_sine_ten_times_the_designs_is_still_tracked_and_warned_of():
    model, w = plants.rig(), [4.0, 0.0]
    terminal = design_terminal(model, 3, Weights(ahead=0, input=0.03), signal=[0.4, 0])
    assert "larger than" in terminal.caution(w)
    assert errors(model, terminal, [4.0, 0.0], w, 400)[200:].max() < 2e-3
