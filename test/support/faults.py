"""A loop on MuJoCo's pendulum, with something going wrong between them, in simulated time."""

import math
from dataclasses import dataclass

import numpy as np

from support.bench import idle_loop
from support.physics import Pendulum


class _Rig(Pendulum):
    def push(self, torque):
        self.data.qfrc_applied[0] = torque


class Healthy:
    """What acts from the onset on. `since` is the seconds since then."""

    def reading(self, angle, since):
        return angle

    def torque(self, command):
        return command

    def disturb(self, plant, since):
        pass


class Frozen(Healthy):
    first = None

    def reading(self, angle, since):
        self.first = angle if self.first is None else self.first
        return self.first


class Slipping(Frozen):
    """The encoder follows a `part` of the motion, and creeps at `rate` rad/s."""

    def __init__(self, part=1.0, rate=0.0, jump=0.0):
        self.part, self.rate, self.jump = part, rate, jump

    def reading(self, angle, since):
        first = super().reading(angle, since)
        return first + self.part * (angle - first) + self.rate * since + self.jump


class Drive(Healthy):
    """The motor gives `gain` times the command."""

    def __init__(self, gain):
        self.gain = gain

    def torque(self, command):
        return self.gain * command


class Backwards(Healthy):
    def reading(self, angle, since):
        return -angle


class Glitch(Healthy):
    """One reading in `every` is off by `size`."""

    def __init__(self, size, every=37):
        self.size, self.every, self.count = size, every, -1

    def reading(self, angle, since):
        self.count += 1
        return angle + self.size * (self.count % self.every == 0)


class Held(Healthy):
    """A spring and damper hold the pendulum where it was, with a natural frequency of `omega`."""

    where = None

    def __init__(self, omega, seconds=math.inf):
        self.omega, self.seconds = omega, seconds

    def disturb(self, plant, since):
        model = plant.model
        self.where = plant.angle if self.where is None else self.where
        omega = self.omega * (since < self.seconds)
        model.qpos_spring[0], model.jnt_stiffness[0] = self.where, plant.inertia * omega**2
        model.dof_damping[0] = plant.damping + 2 * plant.inertia * omega


class Pushed(Healthy):
    """A torque acts for `seconds`: steadily, or rising and falling as half a sine."""

    def __init__(self, torque, seconds, smooth=False):
        self.size, self.seconds, self.smooth = torque, seconds, smooth

    def disturb(self, plant, since):
        shape = math.sin(math.pi * since / self.seconds) if self.smooth else 1.0
        plant.push(self.size * shape * (since < self.seconds - 1e-9))


class Knocked(Healthy):
    """A hammer changes the speed at once."""

    def __init__(self, speed):
        self.speed = speed

    def disturb(self, plant, since):
        plant.data.qvel[0] += self.speed
        self.speed = 0.0


@dataclass
class Trial:
    """`after` is the seconds from the onset to the latch. Rows are time, true angle and command."""

    loop: object
    after: float | None
    rows: np.ndarray

    @property
    def fault(self):
        return self.loop.supervisor.fault


def run_trial(scenario, design, fault, onset, seconds, *, rig=None, loss=0.0, stalls=()):
    """Run until `seconds` after the onset, or until it latches.

    Without the estimator the loop also gets a speed, which is the difference of the readings.
    """
    loop, plant, dt = idle_loop(scenario, design), _Rig(**(rig or {})), scenario.model.dt
    random, rows, last, command = np.random.default_rng(0), [], None, 0.0
    loop.supervisor.activate()
    loop.on_exosignal(scenario.initial_exosignal, 0.0, 0.0)
    for time in dt * np.arange(round((onset + seconds) / dt) + 1):
        plant.advance(time)
        since = time - onset
        acting = fault if since > -1e-9 else Healthy()
        acting.disturb(plant, since)
        angle = plant.count * round(acting.reading(plant.encoder(), since) / plant.count)
        speed, last = 0.0 if last is None else (angle - last) / dt, angle
        if not any(start <= time < start + length for start, length in stalls):
            if random.random() >= loss:
                speed = math.nan if scenario["estimator.enabled"] else speed
                loop.on_state(np.array([angle, speed]), time, time)
            if (u := loop.tick(time)) is not None:
                loop.sent(u, time)
                command = u[0]
                if random.random() >= loss:
                    plant.command(acting.torque(command))
        rows.append((time, plant.angle, command))
        if loop.supervisor.fault:
            return Trial(loop, since, np.array(rows))
    return Trial(loop, None, np.array(rows))


class Wobbled(Healthy):
    """A load that swings about `mean`."""

    def __init__(self, mean, swing, omega):
        self.mean, self.swing, self.omega = mean, swing, omega

    def disturb(self, plant, since):
        plant.push(self.mean + self.swing * math.sin(self.omega * since))


def ordeal(seed):
    """Return a sound rig in a bad way: overrides for `rig`, and arguments for `run_trial`.

    The envelope is open, so that only the plausibility check can stop it.
    """
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    bound, friction = pick(2.0, 2.0, 2.0, 1.0, 0.6, 0.3, 20.0), pick(0.0, 0.02, 0.02, 0.1, 0.25)
    overrides = {
        "u_min": -bound,
        "u_max": bound,
        "envelope.min": -math.inf,
        "envelope.max": math.inf,
        "initial_exosignal": [pick(0.0, 0.03, 0.2, 0.8, 0.8), 0.0],
        "estimator.enabled": pick(True, True, False),
    }
    if pick(True, False):
        overrides |= {"estimator.measurement_noise": 1e-3, "estimator.limit": math.inf}
        overrides |= {"estimator.input_noise": 0.01, "estimator.drift": 0.01}
    rig = {
        "mass": 0.5 * random.uniform(0.7, 1.3),
        "armature": pick(0.0, 0.0, 0.01),
        "coulomb": min(friction, bound / 5),
        "breakaway": pick(None, 1.4 * min(friction, bound / 5)),
        "delay": pick(0.0, 0.01, 0.025),
        "counts": pick(512, 4096, 4096, 2**17),
        "noise": pick(0.0, 0.0, 0.0, 0.002),
        "angle": pick(0.0, 0.0, random.uniform(-1, 1)),
    }
    size, seconds = min(bound, 2.0), random.uniform(0.01, 0.3)
    event = pick(
        Pushed(pick(-1, 1) * random.uniform(0.2, 3), seconds),
        Pushed(pick(-1, 1) * random.uniform(0.2, 3), seconds, smooth=True),
        Pushed(size * random.uniform(-0.4, 0.4), math.inf),
        Wobbled(size * random.uniform(-0.2, 0.2), size * random.uniform(0, 0.3), pick(1, 3, 8)),
        Held(40, random.uniform(0.05, 0.2)),
    )
    onset = pick(0.0, *random.uniform(0, 2.4, 4))
    stalls = [(random.uniform(0, 3), random.uniform(0.02, 0.15)) for _ in range(pick(0, 0, 3))]
    options = {"rig": rig, "loss": pick(0.0, 0.0, 0.1), "stalls": stalls}
    return overrides, {"fault": event, "onset": onset, "seconds": 1.3, **options}
