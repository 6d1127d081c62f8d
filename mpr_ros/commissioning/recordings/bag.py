"""Positions and commands from a rosbag2 recording."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mpr_ros import limits
from mpr_ros.commissioning.recordings.series import (
    JointState,
    Series,
    Sources,
    choose,
    from_arrays,
    from_joint_states,
)
from mpr_ros.errors import FileError, MprError
from mpr_ros.model.joints import Joint

_JOINT_STATE, _ARRAY = "sensor_msgs/msg/JointState", "std_msgs/msg/Float64MultiArray"


def _seconds(stamp: Any) -> float:
    return stamp.sec + stamp.nanosec * 1e-9


def _choose_topics(path: Path, bag: Any, sources: Sources) -> tuple[str, str | None]:
    """Return the topic of the joint states, and that of the commands unless the efforts serve."""

    def find(flag: str, chosen: str | None, topics: list[str], hint: str) -> str:
        return choose(path, flag, chosen, [t for t in topics if hint in t] or topics, topics)

    states = sorted({c.topic for c in bag.connections if c.msgtype == _JOINT_STATE})
    arrays = sorted({c.topic for c in bag.connections if c.msgtype == _ARRAY})
    source = find("position", sources.position, states, "joint_states")
    if sources.command == "effort" or not (sources.command or arrays):
        return source, None
    return source, find("command", sources.command, arrays, "command")


def _messages(path: Path, bag: Any, topic: str, decode: Any) -> Iterator[tuple[float, Any]]:
    """Yield each message of a topic, after its time of arrival."""
    connections = [c for c in bag.connections if c.topic == topic]
    if sum(c.msgcount for c in connections) > limits.MAX_BAG_MESSAGES:
        raise FileError(f"{path}: {topic} has over {limits.MAX_BAG_MESSAGES} messages.")
    for connection, nanoseconds, raw in bag.messages(connections):
        yield nanoseconds * 1e-9, decode(raw, connection.msgtype)


def read_bag(
    path: Path, joints: Sequence[Joint], driven: Sequence[int], sources: Sources, tolerance: float
) -> tuple[list[Series], list[Series]]:
    """Return each joint's positions, and each driven joint's commands or else its efforts."""
    try:
        from rosbags.rosbag2 import Reader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise MprError("Reading a bag needs the rosbags library: pip install rosbags") from None
    decode = get_typestore(Stores.ROS2_HUMBLE).deserialize_cdr
    try:
        with Reader(path) as bag:
            source, topic = _choose_topics(path, bag, sources)
            states = [
                JointState(time, _seconds(m.header.stamp), m.name, m.position, m.effort)
                for time, m in _messages(path, bag, source, decode)
            ]
            arrays = _messages(path, bag, topic, decode) if topic else []
            commands = [(time, m.data) for time, m in arrays]
    except MprError:
        raise
    except Exception as error:
        # The library passes on the errors of SQLite, YAML and its decompressors as they are.
        raise FileError(f"{path}: is not a readable rosbag2 recording ({error}).") from None

    positions, efforts = from_joint_states(path, joints, states, tolerance)
    if topic:
        return positions, from_arrays(path, topic, [positions[i].owner for i in driven], commands)
    return positions, [efforts[i] for i in driven]
