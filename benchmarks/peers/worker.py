"""A peer in a process of its own, which has our packages and then those of another environment.

Each line of its standard input names a method and a problem, and is answered with one closed loop
as JSON.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from benchmarks.problems import PROBLEMS, Problem, Solver, closed_loop, fastest

Variants = dict[str, Callable[[], Solver]]


@contextmanager
def start(module: str, python: Path) -> Iterator[Callable[[str, str], dict[str, Any]]]:
    """Run `module`'s main with the packages of `python`. Yield (method, problem) → a result."""
    script = "import sysconfig; print(sysconfig.get_path('purelib'))"
    packages = subprocess.check_output([python, "-I", "-c", script], text=True).strip()
    script = f"import site, sys; site.addsitedir(sys.argv[1]); from {module} import main; main()"
    with subprocess.Popen(
        [sys.executable, "-c", script, packages],
        cwd=Path(__file__).resolve().parents[2],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as worker:

        def ask(method: str, name: str) -> dict[str, Any]:
            assert worker.stdout
            print(method, name, file=worker.stdin, flush=True)
            return json.loads(worker.stdout.readline())

        yield ask


def serve(variants: Callable[[str, Problem], Variants], package: str) -> None:
    """Answer with the fastest of each method's variants, until standard input closes."""
    # A peer may print to standard output, from Python and from C.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    tuned = cache(lambda method, name: fastest(PROBLEMS[name], variants(method, PROBLEMS[name])))
    for line in sys.stdin:
        method, name = line.strip().split(" ", 1)
        variant, solver = tuned(method, name)
        result = closed_loop(PROBLEMS[name], solver)
        result |= {"variant": variant, "version": version(package)}
        print(json.dumps(result), file=answers, flush=True)
