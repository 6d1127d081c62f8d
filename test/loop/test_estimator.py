import math

import numpy as np
import pytest

from mpr_ros.loop.commands import CommandLog
from mpr_ros.loop.estimator import Estimator, Tuning
from mpr_ros.model import plants


@pytest.mark.parametrize("compile", [False, True])
def test_each_inputs_disturbance_is_found_from_positions_and_forecast(compile):
    model, rest = plants.arm(), np.zeros(2)
    tuning = Tuning(np.full(4, 1e-4), np.full(2, 1e-3), np.full(2, 0.05), np.full(2, 9.0), [1, 2])
    log = CommandLog(model, 1.0)
    estimator = Estimator(model, log, lambda time: rest, tuning, 7, compile)

    def disturbance(time):
        middle = math.pi / 2 * (time + model.dt / 2)
        return np.array([0.3 + 0.2 * math.sin(middle), -0.1 * math.cos(2 * middle + 1)])

    x = np.zeros(4)
    for time in model.dt * np.arange(800):
        estimator.update(np.array([*x[:2], math.nan, math.nan]), time)
        u = -np.array([1.0, 0.2]) * x[2:]
        log.record(time, u)
        x = model.f(x, u + disturbance(time), rest).full().ravel()
    assert estimator.predict(time + model.dt) == pytest.approx(x, abs=1e-4)
    expected = [disturbance(time + k * model.dt) for k in range(7)]
    assert estimator.disturbance(time) == pytest.approx(np.array(expected), abs=1e-3)
