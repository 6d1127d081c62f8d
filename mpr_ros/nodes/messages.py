"""From standard messages to the controller's own types."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from mpr_ros import limits
from mpr_ros.errors import InputError
from mpr_ros.loop.reference import Reference
from mpr_ros.nodes.runtime import BEST_EFFORT, seconds
from mpr_ros.nodes.timebase import Stamps, timebase
from mpr_ros.scenario.build import build_joints
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.values import Array, vector


def subscribe_array(node: Any, topic: str, qos: Any, receive: Callable[[Any, float], None]) -> Any:
    """Call `receive(data, stamp)` for each Float64MultiArray.

    The stamp is the node's time at sending, or zero where the middleware gives none. The node must
    be run by a `Dispatcher`, because Humble's executor passes no time stamps on.
    """
    base = timebase(node)
    stamps = Stamps(base)

    def stamped(message: Any, info: Any) -> None:
        receive(message.data, stamps(base.sent(info)))

    return node.create_subscription(Float64MultiArray, topic, stamped, qos)


def subscribe_state(
    node: Any,
    scenario: Scenario,
    receive: Callable[[Array, float], None],
    refuse: Callable[[str], None],
) -> None:
    """Call `receive(x, stamp)` for each state, and `refuse(reason)` for each malformed one.

    The stamp is in the node's time, or zero if there is none.
    """
    joints, stamps = build_joints(scenario), Stamps(timebase(node))

    def on_joints(message: Any) -> None:
        try:
            measured = joints.read(message.name, message.position, message.velocity)
        except InputError as error:
            refuse(f"joint_states: {error}")
            return
        if measured is not None:
            receive(measured, stamps(seconds(message.header.stamp)))

    def on_array(data: Any, stamp: float) -> None:
        try:
            measured = vector("state", data, scenario.model.nx)
        except InputError as error:
            refuse(str(error))
            return
        receive(measured, stamp)

    if joints.names:
        node.create_subscription(JointState, "joint_states", on_joints, BEST_EFFORT)
    else:
        subscribe_array(node, "state", BEST_EFFORT, on_array)


def read_trajectory(message: Any, scenario: Scenario) -> Reference:
    """Return the reference in a JointTrajectory.

    The outputs are taken to be the first joints, found by name and in the rig's own coordinates.
    For a plant without joints, the positions are the outputs in order.
    """
    count, points = scenario.model.ny, message.points
    if not 0 < len(points) <= limits.MAX_REFERENCE_POINTS:
        raise InputError(f"it has {len(points)} points, not 1 to {limits.MAX_REFERENCE_POINTS}")
    wanted, names = scenario["joints.names"][:count], list(message.joint_names)
    columns, sign, offset = list(range(count)), np.ones(count), np.zeros(count)
    if len(wanted) == count:
        if missing := [name for name in wanted if name not in names]:
            raise InputError(f"it does not name the joint {missing[0]}")
        columns = [names.index(name) for name in wanted]
        sign, offset = (scenario.per_joint(f"joints.{key}")[:count] for key in ("sign", "offset"))
    width = len(names) if len(wanted) == count else count
    if any(len(point.positions) != width for point in points):
        raise InputError(f"each point must have {width} position(s)")
    positions = np.array([point.positions for point in points])[:, columns]
    rates = None
    if all(len(point.velocities) == width for point in points):
        rates = sign * np.array([point.velocities for point in points])[:, columns]
    times = [seconds(point.time_from_start) for point in points]
    return Reference(times, sign * (positions - offset), rates)
