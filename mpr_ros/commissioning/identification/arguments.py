"""Fitting named arguments of any model to a recording, by the prediction-error method.

Short segments forgive a poor guess and long ones tell more, so each length starts from the fit to
the one before, and the surest is kept. An unrecorded exosignal has its first value fitted.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mpr_ros.commissioning.identification import causes
from mpr_ros.commissioning.identification.least_squares import (
    BLOCKS,
    FLOOR,
    TOLERANCE,
    Prior,
    Series,
    jackknife,
    minimise,
    rms,
    split,
    weigh,
)
from mpr_ros.commissioning.identification.shooting import Shooting, on_steps
from mpr_ros.commissioning.recordings.signals import Signals
from mpr_ros.errors import InputError
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.values import Array

_LEAST_SAMPLES = 50
_ALIKE = 0.9
"""The correlation from which two values cannot be told apart."""
_EXOSIGNAL = "the exosignal, which --exosignal can give"
_CHECK = (
    "Check the columns, their signs and units, the delay and the arguments that are not fitted, or "
    "start nearer with --set model_parameters.NAME=VALUE."
)
_MORE = "Record longer, with an input that varies more widely, both slowly and fast."


@dataclass(frozen=True)
class ArgumentFit:
    """A model's arguments, as a recording shows them.

    Attributes:
        errors: The standard error of each of `values`.
        unexplained: The RMS prediction error over the RMS motion within a segment, for the
            measured state in which that is largest.
        held_out: The same in each quarter of the recording, with a fit to the other three.
        horizon: The seconds in a segment.
        signals: The recording, on the model's steps.
        predicted: The states at those.
        refusal: Why the values must not be used, or an empty string.
    """

    values: dict[str, float]
    errors: dict[str, float]
    unexplained: float
    held_out: float
    horizon: float
    signals: Signals
    predicted: Array
    warnings: list[str]
    refusal: str


def fit_arguments(signals: Signals, scenario: Scenario, start: dict[str, float]) -> ArgumentFit:
    """Fit the arguments in `start`, from those values.

    Raises:
        InputError: There is nothing to fit, or the model cannot be simulated along the recording.
    """
    model, count = scenario.parametric(start), len(start)
    shooting = Shooting(model, signals := _checked(on_steps(signals, model, scenario["delay"])))
    values = np.append(scenario.initial_exosignal, list(start.values()))
    prior = Prior(values, np.full(len(values), math.inf))
    prior.spread[:-count] = math.inf if signals.w is None else 0.0
    trial = _surest(shooting, start, prior)
    fit, rest = trial.result(), model.guess[2][:-count]
    size, found = math.hypot(*values[:-count] - rest), trial.values[:-count] - rest
    if _EXOSIGNAL in fit.refusal and size and found.any():
        # Only the argument's product with w shows, so w is taken to be of the scenario's size.
        prior.mean[:-count] = rest + found * size / math.hypot(*found)
        prior.spread[np.argmax(np.abs(found))] = 0.0
        sized = _surest(shooting, start, prior).result()
        if not sized.refusal and all(abs(v) > 3 * sized.errors[k] for k, v in sized.values.items()):
            cause = fit.refusal.partition(". ")[0]
            sized.warnings.append(
                f"{cause}. It is right only if w's size was {size:.3g}, as in the scenario."
            )
            return sized
    return fit


def _surest(shooting: Shooting, start: dict[str, float], prior: Prior) -> "_Trial":
    """Return the best fit among segments of many lengths."""
    series = [
        Series(time, float(np.median(np.diff(time))), TOLERANCE * np.std(x), FLOOR * np.std(x))
        for time, x in map(shooting.samples, shooting.measured)
    ]
    length, best, values, states = 4 * shooting.model.nx, None, prior.mean, None
    while best is None or length <= max(len(one.time) for one in series) / BLOCKS:
        shooting.cut(length, states)
        with np.errstate(all="ignore"):
            residual = shooting(values)[0]
        if not np.isfinite(residual).all():
            break
        weights = list(map(weigh, series, split(series, residual)))
        found, weights = minimise(shooting, values, prior, weights, series)
        covariance, held_out = jackknife(shooting, found, prior, weights, series)
        residuals = split(series, np.column_stack([shooting(found)[0], held_out]))
        fit = _Trial(shooting, start, found, covariance, residuals, [w.kept for w in weights])
        if best is None or fit.cost < best.cost:
            best = fit
        # Values that short segments hardly fix may have wandered far.
        near = best.relative_errors.max() < 1
        values, states = (best.values, best.predicted) if near else (prior.mean, None)
        length *= 3
    if best is None:
        raise InputError(f"The model does not stay finite along the recording. {_CHECK}")
    return best


def _checked(signals: Signals) -> Signals:
    for i, x in enumerate(signals.x.T):
        count = int(np.isfinite(x).sum())
        if 0 < count < _LEAST_SAMPLES or not np.isfinite(signals.x).any():
            raise InputError(
                f"The recording is too short: it has x[{i}] in {count} of the model's periods, "
                f"and needs {_LEAST_SAMPLES}."
            )
        if count and np.nanmin(x) == np.nanmax(x):
            raise InputError(f"x[{i}] never changes. Is its sensor on? {_MORE}")
    return signals


class _Trial:
    """The fit with segments of one length.

    Attributes:
        misses: Each measured state's noise, error and held-out error, over its motion.
    """

    def __init__(
        self,
        shooting: Shooting,
        start: dict[str, float],
        values: Array,
        covariance: Array,
        residuals: list[Array],
        kept: list[Array],
    ) -> None:
        self.start, self.values, self.covariance = start, values, covariance
        self.signals, self.predicted = shooting.signals, shooting.states
        self.horizon = float(np.ptp(self.signals.time) / len(shooting.firsts))
        self.kept, count = min(float(rows.mean()) for rows in kept), len(start)
        self.errors = np.sqrt(np.abs(np.diag(covariance)))[-count:]
        sizes = np.maximum(np.abs(values[-count:]), np.abs(list(start.values())))
        self.relative_errors = self.errors / (sizes + 1e-300)
        self.misses = {}
        for i, residual, rows in zip(shooting.measured, residuals, kept, strict=True):
            time, x = shooting.samples(i)
            segments = np.split(x, np.searchsorted(time, self.signals.time[shooting.firsts[1:]]))
            motion = rms(np.concatenate([part - part.mean() for part in segments if len(part)]))
            noise = rms(np.diff(residual[rows, 0], 2)) / math.sqrt(6)
            self.misses[i] = np.array([noise, *map(rms, residual[rows].T)]) / motion
        # A value that starts at zero has no size, so its own error cannot rank the trials.
        self.cost = float(np.sum(np.log(self.errors + 1e-300))) - count * math.log(self.kept)

    def _misfits(self) -> Iterator[tuple[bool, str]]:
        """Yield each doubt of the model, and whether it spoils the fit."""
        for i, (noise, error, _) in self.misses.items():
            if (misfit := math.sqrt(max(error**2 - noise**2, 0.0))) > causes.NOTABLE_UNEXPLAINED:
                text = f"The model misses {misfit:.0%} of the motion of x[{i}]. {_CHECK}"
                yield misfit > causes.WORST_UNEXPLAINED, text
        if self.kept < 0.98:
            text = f"Left out {1 - self.kept:.0%} of the samples, which the model does not explain."
            yield self.kept < 0.5, text

    def _doubts(self, k: int, name: str) -> Iterator[tuple[bool, str]]:
        """Yield the same for argument k."""
        own, spread = k - len(self.start), np.sqrt(np.abs(np.diag(self.covariance))) + 1e-150
        correlations = np.abs(self.covariance[own]) / spread / spread[own]
        correlations[own] = 0.0
        labels = [_EXOSIGNAL] * (len(spread) - len(self.start))
        alike = set(np.array([*labels, *self.start])[correlations > _ALIKE])
        error, start = self.relative_errors[k], self.start[name]
        # A value that starts and stays at zero has no size to judge its error by.
        judged = start or correlations.max() > 0.9999 or self.errors[k] > 1e12
        if judged and not error <= causes.WORST_ERROR:
            text = f"The recording does not fix {name} to better than {min(error, 1):.0%}."
            if alike:
                text = f"{name} cannot be told apart from {' or '.join(sorted(alike))}."
            yield True, f"{text} Fit fewer arguments, start nearer, or measure more states. {_MORE}"
        elif error > causes.NOTABLE_ERROR:
            yield False, f"{name} is known only to +- {self.errors[k]:.2g}. {_MORE}"
        if self.values[own] * start < 0 and abs(self.values[own]) > 3 * self.errors[k]:
            yield False, f"{name} has changed its sign. Is that of a column reversed?"

    def result(self) -> ArgumentFit:
        """Return the fit, with its warnings and any refusal."""
        findings, names = list(self._misfits()), list(self.start)
        for k, name in enumerate(names):
            findings += self._doubts(k, name)
        _, unexplained, held_out = np.max(list(self.misses.values()), axis=0).tolist()
        return ArgumentFit(
            dict(zip(names, self.values[-len(names) :].tolist(), strict=True)),
            dict(zip(names, self.errors.tolist(), strict=True)),
            unexplained,
            held_out,
            self.horizon,
            self.signals,
            self.predicted,
            [*self.signals.notes, *(text for spoils, text in findings if not spoils)],
            next((text for spoils, text in findings if spoils), ""),
        )
