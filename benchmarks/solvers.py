"""Step time of our solver beside its peers, in one interleaved run."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.peers import dompc, nlp
from benchmarks.problems import PROBLEMS, Ours, closed_loop, fastest
from benchmarks.report import machine, print_table
from mpr_ros.plots.figure import new_figure, save

OURS, VM, ACADOS, IPOPT = "mpr_ros", "mpr_ros, no compiler", "acados SQP", "IPOPT"
PEERS = {
    "sqpmethod + qrqp": nlp.sqpmethod,
    "fatrop": nlp.fatrop,
    IPOPT: nlp.ipopt,
    "do-mpc": dompc.dompc,
}
Results = dict[str, dict[str, dict[str, Any]]]


def _ask(worker: Any, name: str) -> dict[str, Any]:
    print(name, file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def measure(name: str, worker: Any, rounds: int) -> dict[str, dict[str, Any]]:
    """Tune each peer on one problem, then run all the solvers in turn, `rounds` times."""
    problem = PROBLEMS[name]
    runners: dict[str, Callable[[], dict[str, Any]]] = {
        OURS: partial(closed_loop, problem, Ours(problem)),
        VM: partial(closed_loop, problem, Ours(problem, compile=False)),
    }
    variants = {}
    if worker is not None:
        runners[ACADOS] = partial(_ask, worker, name)
        first = runners[ACADOS]()
        variants[ACADOS] = first["variant"]
        print(f"{name}: acados {first['version']}", file=sys.stderr)
    for peer, make_variants in PEERS.items():
        print(f"{name}: building and tuning {peer}", file=sys.stderr)
        variants[peer], solver = fastest(problem, make_variants(problem))
        runners[peer] = partial(closed_loop, problem, solver)
    runs = [{solver: run() for solver, run in runners.items()} for _ in range(rounds)]

    def across(solver: str, figure: Callable[[list[float]], Any]) -> float:
        return float(np.median([figure(run[solver]["times"]) for run in runs]))

    return {
        solver: {
            "median": across(solver, np.median),
            "p99": across(solver, lambda times: np.percentile(times[1:], 99)),
            "cold": across(solver, lambda times: times[0]),
            "failures": max(run[solver]["failures"] for run in runs),
            "cost": runs[0][solver]["cost"],
            "variant": variants.get(solver, ""),
        }
        for solver in runners
    }


def print_results(results: Results) -> None:
    """Print the figures, and the ratios that matter."""
    solvers = list(next(iter(results.values())))
    cells = {
        "Median / p99 / cold first step, µs": "{median:.3g} / {p99:.0f} / {cold:.0f}",
        "Closed-loop cost (failed steps)": "{cost:.6f} ({failures})",
        "Variant chosen": "{variant}",
    }
    for title, form in cells.items():
        rows = [[s, *(_plain(form.format(**r[s])) for r in results.values())] for s in solvers]
        print_table(title, ["", *results], [row for row in rows if any(row[1:])])

    def ratios(label: str, figure: str, among: list[str]) -> list[str]:
        times = [min(r[s][figure] for s in among) / r[OURS][figure] for r in results.values()]
        return [label, *(f"{ratio:.1f}" for ratio in times)]

    peers = [solver for solver in solvers if solver not in (OURS, VM)]
    rows = [
        ratios(f"median, {peer}", "median", [peer]) for peer in (ACADOS, IPOPT) if peer in peers
    ]
    rows += [ratios(f"{figure}, fastest peer", figure, peers) for figure in ("median", "p99")]
    print_table("Times slower than mpr_ros", ["", *results], rows)


def _plain(cell: str) -> str:
    return " ".join(f"{float(word):.0f}" if "e+" in word else word for word in cell.split(" "))


def plot(results: Results, path: Path) -> None:
    """Draw each median as a bar, with a line up to the p99."""
    figure, (axis,) = new_figure(1, size=(9, 4))
    solvers = list(next(iter(results.values())))
    for i, solver in enumerate(solvers):
        median, p99 = (
            np.array([r[solver][key] for r in results.values()]) for key in ("median", "p99")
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
    axis.set_xticklabels(results)
    axis.legend(ncol=4, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    save(figure, path)


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--acados", type=Path, help="the Python that has comma-deps-acados")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--only", default="", help="run the problems whose name ends in this")
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    plot_path = options.plot and options.plot.absolute()
    print(f"{machine()}, CasADi {version('casadi')}, do-mpc {version('do-mpc')}")
    with ExitStack() as stack:
        # The peers generate their code in the working directory.
        python, root = (
            options.acados and options.acados.absolute(),
            Path(__file__).resolve().parents[1],
        )
        os.chdir(stack.enter_context(tempfile.TemporaryDirectory()))
        worker = None
        if python:
            drop = ("_ROS_WHEELS_BOOTSTRAP_COMPLETE", "LD_LIBRARY_PATH")
            environment = {k: v for k, v in os.environ.items() if k not in drop} | {
                "PYTHONPATH": str(root)
            }
            command = [str(python), "-m", "benchmarks.peers.acados_worker"]
            pipes: dict[str, Any] = {
                "stdin": subprocess.PIPE,
                "stdout": subprocess.PIPE,
                "text": True,
            }
            worker = stack.enter_context(subprocess.Popen(command, env=environment, **pipes))
        results = {
            n: measure(n, worker, options.rounds) for n in PROBLEMS if n.endswith(options.only)
        }
    print_results(results)
    if plot_path:
        plot(results, plot_path)


if __name__ == "__main__":
    main()
