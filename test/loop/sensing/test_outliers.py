import math

import numpy as np
import pytest

from mpr_ros.loop.sensing.outliers import Entry, OutlierGate

TIME = 0.01 * np.arange(400)


def gated(values, times=TIME, kind=Entry.POSITION, wraps=False):
    """Return the indices that were held back, and the jump. No model vouches for anything."""
    gate = OutlierGate(kind, 5e-4, 0.01, wraps, lambda seconds: 0.0)
    pairs = enumerate(zip(values.tolist(), times.tolist(), strict=True))
    return [k for k, (value, time) in pairs if not gate.passes(value, time)], gate.jump


def swing(counts=4096, phase=0.0):
    return np.round(0.8 * np.sin(math.pi * TIME + phase) * counts / math.tau) * math.tau / counts


@pytest.mark.parametrize("seed", range(20))
def test_outliers_and_jumps_are_told_apart_at_any_phase(seed):
    random = np.random.default_rng(seed)
    clean = swing(random.choice([1024, 4096, 2**20]), random.uniform(0, math.tau))
    at, size = random.integers(50, 350), random.choice([-1, 1]) * random.uniform(0.3, 3)
    index = np.arange(len(TIME))
    assert gated(clean) == ([], 0)
    assert gated(clean + size * (index == at)) == ([at], 0)
    assert gated(clean + size * ((index >= at) & (index < at + 3))) == ([at, at + 1, at + 2], 0)
    assert gated(clean + size * (index >= at))[1] == pytest.approx(size, abs=0.04)


SOUND = {
    "64 counts": swing(64, math.pi / 2),
    "noisier than it was said to be": swing() + np.random.default_rng(0).normal(0, 0.02, 400),
    "a sensor five times slower than its messages": swing()[np.arange(400) // 5 * 5],
    "a knock": 0.6 * np.sin(12 * np.maximum(TIME - 1, 0)),
    "a bounce": np.abs(swing()),
    "a driver that hangs and catches up": np.where(
        (TIME > 0.9) & (TIME < 1.1), swing()[90], swing()
    ),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_rough_reading_is_no_jump(name):
    held, jump = gated(SOUND[name])
    assert jump == 0 and len(held) < 12


def test_a_wrap_is_a_jump_only_if_it_was_not_declared():
    wrapped = swing(phase=1.0) % math.tau
    assert gated(wrapped, wraps=True) == ([], 0)
    assert abs(gated(wrapped[:100], TIME[:100])[1]) == pytest.approx(math.tau, abs=0.05)


def test_a_speed_may_jump():
    assert gated(swing() + 5 * (TIME >= 2), kind=Entry.SPEED) == ([200, 201], 0)


def test_a_late_message_as_the_plant_sets_off_is_no_jump():
    """A speed that is no joint's gains 100 a second. One reading is sent 6 ms after it is taken."""
    taken = np.delete(0.001 * np.arange(200), np.s_[101:107])
    sent = np.where(np.arange(len(taken)) == 100, taken + 0.0065, taken)
    gate = OutlierGate(Entry.OTHER, 1e-3, 0.01, False, lambda seconds: 300 * seconds)
    speeds = 100 * np.maximum(taken - 0.09995, 0)
    passed = [gate.passes(*pair) for pair in zip(speeds, sent, strict=True)]
    assert passed.count(False) == 1 and not gate.jump
