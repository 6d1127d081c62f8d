"""`mpr view`: a running loop in a window or a GIF, a flight record likewise, or a simulation."""

import math
import posixpath
import sys
import time
from argparse import Namespace
from pathlib import Path

from mpr_ros import limits
from mpr_ros.cli.online import _stoppable
from mpr_ros.errors import InputError, MprError

_FILM_SECONDS = 20.0


def view(options: Namespace) -> int:
    """Run the viewer."""
    if options.simulate:
        return _film_simulation(options)
    if options.scenario and options.scenario.lower().endswith(".csv"):
        return _replay_record(options)
    with _stoppable() as stop:
        from mpr_ros.nodes.runtime.spin import ros_context
        from mpr_ros.nodes.viewer import Viewer, watch
        from mpr_ros.plots.film import Film
        from mpr_ros.plots.history import History
        from mpr_ros.plots.window import Window

        title, (seconds, span) = _title(options), _times(options)
        film = Film(options.save, title) if options.save else None
        try:
            window = Window(title)
        except MprError as error:
            if film is None:
                raise MprError(f"{error} --save FILE.gif works without a window.") from None
            window = None
            print(f"Filming without a window. {error}", file=sys.stderr)
        with ros_context(options.ros_arguments):
            space = f"/{options.namespace.strip('/')}" if options.namespace else ""
            viewer = Viewer(posixpath.join(space, options.controller), History(span))
            try:
                watch(viewer, window, film, seconds, stop)
            finally:
                viewer.destroy_node()
        if film:
            print(film.save())
    return 0


def _title(options: Namespace) -> str:
    """A running loop describes itself, so its scenario only names the picture and is not read."""
    return Path(options.scenario).stem if options.scenario else options.controller


def _times(options: Namespace) -> tuple[float, float | None]:
    """Return the seconds to run for, and those that the plots span if they are given."""
    from mpr_ros.values import positive

    seconds = _FILM_SECONDS if options.save else math.inf
    if options.seconds is not None:
        seconds = positive("--duration", options.seconds)
    if options.save and seconds > limits.MAX_FILM_SECONDS:
        raise InputError(f"--duration is above a film's limit of {limits.MAX_FILM_SECONDS} s.")
    return seconds, None if options.window is None else positive("--window", options.window)


def _film_simulation(options: Namespace) -> int:
    from mpr_ros.cli.offline import load
    from mpr_ros.plots.film import Film
    from mpr_ros.plots.history import History
    from mpr_ros.plots.replay import film_simulation

    if not (options.scenario and options.save):
        raise InputError("--simulate needs a SCENARIO and --save FILE.gif.")
    (seconds, span), film = _times(options), Film(options.save, _title(options))
    if fault := film_simulation(load(options), seconds, film, History(span)):
        print(f"The run had a fault: {fault}.", file=sys.stderr)
    print(film.save())
    return 0


def _replay_record(options: Namespace) -> int:
    from mpr_ros.plots.film import Film
    from mpr_ros.plots.history import History
    from mpr_ros.plots.replay import replay
    from mpr_ros.plots.window import Window
    from mpr_ros.tables.flight_record import read_record

    fault, samples = read_record(Path(options.scenario))
    print(f"Latched: {fault}.")
    seconds, span = _times(options)
    history = History(span)
    frames = replay(fault, samples, seconds if options.seconds else _FILM_SECONDS, history)
    if options.save:
        film = Film(options.save, _title(options))
        for banner, until in frames:
            film.add(history, banner, until)
        print(film.save())
        return 0
    try:
        window, began = Window(_title(options)), time.monotonic()
    except MprError as error:
        raise MprError(f"{error} --save FILE.gif works without a window.") from None
    frame = next(frames)
    while window.open:
        window.show(history, frame[0])
        time.sleep(0.02)
        while time.monotonic() > began + frame[1] and (later := next(frames, None)):
            frame = later
    return 0
