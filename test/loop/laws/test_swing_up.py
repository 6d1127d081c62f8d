import math
import os
import time
from concurrent.futures import wait
from functools import cache

import numpy as np
import pytest

from mpr_ros import Status, load_scenario, simulate
from mpr_ros.loop.laws import swing_up
from mpr_ros.regulator.search.planner import NOT_STUCK, Planner
from mpr_ros.scenario.designs import make_design
from mpr_ros.simulation.plant import SimulatedPlant
from support.bench import idle_loop, shared_scenario

DFKI = {
    **{f"{group}model_parameters.inertia": 0.1432 for group in ("", "simulator.")},
    **{f"{group}model_parameters.gravity_torque": 2.81 for group in ("", "simulator.")},
    "model_parameters.friction": 0.1,
    "simulator.coulomb_friction": 0.093,
    "envelope.min": [-13, -20],
    "envelope.max": [19, 20],
}
WELLS = """\
from mpr_ros import Model

def make_model():
    def f(x, u, w):
        return [x[1], u - 0.05 * x[1] + x[0] - x[0] ** 3 / 1e6]

    return Model.continuous(f, lambda x, u, w: x[0] - 1e3, nx=2, nu=1, dt=0.1, x_eq=[1e3, 0])
"""


@cache
def design():
    return make_design(load_scenario("upright", DFKI))


def pendulum(torque, seconds, **more):
    bounds = {"u_min": -torque, "u_max": torque, "simulator.duration": seconds}
    return shared_scenario("upright", {**DFKI, **bounds, **more})


def arrival(run, within=0.1):
    assert not run.fault
    return run.time[np.flatnonzero(np.abs(run.y[:, 0]) > within)[-1]]


@pytest.mark.parametrize(("torque", "seconds"), [(2.0, 2.5), (1.0, 4.95)])
@pytest.mark.slow
def test_a_weak_motor_swings_the_pendulum_up_and_holds_it(torque, seconds):
    run = simulate(pendulum(torque, seconds + 3), design())
    assert arrival(run) < seconds
    assert np.abs(run.u).max() <= torque


@pytest.mark.slow
def test_without_the_search_it_leans_for_ever():
    run = simulate(pendulum(2, 5, **{"solver.global_search": False}), design())
    assert run.x[-1, 0] == pytest.approx(math.asin(2 / 2.81), abs=0.1)


@pytest.mark.slow
def test_a_simulation_is_repeatable():
    first, second = (simulate(pendulum(2, 2), design()) for _ in range(2))
    assert first.u.tolist() == second.u.tolist()


@pytest.mark.parametrize(
    "limits",
    [
        {"envelope.min": [-1.5, -20]},
        {"x_min": [-1.6, -math.inf], "x_max": [math.inf, 7.5]},
        {"slew_limit": 8.0},
    ],
)
@pytest.mark.slow
def test_a_plan_keeps_the_limits(limits):
    scenario = pendulum(2, 6, **limits)
    run, (low, high) = simulate(scenario, design()), scenario.state_bounds
    assert arrival(run) < 4.5
    assert (low <= run.x).all() and (run.x <= high).all()
    assert np.abs(np.diff(run.u[:, 0])).max() <= 1.001 * 0.01 * scenario.per_input("slew_limit")


def drive(loop, plant, steps, push=lambda time: 0.0):
    for _ in range(steps):
        plant.advance(plant.time + 0.01)
        loop.on_state(plant.measure(), plant.time, plant.time)
        u = loop.tick(plant.time)
        loop.sent(u, plant.time)
        plant.command(u + push(plant.time))
    assert not loop.supervisor.fault


def started(scenario, real_time=False):
    loop, plant = idle_loop(scenario, design(), real_time), SimulatedPlant(scenario)
    loop.supervisor.activate()
    loop.on_exosignal(plant.w, 0.0, 0.0)
    return loop, plant


@pytest.mark.slow
def test_a_plan_has_its_own_status_and_outlasts_a_live_change():
    loop, plant = started(scenario := pendulum(2, 0))
    drive(loop, plant, 100)
    plan = loop.swing_up.plan
    loop.take_over(idle_loop(scenario, design()), plant.time, 0.5)
    drive(loop, plant, 10)
    assert loop.swing_up.plan is plan and loop.step.status is Status.FOLLOWING_PLAN
    drive(loop, plant, 250)
    assert loop.swing_up.plans == 1 and loop.step.status is Status.SOLVED
    assert abs(plant.output()[0]) < 0.05


@pytest.mark.parametrize("torque", [-5.0, 5.0])
@pytest.mark.slow
def test_it_comes_back_after_a_knock(torque):
    loop, plant = started(pendulum(2, 0))
    drive(loop, plant, 900, lambda time: torque * (3 < time < 3.2))
    assert loop.swing_up.plans >= 2
    assert abs(plant.output()[0]) < 0.05


@pytest.mark.slow
def test_the_envelope_stays_on_the_rig_when_it_goes_up_the_other_way():
    loop, plant = started(pendulum(2, 0, **{"envelope.min": [-3.6, -20]}))
    drive(loop, plant, 300)
    assert plant.x[0] == pytest.approx(-math.pi, abs=0.35)
    with pytest.raises(AssertionError, match="outside its envelope"):
        drive(loop, plant, 100, lambda time: -4.0)
    assert plant.x[0] < -3.6


@pytest.mark.parametrize(
    ("name", "changes"),
    [("upright", {}), ("rig", {"u_min": -0.4, "u_max": 0.4}), ("cartpole", {"u_max": 3.0})],
)
@pytest.mark.slow
def test_a_loop_that_is_not_stuck_is_left_as_it_is(shipped, name, changes):
    changes = {**changes, "simulator.duration": 4}
    on, off = (
        simulate(load_scenario(name, {**changes, "solver.global_search": search}), shipped(name))
        for search in (True, False)
    )
    assert on.u.tolist() == off.u.tolist()


def test_a_cart_swings_its_pole_up_within_its_rail(shipped):
    changes = {"u_min": -3, "u_max": 3, "initial_state": [0, math.pi, 0, 0]}
    rail = {"envelope.min": [-1.5, -9, -9, -20], "envelope.max": [1.5, 9, 9, 20]}
    run = simulate(load_scenario("cartpole", {**changes, **rail}), shipped("cartpole"))
    assert arrival(run, 0.01) < 10
    assert abs(run.x[-1, 1]) < 0.2


@pytest.mark.slow
def test_a_mass_in_millimetres_climbs_into_the_other_well(tmp_path):
    (tmp_path / "wells.py").write_text(WELLS)
    (tmp_path / "wells.yaml").write_text(
        "/**:\n  ros__parameters:\n    format_version: 1\n    model: wells.py\n    horizon: 10\n"
    )
    changes = {"u_min": -100, "u_max": 100, "initial_state": [-1e3, 0], "weights.input": 0.1}
    scenario = load_scenario(tmp_path / "wells.yaml", {**changes, "simulator.duration": 50})
    assert arrival(simulate(scenario), 1.0) < 40


@pytest.mark.slow
def test_a_motor_that_is_too_weak_is_told(caplog):
    loop, plant = started(pendulum(1, 0, **{"envelope.min": [-1, -20]}))
    drive(loop, plant, 100)
    assert loop.swing_up.plans == 0
    assert "The regulator is stuck" in loop.swing_up.trouble
    assert caplog.text.count("The regulator is stuck") == 1


@pytest.mark.slow
def test_in_real_time_a_late_plan_delays_no_step_and_is_asked_for_again():
    loop, plant = started(pendulum(2, 0, **{"solver.time_budget": 0}), real_time=True)
    # These steps come sooner than the process can start.
    drive(loop, plant, 150)
    assert loop.swing_up.plans == 0
    deadline = time.monotonic() + 120
    while not loop.swing_up.plans and time.monotonic() < deadline:
        drive(loop, plant, 1)
        # Simulated time slows down during a search, but the loop does not wait for it.
        if search := loop.swing_up._search:
            wait([search], timeout=0.1)
    assert loop.swing_up.plans
    drive(loop, plant, 400)
    assert abs(plant.output()[0]) < 0.05


@pytest.mark.slow
def test_a_forecast_that_proves_wrong_is_soon_made_again(monkeypatch):
    wrong, usual = iter([NOT_STUCK]), Planner.__call__
    monkeypatch.setattr(Planner, "__call__", lambda *given: next(wrong, None) or usual(*given))
    assert arrival(simulate(pendulum(2, 6), design())) < 4


@pytest.mark.slow
def test_a_worker_process_that_fails_is_told_and_stops_nothing(monkeypatch):
    monkeypatch.setattr(swing_up, "_plan", os.path.join)
    loop, plant = started(pendulum(2, 0, **{"solver.time_budget": 0}), real_time=True)
    drive(loop, plant, 1)
    wait([loop.swing_up._search])
    drive(loop, plant, 1)
    assert "has failed. Its process ended with status 1: TypeError" in loop.swing_up.trouble
