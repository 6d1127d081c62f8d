"""The arguments of `mpr`. Each command's code is imported only when it runs."""

import argparse
import logging
import os
import sys
from importlib import import_module
from pathlib import Path

from mpr_ros import __version__
from mpr_ros.errors import MprError

_NODES = {
    "controller": "The controller node.",
    "simulator": "The simulator node.",
    "exosignal": "A node that publishes the scenario's exosignal.",
}


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. Each command's `handler` is a module and a function in it."""
    parser = argparse.ArgumentParser(prog="mpr", description="Model Predictive Regulation.")
    parser.add_argument("--version", action="version", version=f"mpr_ros {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, text: str, module: str, function: str = "") -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=text, description=text)
        command.set_defaults(handler=(module, function or name))
        return command

    def add_overrides(command: argparse.ArgumentParser) -> None:
        command.add_argument(
            "--set", action="append", default=[], metavar="NAME=VALUE", help="override a parameter"
        )
        command.add_argument(
            "--namespace", help="whose sections to read, in a file for several controllers"
        )

    def add_scenario(command: argparse.ArgumentParser, default: str | None = None) -> None:
        command.add_argument(
            "scenario",
            metavar="SCENARIO",
            nargs="?" if default else None,
            default=default,
            help="a shipped name, or the path of a ROS 2 parameter file",
        )
        add_overrides(command)

    demo = add("demo", "Simulator and controller over DDS, with a readout and a plot.", "online")
    add_scenario(demo, default="pendulum")
    demo.add_argument("--plot", type=Path, default=Path("mpr_demo.png"), metavar="FILE")
    demo.add_argument("--no-view", action="store_true", help="open no window")
    for name, text in _NODES.items():
        add_scenario(add(name, f"{text} ROS arguments follow --ros-args.", "online", "node"))
    guard = add("guard", "A node that sends zero when commands stop.", "online")
    guard.add_argument("--timeout", type=float, default=0.1, metavar="SECONDS")
    view = add("view", "A live picture of a running loop. It only listens.", "view")
    view.add_argument(
        "scenario",
        metavar="SCENARIO",
        nargs="?",
        help="names the picture; or a latch's .csv to replay",
    )
    view.add_argument("--controller", default="mpr_controller", metavar="NODE", help="which one")
    view.add_argument("--save", type=Path, metavar="FILE", help="write a GIF; needs no display")
    view.add_argument("--duration", dest="seconds", type=float, help="default: 20 with --save")
    view.add_argument("--window", type=float, metavar="SECONDS", help="how far the plots go back")
    view.add_argument("--simulate", action="store_true", help="film SCENARIO offline instead")
    add_overrides(view)

    design = add("design", "Write the terminal coefficient file.", "offline")
    add_scenario(design)
    design.add_argument("-o", "--output", type=Path, metavar="FILE", help="write it here instead")
    simulate = add("simulate", "Run the loop without ROS, as fast as it goes.", "offline")
    add_scenario(simulate)
    simulate.add_argument("--json", action="store_true", help="print the summary as JSON")
    simulate.add_argument("--plot", type=Path, metavar="FILE")
    for command in (demo, simulate):
        command.add_argument("--duration", metavar="SECONDS", help="instead of the scenario's")
    add_scenario(add("check", "Say whether the method applies, and what to change.", "offline"))
    figures = add("figures", "Redraw the paper's figures, and the terminal sets.", "offline")
    figures.add_argument("folder", nargs="?", type=Path, default=Path("paper_figures"))

    identify = add("identify", "Fit a model to a recording, and write a scenario.", "identify")
    identify.add_argument("log", type=Path, metavar="LOG", help="a rosbag2 recording or a CSV file")
    identify.add_argument(
        "command_log", type=Path, nargs="?", metavar="COMMANDS", help="a CSV file of the commands"
    )
    for flag, name in (("--from", "start"), ("--to", "end")):
        text = f"the {name} of the part to fit, from the start of the recording"
        identify.add_argument(flag, dest=name, type=float, metavar="SECONDS", help=text)
    identify.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: LOG_rig.yaml")
    identify.add_argument("--plot", type=Path, metavar="FILE", help="default: beside the scenario")
    identify.add_argument("--force", action="store_true", help="replace an existing scenario")
    identify.add_argument("--json", action="store_true", help="print the fit as JSON")
    identify.add_argument(
        "--scenario", default="rig", help="the scenario or URDF to start from; default: a pendulum"
    )
    add_overrides(identify)
    identify.add_argument("--fit", metavar="NAMES", help="arguments of a Python model, as in a,b")
    for flags, text in (
        (["--time"], "the column with time"),
        (["--position", "--state"], "the topic, or a column for each joint or state, as in a,b"),
        (["--command"], "the topic, or a column for each input"),
        (["--exosignal"], "with --fit, a column for each entry of w"),
    ):
        identify.add_argument(*flags, dest=f"{flags[0][2:]}_source", metavar="NAME", help=text)
    return parser


def main(arguments: list[str] | None = None) -> int:
    """Run a command. The status is 0, or 1 if a check or a simulation fails, or 2 on an error."""
    words = sys.argv[1:] if arguments is None else arguments
    split = words.index("--ros-args") if "--ros-args" in words else len(words)
    options = build_parser().parse_args(words[:split])
    options.ros_arguments = words[split:]
    if getattr(options, "duration", None) is not None:
        options.set.append(f"simulator.duration={options.duration}")
    logging.basicConfig(format="mpr: %(message)s")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    module, function = options.handler
    if module in ("online", "view"):
        # The matrices are tiny, and idle BLAS threads would spin on the cores that the loop needs.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        status = getattr(import_module(f"mpr_ros.cli.{module}"), function)(options)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python must not try to flush again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except MprError as error:
        print(f"mpr {options.command}: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
