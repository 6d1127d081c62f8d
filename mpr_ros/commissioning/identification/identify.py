"""Grey-box identification of a mechanism from a recording of its positions and its torques.

    M(q)·q̈ + c(q, q̇) + b·q̇ + f·sign(q̇) = S·u(t − delay),        q = position − offset

The samples are cleaned, filtered (`motion`), made into rows (`equation`) and fitted (`regression`).
The fit must then stand against alternatives (`wiring`, `hypotheses`) and be good enough to use
(`causes`). It works in open and closed loop, and at any scale. A scenario without a URDF is taken
for a pendulum, which needs no initial guess.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mpr_ros import limits
from mpr_ros.commissioning.identification import causes, hypotheses
from mpr_ros.commissioning.identification.equation import Windows
from mpr_ros.commissioning.identification.fit import Fit, describe, stretches
from mpr_ros.commissioning.identification.motion import Motion, Track, grid
from mpr_ros.commissioning.identification.parameters import OFFSET, Unknowns, by_joint, pendulum
from mpr_ros.commissioning.identification.regression import Solution
from mpr_ros.commissioning.identification.selection import all_windows, simplest, solve_best
from mpr_ros.commissioning.identification.units import at_the_joints, gears, torque_constants
from mpr_ros.commissioning.identification.wiring import Search
from mpr_ros.commissioning.identified import Identified
from mpr_ros.commissioning.recordings.recording import Recording
from mpr_ros.scenario.scenario import Scenario

_LEAST_SECONDS = 3.0
_LEAST_SAMPLES = 50


class _Refusal(Exception):
    """Why a recording gives no fit."""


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
        self._gears, self._constants = gears(scenario), torque_constants(scenario)
        self.samples = at_the_joints(recordings, scenario)
        self.solution: Solution | None = None
        self.fits: list[Fit] = []
        self.warnings = list(dict.fromkeys(note for one in recordings for note in one.notes))
        self.refusal = ""
        # Where the command pushes the way that a joint moves, a dead band acts as dry friction.
        self._dead_band_friction = np.zeros(len(self.joints))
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
        unknowns, miswired = self._unknowns(), ""
        values = unknowns.prior.mean
        if unknowns.has_prior:
            self.solution, miswired, plainly = Search(unknowns, tracks, choices).start()
            self._doubt(miswired, plainly)
            values = self.solution.values
        self.solution = solution = solve_best(unknowns, choices, unknowns.prior, values)
        if gains := hypotheses.find_gains(solution):
            self._doubt(causes.of_gains(gains[0]), gains[1])
        saturation, flaws = [math.inf] * len(tracks), list(map(causes.in_the_log, tracks))
        for j in unknowns.mechanism.driven:
            if drive := hypotheses.find_drive(solution, j):
                spoilt, text = causes.of_drive(drive, solution.joints[j].windows.motion)
                self._doubt(self._about(j, text), spoilt)
                if not drive.saturates:
                    before, after = (fit.joints[j].figures[2] for fit in (solution, drive.solution))
                    self._dead_band_friction[j] = np.clip(before - after, 0.0, drive.level)
                self.solution = solution = drive.solution
                saturation[j] = drive.level if drive.saturates else math.inf
                choices = [solution.equations.windows]
        ratio = hypotheses.find_ratio(solution, choices)
        if ratio and not causes.after_fitting(ratio.solution.joints[0]):
            self._doubt(f"{flaws[0]} {causes.of_ratio(ratio)}".strip(), ratio.plain)
        if lag := hypotheses.find_lag(solution, choices):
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
            self.fits.append(describe(solution, j, self._gears[j], saturation[j], left_out))
            self.warnings += [self._about(j, text) for text in self._cautions(solution, j)]
        delay = solution.values[-1], self.fits[0].errors["delay"]
        self.warnings += causes.of_delay(*delay, self.scenario.model.dt)

    def _doubt(self, text: str, spoils: bool) -> None:
        if spoils:
            raise _Refusal(text)
        if text:
            self.warnings.append(text)

    def _cautions(self, solution: Solution, j: int) -> Iterator[str]:
        """Yield what the user should know of joint j's fit."""
        fit, constant, unit = self.fits[j], self._constants[j], self.joints[j].effort_unit
        driven = j in self.scenario.model.driven
        if self.recordings[j].command_kind in ("torque", "force") and abs(constant) != 1:
            yield f"The torque is in {unit} already, yet was multiplied by {constant:g}."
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
        if solution.equations.unknowns.has_prior:
            yield from causes.against_the_urdf(solution, j, fit)
        elif not fit.gravity_torque:
            yield "No gravity torque shows, so the offset is where the recording starts."

    def identified(self, model: dict[str, float | str]) -> Identified:
        """Return the fit for tuning. `model` has the keys that make the scenario's model it."""
        assert self.solution is not None
        fits = self.fits
        return Identified(
            joints=tuple(recording.joint for recording in self.recordings),
            model=model,
            dry_friction=np.array([fit.coulomb_friction for fit in fits])
            + self._dead_band_friction,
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
