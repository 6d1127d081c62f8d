"""Each check passes on a sound loop's messages, and fails with its reason on a flawed one's."""

import math
import subprocess
import sys
from functools import cache

import numpy as np
import pytest

from mpr_ros import InputError, load_scenario, simulate
from mpr_ros.simulation.traffic import Traffic
from mpr_ros.testing.stretch import Stretch


@cache
def simulated(name, seconds):
    scenario = load_scenario(name, {"simulator.duration": seconds})
    return scenario, simulate(scenario)


def traffic_of(name="pendulum", seconds=17):
    """Return the messages of an offline run, on a clock that starts at 1000 s."""
    scenario, run = simulated(name, seconds)
    traffic, motion = Traffic(scenario), run.motion
    traffic.states = list(zip(motion.time + 1000, motion.x.copy(), strict=True))
    traffic.signals = list(zip(motion.time + 1000, motion.w, strict=True))[::7]
    traffic.commands = list(zip(run.time + 1000, run.u.copy(), strict=True))
    traffic.reports = [(time, {"mode": "regulating", "message": ""}) for time in run.time + 1000]
    return traffic


def stretch_of(traffic):
    return Stretch(traffic, traffic.commands[0][0], traffic.commands[-1][0])


def converges(stretch, tolerance=0.03, last=None, statistic="max", instants=False):
    stretch.converges(tolerance, last, statistic, instants)


def check_all(stretch):
    converges(stretch)
    stretch.within_bounds(None, None)
    stretch.keeps_rate(0.02, 0.05)


@pytest.mark.slow
def test_the_messages_give_the_simulations_own_figures():
    traffic = traffic_of()
    check_all(stretch_of(traffic))
    assert traffic.run().summary() == pytest.approx(
        simulated("pendulum", 17)[1].summary(), abs=1e-7
    )


@pytest.mark.parametrize("steps", [1, 2, 5])
def test_a_short_record_with_commands_between_the_states_has_a_summary(steps):
    traffic = traffic_of()
    traffic.commands = [(time + 0.01, u) for time, u in traffic.commands[:steps]]
    summary = traffic.run().summary()
    assert steps == 1 or summary["continuous_max_abs_error"] >= summary["max_abs_error"] > 0


def test_the_error_between_instants_counts_unless_it_is_left_out():
    stretch = stretch_of(traffic_of())
    converges(stretch, 1e-4, instants=True)
    converges(stretch, 0.011, statistic="mean")
    with pytest.raises(AssertionError, match=r"max \|error\| over the last 4.* s is 0.022"):
        converges(stretch, 0.011)
    with pytest.raises(AssertionError, match=r"Only 16.* s were watched"):
        converges(stretch, last=20)
    with pytest.raises(InputError, match="Did you mean 'mean'"):
        converges(stretch, statistic="means")


def set_row(rows, index, value):
    rows[index] = (rows[index][0], np.array(value))


LATCHED = {"mode": "latched", "message": "Latched: too far."}
FLAWS = {
    "Output 1 did not converge": lambda t: set_row(t.states, -30, t.states[-30][1] + 0.1),
    "did not converge.* is nan": lambda t: [x.fill(math.nan) for _, x in t.states],
    "did not regulate.*too far": lambda t: t.reports.append((1015.0, LATCHED)),
    "No state was heard": lambda t: t.states.clear(),
    "No state was heard for 2": lambda t: t.states.__delitem__(slice(-90, None)),
    "No signal was heard": lambda t: t.signals.clear(),
    "No signal was heard before": lambda t: t.signals.__delitem__(slice(-3)),
    "0 command.s. are too few": lambda t: t.commands.clear(),
    "1 of 32 commands left.*was -8.001, outside -8 to 8": lambda t: set_row(
        t.commands, 3, [-8.001]
    ),
    "not finite": lambda t: set_row(t.commands, 3, [math.nan]),
    "26 commands came where 31 were due": lambda t: t.commands.__delitem__(slice(3, 8)),
    "Commands came every 0.2618 s": lambda t: t.commands.extend(
        [(time + math.pi / 12, u) for time, u in t.commands]
    ),
}


@pytest.mark.parametrize("words", FLAWS)
def test_a_flaw_fails_with_its_reason(words):
    stretch = stretch_of(traffic_of())
    FLAWS[words](stretch.traffic)
    with pytest.raises(AssertionError, match=words):
        check_all(stretch)


def test_a_stop_is_within_any_bounds_but_no_bound_is_no_check():
    traffic = traffic_of()
    traffic.commands = [
        (time, np.array([k % 2 * 3.0])) for k, (time, _) in enumerate(traffic.commands)
    ]
    stretch_of(traffic).within_bounds(2, 4)
    with pytest.raises(AssertionError, match="no bound to check"):
        stretch_of(traffic).within_bounds(-math.inf, math.inf)


@pytest.mark.slow
def test_an_encoder_that_wraps_at_the_top_and_gives_no_velocity_is_followed():
    traffic = traffic_of("upright", 2)
    truth = traffic.run()
    for _, x in traffic.states:
        x[:] = math.remainder(x[0], math.tau), math.nan
    run = traffic.run()
    assert run.y == pytest.approx(truth.y, abs=1e-9)
    assert run.x[:, 1] == pytest.approx(truth.x[:, 1], abs=0.05)


def test_the_helpers_import_without_pytest_launch_or_ros():
    code = "import sys, mpr_ros.testing; print({'pytest', 'launch', 'rclpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
