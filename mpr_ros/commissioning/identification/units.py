"""From a rig's encoders and commands to its joints, as a scenario's `joints.` keys have it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpr_ros.commissioning.recordings.cleaning import Samples, clean
from mpr_ros.commissioning.recordings.recording import Recording
from mpr_ros.commissioning.recordings.signals import Signals
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.values import Array


def gears(scenario: Scenario) -> Array:
    """Return each encoder's motion for a unit of its joint's."""
    return scenario.per_joint("joints.sign") * scenario.per_joint("joints.gear_ratio")


def torque_constants(scenario: Scenario) -> Array:
    """Return each joint's torque constant, which is one for a passive joint."""
    constants, driven = np.ones(len(scenario.model.joints)), list(scenario.model.driven)
    constants[driven] = scenario.per_input("joints.torque_constant")[: len(driven)]
    return constants


def at_the_joints(recordings: Sequence[Recording], scenario: Scenario) -> list[Samples]:
    """Return each joint's samples in its own units and direction, but still with its offset."""
    samples, parts = [], (scenario.model.joints, gears(scenario), torque_constants(scenario))
    for recording, joint, gear, constant in zip(recordings, *parts, strict=True):
        own = clean(recording, np.sign(gear) * constant, abs(gear), joint.prismatic)
        samples.append(replace(own, angle=np.sign(gear) * own.angle))
    return samples


def as_signals(recordings: Sequence[Recording], scenario: Scenario) -> Signals:
    """Return the joints' positions as the measured states of the scenario's model."""
    samples, driven = at_the_joints(recordings, scenario), scenario.model.driven
    time = np.unique(np.concatenate([t for one in samples for t in (one.time, one.torque_time)]))
    time = time[time >= max(one.torque_time[0] for one in samples)]
    x = np.full((len(time), scenario.model.nx), np.nan)
    for j, offset in enumerate(scenario.per_joint("joints.offset") / gears(scenario)):
        seen = np.isin(time, samples[j].time)
        x[seen, j] = np.interp(time[seen], samples[j].time, samples[j].angle) - offset
    sent = [samples[j] for j in driven]
    u = [one.torque[np.searchsorted(one.torque_time, time, "right") - 1] for one in sent]
    notes = tuple(note for one in recordings for note in one.notes)
    return Signals(time, x, np.transpose(u), None, notes)
