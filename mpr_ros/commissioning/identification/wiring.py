"""How a recording's columns fit a URDF: the offsets, and any sign, unit or order that is wrong.

These are too far from a guess for the fit to find, so they are searched. A wiring is ranked by how
well the URDF's own inertial torques follow from its gravity torques, the commands and friction,
each with a gain that is free but not negative. The best is then fitted in full, as in `hypotheses`.
"""

import math
from collections.abc import Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from mpr_ros.commissioning.identification.equation import Windows
from mpr_ros.commissioning.identification.hypotheses import PERHAPS, PLAINLY
from mpr_ros.commissioning.identification.least_squares import norms, rms
from mpr_ros.commissioning.identification.motion import Motion, Track, stacked
from mpr_ros.commissioning.identification.parameters import (
    DAMPING,
    FRICTION,
    OFFSET,
    ROTOR,
    Unknowns,
    by_joint,
)
from mpr_ros.commissioning.identification.regression import Solution, settle
from mpr_ros.model.mechanism.tree import Mechanism
from mpr_ros.values import Array

_POINTS = 250
_ANGLES = np.arange(12) * math.tau / 12
_UNITS = {"rad": {"degrees": math.pi / 180, "turns": math.tau}, "m": {"millimetres": 1e-3}}


class Wiring(NamedTuple):
    """The matrices from the columns to the joints' positions and torques, and what that means."""

    positions: Array
    torques: Array
    text: str = ""


def _mistakes(mechanism: Mechanism) -> Iterator[Wiring]:
    """Yield the wirings that one mistake would make."""
    joints, driven, same = mechanism.joints, mechanism.driven, np.eye(len(mechanism.joints))

    def scaled(which: list[int], factor: float) -> Array:
        return np.diag(np.where(np.isin(range(len(joints)), which), factor, 1.0))

    for j, joint in enumerate(joints):
        flip, name = scaled([j], -1), joint.name
        yield Wiring(flip, flip, f"the sign of {name} is reversed: negate its joints.sign")
        if j in driven:
            constant = "joints.torque_constant"
            yield Wiring(
                same, flip, f"the sign of {name}'s command is reversed: negate its {constant}"
            )
            yield Wiring(
                flip,
                same,
                f"the sign of {name}'s position is reversed: negate its joints.sign and its {constant}",
            )
    if len(driven) > 1:
        yield Wiring(
            same, -same, "the sign of every command is reversed: negate joints.torque_constant"
        )
    for unit, others in _UNITS.items():
        alike = [j for j, joint in enumerate(joints) if joint.unit == unit]
        groups = [[j] for j in alike] + [alike] * (len(alike) > 1)
        for group, (other, factor) in product(groups, others.items()):
            names = " and ".join(joints[j].name for j in group)
            text = f"the positions of {names} are in {other}: put the unit in the header"
            yield Wiring(scaled(group, factor), same, text)
    for i, j in combinations(range(len(joints)), 2):
        swap, names = same.copy(), f"{joints[i].name} and {joints[j].name} are swapped"
        swap[[i, j]] = swap[[j, i]]
        yield Wiring(swap, same, f"the positions of {names}: reorder --position")
        if i in driven and j in driven:
            yield Wiring(same, swap, f"the commands of {names}: reorder --command")
            yield Wiring(swap, swap, f"the columns of {names}: reorder --position and --command")


class Search:
    """A few points of the filtered motion, on which many wirings can be tried."""

    def __init__(
        self, unknowns: Unknowns, tracks: list[Track], choices: list[list[Windows]]
    ) -> None:
        # The time in which the quickest joint turns by a radian of its swing.
        quickest = min(np.std(track.angle) / track.usual_speed for track in tracks)
        width = max(0.15 * quickest, *(2 * track.width for track in tracks))
        motions = [Motion(track, width) for track in tracks]
        self.unknowns, self.count = unknowns, len(tracks)
        self.windows = min(choices, key=lambda one: abs(math.log(one[0].span / (2 * width))))
        moving = np.flatnonzero(np.max([motion.weight for motion in motions], axis=0) > 0.5)
        points = moving[:: 1 + len(moving) // _POINTS]
        self.motion = stacked(motions)[points].reshape(-1, 4, self.count)
        self.torque = np.transpose([motion.torque[points] for motion in motions])
        self.frictionless = unknowns.prior.mean.copy()
        by_joint(self.frictionless)[:, [DAMPING, FRICTION, OFFSET]] = 0.0

    def _miss(self, wiring: Wiring, offsets: Array) -> tuple[float, float]:
        """Return the log of the misfit, and how many times the URDF's the torques are."""
        motion, torque = self.motion @ wiring.positions.T, self.torque @ wiring.torques.T
        motion[:, 0] -= offsets
        both = np.vstack([motion, motion * [[1], [0], [0], [0]]]).reshape(-1, 4 * self.count)
        total, gravity = np.split(self.unknowns.efforts(self.frictionless, both), 2)
        miss, driven = 0.0, torque.any(axis=0)
        for j, inertial in enumerate((total - gravity).T):
            columns = np.column_stack([torque[:, j], -gravity[:, j], -motion[:, 1::2, j]])
            miss += math.log(nnls(columns / norms(columns), inertial / rms(inertial))[1] + 1e-9)
        return miss, float(np.median(norms(torque[:, driven]) / norms(total[:, driven])))

    def _scan(self, wiring: Wiring) -> tuple[float, Array]:
        """Return the least misfit and its offsets, by turning one joint after another."""
        mechanism, (mean, spread) = self.unknowns.mechanism, map(by_joint, self.unknowns.prior)
        offsets = mean[:, OFFSET].copy()
        best = self._miss(wiring, offsets)[0]
        turning = [
            j for j in mechanism.outwards if spread[j, OFFSET] and not mechanism.joints[j].prismatic
        ]
        for j in 2 * turning:
            for trial in offsets + np.outer(_ANGLES[1:], np.eye(self.count)[j]):
                if (miss := self._miss(wiring, trial)[0]) < best - 0.01:
                    best, offsets = miss, trial
        return best, offsets

    def _fit(self, wiring: Wiring, offsets: Array) -> Solution:
        """Fit from these offsets, and from masses that are scaled to suit the torques."""
        torques = wiring.torques @ [one.motion.torque for one in self.windows]
        windows = [
            self.windows[np.flatnonzero(row)[0]].changed(torque, row.sum())
            for row, torque in zip(wiring.positions, torques, strict=True)
        ]
        prior, values = self.unknowns.prior, self.unknowns.prior.mean.copy()
        by_joint(values)[:, OFFSET] = offsets
        scale = self._miss(wiring, offsets)[1]
        by_joint(values)[:, 0] = math.log(scale)
        by_joint(values)[:, ROTOR:OFFSET] *= scale
        return settle(self.unknowns, windows, prior, values)

    def start(self) -> tuple[Solution, str, bool]:
        """Return a first fit, a sentence if another wiring fits better, and if it plainly does."""
        given = Wiring(np.eye(self.count), np.eye(self.count))
        stated, (miss, offsets) = by_joint(self.unknowns.prior.mean)[:, OFFSET], self._scan(given)
        fit = self._fit(given, stated)
        if (offsets != stated).any():
            turned = self._fit(given, offsets)
            fit = (
                turned
                if turned.misfit < PERHAPS * fit.misfit or fit.strain > 2 * turned.strain
                else fit
            )
        ranked = sorted(
            ((*self._scan(wiring), wiring) for wiring in _mistakes(self.unknowns.mechanism)),
            key=lambda entry: entry[0],
        )
        least, offsets, wiring = ranked[0]
        if least > miss or (left := self._fit(wiring, offsets).misfit / fit.misfit) > PERHAPS:
            return fit, "", False
        # A mirror image moves alike, so the recording may not tell two mistakes apart.
        texts = [wiring.text for other, _, wiring in ranked[:3] if other < least + 0.05]
        sure = left < PLAINLY
        return (
            fit,
            f"The recording fits the URDF {'far ' * sure}better if {'; or if '.join(texts)}.",
            sure,
        )
