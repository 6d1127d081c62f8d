"""Reading a mechanism from a URDF or xacro file. Shapes and meshes are never looked at."""

import contextlib
import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import xacro
from scipy.spatial.transform import Rotation
from urdf_parser_py import urdf

from mpr_ros import limits
from mpr_ros.errors import FileError, ModelError
from mpr_ros.files import read_text
from mpr_ros.model.joints import KINDS, Joint, indices
from mpr_ros.model.mechanism.inertia import pseudo_inertia, why_impossible
from mpr_ros.model.mechanism.tree import BASE, Body, Link, Mechanism
from mpr_ros.values import Array

ROTOR_INERTIA = "armature"
"""URDF has no rotor inertia, so this attribute of <dynamics> holds it. Other readers skip it."""


def read_urdf(
    path: Path,
    joints: Sequence[str] = (),
    driven: Sequence[str] = (),
    arguments: Sequence[str] = (),
) -> Mechanism:
    """Return the mechanism in a file.

    Args:
        path: The URDF or xacro file.
        joints: The joints that move, in the state's order; by default all that can. The others
            are locked at zero.
        driven: The joints that have an input; by default those that the file says are driven.
        arguments: For xacro, each as `name:=value`.

    Raises:
        FileError: It cannot be read, or it is no fixed-base tree of possible bodies.
    """
    try:
        text = _expanded(path, arguments)
        robot = ElementTree.fromstring(text)
        bodies = _bodies(robot, joints)
        names = [body.joint.name for body in bodies]
        driven = driven or _driven(robot, [body.joint for body in bodies])
        return Mechanism(bodies, indices("joints.driven", driven, names), urdf=text)
    except ElementTree.ParseError as error:
        raise FileError(f"{path}: is cut short or not valid XML: {error}.") from None
    except ModelError as error:
        raise FileError(f"{path}: {error}") from None


def _expanded(path: Path, arguments: Sequence[str]) -> str:
    """Return the file's text, through xacro if it uses that."""
    text = read_text(path, limits.MAX_URDF_BYTES).lstrip()
    if path.suffix.lower() != ".xacro" and "<xacro:" not in text:
        return text
    if wrong := [argument for argument in arguments if ":=" not in argument]:
        raise ModelError(f"An argument for xacro is name:=value, not '{wrong[0]}'.")
    try:
        mappings = dict(argument.split(":=", 1) for argument in arguments)
        return xacro.process_file(str(path), mappings=mappings).toprettyxml(indent="  ")
    except Exception as error:
        # It passes on the errors of the XML parser, of Python and of the package index as they are.
        raise ModelError(f"xacro failed: {' '.join(str(error).split())}") from None


def _parsed(robot: Element, tag: str) -> dict[str, Any]:
    """Return the links or the joints by name, as urdf_parser_py reads them."""
    elements, found = robot.findall(tag), {}
    if len(elements) > limits.MAX_LINKS:
        raise ModelError(f"has {len(elements)} {tag}s, above the limit of {limits.MAX_LINKS}.")
    for element in elements:
        name, plain = element.get("name", ""), Element(tag, element.attrib)
        plain.extend(part for part in element if part.tag not in ("visual", "collision"))
        for limit in plain.iter("limit"):
            limit.attrib = {"effort": "0", "velocity": "0"} | limit.attrib
        if name in found:
            raise ModelError(f"Two {tag}s are called '{name}'.")
        try:
            # It would print a line for each extension that another tool has added.
            with contextlib.redirect_stderr(io.StringIO()):
                kind = urdf.Link if tag == "link" else urdf.Joint
                found[name] = kind.from_xml_string(ElementTree.tostring(plain, "unicode"))
        except Exception as error:
            reason = str(error).strip().rpartition("\n")[2] or "a wrong count of numbers"
            raise ModelError(f"The {tag} '{name}' is not valid URDF: {reason}.") from None
    return found


def _finite(owner: str, what: str, values: Any) -> Array:
    with contextlib.suppress(ValueError):
        if np.isfinite(numbers := np.array(values, dtype=float)).all():
            return numbers
    raise ModelError(f"The {what} of {owner} must be finite numbers, not {values}.")


def _frame(owner: str, origin: Any) -> Array:
    frame = np.eye(4)
    if origin is not None:
        position, angles = _finite(owner, "origin", [origin.xyz, origin.rpy])
        frame[:3, :3], frame[:3, 3] = Rotation.from_euler("xyz", angles).as_matrix(), position
    # Rounding in a right angle would keep terms in the dynamics that are zero.
    return np.where(np.abs(frame) < 1e-15, 0.0, frame)


def _inertia(link: Any) -> Array:
    """Return a link's pseudo-inertia in its own frame."""
    if (inertial := link.inertial) is None:
        return np.zeros((4, 4))
    owner, tensor = f"link '{link.name}'", inertial.inertia or urdf.Inertia()
    mass = float(_finite(owner, "mass", inertial.mass))
    moments = _finite(owner, "inertia", tensor.to_matrix())
    if why := why_impossible(mass, moments):
        raise ModelError(f"The inertia of {owner} is impossible: {why}.")
    return pseudo_inertia(mass, moments, _frame(owner, inertial.origin))


def _joint(joint: Any) -> Joint:
    """Return its kind and its limits. Exporters write zero for a limit that nobody has given."""
    limit = joint.limit or urdf.JointLimit(0.0, 0.0, 0.0, 0.0)
    lower, upper = limit.lower or 0.0, limit.upper or 0.0
    if not (lower <= upper and limit.velocity >= 0 and limit.effort >= 0):
        raise ModelError(f"The limits of joint '{joint.name}' are reversed, negative or NaN.")
    if joint.type == "continuous" or lower == upper == 0:
        lower, upper = -math.inf, math.inf
    speed, effort = limit.velocity or math.inf, limit.effort or math.inf
    return Joint(joint.name, joint.type, lower, upper, speed, effort)


def _moving(joints: dict[str, Any], wanted: Sequence[str]) -> list[str]:
    """Return the names of the joints that move."""
    for name, joint in joints.items():
        if joint.type not in (*KINDS, "fixed"):
            raise ModelError(
                f"Joint '{name}' is {joint.type}. The base must be fixed, and each joint "
                f"{', '.join(KINDS)} or fixed."
            )
    movable = [name for name, joint in joints.items() if joint.type != "fixed"]
    names = [movable[i] for i in indices("joints.names", wanted or movable, movable)]
    if mimics := [name for name in names if joints[name].mimic]:
        raise ModelError(
            f"Joint '{mimics[0]}' mimics another, which is not supported. To lock it, leave it "
            "out of joints.names."
        )
    if not 0 < len(names) <= limits.MAX_STATES // 2:
        raise ModelError(
            f"has {len(names)} moving joints, and the limit is 1 to {limits.MAX_STATES // 2}. "
            "Those that joints.names leaves out are locked."
        )
    return names


def _places(links: dict[str, Any], joints: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """Return for each link the index of its body, and its frame in that body's."""
    carriers: dict[str, str] = {}
    for name, joint in joints.items():
        if joint.child not in links:
            raise ModelError(f"Joint '{name}' moves the link '{joint.child}', which is missing.")
        if (other := carriers.setdefault(joint.child, name)) != name:
            raise ModelError(f"Joints '{other}' and '{name}' close a loop at '{joint.child}'.")
    # A base such as `world` often has no <link>.
    roots = sorted({joint.parent for joint in joints.values()} - carriers.keys())
    if len(roots) > 1:
        raise ModelError(f"The links '{roots[0]}' and '{roots[1]}' are not joined.")
    places, waiting = dict.fromkeys(roots, (BASE, np.eye(4))), roots
    while waiting:
        body, frame = places[parent := waiting.pop()]
        for name, joint in joints.items():
            if joint.parent == parent:
                welded = body, frame @ _frame(f"joint '{name}'", joint.origin)
                places[joint.child] = (names.index(name), np.eye(4)) if name in names else welded
                waiting.append(joint.child)
    if loop := sorted(carriers.keys() - places.keys()):
        raise ModelError(f"The link '{loop[0]}' hangs in a loop that no joint ties to the base.")
    return places


def _bodies(robot: Element, wanted: Sequence[str]) -> tuple[Body, ...]:
    if robot.tag != "robot":
        raise ModelError(f"is no URDF: its root is <{robot.tag}>, and not <robot>.")
    links, joints = _parsed(robot, "link"), _parsed(robot, "joint")
    names = _moving(joints, wanted)
    places, bodies = _places(links, joints, names), []
    dynamics = {joint.get("name"): joint.find("dynamics") for joint in robot.findall("joint")}
    for i, name in enumerate(names):
        joint, owner = joints[name], f"joint '{name}'"
        axis = _finite(owner, "axis", joint.axis or [1.0, 0.0, 0.0])
        if not axis.any():
            raise ModelError(f"The axis of {owner} is zero.")
        given = {} if (element := dynamics[name]) is None else element.attrib
        keys = (ROTOR_INERTIA, "damping", "friction")
        losses = _finite(owner, "dynamics", [given.get(key, 0.0) for key in keys]).tolist()
        if min(losses) < 0:
            raise ModelError(f"The dynamics of {owner} must not be negative.")
        parts = tuple(
            Link(link, frame, _inertia(links[link]))
            for link, (body, frame) in places.items()
            if body == i
        )
        inertia = sum(link.frame @ link.inertia @ link.frame.T for link in parts)
        parent, frame = places[joint.parent]
        origin, axis = frame @ _frame(owner, joint.origin), axis / np.linalg.norm(axis)
        bodies.append(Body(_joint(joint), parent, origin, axis, parts, inertia, *losses))
    return tuple(bodies)


def _driven(robot: Element, joints: list[Joint]) -> list[str]:
    """Return those with an effort command; else with a transmission; else with an effort limit."""
    paths = ("ros2_control/joint/command_interface[@name='effort']/..", "transmission/joint")
    listed = [[element.get("name", "") for element in robot.iterfind(path)] for path in paths]
    for named in (*listed, [joint.name for joint in joints if joint.effort < math.inf]):
        if driven := [joint.name for joint in joints if joint.name in named]:
            return driven
    raise ModelError(
        "No moving joint has an effort command in <ros2_control>, a transmission or an effort "
        "limit. Name the driven ones in joints.driven."
    )
