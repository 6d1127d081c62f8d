"""Grey-box identification of a mechanism from a recording of its positions and its torques.

    M(q)·q̈ + c(q, q̇) + b·q̇ + f·sign(q̇) = S·u(t − delay),        q = position − offset

The samples are cleaned, filtered (`motion`), made into rows (`equation`) and fitted (`regression`).
The fit must then stand against alternatives (`wiring`, `hypotheses`) and be good enough to use
(`causes`). It works in open and closed loop, and at any scale. A scenario without a URDF is taken
for a pendulum, which needs no initial guess.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mpr_ros import limits
from mpr_ros.commissioning.identification import causes
from mpr_ros.commissioning.identification.equation import Windows
from mpr_ros.commissioning.identification.fit import Fit, describe, stretches
from mpr_ros.commissioning.identification.hypotheses import find_drive, find_lag, find_ratio
from mpr_ros.commissioning.identification.motion import Motion, Track, grid
from mpr_ros.commissioning.identification.parameters import OFFSET, Unknowns, by_joint, pendulum
from mpr_ros.commissioning.identification.regression import (
    Solution,
    all_windows,
    simplest,
    solve_best,
)
from mpr_ros.commissioning.identification.wiring import Search
from mpr_ros.commissioning.identified import Identified
from mpr_ros.commissioning.recordings.cleaning import Samples, clean
from mpr_ros.commissioning.recordings.recording import Recording
from mpr_ros.commissioning.recordings.signals import Signals
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.values import Array

_LEAST_SECONDS = 3.0
_LEAST_SAMPLES = 50


class _Refusal(Exception):
    """Why a recording gives no fit."""


def _gears(scenario: Scenario) -> Array:
    """Return each encoder's motion for a unit of its joint's."""
    return scenario.per_joint("joints.sign") * scenario.per_joint("joints.gear_ratio")


def _constants(scenario: Scenario) -> Array:
    """Return each joint's torque constant, which is one for a passive joint."""
    constants, driven = np.ones(len(scenario.model.joints)), list(scenario.model.driven)
    constants[driven] = scenario.per_input("joints.torque_constant")[: len(driven)]
    return constants


def at_the_joints(recordings: Sequence[Recording], scenario: Scenario) -> list[Samples]:
    """Return each joint's samples in its own units and direction, but still with its offset."""
    samples, parts = [], (scenario.model.joints, _gears(scenario), _constants(scenario))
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
    for j, offset in enumerate(scenario.per_joint("joints.offset") / _gears(scenario)):
        seen = np.isin(time, samples[j].time)
        x[seen, j] = np.interp(time[seen], samples[j].time, samples[j].angle) - offset
    u = [
        samples[j].torque[np.searchsorted(samples[j].torque_time, time, "right") - 1]
        for j in driven
    ]
    return Signals(
        time, x, np.transpose(u), None, tuple(n for one in recordings for n in one.notes)
    )


class Analysis:
    """The fit of a scenario's mechanism to a recording of each joint, or the reason for none.

    Attributes:
        samples: Each joint's, in the joint's own direction.
        solution: The last that was reached, even if it was refused.
        fits: Each joint's, or none if there is a `refusal`.
        warnings: What the user should know before relying on them.
    """

    def __init__(self, recordings: Sequence[Recording], scenario: Scenario) -> None:
        self.recordings, self.scenario, model = recordings, scenario, scenario.model
        self.joints, self.slowness = model.joints, limits.slowness(model.dt)
        self._gears, self._constants = _gears(scenario), _constants(scenario)
        self.samples = at_the_joints(recordings, scenario)
        self.solution: Solution | None = None
        self.fits: list[Fit] = []
        self.warnings = list(dict.fromkeys(note for one in recordings for note in one.notes))
        self.refusal = ""
        try:
            self._fit(*self._filter())
        except _Refusal as refusal:
            self.refusal = str(refusal)

    def _about(self, j: int, text: str) -> str:
        return f"{self.joints[j].name}: {text.strip()}" if len(self.joints) > 1 else text.strip()

    def _filter(self) -> tuple[list[Track], list[list[Windows]]]:
        """Return the joints' tracks and their windows of each width."""
        samples, more = self.samples, causes.more(self.joints[0], self.slowness)
        start = max(max(one.time[0], one.torque_time[0]) for one in samples)
        end = min(min(one.time[-1], one.torque_time[-1]) for one in samples)
        count = min(int(np.sum((one.time >= start) & (one.time <= end))) for one in samples)
        if end - start < _LEAST_SECONDS or count < _LEAST_SAMPLES:
            raise _Refusal(
                "The recording has too little motion: positions and commands overlap for only "
                f"{max(end - start, 0):.2g} s and {count} positions. {more}"
            )
        time, tracks = grid(samples, start, end), []
        for j, joint in enumerate(self.joints):
            assumed = not (self.recordings[j].in_radians or joint.prismatic)
            if assumed and abs(self._gears[j]) == 1 and (text := causes.of_step(samples[j].step)):
                raise _Refusal(self._about(j, text))
            tracks.append(Track(joint, samples[j], time, self.slowness))
        motions = [Motion(track, track.width) for track in tracks]
        for j, motion in enumerate(motions):
            if text := causes.before_fitting(motion, motions[:j] + motions[j + 1 :]):
                raise _Refusal(self._about(j, causes.in_the_log(tracks[j]) or text))
        if not (choices := all_windows(tracks)):
            seconds = [motion.weight.sum() * motion.step for motion in motions]
            j = int(np.argmin(seconds))
            text = (
                "The recording has too little motion: between its gaps, the joint moves for only "
                f"{seconds[j]:.2g} s. {causes.more(self.joints[j], self.slowness)}"
            )
            raise _Refusal(self._about(j, causes.in_the_log(tracks[j]) or text))
        return tracks, choices

    def _unknowns(self) -> Unknowns:
        if (mechanism := self.scenario.model.mechanism) is None:
            return Unknowns(pendulum(self.joints[0]), None, self.slowness)
        offsets = self.scenario.per_joint("joints.offset") / self._gears
        unknowns = Unknowns(mechanism, offsets, self.slowness)
        if "joints.offset" in self.scenario.overrides:
            by_joint(unknowns.prior.spread)[:, OFFSET] = 0.0
        return unknowns

    def _fit(self, tracks: list[Track], choices: list[list[Windows]]) -> None:
        unknowns, miswired, plainly = self._unknowns(), "", False
        values, limits = unknowns.prior.mean, [math.inf] * len(tracks)
        if unknowns.has_prior:
            self.solution, miswired, plainly = Search(unknowns, tracks, choices).start()
            values = self.solution.values
        if plainly:
            raise _Refusal(miswired)
        self.solution = solution = solve_best(unknowns, choices, unknowns.prior, values)
        flaws = [causes.in_the_log(track) for track in tracks]
        for j in unknowns.mechanism.driven:
            if drive := find_drive(solution, j):
                spoilt, text = causes.of_drive(drive, solution.joints[j].windows.motion)
                if spoilt:
                    raise _Refusal(self._about(j, text))
                self.solution = solution = drive.solution
                limits[j] = drive.level if drive.saturates else math.inf
                choices = [solution.equations.windows]
                self.warnings.append(self._about(j, text))
        if (ratio := find_ratio(solution, choices)) and not causes.after_fitting(
            ratio.solution.joints[0]
        ):
            if ratio.plain:
                raise _Refusal(f"{flaws[0]} {causes.of_ratio(ratio)}".strip())
            self.warnings.append(causes.of_ratio(ratio))
        if lag := find_lag(solution, choices):
            raise _Refusal(causes.of_lag(lag, self.slowness))
        for j, joint in enumerate(solution.joints):
            if text := causes.after_fitting(joint):
                # A fit to so few counts cannot tell one cause from another.
                text = causes.of_span(joint.windows.motion, fewest_counts=20) or text
                raise _Refusal(self._about(j, f"{flaws[j]} {text} {miswired}"))
            if joint.figures[0] < 0:
                raise _Refusal(self._about(j, causes.of_sign(self._constants[j])))

        self.solution = solution = simplest(solution, choices)
        for j, left_out in enumerate(stretches(solution)):
            self.fits.append(describe(solution, j, self._gears[j], limits[j], left_out))
            self.warnings += [self._about(j, text) for text in self._doubts(solution, j)]
        self.warnings += causes.of_delay(
            solution.values[-1], self.fits[0].errors["delay"], self.slowness
        )
        self.warnings += [miswired] if miswired else []

    def _doubts(self, solution: Solution, j: int) -> Iterator[str]:
        fit, constant, joint = self.fits[j], self._constants[j], self.joints[j]
        driven = j in self.scenario.model.driven
        if self.recordings[j].command_kind in ("torque", "force") and abs(constant) != 1:
            yield f"The torque is in {joint.effort_unit} already, yet was multiplied by {constant:g}."
        if driven and abs(self._gears[j]) != 1 and abs(constant) == 1:
            yield (
                "The command is taken for the torque at the joint. If it is the motor's, set "
                "joints.torque_constant to the gear ratio."
            )
        yield from causes.doubts(solution.joints[j])
        if fit.left_out:
            yield (
                f"Left out {len(fit.left_out)} stretch(es), shaded in the plot, in which something "
                "besides the motor seems to act."
            )
        if not solution.equations.unknowns.has_prior:
            if not fit.gravity_torque:
                yield "No gravity torque shows, so the offset is where the recording starts."
            return
        yield from causes.against_the_urdf(solution.joints[j], solution.nominal()[j])
        moved = (fit.offset - self.scenario.per_joint("joints.offset")[j]) / abs(self._gears[j])
        if abs(moved) > 0.01 * joint.scale:
            yield (
                f"Its zero is {moved:.3g} {joint.unit} from the scenario's. A reversed joints.sign or "
                "a misplaced centre of mass can look the same: if the encoders are zeroed as in "
                "the URDF, check the signs, or hold the offsets with --set joints.offset=0."
            )

    def identified(self, model: dict[str, float | str]) -> Identified:
        """Return the fit for tuning. `model` has the keys that make the scenario's model it."""
        assert self.solution is not None
        fits = self.fits
        return Identified(
            joints=tuple(recording.joint for recording in self.recordings),
            model=model,
            dry_friction=np.array([fit.coulomb_friction for fit in fits]),
            offset=np.array([fit.offset for fit in fits]),
            delay=fits[0].delay,
            delay_error=fits[0].errors["delay"],
            relative_error=self.solution.relative_error,
            unexplained=self.solution.unexplained(),
            encoder_step=np.array([fit.encoder_step for fit in fits]),
            position_noise=np.array([fit.position_noise for fit in fits]),
            largest_effort=np.array([fits[j].largest_torque for j in self.scenario.model.driven]),
            sample_rate=min(fit.sample_rate for fit in fits),
        )
