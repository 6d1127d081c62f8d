"""Recordings of simulated rigs and mechanisms of any size, and the flaws that real logs have."""

import math
import re
from dataclasses import dataclass, replace
from functools import cache

import casadi as ca
import numpy as np
from scipy.ndimage import gaussian_filter1d

from mpr_ros import load_scenario
from mpr_ros.commissioning.identification.identify import Analysis
from mpr_ros.commissioning.recordings.recording import Recording
from mpr_ros.model.mechanism.dynamics import inverse_dynamics, mass_matrix
from mpr_ros.model.mechanism.urdf import read_urdf
from support.mechanisms import Machine, with_wrong_masses
from support.trees import random_tree


@dataclass(frozen=True)
class Rig:
    """A joint that truly sticks. Its torques are parts of `torque`, and its pace is `hertz`."""

    torque: float = 1.8
    hertz: float = 0.9
    gravity: float = 1.0
    damping: float = 0.04
    dry: float = 0.012
    breakaway: float = 1.0
    delay: float = 0.01
    limit: float = math.inf

    @property
    def truth(self):
        omega = math.tau * self.hertz
        return {
            "inertia": self.torque / omega**2,
            "gravity_torque": self.gravity * self.torque,
            "friction": 2 * self.damping * self.torque / omega,
            "coulomb_friction": self.dry * self.torque,
            "delay": self.delay,
        }

    def sines(self, amplitude=0.45, ratios=(0.15, 0.41, 2.1, 4.1)):
        """Return an open-loop law, with frequencies as multiples of the rig's."""

        def law(time, angle, speed):
            waves = (math.sin(math.tau * self.hertz * r * time + r * r) for r in ratios)
            return amplitude * self.torque * min(time * self.hertz, 1) * sum(waves) / len(ratios)

        return law

    def servo(self, amplitude=0.8, ratios=(0.23, 0.61, 1.3)):
        """Return a PD law that follows sines."""
        reference, omega = self.sines(amplitude, ratios), math.tau * self.hertz

        def law(time, angle, speed):
            return 3 * reference(time, 0, 0) - self.torque * (3 * angle + 1.8 * speed / omega)

        return law

    def record(self, law=None, seconds=20.0, rate=100.0, hand=None):
        """Return rows of time, angle and command. `hand` is a law whose torque is not logged."""
        inertia, gravity, viscous, dry, _ = self.truth.values()
        law, substeps = law or self.sines(), math.ceil(400 * max(self.hertz, 1) / rate)
        step, angle, speed, rows = 1 / rate / substeps, 0.0, 0.0, []
        for k in range(round(seconds * rate)):
            rows.append((k / rate, angle, law(k / rate, angle, speed)))
            push = hand(k / rate, angle, speed) if hand else 0.0
            for i in range(substeps):
                sent = math.floor(k + (i + 0.5) / substeps - self.delay * rate)
                drive = rows[sent][2] if sent >= 0 else 0.0
                drive = max(min(drive, self.limit * self.torque), -self.limit * self.torque)
                angle += speed * step / 2
                net = drive + push - gravity * math.sin(angle) - viscous * speed
                if speed or abs(net) > self.breakaway * dry:
                    push_on = net - math.copysign(dry, speed or net)
                    after = speed + push_on * step / (inertia + viscous * step / 2)
                    speed = 0.0 if after * speed < 0 and abs(net) <= dry * self.breakaway else after
                angle += speed * step / 2
        return np.array(rows)

    def knocks(self, *times, size=1.0):
        """Return a hand that pushes for a fifth of a swing at each time."""

        def hand(time, angle, speed):
            phases = ((time - start) * 5 * self.hertz for start in times)
            return size * self.torque * sum(math.sin(math.pi * p) for p in phases if 0 < p < 1)

        return hand


def wander(size, seconds, seed=0):
    """Return a smooth random law, with this standard deviation and this time scale."""
    path = gaussian_filter1d(np.random.default_rng(seed).normal(size=3000), 100 * seconds)
    path *= size / path.std()
    return lambda time, *_: path[int(100 * time)]


def as_recording(rows):
    return Recording("joint", rows[:, 0], rows[:, 1], rows[:, 0], rows[:, 2])


@cache
def _rig(**joints):
    return load_scenario("rig", {f"joints.{key}": value for key, value in joints.items()})


def analyse(recording, **joints):
    """Return the analysis of a pendulum's recording. The keywords are those of `joints.`."""
    return Analysis([recording], _rig(**joints))


def fit_or_none(recording):
    return next(iter(analyse(recording).fits), None)


def fit_pendulum(recording, **joints):
    """Return the fit of a recording that must not be refused."""
    analysis = analyse(recording, **joints)
    assert analysis.fits, analysis.refusal
    return analysis.fits[0]


def _with(rows, column, values):
    rows = rows.copy()
    rows[:, column] = values
    return rows


def counted(rows, counts=4096):
    return _with(rows, 1, np.round(rows[:, 1] * counts / math.tau) * math.tau / counts)


def _stray(rows, random):
    return _with(rows, 1, rows[:, 1] + (np.arange(len(rows)) == random.integers(len(rows))))


def _bursts(rows, random):
    size = random.integers(3, 9)
    index = np.arange(len(rows))
    last = np.minimum(index // size * size + size - 1, len(rows) - 1)
    return _with(rows, 0, rows[last, 0] + 1e-5 * (index % size))


def _gaps(rows, random):
    starts = random.uniform(0, rows[-1, 0], 4)[:, None]
    return rows[~((rows[:, 0] > starts) & (rows[:, 0] < starts + rows[-1, 0] / 50)).any(axis=0)]


def _measured(rows, random):
    noise = random.normal(0.01, 0.1, len(rows)) * np.std(rows[:, 2])
    return _with(rows, 2, rows[:, 2] + noise)


FLAWS = {
    "measured torque": _measured,
    "noise": lambda rows, random: _with(rows, 1, random.normal(rows[:, 1], 0.003)),
    "512 counts": lambda rows, random: counted(rows, 512),
    "stray sample": _stray,
    "whole turns": lambda rows, random: _with(rows, 1, rows[:, 1] % math.tau + 3 * math.tau),
    "bursts": _bursts,
    "gaps": _gaps,
}


def random_case(seed):
    """Return a rig of any size, its recording with some flaws, and the names of those."""
    random = np.random.default_rng(seed)
    hertz = 10 ** random.uniform(-0.7, 0.8)
    rig = Rig(
        torque=10 ** random.uniform(-2.7, 2.7),
        hertz=hertz,
        damping=10 ** random.uniform(-2, -0.7),
        dry=10 ** random.uniform(-2.5, -1.3),
        delay=random.uniform(0, min(0.04, 0.025 / hertz)),
    )
    amplitude, names = random.uniform(0.3, 0.9), []
    if random.random() < 0.3:
        rig = replace(rig, gravity=random.choice([0, 0.1, 1]), dry=0.15, damping=0.3, breakaway=1.3)
        amplitude, names = amplitude + 0.4, ["stiction"]
    closed = random.random() < 0.4
    seconds = float(np.clip(20 / hertz, 8, 60))
    rate = random.choice([50, 100, 250, 1000] if hertz < 2 else [100, 250, 3000])
    hand = None
    if random.random() < 0.3:
        hand = rig.knocks(*random.uniform(0, seconds, 3), size=random.uniform(0.3, 1.5))
        names.append("knocks")
    law = rig.servo(amplitude) if closed else rig.sines(amplitude)
    rows = counted(rig.record(law, min(seconds, 24_000 / rate), rate, hand))
    for name, flaw in FLAWS.items():
        if random.random() < 0.3:
            rows, names = flaw(rows, random), [*names, name]
    return rig, rows, [*names, f"{rate} Hz", *["closed loop"] * closed]


def disturbed_case(seed):
    """Return a short recording of `Rig()`, on which a hand pushes throughout."""
    rig, random = Rig(), np.random.default_rng(seed)
    ratios = 10 ** random.uniform(-1, 0.6, random.integers(1, 4))
    amplitude = random.uniform(0.2, 1)
    law = (rig.servo if seed % 2 else rig.sines)(amplitude, ratios)
    hand = wander(amplitude * 10 ** random.uniform(-2, -0.3), random.uniform(0.02, 0.6), seed)
    return counted(rig.record(law, random.uniform(4, 10), hand=hand))


def record_mechanism(text, scenario, swing, seconds=20.0, pace=1.0, **machine):
    """Return each joint's recording of the URDF `text` in MuJoCo, as its motors follow sines.

    Their frequencies are from 0.1 to 1.1 Hz, times `pace`.
    """
    import mujoco

    names, driven, dt = scenario["joints.names"], list(scenario.model.driven), scenario.model.dt
    machine = Machine(text, names, scenario["joints.driven"], **{"delay": dt} | machine)
    model, data, random, rows = machine.model, machine.data, np.random.default_rng(0), []
    omega = pace * math.tau * random.uniform(0.8, 1.2, (len(driven), 4)) * [0.11, 0.27, 0.6, 1.1]
    motors, inverse = np.eye(model.nv)[machine.driven], np.zeros((len(driven), model.nv))
    for time in np.arange(0, seconds, dt):
        machine.advance(time, dt / 5)
        mujoco.mj_forward(model, data)
        mujoco.mj_solveM(model, data, inverse, motors)
        sines = np.sin(omega * time + omega**2 / pace**2) @ [0.5, 0.4, 0.25, 0.12]
        error = swing * min(time * pace / 2, 1) * sines - motors @ data.qpos
        wanted = (12 * pace) ** 2 * error - 20 * pace * motors @ data.qvel
        efforts = np.zeros(len(names))
        efforts[driven] = np.linalg.solve(inverse @ motors.T, wanted) + motors @ data.qfrc_bias
        machine.command(efforts[driven])
        rows.append((np.full(len(names), time), machine.encoders(), efforts))
    return [
        Recording(name, time, position, time, effort)
        for name, (time, position, effort) in zip(names, np.transpose(rows), strict=True)
    ]


def random_mechanism(seed, folder):
    """Return a tree's scenario with wrong masses, its recordings, and the true tree and offsets."""
    random = np.random.default_rng(seed)
    size = random.choice([0.3, 1.0, 30.0])
    text, pace = random_tree(seed, random.integers(2, 5), size), min(size**-0.5, 1.5)
    text = re.sub(r'effort="[^"]*"', 'effort="1e12"', text).replace(
        "50.0", repr(3 * float(size + 1))
    )
    (folder / "cad.urdf").write_text(with_wrong_masses(text, random.uniform(0.6, 1.7, 4).tolist()))
    scenario = load_scenario(folder / "cad.urdf", {"period": round(0.01 / pace, 3)})
    sliding = np.array([joint.prismatic for joint in scenario.model.joints])
    text = text.replace('friction="0.0"', f'friction="{0.02 * size**3 * min(size, 1)}"')
    (folder / "true.urdf").write_text(text)
    offset = random.choice([0, 0, 0.1, 2.0], len(sliding)) * ~sliding
    swing = np.where(sliding, 0.2 * size, 0.7)
    recordings = record_mechanism(text, scenario, swing, 20 / pace, pace, offset=offset)
    return scenario, recordings, read_urdf(folder / "true.urdf"), offset


def inertias(mechanism, q):
    return ca.evalf(mass_matrix(mechanism, np.array(q, dtype=float))).full()


def efforts(mechanism, q, speed=0.0, acceleration=0.0):
    """Return what the joints need, without their dry friction."""
    motion = (ca.SX(one) for one in np.broadcast_arrays(np.array(q, float), speed, acceleration))
    return ca.evalf(inverse_dynamics(mechanism, *motion)).full().ravel()


def fitted_mechanism(analysis):
    assert analysis.fits, analysis.refusal
    return analysis.solution.equations.unknowns.fitted(analysis.solution.values)


def misses(analysis, true, offset):
    """Return the worst relative errors of a joint's inertia and of its effort, on a new motion."""
    fitted, random = fitted_mechanism(analysis), np.random.default_rng(1)
    shift = offset - np.array([fit.offset for fit in analysis.fits])
    spans, speeds = np.transpose([(np.ptp(f.angle_range), f.largest_speed) for f in analysis.fits])
    motions = random.uniform(-0.4, 0.4, (20, 3, len(spans))) * [
        spans,
        speeds,
        4 * speeds**2 / spans,
    ]
    needed = np.array([efforts(true, *motion) for motion in motions])
    predicted = np.array([efforts(fitted, q + shift, *rest) for q, *rest in motions])
    inertia = np.diag(inertias(fitted, shift)) / np.diag(inertias(true, 0 * shift))
    effort = np.linalg.norm(predicted - needed, axis=0) / np.linalg.norm(needed, axis=0)
    return np.abs(inertia - 1).max(), effort.max()
