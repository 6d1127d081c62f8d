"""The linearised loop predicts the real one."""

import math

import numpy as np
import pytest

from mpr_ros import load_scenario
from mpr_ros.commissioning.tuning.linear_loop import LinearLoop, LinearPlant, Load
from mpr_ros.scenario.build import build_loop
from mpr_ros.simulation.plant import SimulatedPlant


def joint(stiffness, damping, delay, gain=1.0):
    return LinearPlant(np.array([[0, 1], [-stiffness, -damping]]), np.array([[0], [gain]]), delay)


@pytest.mark.slow
def test_it_predicts_the_error_and_chatter_of_the_shipped_rig_under_noise_and_load(shipped):
    dt, inertia, noise, load, omega = 0.01, 0.045, 5e-4, 0.01, 7.0
    settings = {"solver.compile": False, "delay": 0.013, "simulator.delay": 0.02}
    scenario = load_scenario("rig", {**settings, "simulator.coulomb_friction": 0.0})
    loop, plant = build_loop(scenario, shipped("rig")), SimulatedPlant(scenario)
    loop.supervisor.activate()
    loop.on_exosignal([0.0, 0.0], 0.0, 0.0)
    random, rows = np.random.default_rng(0), []
    for time in dt * np.arange(2000):
        plant.advance(time)
        loop.on_state(np.array([plant.x[0] + random.normal(0, noise), math.nan]), time, time)
        u = loop.tick(time)
        loop.sent(u, time)
        plant.command(u + load * math.sin(omega * time))
        rows.append((plant.x[0], u[0]))
    angle, torque = np.array(rows[500:]).T

    unit = inertia / dt**2
    stiffness, damping = 1.4715 / unit, 0.0225 / dt / unit
    model, heavier = joint(stiffness, damping, 1.3), joint(stiffness, damping / 1.2, 2.0, 1 / 1.2)
    omegas = [h * math.pi * dt for h in (0, 1, 3, 5)]
    sine = Load(np.array([omega * dt]), heavier.B[None] * load / unit)
    linear = LinearLoop(model, [heavier], omegas, np.array([noise]), sine)
    K = linear.regulator(np.diag([1, 0, 0.03**0.5 * unit]))
    L = linear.filter(np.array([0.005 / dt**0.5 / unit]), np.array([0.009 * dt**0.5 / unit]))
    (response,) = linear.responses(K, L)
    assert response.error == pytest.approx(np.std(angle), rel=0.1)
    assert response.chatter * unit == pytest.approx(np.std(np.diff(torque, 2)), rel=0.1)


@pytest.mark.parametrize(("joints", "inputs"), [(1, 1), (2, 1), (3, 2), (3, 3)])
def test_a_true_model_leaves_the_regulators_own_poles_whatever_the_delay(joints, inputs):
    random = np.random.default_rng(joints)
    A = np.block(
        [[np.eye(joints, 2 * joints, joints)], [random.normal(0, 0.003, (joints, 2 * joints))]]
    )
    B = np.vstack([np.zeros((joints, inputs)), random.normal(size=(joints, inputs))])
    still = Load(np.zeros(0), np.zeros((0, 2 * joints, 1)))
    for delay in (0.0, 0.4, 3.0, 7.7):
        plant = LinearPlant(A, B, delay)
        linear = LinearLoop(plant, [plant], [], np.ones(joints), still)
        K = linear.regulator(np.diag([1] * joints + [0] * joints + [1e3] * inputs))
        F, G = plant.discretise(1.0, 10)
        L = linear.filter(np.full(inputs, 10.0), np.zeros(inputs))
        regulator = np.linalg.eigvals(F - G.reshape(len(F), -1, inputs).sum(axis=1) @ K)
        estimator = np.linalg.eigvals(F - F @ L @ np.eye(joints, len(F)))
        (response,) = linear.responses(K, L)
        assert response.decay == pytest.approx(-math.log(np.abs([regulator, estimator]).max()))
