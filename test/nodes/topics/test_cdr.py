import struct

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from mpr_ros import InputError
from mpr_ros.nodes.runtime.spin import seconds
from mpr_ros.nodes.topics.cdr import StateDecoder, encode_array


def test_states_decode_to_what_ros_put_in_them_whichever_field_changes():
    random, message, decode = np.random.default_rng(0), JointState(), StateDecoder()
    stamp = message.header.stamp
    for field in random.choice(["frame", "name", "order", "position", "velocity", "effort"], 2000):
        stamp.sec, stamp.nanosec = random.integers([-(2**31), 0], [2**31, 10**9]).tolist()
        if field == "frame":
            message.header.frame_id = "f" * random.integers(9)
        elif field == "name":
            message.name = ["é" + "j" * n for n in random.integers(9, size=random.integers(4))]
        elif field == "order":
            message.name = message.name[::-1]
        else:
            setattr(message, field, random.normal(size=random.integers(4)).tolist())
        expected = seconds(stamp), message.name, tuple(message.position), tuple(message.velocity)
        assert decode(serialize_message(message)) == expected


def test_a_big_endian_state_is_understood():
    data = struct.pack(">4xiII4sII4sIdII", 3, 0, 1, b"", 1, 2, b"a", 1, 0.25, 0, 0)
    assert StateDecoder()(data) == (3, ["a"], (0.25,), ())


def test_a_state_that_is_cut_short_or_damaged_raises_nothing_but_an_input_error():
    data = serialize_message(JointState(name=["a", "b"], position=[1, 2], velocity=[3, 4.125]))
    data = data[: data.index(struct.pack("<d", 4.125)) + 8]
    decode = StateDecoder()
    for size in range(len(data)):
        assert decode(data) == (0, ["a", "b"], (1, 2), (3, 4.125))
        with pytest.raises(InputError):
            decode(data[:size])
    refused = 0
    for place in range(4, len(data)):
        try:
            decode(data[:place] + b"\xff" + data[place + 1 :])
        except InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize("size", [1, 2, 7])
def test_ros_reads_an_encoded_array(size):
    values = np.random.default_rng(size).normal(size=size).tolist()
    message = deserialize_message(encode_array(values), Float64MultiArray)
    assert message == Float64MultiArray(data=values)
