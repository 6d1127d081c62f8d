import copy
import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from mpr_ros import DesignError, InputError, Model, ModelError
from mpr_ros.model import plants


def scalar(**changes):
    parts = {"f": lambda x, u, w: 0.5 * x + u, "h": lambda x, u, w: x, "nx": 1, "nu": 1, "dt": 0.1}
    return Model.discrete(**{**parts, **changes})


@pytest.mark.slow
def test_everything_but_the_nodes_imports_without_ros():
    code = (
        "import sys, mpr_ros; [getattr(mpr_ros, name) for name in mpr_ros.__all__];"
        "import mpr_ros.cli.offline, mpr_ros.cli.identify; sys.exit('rclpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("name", "degrees"), [("paper", (2,)), ("pendulum", (1,)), ("linear", (2,)), ("arm", (2, 1))]
)
def test_relative_degree_is_found(name, degrees):
    assert plants.PLANTS[name]().relative_degree == degrees


def test_relative_degree_is_zero_with_feedthrough_and_survives_a_tiny_period():
    assert scalar(h=lambda x, u, w: x + u).relative_degree == (0,)
    chain = Model.continuous(
        lambda x, u, w: ca.vertcat(x[1:], u), lambda x, u, w: x[0], nx=4, nu=1, dt=1e-4
    )
    assert chain.relative_degree == (1,)


def test_runge_kutta_has_order_four_with_a_signal_in_the_dynamics():
    def rate(t, x):
        return [x[1], -math.sin(x[0]) + 0.3 + math.cos(2 * t)]

    exact = solve_ivp(rate, (0, 0.5), [1.0, 0.5], rtol=1e-12, atol=1e-13).y[:, -1]
    errors = []
    for substeps in (4, 8, None):
        model = Model.continuous(
            lambda x, u, w: ca.vertcat(x[1], -ca.sin(x[0]) + u + w[0]),
            lambda x, u, w: x[0],
            lambda w: ca.vertcat(-2 * w[1], 2 * w[0]),
            **{"nx": 2, "nu": 1, "nw": 2, "dt": 0.5, "substeps": substeps},
        )
        errors.append(np.abs(model.f([1, 0.5], 0.3, [1, 0]).full().ravel() - exact).max())
    assert math.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.2)
    assert errors[2] < 2e-6


@pytest.mark.parametrize("seconds", [0.0, 0.123, -0.3, 3600.2])
def test_a_linear_exosystem_advances_by_any_time_without_drift(seconds):
    w = plants.pendulum().advance(np.array([1.0, 0.0]), seconds)
    assert w == pytest.approx([math.cos(1.5 * seconds), math.sin(1.5 * seconds)], abs=1e-8)


def test_the_operating_point_is_solved_from_a_guess():
    model = scalar(f=lambda x, u, w: x + 0.1 * (u - x**2), h=lambda x, u, w: x - 2, x_eq=1)
    assert [*model.linear.x, *model.linear.u] == pytest.approx([2, 4])


def test_a_plant_without_an_equilibrium_is_refused():
    with pytest.raises(DesignError, match="no equilibrium"):
        _ = scalar(h=lambda x, u, w: x**2 + 1).linear


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"f": lambda x, u, w: ca.vertcat(x, u)}, ModelError, "must return 1 entries"),
        ({"f": lambda x, u, w: math.sin(x) + u}, ModelError, "casadi.sin"),
        ({"f": lambda x, u, w: x if x > 0 else u}, ModelError, "if_else"),
        ({"h": lambda x, u, w: x[3]}, ModelError, "x of size 1"),
        ({"h": lambda x, u, w: ca.SX.sym("free")}, ModelError, "not its arguments"),
        ({"nw": 2}, ModelError, "needs an exosystem"),
        ({"dt": -1}, InputError, "dt must be"),
        ({"nx": 10**6}, InputError, "from 1 to 24"),
    ],
)
def test_a_bad_model_is_refused_with_the_cause(changes, error, words):
    with pytest.raises(error, match=words):
        scalar(**changes)


@pytest.mark.parametrize("name", ["rig", "paper"])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_model_that_has_been_used_can_be_copied(name, clone):
    model, w = plants.PLANTS[name](), np.array([1.0, 0.0])
    later, F = model.advance(w, 1.234), model.linear.F
    twin = clone(model)
    assert twin.advance(w, 1.234).tolist() == later.tolist()
    assert twin.with_constant_exosystem().linear.F.tolist() == F.tolist()
    assert twin.integration == model.integration


def test_threads_that_share_a_model_get_their_own_results():
    model, interval = plants.rig(), sys.getswitchinterval()
    starts = [np.array([k, 1.0]) for k in range(8)]
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(8) as pool:
            found = list(pool.map(lambda w: model.advance(w, 20.005).tolist(), starts))
    finally:
        sys.setswitchinterval(interval)
    assert found == [model.advance(w, 20.005).tolist() for w in starts]
