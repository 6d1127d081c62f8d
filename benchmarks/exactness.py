"""The steady error with the series and with the exact manifold, on plants in their own units."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.report import print_table
from mpr_ros import Regulator, Terminal, design_terminal
from mpr_ros.design.tracking import fundamental
from mpr_ros.model.functions import Numeric
from support.textbook import CASES, Case


def _runner(case: Case, regulator: Regulator, start: np.ndarray) -> Iterator[tuple[float, float]]:
    """Yield |y| over the amplitude and the solve time of each step, with the model as the plant."""
    model, x, w = case.model, start, np.array(case.signal, dtype=float)
    f, h = Numeric(model.f), Numeric(model.h)
    while (step := regulator.step(x, w)).status.ok:
        yield abs(h(x, step.u, w)).max() / case.amplitude, step.solve_time
        x, w = f(x, step.u, w), model.advance(w, model.dt)
    while True:
        yield math.inf, math.nan


def _compare(case: Case, terminals: list[Terminal]) -> tuple[np.ndarray, np.ndarray]:
    """Return each design's largest error in the last 3 of 10 periods, and its median step time."""
    model, exact = case.model, terminals[-1]
    period = round(2 * math.pi / (fundamental(model) or 1.0) / model.dt)
    on = exact.theta(case.signal)
    start = on + 0.05 * (model.linear.x - on)
    runs = [_runner(case, Regulator(model, each, case.horizon), start) for each in terminals]
    record = np.array([[next(run) for run in runs] for _ in range(10 * period)])[-3 * period :]
    return record[:, :, 0].max(axis=0), np.median(record[:, :, 1], axis=0)


def rows() -> Iterator[list[str]]:
    for name, make in CASES.items():
        case, start = make(), time.process_time()
        exact = design_terminal(case.model, case.degree, case.weights, signal=case.signal)
        seconds = time.process_time() - start
        assert exact.exact is not None, exact.accuracy
        errors, times = _compare(case, [exact.for_signal(None), exact])
        yield [
            name,
            *(f"{error:.0e}" if error < math.inf else "fails" for error in errors),
            f"{exact.exact.error:.0e}",
            str(len(exact.exact.manifold.values)),
            f"{seconds:.1f}",
            f"{times[1] / times[0]:.2f}" if times[0] > 0 else "",
        ]


if __name__ == "__main__":
    header = ["", "Series", "Exact", "Claimed", "Terms", "Design, s", "Step time over the series'"]
    print_table("Largest steady error over the amplitude", header, rows())
