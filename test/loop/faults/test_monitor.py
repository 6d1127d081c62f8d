"""The checks on plants other than the pendulum, and the warnings."""

import math
from functools import cache

import numpy as np
import pytest

from mpr_ros import load_scenario, simulate
from mpr_ros.loop.signals.exosignal import Exosignal
from mpr_ros.loop.supervisor import Mode
from mpr_ros.scenario.designs import load_design
from support import ROOT
from support.bench import NO_SEARCH, Bench, idle_loop, shared_scenario
from support.fault_plants import Tanks, run_plant_trial
from support.faults import Drive, Frozen

TANKS = str(ROOT / "examples" / "tanks.yaml")

OVEN = """
import casadi as ca
from mpr_ros import Model

def make_model(dt=1.0, unit=1.0, gain=1.0, loss=0.0):
    return Model.continuous(
        f=lambda x, u, w: (unit * (0.2 * gain * u - loss) - (x - 20 * unit)) / 200,
        h=lambda x, u, w: (x - 100 * unit) / unit - w[0],
        a=lambda w: ca.vertcat(-w[1], w[0]) / 100,
        nx=1, nu=1, nw=2, dt=dt, x_eq=100 * unit, u_eq=400,
    )
"""


@cache
def design_of(name):
    return load_design(shared_scenario(name), redesign_stale=True)


def frozen(bench, *entries):
    first = bench.plant.measure()
    return lambda k, x, t: [(np.where(np.isin(np.arange(len(x)), entries), first, x), t)]


@pytest.mark.parametrize(("joint", "name"), [(0, "shoulder_joint"), (1, "elbow_joint")])
@pytest.mark.slow
def test_one_frozen_joint_of_two_is_named(shipped, joint, name):
    bench = Bench(shipped, "arm", real_time=False)
    bench.run(2)
    bench.run(0.5, frozen(bench, joint, joint + 2))
    assert bench.loop.supervisor.fault.startswith(f"{name} stands still")


@pytest.mark.slow
def test_one_silent_joint_of_two_is_stale_though_it_could_be_estimated(shipped):
    bench = Bench(shipped, "arm", real_time=False, **{"estimator.enabled": True})
    shoulder, elbow = np.array([1, math.nan] * 2), np.array([math.nan, 1] * 2)
    assert np.isnan(bench.run(0.2, lambda k, x, t: [(x * shoulder, t)])[:, 1]).all()

    def two_drivers(k, x, t):
        return [(x * shoulder, t), (x * elbow, t - 40)]

    assert abs(bench.run(3, two_drivers)[-1, 0]) < 1e-3 and bench.loop.counts.dropped_messages == 0
    assert bench.run(0.25, lambda k, x, t: [(x * shoulder, t)])[-1, 1] == 0
    assert bench.loop.supervisor.mode is Mode.STALE
    assert bench.loop.sensors.silent(bench.now) == ["elbow_joint"]
    assert abs(bench.run(3, two_drivers)[-1, 0]) < 1e-3 and not bench.loop.supervisor.fault


@pytest.mark.slow
def test_a_frozen_joint_is_found_though_another_driver_speaks_last(shipped):
    bench = Bench(shipped, "arm", real_time=False, **{"estimator.enabled": True})
    shoulder, elbow = np.array([1, math.nan] * 2), np.array([math.nan, 1] * 2)
    bench.run(2, lambda k, x, t: [(x * shoulder, t), (x * elbow, t)])
    first = bench.plant.measure()
    bench.run(1, lambda k, x, t: [(first * shoulder, t), (x * elbow, t)])
    assert bench.loop.supervisor.fault.startswith("shoulder_joint stands still")


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e3])
def test_a_slow_plant_in_its_own_units_with_a_coarse_sensor(tmp_path, unit):
    (tmp_path / "oven.py").write_text(OVEN)
    (tmp_path / "oven.yaml").write_text(
        "/**:\n  ros__parameters:\n    model: oven.py\n    degree: 1\n    weights.input: 1.0e-4\n"
        "    u_min: 0.0\n    u_max: 1000.0\n    initial_exosignal: [20.0, 0.0]\n"
    )
    options = {
        "solver.compile": False,
        "model_parameters.unit": unit,
        "initial_state": [20 * unit],
        "simulator.model_parameters.gain": 0.8,
        "simulator.model_parameters.loss": 10.0,
    }
    name, step = str(tmp_path / "oven.yaml"), 0.5 * unit
    design = load_design(load_scenario(name, options), redesign_stale=True)
    bench = Bench(lambda _: design, name, **options)
    rows = bench.run(500, lambda k, x, t: [(step * np.round(x / step), t)])
    assert not bench.loop.supervisor.fault and abs(rows[-1, 0]) < 5
    last = step * np.round(bench.plant.x / step)
    bench.run(200, lambda k, x, t: [(last, t)])
    assert "state 1 stands still" in bench.loop.supervisor.fault


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [False, True])
@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        (TANKS, {"drain": 1.1}),
        (TANKS, {"drain": 0.5}),
        ("arm", {"mass": 1.3, "friction": 0.5}),
        ("cartpole", {"cart_mass": 1.5}),
        ("pendulum", {"damping": 1.5}),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_wrong_model_is_no_fault(name, wrong, estimator):
    options = {f"simulator.model_parameters.{key}": value for key, value in wrong.items()}
    options |= {"estimator.enabled": estimator, "simulator.samples_per_period": 1, **NO_SEARCH}
    options["solver.compile"] = False
    options["simulator.duration"] = 100 * shared_scenario(name).model.dt
    assert not simulate(load_scenario(name, options), design_of(name)).fault


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "hidden", "power", "fault", "words"),
    [
        (False, False, 0.0, Frozen, "state 2 stands still"),
        (True, False, 0.5, lambda: Drive(0), "drive"),
        (True, True, 0.0, Frozen, "state 2 stands still"),
    ],
    ids=["no estimator", "estimator", "upper level hidden"],
)
def test_a_leak_is_no_fault_and_hides_none(estimator, hidden, power, fault, words):
    options = {"estimator.enabled": estimator, "solver.compile": False, **NO_SEARCH}
    tanks, scenario = Tanks(0.1, power, hidden), shared_scenario(TANKS, options)
    trial = run_plant_trial(scenario, design_of(TANKS), tanks, fault(), 12.5, 4.0, entry=1)
    assert words in trial.fault and trial.after > 0


def messages(signal, w, lateness=lambda k: 0.0):
    """Return the warning after each second of 20 Hz messages."""
    warnings = []
    for k in range(200):
        signal.update(np.array(w(0.05 * k)), 0.05 * k + lateness(k))
        if k % 20 == 19:
            warnings.append("".join(signal.warnings(0.05 * k)))
    return warnings


def circle(time, hertz=0.5, size=0.8):
    return size * math.cos(math.tau * hertz * time), size * math.sin(math.tau * hertz * time)


@pytest.mark.parametrize(
    ("w", "words"),
    [
        (lambda t: circle(t, 0.55), "runs 10% faster"),
        (lambda t: circle(t, 0.45), "runs 10% slower"),
        (lambda t: circle(t, 0.0), "slower"),
        (lambda t: circle(t, size=math.exp(0.05 * t)), "grows by 5% a second"),
    ],
)
def test_an_exosignal_that_keeps_disagreeing_is_described(w, words):
    signal = Exosignal(shared_scenario("rig").model)
    assert all(words in text for text in messages(signal, w)[5:])
    assert signal.warnings(20.0) == []


@pytest.mark.parametrize(
    "w",
    [
        circle,
        lambda t: circle(t + (t > 3)),
        lambda t: circle(t, size=np.interp(t, [2.5, 4.5], [0.2, 1])),
    ],
    ids=["steady", "new phase", "ramp"],
)
def test_late_messages_and_single_changes_are_no_disagreement(w):
    late = np.random.default_rng(0).uniform(0, 0.04, 200)
    assert not any(messages(Exosignal(shared_scenario("rig").model), w, late.__getitem__))


@pytest.mark.slow
def test_a_test_that_follows_the_command_latches_at_the_same_step(shipped):
    def commands(later):
        loop, sent = idle_loop(shared_scenario("rig"), shipped("rig")), []
        loop.supervisor.activate()
        loop.on_exosignal(np.array([0.8, 0.0]), 0.0, 0.0)
        for time in 0.01 * np.arange(200):
            loop.on_state(np.zeros(2), time, time)
            loop.sent(u := loop.tick(time, test_later=later), time)
            sent.append(u[0])
            assert loop.monitor.test() == (later and bool(loop.supervisor.fault))
            if loop.supervisor.fault:
                break
        assert "stands still" in loop.supervisor.fault
        return sent

    usual, deferred = commands(False), commands(True)
    assert usual[:-1] == deferred[:-1] and usual[-1] == 0 != deferred[-1]
