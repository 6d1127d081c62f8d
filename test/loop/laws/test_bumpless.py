import pickle

import numpy as np
import pytest

from mpr_ros import Reference
from support.bench import NO_SEARCH, Bench, idle_loop, rms, shared_scenario

CHANGES = {
    "horizon": {"horizon": 30, "solver.compile": False},
    "harmonics": {"estimator.harmonics": [1, 2, 3], "solver.compile": False},
    "friction": {"friction_feedforward": 0.01},
}


def idle(shipped, name, overrides):
    return idle_loop(shared_scenario(name, {**NO_SEARCH, **overrides}), shipped(name))


@pytest.mark.parametrize(
    "change", ["nothing", *(pytest.param(key, marks=pytest.mark.slow) for key in CHANGES)]
)
def test_a_loop_from_another_process_takes_over_without_a_bump(shipped, change):
    bench = Bench(shipped)
    bench.loop.set_bounds(np.array([-1.5]), np.array([1.5]))
    bench.run(4)
    bench.loop.take_over(idle(shipped, "rig", CHANGES.get(change, {})), bench.now, 0.5)
    assert bench.loop.in_transfer
    rows = bench.run(2)
    assert np.abs(rows[:, 0]).max() < 6e-3 and np.abs(np.diff(rows[:, 1])).max() < 0.08
    assert not bench.loop.in_transfer and bench.loop.control_law.law.u_max == [1.5]

    frozen = bench.plant.measure()
    bench.run(0.5, lambda k, x, t: [(frozen, t)])
    assert "stands still" in bench.loop.supervisor.fault


@pytest.mark.slow
def test_a_reference_goes_on_through_a_take_over(shipped):
    options = {"reference.file": ""}
    bench = Bench(shipped, "preview", real_time=False, **options)
    bench.loop.on_reference(Reference([0.0, 2.0], [0.0, 0.5]), None, bench.now)
    bench.run(1)
    bench.loop.take_over(idle(shipped, "preview", options), bench.now, 0.5)
    assert rms(bench.run(4)[:, 2:] - 0.5) < 5e-3


def test_a_stop_ends_the_transfer(shipped):
    bench = Bench(shipped)
    bench.run(0.1)
    bench.loop.take_over(idle(shipped, "rig", {}), bench.now, 5.0)
    bench.run(0.1)
    assert bench.loop.in_transfer
    bench.run(0.2, lambda k, x, t: [])
    assert bench.run(0.1)[-1, 1] and not bench.loop.in_transfer


def test_a_loop_can_be_pickled_in_mid_transfer(shipped):
    bench = Bench(shipped)
    bench.run(0.1)
    bench.loop.take_over(idle(shipped, "rig", {}), bench.now, 5.0)
    twin = pickle.loads(pickle.dumps(bench.loop))
    assert twin.in_transfer and twin.tick(bench.now + 0.01) == bench.loop.tick(bench.now + 0.01)


def test_a_new_measurement_noise_reaches_the_outlier_gate(shipped):
    def outliers(change):
        bench = Bench(
            shipped, initial_exosignal=[0.0, 0.0], **{"estimator.measurement_noise": 1e-5}
        )
        bench.run(0.5)
        bench.loop.take_over(idle(shipped, "rig", change), bench.now, 0.1)
        bench.run(0.5, lambda k, x, t: [(x + 2e-4 * (k == 60) + 0.03 * (k == 90), t)])
        return bench.loop.sensors.outliers

    assert outliers({"estimator.measurement_noise": 1e-5}) == 1
    assert outliers({"estimator.measurement_noise": 5e-3}) == 0
