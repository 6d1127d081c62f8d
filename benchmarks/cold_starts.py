"""Seeded random cold starts, beside IPOPT from the same guess."""

from __future__ import annotations

import numpy as np

from benchmarks.problems import PROBLEMS, Problem
from benchmarks.report import print_table
from mpr_ros import Status

COLUMNS = (
    "IPOPT failed",
    "failed where IPOPT succeeds",
    "needed the fallback",
    "worse at the same optimum",
    "other optimum, better",
    "other optimum, worse",
)


def compare(problem: Problem, count: int) -> dict[str, int]:
    """Count each of `COLUMNS`. Plans whose inputs differ by over 0.05 are distinct optima."""
    ours, reference = problem.regulator(), problem.regulator(solver="ipopt", max_iterations=1000)
    random, tally = np.random.default_rng(0), np.zeros(len(COLUMNS), dtype=int)
    for _ in range(count):
        x, w = problem.random_start(random)
        ours.reset()
        reference.reset()
        step, theirs = ours.step(x, w), reference.step(x, w)
        distinct = np.abs(step.inputs - theirs.inputs).max() > 0.05
        margin = 1e-6 * theirs.cost
        tally += [
            not theirs.status.ok,
            theirs.status.ok and not step.status.ok,
            step.status is Status.SOLVED_BY_IPOPT,
            step.cost > theirs.cost + margin and not distinct,
            step.cost < theirs.cost - margin and distinct,
            step.cost > theirs.cost + margin and distinct,
        ]
    return dict(zip(COLUMNS, tally.tolist(), strict=True))


if __name__ == "__main__":
    rows = ([name, *compare(problem, 500).values()] for name, problem in PROBLEMS.items())
    print_table("Of 500 cold starts", ["", *COLUMNS], rows)
