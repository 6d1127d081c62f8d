import math

import numpy as np
import pytest

from mpr_ros.loop.supervisor import Limits, Mode, Supervisor

ONE = np.ones(1)


def make(slew=math.inf, **options):
    envelope = np.array([2.0, 10.0])
    limits = Limits(0.01, -2 * ONE, 2 * ONE, slew * ONE, 0.1, -envelope, envelope, 3, **options)
    return Supervisor(limits)


def regulating(**options):
    supervisor = make(**options)
    supervisor.activate()
    assert supervisor.permits(0.0, True)
    return supervisor


def test_nothing_is_sent_until_it_is_active_and_has_both_inputs():
    supervisor = make()
    assert not supervisor.permits(0.0, True) and supervisor.idle_command() is None
    supervisor.activate()
    for age, has_signal in ((math.inf, True), (0.0, False), (0.2, True)):
        assert not supervisor.permits(age, has_signal)
        assert supervisor.mode is Mode.WAITING and supervisor.idle_command() is None


@pytest.mark.parametrize("latching", [False, True])
def test_a_stale_state_gives_zero_and_resumes_unless_faults_latch(latching):
    supervisor = regulating(latch_stale=latching)
    assert not supervisor.permits(0.11, True) and supervisor.idle_command() == [0]
    assert supervisor.permits(0.0, True) is not latching


@pytest.mark.parametrize(
    "fault",
    [
        lambda s: s.watch(np.array([2.1, math.nan])),
        lambda s: s.watch(np.array([0.0, -11.0])),
        lambda s: s.command(0.0, math.nan * ONE, True),
        lambda s: s.command(0.0, math.inf * ONE, True),
        lambda s: s.command(0.0, np.ones(2), True),
        lambda s: [s.command(0.0, ONE, False) for _ in range(3)],
    ],
)
def test_a_fault_latches_through_good_data_and_reactivation_until_a_reset(fault):
    supervisor = regulating()
    fault(supervisor)
    assert supervisor.command(1.0, ONE, True) == [0] and supervisor.fault
    supervisor.deactivate()
    supervisor.activate()
    assert not supervisor.permits(0.0, True) and supervisor.mode is Mode.LATCHED
    supervisor.reset()
    assert supervisor.permits(0.0, True) and supervisor.command(2.0, ONE, True) == [1]


def test_scattered_failures_and_an_inactive_excursion_do_not_latch():
    supervisor = make()
    supervisor.watch(np.array([3.0, 0.0]))
    supervisor.activate()
    for k in range(30):
        assert supervisor.permits(0.0, True)
        assert supervisor.command(k, ONE, k % 3 == 0) == [1]


def test_bounds_win_over_the_slew_limit():
    supervisor = regulating(slew=100.0)
    assert [supervisor.command(t, 5 * ONE, True)[0] for t in (0, 1, 2)] == [1, 2, 2]
    supervisor.limits.u_max = 0.1 * ONE
    assert supervisor.command(3, 5 * ONE, True) == [0.1] and supervisor.saturated


@pytest.mark.parametrize("seed", range(5))
def test_no_sequence_of_events_gives_an_unsafe_command(seed):
    random, supervisor, last = np.random.default_rng(seed), make(slew=30.0), 0.0
    events = [supervisor.activate] * 4 + [supervisor.reset] * 4 + [supervisor.deactivate]
    events += [lambda: supervisor.watch(random.normal(size=2) * 2)] + [lambda: None] * 40
    seen = set()
    for k in range(3000):
        events[random.integers(len(events))]()
        wanted = random.choice([random.normal() * 5, math.nan, 1e300], p=[0.95, 0.01, 0.04]) * ONE
        if supervisor.permits(random.exponential(0.025), True):
            u = supervisor.command(k * 0.01, wanted, random.random() > 0.1)
        else:
            u = supervisor.idle_command()
        seen.add(supervisor.mode)
        if supervisor.mode is Mode.REGULATING:
            assert abs(u[0]) <= 2 and abs(u[0] - last) <= 0.3 + 1e-9
        else:
            assert u is None or u == [0]
        last = 0.0 if u is None else u[0]
    assert seen == set(Mode)
