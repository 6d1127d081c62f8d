"""Step time of our solver beside its peers, in one interleaved run."""

from __future__ import annotations

import argparse
import os
import sys
import tempfile
import textwrap
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.peers import nlp, worker
from benchmarks.problems import INPUT_BOUNDED, PROBLEMS, Ours, Problem, Solver, closed_loop, fastest
from benchmarks.report import machine, print_table
from mpr_ros.plots.figure import new_figure, save

OURS, VM, SQP, RTI, IPOPT = "mpr_ros", "mpr_ros, no compiler", "acados SQP", "acados RTI", "IPOPT"
_ENOUGH_SECONDS = 3.0
"""A solver that has been timed for this long on a problem sits out the remaining rounds."""
_FIGURES = ("median", "p99")
Results = dict[str, dict[str, dict[str, Any]]]


def _dompc(problem: Problem) -> dict[str, Callable[[], Solver]]:
    from benchmarks.peers.dompc import dompc

    return dompc(problem)


EULER, RK4 = "Crocoddyl, Euler", "Crocoddyl, RK4"
WORKERS = {
    "acados": {SQP: "SQP", RTI: "SQP_RTI"},
    "crocoddyl": {EULER: "Euler", RK4: "RK4"},
}
"""The peers that have an environment of their own, each with the method to ask for."""
PEERS: dict[str, Callable[[Problem], dict[str, Callable[[], Solver]]]] = {
    VM: lambda problem: {"": partial(Ours, problem, compile=False)},
    "sqpmethod + qrqp": nlp.sqpmethod,
    "fatrop": nlp.fatrop,
    IPOPT: nlp.ipopt,
    "do-mpc": _dompc,
}


def _serves(peer: str, name: str) -> bool:
    """Return whether a peer is run on a problem. Of the others, a mechanism has only Crocoddyl."""
    if PROBLEMS[name].model.mechanism:
        return peer in (EULER, RK4, VM)
    return peer not in (EULER, RK4) and (name in INPUT_BOUNDED or peer in (SQP, RTI, IPOPT, VM))


def measure(
    name: str, peers: list[str], asked: dict[str, Any], rounds: int
) -> dict[str, dict[str, Any]]:
    """Tune each peer on one problem, then run all the solvers in turn, `rounds` times."""
    problem = PROBLEMS[name]
    runners: dict[str, Callable[[], dict[str, Any]]] = {
        OURS: partial(closed_loop, problem, Ours(problem))
    }
    variants = {}
    for peer in peers:
        if _serves(peer, name):
            print(f"{name}: building and tuning {peer}", file=sys.stderr)
            if peer in asked:
                runners[peer] = partial(asked[peer], name)
                variants[peer] = "{variant} ({version})".format(**runners[peer]())
            else:
                variants[peer], solver = fastest(problem, PEERS[peer](problem))
                runners[peer] = partial(closed_loop, problem, solver)
    runs: dict[str, list[dict[str, Any]]] = {solver: [] for solver in runners}
    for _ in range(rounds):
        for key, run in runners.items():
            if sum(sum(done["times"]) for done in runs[key]) < _ENOUGH_SECONDS * 1e6:
                runs[key].append(run())

    # Each round takes the same steps, so their medians leave out the machine's stalls.
    times = {solver: _by_step(done) for solver, done in runs.items()}
    return {
        solver: {
            "median": float(np.median(times[solver])),
            "p99": float(np.percentile(times[solver][1:], 99)),
            "cold": float(times[solver][0]),
            "failures": max(run["failures"] for run in runs[solver]),
            "cost": runs[solver][0]["cost"],
            "variant": variants.get(solver, ""),
        }
        for solver in runners
    }


def _by_step(runs: list[dict[str, Any]]) -> Any:
    steps = min(len(run["times"]) for run in runs)
    return np.median([run["times"][:steps] for run in runs], axis=0)


def _solvers(results: Results) -> list[str]:
    return list(dict.fromkeys(solver for result in results.values() for solver in result))


def print_results(results: Results) -> None:
    """Print the figures, and the ratios that matter."""
    solvers = _solvers(results)
    cells = {
        "Median / p99 / cold first step, µs": "{median:.3g} / {p99:.0f} / {cold:.0f}",
        "Closed-loop cost (failed steps)": "{cost:.6f} ({failures})",
        "Variant chosen": "{variant}",
    }
    for title, form in cells.items():
        rows = [
            [name, *(_plain(form.format(**r[s])) if s in r else "" for s in solvers)]
            for name, r in results.items()
        ]
        print_table(title, ["", *solvers], rows)

    def ratios(result: dict[str, Any], among: list[str]) -> str:
        there = [result[solver] for solver in among if solver in result]
        best = [min((r[key] for r in there), default=0) / result[OURS][key] for key in _FIGURES]
        return " / ".join(f"{ratio:.1f}" for ratio in best) if there else ""

    groups = {peer: [peer] for peer in (SQP, RTI, EULER, RK4, IPOPT) if peer in solvers}
    groups["fastest that converges"] = [s for s in solvers if s not in (OURS, VM, RTI, EULER, RK4)]
    rows = [[name, *(ratios(r, among) for among in groups.values())] for name, r in results.items()]
    print_table("Times slower than mpr_ros, median / p99", ["", *groups], rows)


def _plain(cell: str) -> str:
    return " ".join(f"{float(word):.0f}" if "e+" in word else word for word in cell.split(" "))


def plot(results: Results, path: Path) -> None:
    """Draw each median as a bar, with a line up to the p99."""
    figure, (axis,) = new_figure(1, size=(12, 4.5))
    solvers = _solvers(results)
    for i, solver in enumerate(solvers):
        median, p99 = (
            np.array([r[solver][key] if solver in r else np.nan for r in results.values()])
            for key in _FIGURES
        )
        places = np.arange(len(results)) + (i - len(solvers) / 2 + 0.5) / (len(solvers) + 1.5)
        axis.bar(
            places,
            median,
            1 / (len(solvers) + 1.5),
            yerr=[0 * p99, np.maximum(p99 - median, 0)],
            label=solver,
        )
    axis.set(yscale="log", ylabel="µs a step: median, and p99", xticks=range(len(results)))
    axis.set_xticklabels([textwrap.fill(name, 12) for name in results])
    axis.legend(ncol=4, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    save(figure, path)


def _chosen(names: Iterable[str], parts: list[str]) -> list[str]:
    return [name for name in names if any(part in name for part in parts)]


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--acados", type=Path, help="the Python that has comma-deps-acados")
    parser.add_argument("--crocoddyl", type=Path, help="the Python that has crocoddyl")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of problems' names")
    parser.add_argument("--peers", nargs="*", default=[""], help="parts of peers' names")
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    plot_path = options.plot and options.plot.absolute()
    names = _chosen(PROBLEMS, options.only)
    pythons = {package: python for package in WORKERS if (python := getattr(options, package))}
    peers = _chosen(
        [*(peer for package in pythons for peer in WORKERS[package]), *PEERS], options.peers
    )
    if not names:
        parser.error(f"--only matches none of: {'; '.join(PROBLEMS)}")
    packages = ["casadi", *{"do-mpc"}.intersection(peers)]
    print(", ".join([machine(), *(f"{package} {version(package)}" for package in packages)]))
    with ExitStack() as stack:
        asked: dict[str, Any] = {}
        for package, python in pythons.items():
            ask = stack.enter_context(worker.start(f"benchmarks.peers.{package}_worker", python))
            asked |= {peer: partial(ask, method) for peer, method in WORKERS[package].items()}
        # The peers generate their code in the working directory.
        os.chdir(stack.enter_context(tempfile.TemporaryDirectory()))
        results = {name: measure(name, peers, asked, options.rounds) for name in names}
    print_results(results)
    if plot_path:
        plot(results, plot_path)


if __name__ == "__main__":
    main()
