"""The core of the check, on synthetic windows with no controller in them."""

import math
import pickle
from functools import cache

import casadi as ca
import numpy as np
import pytest

from mpr_ros import Model
from mpr_ros.loop.commands import CommandLog
from mpr_ros.loop.faults.hypotheses import FAULTS, Fault
from mpr_ros.loop.faults.likelihood_ratio import Hypothesis, log_ratio, threshold
from mpr_ros.loop.faults.parity import ParityResidual
from mpr_ros.loop.faults.uncertainty import Uncertainty
from mpr_ros.loop.faults.window import windows_for

DT, NOISE, BOUND, SHAKE = 0.02, 5e-4, 2.0, 8.0
LEAST = threshold(1e-3, 1 / DT)


@cache
def pendulum(unit=1.0, torque=1.0, joint=True, stiffness=30.0):
    """Its angle is in `unit`s and its input in `torque`s, and w shakes it. With no `joint`, a
    sensor reads the height of its tip."""

    def f(x, u, w):
        gravity = stiffness * unit * ca.sin(x[0] / unit)
        return ca.vertcat(x[1], 20 * unit * (u / torque + w[0]) - gravity - 0.5 * x[1])

    kind = {"joints": ["revolute"]} if joint else {"measure": lambda x, u, w: ca.sin(x[0] / unit)}
    return Model.continuous(
        f, lambda x, u, w: x[0], lambda w: SHAKE * ca.vertcat(-w[1], w[0]),
        nx=2, nu=1, nw=2, dt=DT, substeps=1, **kind,
    )  # fmt: skip


@cache
def empty_window(model, estimated):
    return pickle.dumps(windows_for(model, np.full(2, estimated))[0])


def motion(gain=lambda t: 1.0, force=lambda t: 0.0, stiffness=30.0, seconds=1.0):
    """Return rows of time, angle, speed and command, for a plant with that gain and force."""
    rows, angle, speed = [], 0.2, 0.5
    for time in DT * np.arange(round(seconds / DT) + 1):
        u = 0.9 * math.sin(5 * time) + 0.3 * math.cos(13 * time)
        rows.append((time, angle, speed, u))
        for t in time + DT * (np.arange(10) + 0.5) / 10:
            angle += speed * DT / 20
            pull = 20 * (gain(t) * u + force(t)) - stiffness * math.sin(angle) - 0.5 * speed
            speed += pull * DT / 10
            angle += speed * DT / 20
    return np.array(rows)


def residual(rows, spoil=None, *, seed=0, shaken=0.0, least=LEAST, **plant):
    """Return the residual of `rows`, with readings that `spoil` may change, given their times."""
    model, unit, torque = pendulum(**plant), plant.get("unit", 1), plant.get("torque", 1)
    window, log = pickle.loads(empty_window(model, shaken)), CommandLog(model, 10.0)
    times, angles, speeds, commands = rows.T
    angles = angles + np.random.default_rng(seed).normal(0, NOISE, len(rows))
    read = spoil(times, angles) if spoil else angles
    known = np.where(np.isnan(read), angles, read)
    for time, y, angle, speed, u in zip(times, read, known, speeds, commands, strict=True):
        reading = np.array([unit * y, math.nan] if model.joints else [math.sin(y)])
        window.add(time, unit * np.array([angle, speed]), np.zeros(2), reading, log)
        log.record(time, np.array([torque * u]))
    noise = np.full(2, NOISE * (unit if model.joints else 1))
    sound = Uncertainty(noise, np.zeros(1), np.full(2, shaken), True, 1e-3)
    bound = np.array([torque * BOUND])
    return ParityResidual(window, window.since(-1.0), sound, bound, np.array([True]), least)


def ratios(residual):
    return {f: max((r for _, r in row(residual)), default=-math.inf) for f, row in FAULTS.items()}


def found(residual):
    return [fault for fault, ratio in ratios(residual).items() if ratio > residual.threshold]


def frozen(times, angles):
    return np.where(times > 0.55, angles[times > 0.55][0], angles)


def test_the_misfit_is_that_of_regularised_least_squares():
    random = np.random.default_rng(0)
    columns, r = random.normal(size=(4, 12, 3)) * [1e-6, 1, 1e6], random.normal(size=12)
    deviation = np.array([math.inf, 0.1, 1e-7])
    stacked = [np.vstack([A, np.diag(1 / deviation)]) * [1e6, 1, 1e-6] for A in columns]
    misfits = [np.linalg.lstsq(A, np.append(r, [0, 0, 0]), rcond=None)[1][0] for A in stacked]
    assert Hypothesis(columns, deviation).misfit(r) == pytest.approx(min(misfits))
    only_last = Hypothesis(columns, deviation, admits=lambda theta: np.arange(4) == 3)
    assert only_last.misfit(r) == pytest.approx(misfits[3])
    assert Hypothesis(columns[:0]).misfit(r) == math.inf


@pytest.mark.parametrize("scale", [1.0, 30.0])
def test_noise_of_any_size_passes_the_threshold_no_more_often_than_stated(scale):
    random, least = np.random.default_rng(0), threshold(36.0, 1.0)
    assert math.exp(least) == pytest.approx(101)
    fault, draws = Hypothesis(random.normal(size=(1, 40, 1))), random.normal(size=(2000, 40))
    ratio = np.array([log_ratio(scale * r, 40, fault, []) for r in draws])
    assert 0 < np.mean(ratio > least) < 0.01


def test_the_residual_of_an_exact_model_is_no_larger_than_white_noise():
    rows = motion()
    sizes = [(r := residual(rows, seed=seed)).r @ r.r / r.freedom for seed in range(10)]
    assert 0.5 < np.mean(sizes) < 1.1 and r.freedom == len(rows) - 2


def test_sound_rigs_within_their_limits_raise_no_alarm():
    random = np.random.default_rng(1)
    for seed in range(20):
        gain, gravity, load, push = random.uniform(-1, 1, 4) * [0.3, 0.3, 0.3 * BOUND, BOUND]
        start, length = random.uniform(0, 0.9), random.uniform(0.02, 0.3)

        def force(t, load=load, push=push, start=start, length=length):
            return load + push * (start < t < start + length) * math.sin(10 * (t - start))

        rows = motion(lambda t, gain=gain: 1 + gain, force, 30 * (1 + gravity))
        assert not found(residual(rows, seed=seed)), seed


@pytest.mark.parametrize(
    ("fault", "plant", "spoil"),
    [
        (Fault.STILL, {}, frozen),
        (Fault.UNRESPONSIVE, {"gain": lambda t: t < 0.5}, None),
        (Fault.REVERSED, {"gain": lambda t: -1}, None),
        (Fault.FORCED, {"force": lambda t: 1.7 + 0.3 * math.sin(4 * t)}, None),
        (Fault.SLIPPING, {}, lambda t, q: q + np.maximum(t - 0.6, 0)),
        (Fault.SLIPPING, {}, lambda t, q: (q + frozen(t, q)) / 2),
    ],
    ids=["frozen", "dead", "reversed", "forced", "creeping", "lagging"],
)
def test_each_fault_is_recognised(fault, plant, spoil):
    assert found(residual(motion(**plant), spoil))[0] is fault


def test_a_fault_no_longer_than_a_push_is_not_one():
    assert not found(residual(motion(gain=lambda t: not 0.5 < t < 0.79)))


@pytest.mark.parametrize("joint", [True, False])
def test_the_ratio_does_not_depend_on_units(joint):
    usual = ratios(residual(motion(), frozen, joint=joint))[Fault.STILL]
    scaled = ratios(residual(motion(), frozen, joint=joint, unit=1e4, torque=1e-5))[Fault.STILL]
    assert usual > LEAST and scaled == pytest.approx(usual, rel=1e-3)


def test_a_sensor_that_reads_no_state_is_judged_through_its_jacobian():
    assert not found(residual(motion(), joint=False))
    assert found(residual(motion(gain=lambda t: t < 0.5), joint=False)) == [Fault.UNRESPONSIVE]


def test_readings_that_were_not_taken_are_not_judged():
    def some(times, angles):
        return np.where(np.arange(len(times)) % 3, angles, math.nan)

    assert residual(motion(), some).freedom == 32 and not found(residual(motion(), some))
    assert found(residual(motion(), lambda t, q: some(t, frozen(t, q))))[0] is Fault.STILL
    silent = residual(motion(force=lambda t: t > 0.4), lambda t, q: np.where(t > 0.5, math.nan, q))
    assert ratios(silent)[Fault.STILL] == -math.inf


def test_a_signal_that_is_only_estimated_is_allowed_for_but_hides_no_frozen_sensor():
    rows = motion(force=lambda t: BOUND / 3 * math.cos(SHAKE * t + 1))
    unknown, allowed = residual(rows), residual(rows, shaken=BOUND / 3)
    assert unknown.r @ unknown.r > 5 * unknown.freedom > 5 * (allowed.r @ allowed.r)
    assert found(residual(rows, frozen, shaken=BOUND / 3))[0] is Fault.STILL


def test_a_plant_too_unstable_for_the_window_is_judged_on_its_newest_part():
    rows = np.column_stack([DT * np.arange(51), np.zeros((51, 3))])
    upright = residual(rows, stiffness=-900.0)
    assert 20 < len(upright.samples.time) < 40 and upright.r @ upright.r < 2 * upright.freedom
