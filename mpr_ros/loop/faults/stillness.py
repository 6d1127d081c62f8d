"""What can be told of a joint without a model: that it stands still, or has stopped dead.

This is a heuristic of ours, akin to the usual test for a stuck sensor.
"""

from collections import deque

import numpy as np

from mpr_ros.limits import slowness
from mpr_ros.loop.sensing.sensors import Sensors
from mpr_ros.model.model import Model
from mpr_ros.values import Array

_STRIDE, _DEAD_TIME = 0.02, 0.4
_STILL_TIME = 2.0
"""Seconds for which an excited joint may stand still before that is worth a warning."""


class StallCheck:
    """Watches the joints that an excitation drives. `noise` is that of each reading.

    Its times are seconds divided by the plant's `slowness`.
    """

    def __init__(self, sensors: Sensors, noise: Array, model: Model) -> None:
        self._sensors, self._noise, self._slowness = sensors, noise, slowness(model.dt)
        self._joints = {i: Stillness() for i in model.driven}

    def fault(self) -> str:
        """Look at the newest reading, and return the fault that it confirms, if any."""
        sensors = self._sensors
        x, steps = sensors.state(), np.maximum(sensors.steps(), self._noise)
        for i, joint in self._joints.items():
            if joint.stopped_dead(sensors.time / self._slowness, x.item(i), steps.item(i)):
                return (
                    f"{sensors.names[i]} stopped dead and stands still. The encoder may be "
                    "frozen or uncoupled, or the joint jammed or held"
                )
        return ""

    def warnings(self) -> list[str]:
        """Return a sentence for each joint that has stood still for long."""
        return [
            f"{self._sensors.names[i]} does not move. The amplitude may be too low for its "
            "friction, the drive off, or the encoder frozen."
            for i, joint in self._joints.items()
            if joint.seconds > _STILL_TIME
        ]


class Stillness:
    """Follows one reading.

    Friction slows a joint down before it holds it. A frozen encoder or a jam does not.

    Attributes:
        seconds: For how long it has stood still.
    """

    def __init__(self) -> None:
        self._marks: deque[tuple[float, float]] = deque(maxlen=4)
        self._time = self.seconds = 0.0

    def stopped_dead(self, time: float, value: float, resolution: float) -> bool:
        """Take in a reading. Return whether it has stood for a while since a stop from speed."""
        marks = self._marks
        if marks and time - self._time < 0.75 * _STRIDE:
            return False
        self._time = time
        if not marks or value != marks[-1][1]:
            marks.append((time, value))
        self.seconds = time - marks[-1][0]
        if self.seconds < _DEAD_TIME or len(marks) < 4:
            return False
        # The last move is left out, because the stop came somewhere within it.
        (t0, a), (t1, b), (t2, c), _ = marks
        fast = abs(c - b) > 8 * resolution and t2 - t1 < 3 * _STRIDE
        return fast and 0 < (b - a) / (t1 - t0) / ((c - b) / (t2 - t1)) < 1.25
