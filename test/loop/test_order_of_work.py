"""What the node does before a state arrives, or after its command is sent, changes no result."""

import numpy as np
import pytest

from mpr_ros.scenario.designs import load_design
from mpr_ros.simulation.plant import SimulatedPlant
from support.bench import NO_SEARCH, idle_loop, shared_scenario
from support.unmeasured import SHAKEN, scenario_of

pytestmark = pytest.mark.slow


def run(scenario, design, reordered, sign=1.0, upset=lambda k, loop: None):
    """Return the loop, and rows of its commands and estimates under a jittering clock."""
    loop, plant, rows = idle_loop(scenario, design), SimulatedPlant(scenario), []
    random, dt = np.random.default_rng(0), scenario.model.dt
    loop.supervisor.activate()
    for k in range(1, 150):
        # Some states are stamped before the last command took effect, and some are lost.
        plant.advance(taken := dt * (k + random.uniform(0, 0.8)))
        if k % 7 == 1:
            loop.on_exosignal(plant.published(plant.w), taken, taken)
        if k % 11:
            loop.on_state(plant.measure(), taken, taken)
        u = loop.tick(now := taken + dt * random.uniform(0, 0.1), test_later=reordered)
        loop.sent(u, now + 0.05 * dt)
        plant.command(sign * u)
        if reordered:
            loop.monitor.test()
            loop.prepare()
        upset(k, loop)
        rows.append([*u, *loop.observer.x, *loop.observer.estimates(now)["state_std"]])
        if loop.supervisor.fault:
            break
    return loop, np.array(rows)


def forget_and_turn(k, loop):
    if k == 50:
        loop.observer.forget_disturbance()
    if k in (60, 61):
        loop.sensors.turn(np.array([2 * np.pi * (121 - 2 * k), 0.0]))


@pytest.mark.parametrize("delay", [0.0, 0.005, 0.02])
def test_the_estimates_and_commands_are_the_same(shipped, delay):
    scenario = shared_scenario("rig", {**NO_SEARCH, "delay": delay, "simulator.delay": delay})
    usual, reordered = (
        run(scenario, shipped("rig"), later, upset=forget_and_turn)[1] for later in (False, True)
    )
    assert len(usual) == 149 and reordered == pytest.approx(usual, abs=1e-7)


def test_they_are_the_same_with_an_estimated_signal():
    scenario = scenario_of(SHAKEN | NO_SEARCH | {"delay": 0.0})
    design = load_design(scenario, redesign_stale=True)
    usual, reordered = (run(scenario, design, later)[1] for later in (False, True))
    assert len(usual) == 149 and reordered == pytest.approx(usual, abs=1e-7)


def test_a_reversed_motor_is_stopped_before_the_command_is_sent(shipped):
    scenario = shared_scenario("rig", NO_SEARCH)
    (_, usual), (loop, reordered) = (run(scenario, shipped("rig"), b, -1.0) for b in (False, True))
    assert "against the command" in loop.supervisor.fault and reordered[-1, 0] == 0
    assert reordered == pytest.approx(usual, abs=1e-7)
