"""A `Sample` as a Float64MultiArray, whose layout has a label and a size for each field."""

from array import array
from itertools import chain
from typing import Any

from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from mpr_ros.errors import InputError
from mpr_ros.loop.telemetry import Sample, check_sample


def pack(sample: Sample, message: Any = None) -> Any:
    """Return the message. One from an earlier sample of the same telemetry is filled in again."""
    if message is None:
        message = Float64MultiArray()
        message.layout.dim = [
            MultiArrayDimension(label=label, size=len(values), stride=len(values))
            for label, values in sample.items()
        ]
    message.data = array("d", chain.from_iterable(sample.values()))
    return message


def unpack(message: Any) -> Sample:
    """Return the sample in a message.

    Raises:
        InputError: It is not one of the controller's.
    """
    sample, data, end = {}, message.data.tolist(), message.layout.data_offset
    for field in message.layout.dim:
        sample[field.label], end = data[end : end + field.size], end + field.size
    if end != len(data):
        raise InputError(f"its layout describes {end} numbers, but it has {len(data)}")
    check_sample(sample)
    return sample
