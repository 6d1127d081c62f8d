import math

import numpy as np
import pytest

from mpr_ros.loop.sensing.velocities import VelocityCheck
from support.bench import Bench, rms

FALSE = {"zeros": 0.0, "reversed": -1.0, "in turns": 1 / math.tau, "of the motor": 1.5}


def reported(factor):
    return lambda k, x, stamp: [(x * [1, factor], stamp)]


@pytest.mark.parametrize("factor", FALSE.values(), ids=FALSE)
def test_the_rig_tracks_as_well_as_without_them_and_warns_once(shipped, caplog, factor):
    bench = Bench(shipped, **{"simulator.publish_velocity": True})
    rows = bench.run(10, reported(factor))
    assert rms(rows) < 1e-3 and not bench.loop.supervisor.fault
    assert caplog.text.count("velocity that is reported for pendulum_joint") == 1


def test_without_an_estimator_differences_take_their_place(shipped):
    options = {"simulator.publish_velocity": True, "estimator.enabled": False}
    true, false = (Bench(shipped, **options) for _ in range(2))
    assert rms(false.run(8, reported(0.0))) < 1.3 * rms(true.run(8))
    assert false.loop.sensors.false_velocities and not true.loop.sensors.false_velocities


@pytest.mark.parametrize("seed", range(12))
def test_only_false_ones_fail_at_any_scale(seed):
    """The true ones are noisy and half a period late, with a coarse encoder and a jump in it."""
    rng = np.random.default_rng(seed)
    period, size = 10.0 ** rng.uniform([-4, -3], [1, 3])
    omega, step = rng.uniform(0.01, 0.08) / period, size * 10 ** rng.uniform(-5, -2)
    times = period / 2 * (np.arange(3000) + rng.uniform(-0.2, 0.2, 3000))
    positions = step * np.round(size * np.sin(omega * times) / step) + size * (times > times[999])
    noise = (step / 3, 0.05 * size * omega)
    speeds = size * omega * np.cos(omega * (times - period / 2)) + rng.normal(0, noise[1], 3000)
    for factor in (1.0, *FALSE.values()):
        check = VelocityCheck(period, wraps=False)
        for row in zip(times, positions, factor * speeds, strict=True):
            check.take(*row, noise)
        assert check.failed == (factor != 1)
