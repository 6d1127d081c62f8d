"""Seeded random cold starts, beside IPOPT from the same guess."""

from __future__ import annotations

import argparse

import numpy as np

from benchmarks.problems import COLD_PROBLEMS, Problem
from benchmarks.report import print_table
from mpr_ros import Status

COLUMNS = (
    "IPOPT failed",
    "infeasible for IPOPT",
    "failed where IPOPT succeeds",
    "succeeded where it does not",
    "needed the fallback",
    "worse at the same optimum",
    "other optimum, better",
    "other optimum, worse",
)
_KEPT = (Status.SOLVED, Status.SOLVED_BY_IPOPT)


def compare(problem: Problem, count: int) -> dict[str, int]:
    """Count each of `COLUMNS`. Plans whose inputs differ by over 0.05 are distinct optima.

    Costs are compared where both plans keep the constraints.
    """
    ours, reference = problem.regulator(), problem.regulator(solver="ipopt", max_iterations=1000)
    random, tally = np.random.default_rng(0), np.zeros(len(COLUMNS), dtype=int)
    for _ in range(count):
        x, w = problem.random_start(random)
        ours.reset()
        reference.reset()
        step, theirs = ours.step(x, w), reference.step(x, w)
        distinct = np.abs(step.inputs - theirs.inputs).max() > 0.05
        kept = step.status in _KEPT, theirs.status in _KEPT
        excess = (step.cost - theirs.cost) / theirs.cost if all(kept) else 0.0
        tally += [
            np.isnan(theirs.cost),
            theirs.status is Status.INFEASIBLE,
            theirs.status.ok > step.status.ok or kept[1] > kept[0],
            theirs.status.ok < step.status.ok,
            step.status is Status.SOLVED_BY_IPOPT,
            excess > 1e-6 and not distinct,
            excess < -1e-6 and distinct,
            excess > 1e-6 and distinct,
        ]
    return dict(zip(COLUMNS, tally.tolist(), strict=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the problems whose name has this in it")
    parser.add_argument("--count", type=int, default=200)
    options = parser.parse_args()
    chosen = {name: problem for name, problem in COLD_PROBLEMS.items() if options.only in name}
    rows = ([name, *compare(problem, options.count).values()] for name, problem in chosen.items())
    print_table(f"Of {options.count} cold starts", ["", *COLUMNS], rows)
