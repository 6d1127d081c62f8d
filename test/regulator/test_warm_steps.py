"""Kept matrices, predicted guesses and rigid-body derivatives must not move the optimum."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from benchmarks.problems import PROBLEMS, Problem
from mpr_ros import Model, Status, Weights
from support.mechanisms import ARM

pytestmark = pytest.mark.slow


def agree_with_ipopt(problem, steps, size=1.0, **options):
    """Close the loop with noise and an input disturbance, and a knock half way."""
    model, random = problem.model, np.random.default_rng(0)
    ours = problem.regulator(fallback=False, **options)
    reference = problem.regulator(solver="ipopt", tolerance=1e-11, **options)
    x, w = np.array(problem.x0, dtype=float), np.array([problem.amplitude, 0.0])
    for k in range(steps):
        d = 0.01 * problem.bound * np.sin(np.arange(model.nu) + 0.1 * k)
        step = ours.step(x, w, disturbance=[d])
        assert step.status in (Status.SOLVED, Status.RELAXED)
        if k % 4 == 3:
            reference.seed(step.states, step.inputs)
            best = reference.step(x, w, disturbance=[d])
            assert best.status.ok
            assert step.inputs == pytest.approx(best.inputs, abs=2e-6 * problem.bound)
        x = model.f(x, step.u + d, w).full().ravel()
        x += size * (1e-2 if k == steps // 2 else 1e-4) * random.normal(size=model.nx)
        w = model.advance(w, model.dt)


@pytest.mark.parametrize("soft", [False, True])
def test_a_bounded_pendulum(soft):
    agree_with_ipopt(PROBLEMS["speed bound, T=20"], 120, soft=soft)


def test_a_bounded_quadrotor():
    agree_with_ipopt(replace(PROBLEMS["quadrotor speed bound, T=20"], degree=1), 24)


def test_an_arm_a_hundred_times_as_large_whose_cost_looks_ahead(tmp_path):
    robot = ElementTree.parse(ARM)
    factors = {"origin": 1e2, "mass": 1e6, "inertia": 1e10, "dynamics": 1e9}
    for tag, factor in factors.items():
        for part in robot.iter(tag):
            for key, text in part.items():
                part.set(key, " ".join(repr(factor * float(word)) for word in text.split()))
    robot.write(path := tmp_path / "crane.urdf")
    pose = [0.0, -0.6, 1.0]
    problem = Problem(
        lambda: Model.from_urdf(path, dt=0.1, pose=pose, frequency=0.05),
        Weights(1, 1, 1e-20),
        10,
        1e9,
        (*pose, 0, 0, 0),
        0.3,
        (),
        degree=2,
    )
    agree_with_ipopt(problem, 40, size=0.1)


def test_a_reset_forgets_the_corrections_of_earlier_steps():
    problem = PROBLEMS["speed bound, T=20"]
    regulator, runs = problem.regulator(), []
    for _ in range(2):
        regulator.reset()
        x, w, inputs = np.zeros(2), np.array([0.8, 0.0]), []
        for _ in range(60):
            step = regulator.step(x, w)
            x, w = step.states[1], step.exosignal[1]
            inputs.append(step.inputs)
        runs.append(inputs)
    assert np.array_equal(*runs)
