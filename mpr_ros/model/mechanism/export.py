"""Writing a mechanism's inertias and frictions back into its URDF, which keeps all else.

A body may be several welded links. If its pseudo-inertia has become A·J·A′, then the same
congruence of each link's adds up to that, and leaves each link a possible one.
"""

import os
from pathlib import Path
from xml.dom import minidom
from xml.dom.minidom import Element

import numpy as np

from mpr_ros.model.mechanism.inertia import about_centre
from mpr_ros.model.mechanism.tree import Body, Mechanism
from mpr_ros.model.mechanism.urdf import ROTOR_INERTIA
from mpr_ros.values import Array

_SEED = 1e-4
"""The part of the body that is first mixed into its links, so that none is a point or a line."""


def _upper_factor(J: Array) -> Array:
    """Return the upper triangular U with J = U·U′. Its last row is that of an affine map."""
    return np.linalg.cholesky(J[::-1, ::-1])[::-1, ::-1]


def _shared_out(body: Body) -> dict[str, Array]:
    """Return the pseudo-inertia of each link that has mass, in its own frame."""
    links = [link for link in body.links if link.inertia.any()] or [body.links[0]]
    total, parts = sum(link.inertia[3, 3] for link in links) or body.inertia[3, 3], []
    for link in links:
        # Rounding in the file can leave a thin link slightly impossible.
        squares, axes = np.linalg.eigh(link.frame @ link.inertia @ link.frame.T)
        share = (link.inertia[3, 3] or _SEED * total) / body.inertia[3, 3]
        parts.append(axes * np.maximum(squares, 0) @ axes.T + _SEED * share * body.inertia)
    A = _upper_factor(body.inertia) @ np.linalg.inv(_upper_factor(np.sum(parts, axis=0)))
    maps = (np.linalg.solve(link.frame, A) for link in links)
    return {link.name: T @ J @ T.T for link, T, J in zip(links, maps, parts, strict=True)}


def _children(parent: Element, tag: str) -> list[Element]:
    return [node for node in parent.childNodes if isinstance(node, Element) and node.tagName == tag]


def _set(parent: Element, tag: str, **numbers: float | Array) -> Element:
    """Set attributes of a child, which is added if it is missing. Return it."""
    if not _children(parent, tag):
        parent.appendChild(minidom.Document().createElement(tag))
    child = _children(parent, tag)[0]
    for name, values in numbers.items():
        child.setAttribute(name, " ".join(f"{value + 0.0:.12g}" for value in np.ravel(values)))
    return child


def format_urdf(mechanism: Mechanism, source: Path, destination: Path) -> str:
    """Return the URDF that was read in the folder `source`, for the folder `destination`."""
    document = minidom.parseString(mechanism.urdf)
    robot = document.getElementsByTagName("robot")[0]
    links, joints = (
        {child.getAttribute("name"): child for child in _children(robot, tag)}
        for tag in ("link", "joint")
    )
    for body in mechanism.bodies:
        dynamics = _set(
            joints[body.joint.name], "dynamics", damping=body.damping, friction=body.friction
        )
        if body.rotor_inertia or dynamics.hasAttribute(ROTOR_INERTIA):
            _set(joints[body.joint.name], "dynamics", **{ROTOR_INERTIA: body.rotor_inertia})
        for name, J in _shared_out(body).items():
            (mass, centre, tensor), inertial = about_centre(J), _set(links[name], "inertial")
            _set(inertial, "origin", xyz=centre, rpy=np.zeros(3))
            _set(inertial, "mass", value=mass)
            upper = zip(*np.triu_indices(3), strict=True)
            _set(inertial, "inertia", **{f"i{'xyz'[i]}{'xyz'[k]}": tensor[i, k] for i, k in upper})
    for element in (*robot.getElementsByTagName("mesh"), *robot.getElementsByTagName("texture")):
        name = element.getAttribute("filename")
        relative = name and ":" not in name and "$" not in name and not os.path.isabs(name)
        if relative and source.resolve() != destination.resolve():
            moved = os.path.relpath(source.resolve() / name, destination.resolve())
            element.setAttribute("filename", moved)
    return document.toprettyxml(indent="  ")
