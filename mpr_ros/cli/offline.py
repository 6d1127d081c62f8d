"""The commands that work on a scenario without ROS."""

import json
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from mpr_ros.errors import FileError
from mpr_ros.scenario.checks import check_scenario
from mpr_ros.scenario.designs import make_design, terminal_path
from mpr_ros.scenario.scenario import Scenario, load_scenario, parse_overrides
from mpr_ros.scenario.terminal_file import write_design
from mpr_ros.simulation import simulate as offline_loop


def load(options: Namespace) -> Scenario:
    """Return the scenario that a command's options name."""
    return load_scenario(
        options.scenario, parse_overrides(options.set), namespace=options.namespace
    )


def _progress() -> Callable[[str], None]:
    start = time.monotonic()
    return lambda stage: print(f"[{time.monotonic() - start:5.1f} s] {stage}", file=sys.stderr)


def print_summary(summary: dict[str, Any]) -> None:
    """Print figures, one to a line."""
    for key, value in summary.items():
        if value != "":
            print(f"{key:<27}{f'{value:.4g}' if isinstance(value, float) else value}")


def design(options: Namespace) -> int:
    """Write the terminal coefficient file."""
    scenario = load(options)
    path = options.output or terminal_path(scenario)
    if path.resolve() == scenario.path.resolve():
        raise FileError(f"{path}: is the scenario itself. Name another file for the coefficients.")
    result = make_design(scenario, _progress())
    write_design(path, result)
    region = result.terminal_set
    print(f"Wrote {path}")
    print(f"The tracking manifold is {result.terminal.accuracy}.")
    print(f"The terminal set {'is empty' if region.empty else f'has level {region.level:.3g}'}.")
    return 0


def simulate(options: Namespace) -> int:
    """Run the loop without ROS. The status is 1 if it latched or diverged."""
    scenario = load(options)
    if options.plot:
        from mpr_ros.plots.figure import check_format
        from mpr_ros.plots.run import plot_run

        check_format(options.plot)
    run = offline_loop.simulate(scenario, progress=_progress())
    if options.json:
        print(json.dumps(run.summary()))
    else:
        print_summary(run.summary())
    if options.plot:
        plot_run(run, scenario, options.plot)
    if run.warning:
        print(f"Warning: {run.warning}", file=sys.stderr)
    if run.fault:
        print(f"The run stopped: {run.fault}.", file=sys.stderr)
    return 1 if run.fault else 0


def check(options: Namespace) -> int:
    """Print whether the method applies."""
    findings = check_scenario(load(options))
    for finding in findings:
        print(f"{'ok' if finding.ok else 'FAIL':<6}{finding.topic:<21}{finding.text}")
    return 0 if all(finding.ok for finding in findings) else 1


def figures(options: Namespace) -> int:
    """Redraw the paper's figures."""
    from mpr_ros.plots.paper import redraw

    print(redraw(options.folder, _progress()))
    print(f"Wrote the figures to {options.folder}")
    return 0
