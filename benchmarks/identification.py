"""The fit on real recordings, and the honesty of its errors on simulated ones."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.report import print_table
from mpr_ros.commissioning.identification.fit import Fit
from mpr_ros.commissioning.identification.identify import Analysis
from mpr_ros.loop.laws.excitation import Excitation
from support import real_recordings as real
from support.physics import Pendulum, close_loop
from support.recordings import (
    Rig,
    as_recording,
    counted,
    disturbed_case,
    fit_or_none,
    fit_pendulum,
    fitted_mechanism,
    misses,
    random_case,
    random_mechanism,
)


def real_pendulum() -> None:
    """Print each file's fit beside the reference, and its prediction of the other file."""
    recordings = {name: real.read(name) for name in real.REFERENCE}
    fits = {name: fit_pendulum(recording) for name, recording in recordings.items()}
    rows = []
    for (name, fit), other in zip(fits.items(), reversed(fits), strict=True):
        cells = []
        for key, reference in real.REFERENCE[name].items():
            value = getattr(fit, key)
            cells.append(f"{value:.3g} ± {fit.errors[key]:.1g} ({value / reference - 1:+.0%})")
        target = (recordings[other], fits[other].left_out)
        error, distance = real.prediction_error(fit, *target)
        own = real.prediction_error(fits[other], *target)[0]
        rows.append([name, *cells, f"{error:.3f} rad in {distance:.2f}", f"{own:.3f} rad"])
    header = [
        "Fit to",
        "Inertia",
        "Gravity torque",
        "Dry friction",
        "Error on the other",
        "Its own",
    ]
    print_table(f"Against the reference, and predicting {real.HORIZON} s ahead", header, rows)


def real_double_pendulum() -> None:
    """Print each file's fit against the lab's values, and its prediction of the other file."""
    rows = []
    for torque in ("tau_meas", "tau_con"):
        fits = {name: real.analyse_double(name, torque) for name in ("wide", "spinning", "small")}
        for name, fit in fits.items():
            values = real.as_the_lab(fitted_mechanism(fit))
            cells = [f"{values[key] / value - 1:+.0%}" for key, value in real.LAB.items()]
            other = real.torque_error(fit, fits["spinning" if name == "wide" else "wide"])
            parts = (fit.solution.relative_error, fit.solution.unexplained(held_out=True), other)
            rows.append([name, torque, *cells, *(f"{part:.1%}" for part in parts)])
    header = ["Fit to", "Torque", *real.LAB, "Standard error", "Held out", "On the other"]
    print_table("The double pendulum, against the lab's values", header, rows)


def random_mechanisms(count: int) -> None:
    """Print how well random trees in MuJoCo are fitted, from URDFs with wrong masses."""
    results = []
    for seed in range(count):
        with TemporaryDirectory() as folder:
            scenario, recordings, true, offset = random_mechanism(seed, Path(folder))
            if (analysis := Analysis(recordings, scenario)).fits:
                results.append(misses(analysis, true, offset))
    names = ("A joint's inertia", "A joint's effort on another motion")
    rows = [
        [name, f"{np.median(errors):.1%}", f"{errors.max():.1%}"]
        for name, errors in zip(names, np.transpose(results), strict=True)
    ]
    print_table(
        f"{len(results)} of {count} random trees accepted", ["Error of", "Median", "Worst"], rows
    )


def simulated(count: int) -> None:
    """Print how far the accepted fits are from the truth, also in their own standard errors."""
    misses, scores, mistaken = [], [], 0
    for seed in range(count):
        rig, rows, flaws = random_case(seed)
        if fit := fit_or_none(as_recording(rows)):
            miss = {key: abs(getattr(fit, key) - value) for key, value in rig.truth.items()}
            misses.append(
                [miss["inertia"] / rig.truth["inertia"], miss["gravity_torque"] / rig.torque]
            )
            scores.append([miss[key] / fit.errors[key] for key in miss])
            mistaken += bool(fit.left_out) != ("knocks" in flaws)
    sizes = [f"{np.median(m):.1%}, {np.max(m):.1%}" for m in np.transpose(misses)] + [""] * 3
    rows = [
        [key, size, *(f"{np.mean(score < k):.0%}" for k in (1, 2, 3))]
        for key, size, score in zip(rig.truth, sizes, np.transpose(scores), strict=True)
    ]
    header = ["Parameter", "Error: median, worst", "Within 1 standard error", "2", "3"]
    print_table(f"{len(scores)} of {count} simulated recordings accepted", header, rows)
    print(f"\n{mistaken} had a knock missed, or a stretch without one left out.")


def record_in_mujoco(excitation: Excitation, seconds: float = 30.0) -> np.ndarray:
    """Return rows of time, encoder angle and command."""
    return counted(close_loop(lambda time, angle: excitation(time)[0], seconds))


def mujoco_fits(count: int) -> Iterator[Fit | None]:
    """Yield the fit, if there is one, of MuJoCo's pendulum under each of some random sines."""
    random = np.random.default_rng(0)
    for _ in range(count):
        frequencies = 10 ** random.uniform(-1, 0.6, random.integers(1, 4))
        excitation = Excitation(10 ** random.uniform(-1.2, 0, 1), frequencies, 15.0)
        yield fit_or_none(as_recording(record_in_mujoco(excitation, 15.0)))


def poor_recordings(count: int) -> None:
    """Print how many recordings that may be too poor are accepted, and how wrong those are."""
    disturbed = (fit_or_none(as_recording(disturbed_case(seed))) for seed in range(count))
    rows = []
    for name, fits, truth in (
        ("Short, and pushed throughout", disturbed, Rig().truth),
        ("Random sines, in MuJoCo", mujoco_fits(count), vars(Pendulum())),
    ):
        accepted = list(filter(None, fits))
        parts, scores = [0.0], [0.0]
        for key in ("inertia", "gravity_torque"):
            parts += [abs(getattr(fit, key) / truth[key] - 1) for fit in accepted]
            scores += [abs(getattr(fit, key) - truth[key]) / fit.errors[key] for fit in accepted]
        rows.append(
            [name, f"{len(accepted)} of {count}", f"{max(parts):.1%}", f"{max(scores):.1f}"]
        )
    header = ["Recording", "Accepted", "Worst error", "In standard errors"]
    print_table("Inertia and gravity torque from poor recordings", header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=200)
    cases = parser.parse_args().cases
    if all(map(real.find, real.REFERENCE)):
        real_pendulum()
    else:
        print(real.MISSING)
    if real.find("double_pendulum/wide"):
        real_double_pendulum()
    simulated(cases)
    random_mechanisms(cases // 5)
    poor_recordings(cases // 5)
