"""How a recording's columns fit a URDF: the offsets, and any sign, unit or order that is wrong.

These are too far from a guess for the fit to find, so they are searched. A wiring is ranked by how
well the URDF's own inertial torques follow from its gravity torques, the commands and friction,
each with a gain that is free but not negative. The best is then fitted in full, as in `hypotheses`.
"""

import math
from collections.abc import Iterator
from itertools import combinations, product
from operator import itemgetter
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
_RIVALS = 4
_NEAR = 0.3
"""Radians from which the fit finds an offset by itself."""
_TIE = 0.01
"""The part by which two misfits may differ and still count as the same."""
_TURNS = [np.arange(1, 12) * math.tau / 12, *np.outer([0.26, 0.13, 0.065], [-1, 1])]
"""What is tried of an offset: angles all round, and then ever nearer to the best."""
_UNITS = {"rad": {"degrees": math.pi / 180, "turns": math.tau}, "m": {"millimetres": 1e-3}}


class Wiring(NamedTuple):
    """The matrices from the columns to the joints' positions and torques, and what that means."""

    positions: Array
    torques: Array
    text: str = ""


def _mistakes(mechanism: Mechanism) -> Iterator[Wiring]:
    """Yield the wirings that one mistake would make."""
    joints, driven, same = mechanism.joints, mechanism.driven, np.eye(len(mechanism.joints))
    constant = "joints.torque_constant"

    def scaled(which: list[int], factor: float) -> Array:
        return np.diag(np.where(np.isin(range(len(joints)), which), factor, 1.0))

    for j, joint in enumerate(joints):
        flip, wrong = scaled([j], -1), f"the sign of {joint.name}"
        yield Wiring(flip, flip, f"{wrong} is reversed: negate its joints.sign")
        if j in driven:
            advice = f"is reversed: negate its {constant}"
            yield Wiring(same, flip, f"{wrong}'s command {advice}")
            yield Wiring(flip, same, f"{wrong}'s position {advice} and its joints.sign")
    if len(driven) > 1:
        yield Wiring(same, -same, f"the sign of every command is reversed: negate {constant}")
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


def _better(one: Solution, other: Solution) -> bool:
    """Return whether a fit is closer to the recording, or as close and far nearer to the URDF."""
    ratio = one.misfit / other.misfit
    return ratio < PERHAPS or (ratio < 1 / PERHAPS and 2 * one.strain < other.strain)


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
        scale = float(np.median(norms(torque[:, driven]) / norms(total[:, driven])))
        # Free gains would hide a wrong unit of length, so those near one are favoured a little.
        return miss + 0.05 * abs(math.log(scale)), scale

    def _scan(self, wiring: Wiring, starts: list[Array], joints: list[int]) -> tuple[float, Array]:
        """Return the least misfit and its offsets, by turning these joints one after another."""
        best, offsets = min(
            ((self._miss(wiring, one)[0], one) for one in starts), key=itemgetter(0)
        )
        for j, turns in product(joints, _TURNS):
            for trial in offsets + np.outer(turns, np.eye(self.count)[j]):
                if (miss := self._miss(wiring, trial)[0]) < best - _TIE:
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
        mechanism, (mean, spread) = self.unknowns.mechanism, map(by_joint, self.unknowns.prior)
        joints, same, stated = mechanism.joints, np.eye(self.count), mean[:, OFFSET]
        turning = [j for j in mechanism.outwards if spread[j, OFFSET] and not joints[j].prismatic]
        given = Wiring(same, same)
        scans = (self._scan(given, [stated], 3 * order) for order in (turning, turning[::-1]))
        miss, offsets = min(scans, key=itemgetter(0))
        fit = self._fit(given, stated)
        if np.abs(offsets - stated).max() > _NEAR:
            turned = self._fit(given, offsets)
            fit = turned if _better(turned, fit) else fit

        def rank(wiring: Wiring) -> float:
            changed = np.any([wiring.positions != same, wiring.torques != same], axis=(0, 2))
            return self._scan(wiring, [stated, offsets], [j for j in turning if changed[j]])[0]

        rivals = {}
        for wiring in sorted(_mistakes(mechanism), key=rank)[:_RIVALS]:
            theirs, start = self._scan(wiring, [stated, offsets], 2 * turning)
            if theirs < miss - _TIE and _better(rival := self._fit(wiring, start), fit):
                rivals[wiring.text] = rival
        if not rivals:
            return fit, "", False
        # A mirror image moves alike, so the recording may not tell two mistakes apart.
        best = min(rivals.values(), key=lambda rival: rival.misfit)
        texts = "; or if ".join(
            t for t, one in rivals.items() if PERHAPS * one.misfit < best.misfit
        )
        # Or the URDF had to be bent by three of its spreads more.
        plainly = best.misfit < PLAINLY * fit.misfit or fit.strain > 4 * best.strain + 3**2
        return fit, f"The recording fits the URDF {'far ' * plainly}better if {texts}.", plainly
