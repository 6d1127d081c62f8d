"""From standard messages to the controller's own types."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from mpr_ros.errors import InputError
from mpr_ros.nodes.runtime.spin import BEST_EFFORT
from mpr_ros.nodes.runtime.timebase import Stamps, timebase
from mpr_ros.nodes.topics.cdr import StateDecoder
from mpr_ros.scenario.build import build_joints
from mpr_ros.scenario.estimation import sensor_topics
from mpr_ros.scenario.scenario import Scenario
from mpr_ros.values import Array, partial_vector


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
    qos: Any = BEST_EFFORT,
) -> None:
    """Call `receive(readings, stamp)` for each message, or `refuse(reason)` if it is malformed.

    The readings are the model's, with NaN for those that the message does not give. The stamp
    is in the node's time, or zero if there is none.
    """
    joints, stamps, model = build_joints(scenario), Stamps(timebase(node)), scenario.model
    states, measured = np.split(np.full(len(model.reading_names), math.nan), [model.states_read])
    decode = StateDecoder()

    def on_joints(data: bytes) -> None:
        try:
            stamp, names, positions, velocities = decode(data)
            x = joints.read(names, positions, velocities)
        except InputError as error:
            refuse(f"joint_states: {error}")
            return
        if x is not None:
            readings = np.append(x, measured) if measured.size else x
            receive(readings, stamps(stamp))

    def on_array(topic: str, size: int, data: Any, stamp: float) -> None:
        try:
            values = partial_vector(topic, data, size)
        except InputError as error:
            refuse(str(error))
            return
        receive(values if topic == "state" else np.append(states, values), stamp)

    for topic in sensor_topics(model):
        if topic == "joint_states":
            node.create_subscription(JointState, topic, on_joints, qos, raw=True)
        else:
            size = len(states if topic == "state" else measured)
            subscribe_array(node, topic, qos, partial(on_array, topic, size))
