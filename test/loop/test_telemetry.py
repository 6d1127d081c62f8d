import numpy as np
import pytest

from mpr_ros import load_scenario, simulate
from mpr_ros.scenario.watching import build_telemetry
from support.bench import NO_SEARCH

LATE = {"delay": 0.6, "simulator.delay": 0.6}


def read_along(scenario, design):
    telemetries, samples = [], []

    def on_step(loop, time, u):
        telemetries[:] = telemetries or [build_telemetry(scenario, loop)]
        samples.append(telemetries[0].read_with_plan(time, u, time))

    run = simulate(scenario, design, on_step=on_step)
    return run, {key: np.array([sample[key] for sample in samples]) for key in samples[0]}


@pytest.mark.parametrize(
    ("name", "tolerance", "pendulum"),
    [
        ("pendulum", 1e-9, True),
        ("upright", 5e-3, True),
        ("preview", 5e-3, True),
        ("arm", 1e-9, False),
    ],
)
@pytest.mark.slow
def test_telemetry_reads_the_truth_and_changes_nothing(shipped, name, tolerance, pendulum):
    scenario = load_scenario(name)
    scenario = scenario.changed({"simulator.duration": 30 * scenario.model.dt, **NO_SEARCH})
    run, read = read_along(scenario, shipped(name))
    assert run.u == pytest.approx(simulate(scenario, shipped(name)).u, abs=1e-12)
    assert read["error"] == pytest.approx(run.y, abs=tolerance)
    assert read["output"][:, 0] == pytest.approx(run.x[:, 0], abs=tolerance)
    assert read["output"] - read["reference"] == pytest.approx(read["error"])
    assert (read["input"] == run.u).all() and (read["mode"] == 2).all()
    assert ("plan" in read) == pendulum
    assert not pendulum or read["plan"][:, 0] == pytest.approx(read["state"][:, 0])


def test_a_delayed_discrete_plant_that_tracks_reads_no_error(shipped):
    run, read = read_along(load_scenario("linear", LATE), shipped("linear"))
    assert np.abs(run.y[-5:]).max() < 1e-9 and np.abs(read["error"][-5:]).max() < 1e-9
