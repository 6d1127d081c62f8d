"""A `Sample` as RViz markers: the mode, and a mechanism whose base is the frame `map`."""

from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from mpr_ros.loop.picture import Picture, read_picture
from mpr_ros.loop.supervisor import Mode
from mpr_ros.loop.telemetry import Sample, mode_of
from mpr_ros.values import Array

_BLUE, _GHOST = (0.15, 0.45, 0.9, 1.0), (0.7, 0.7, 0.7, 0.5)
_ORANGE, _RED, _WHITE = (0.95, 0.55, 0.1, 1.0), (1.0, 0.2, 0.2, 1.0), (1.0, 1.0, 1.0, 1.0)
_IDS = 100
"""Apart, for the markers of one kind in one namespace."""


def _marker(name: str, kind: int, size: float, colour: tuple[float, ...], rows: Any = ()) -> Any:
    """Return a marker that goes away a second after the controller does, or if a row is unknown."""
    known = np.asarray(rows).tolist() if np.isfinite(rows).all() else []
    points = [Point(x=x, y=y, z=z) for x, y, z in known]
    marker = Marker(ns=name, id=kind, type=kind, points=points, lifetime=Duration(sec=1))
    marker.header.frame_id = "map"
    marker.action = Marker.ADD if points else Marker.DELETE
    marker.scale = Vector3(x=size, y=size, z=size)
    marker.color = ColorRGBA(**dict(zip("rgba", colour, strict=True)))
    return marker


def _lines(name: str, width: float, colour: tuple[float, ...], lines: list[Array]) -> list[Any]:
    markers = [_marker(name, Marker.LINE_STRIP, width, colour, line) for line in lines]
    for i, marker in enumerate(markers):
        marker.id += i * _IDS
    return markers


def _mechanism(picture: Picture, name: str) -> list[Any]:
    skeleton = picture.rig.skeleton
    (links, rails), size = skeleton.at(np.vstack([picture.pose, picture.ghost])), skeleton.size
    markers = _lines("rails", 0.01 * size, _WHITE, [rail[0] for rail in rails])
    for k, (space, colour) in enumerate(((name, _BLUE), ("reference", _GHOST))):
        markers += _lines(space, 0.03 * size, colour, [link[k] for link in links])
        ends = np.vstack([link[k, 1::2] for link in links])
        markers.append(_marker(space, Marker.SPHERE_LIST, 0.16 * size / len(links), colour, ends))
    return markers + _lines("plan", 0.015 * size, _ORANGE, picture.trails())


def draw(sample: Sample, fault: str) -> Any:
    """Return the mode as text and, for a mechanism, the plant, its reference and its plan."""
    mode, picture = mode_of(sample), read_picture(sample)
    markers, size, (x, y, z) = [], 1.0, (0.0, 0.0, 0.0)
    if picture:
        markers = _mechanism(picture, "pendulum" if "plan" in sample else "mechanism")
        size, (x, y, z) = picture.rig.skeleton.size, picture.rig.skeleton.bones[0].origin
    colour = _RED if mode in (Mode.STALE, Mode.LATCHED) else _WHITE
    text = _marker("mode", Marker.TEXT_VIEW_FACING, 0.12 * size, colour)
    text.action, text.text = Marker.ADD, f"{mode.value}: {fault}" if fault else mode.value
    text.pose.position = Point(x=float(x), y=float(y), z=float(z + 1.3 * size))
    return MarkerArray(markers=[text, *markers])
