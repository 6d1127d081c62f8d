"""An offline simulation or a flight record, as the viewer would have shown it."""

import math
from collections import deque
from collections.abc import Iterator
from functools import cache, partial

from mpr_ros.loop.loop import ControlLoop
from mpr_ros.loop.telemetry import Sample
from mpr_ros.plots.dashboard import Banner
from mpr_ros.plots.film import Film
from mpr_ros.plots.history import History
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.scenario.watching import build_telemetry
from mpr_ros.simulation.simulate import simulate
from mpr_ros.values import Array

_FRAME, _STAY = 0.05, 2.0


def film_simulation(scenario: Scenario, seconds: float, film: Film, history: History) -> str:
    """Simulate the scenario into `film`, at the speed of its own time. Return the run's fault."""
    telemetry_of = cache(partial(build_telemetry, scenario))

    def on_step(loop: ControlLoop, time: float, u: Array) -> None:
        telemetry = telemetry_of(loop)
        history.add(telemetry.read(time, u), step=True)
        end = min(time + loop.model.dt, seconds)
        while film.seconds < end - 1e-9 and not film.full:
            history.add(telemetry.read_with_plan(max(film.seconds, time), u, time), step=False)
            film.add(history, Banner.of(history, loop.supervisor.fault), film.seconds + _FRAME)

    dt = scenario.model.dt
    whole = scenario.changed({"simulator.duration": dt * math.ceil(seconds / dt - 1e-9)})
    return simulate(whole, on_step=on_step).fault


def replay(
    fault: str, samples: list[Sample], seconds: float, history: History
) -> Iterator[tuple[Banner, float]]:
    """Feed a record to `history`, and yield each frame's banner and the time until which it shows.

    It plays in its own time, or in `seconds` if that is shorter. The last frame stays a while.
    """
    start, waiting = samples[0]["time"][0], deque(samples)
    length = samples[-1]["time"][0] - start
    frames = max(round(min(length, seconds) / _FRAME), 1)
    for k in range(1, frames + 1):
        while waiting and (k == frames or waiting[0]["time"][0] <= start + length * k / frames):
            history.add(waiting[0], step=False)
            history.add(waiting.popleft(), step=True)
        if waiting:
            yield Banner.of(history), k * _FRAME
        else:
            yield Banner.of(history, fault), k * _FRAME + _STAY
