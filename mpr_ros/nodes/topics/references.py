"""The `reference` topic. A long trajectory is read on a thread, while control goes on."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
from trajectory_msgs.msg import JointTrajectory

from mpr_ros.errors import InputError
from mpr_ros.loop.loop import ControlLoop
from mpr_ros.loop.signals.reference import Reference
from mpr_ros.model.outputs import tracked_joints
from mpr_ros.nodes.runtime.spin import RELIABLE, now
from mpr_ros.nodes.runtime.timebase import timebase
from mpr_ros.nodes.topics.cdr import decode_trajectory
from mpr_ros.scenario.scenario import Scenario

_SHORT_BYTES = 8192
_MOST_WAITING = 10


def read_trajectory(data: bytes, scenario: Scenario) -> tuple[Reference, float]:
    """Return the reference in a serialised JointTrajectory, and its stamp.

    The tracked joints are found by name, and are in the rig's own coordinates.
    For a plant without joints, the positions are the outputs in order.
    """
    count, trajectory = scenario.model.ny, decode_trajectory(data)
    tracked = tracked_joints(scenario.model)
    wanted, names = [scenario["joints.names"][i] for i in tracked], trajectory.names
    columns, scale, offset = list(range(count)), np.ones(count), np.zeros(count)
    if len(wanted) == count:
        if missing := [name for name in wanted if name not in names]:
            raise InputError(f"it does not name the joint {missing[0]}")
        columns = [names.index(name) for name in wanted]
        keys = ("sign", "gear_ratio", "offset")
        sign, gear, offset = (scenario.per_joint(f"joints.{key}")[tracked] for key in keys)
        scale = sign / gear
    width = len(names) if len(wanted) == count else count
    positions, velocities, rates = trajectory.positions, trajectory.velocities, None
    if positions is None or positions.shape[1] != width:
        raise InputError(f"each point must have {width} position(s)")
    if velocities is not None and velocities.shape[1] == width:
        rates = scale * velocities[:, columns]
    reference = Reference(trajectory.times, scale * (positions[:, columns] - offset), rates)
    return reference, trajectory.stamp


class References:
    """Hands each trajectory to the loop, in the order of arrival and on the node's own thread."""

    def __init__(self, node: Any, scenario: Scenario, loop: ControlLoop) -> None:
        self._node, self._scenario, self._loop = node, scenario, loop
        self._worker = ThreadPoolExecutor(1, "references")
        self._waiting: deque[Future[tuple[Reference, float]]] = deque()
        node.create_subscription(JointTrajectory, "reference", self._on_bytes, RELIABLE, raw=True)

    def _on_bytes(self, data: bytes) -> None:
        if len(data) <= _SHORT_BYTES and not self._waiting:
            self._follow(lambda: read_trajectory(data, self._scenario))
            return
        self._waiting.append(self._worker.submit(read_trajectory, data, self._scenario))
        if len(self._waiting) > _MOST_WAITING:
            self._waiting.popleft().cancel()
            self._drop(f"{_MOST_WAITING} newer ones came before it was read")

    def deliver(self) -> None:
        """Hand over those that have been read since the last call."""
        while self._waiting and self._waiting[0].done():
            self._follow(self._waiting.popleft().result)

    def _follow(self, read: Callable[[], tuple[Reference, float]]) -> None:
        try:
            reference, stamp = read()
            start = stamp + timebase(self._node).offset() if stamp else None
            if warning := self._loop.on_reference(reference, start, now(self._node)):
                self._node.get_logger().warning(warning, throttle_duration_sec=1.0)
        except InputError as error:
            self._drop(str(error))

    def _drop(self, reason: str) -> None:
        self._loop.drop(f"reference: {reason}")
        self._node.get_logger().warning(f"Dropped a reference: {reason}", throttle_duration_sec=1.0)
