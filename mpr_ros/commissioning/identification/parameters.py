"""The unknowns of a mechanism, and what is believed of them before the recording is seen.

A body's pseudo-inertia is written so that any values give a possible one: the logarithm of its
mass, a shift of its centre, and a triangular factor of its second moments whose diagonal is
exponential. All are zero for the URDF's own. This is the log-Cholesky parameterisation of Rucker
and Wensing, "Smooth parameterization of rigid-body inertia", IEEE Robotics and Automation Letters
7(2), 2022.
"""

import math
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.commissioning.identification.least_squares import Prior
from mpr_ros.model.functions import Numeric
from mpr_ros.model.joints import Joint
from mpr_ros.model.mechanism.dynamics import inverse_dynamics, mass_matrix
from mpr_ros.model.mechanism.inertia import about_centre
from mpr_ros.model.mechanism.tree import BASE, Body, Mechanism
from mpr_ros.values import Array

ROTOR, DAMPING, FRICTION, OFFSET, GAIN, EACH = 10, 11, 12, 13, 14, 15
"""Each joint has `EACH` values: ten for its body's inertia, and then these. The delay is last.

GAIN is the logarithm of a factor on the joint's command. It is held at zero but to test that.
"""
CENTRE, SIDEWAYS = slice(1, 4), 1
"""The shift of a body's centre, over its size. First is the way that its joint moves it."""
USUAL_DELAY = 0.05
"""The standard deviation of a delay of which the recording says nothing."""
_LINK_SPREADS = [0.7, *[0.3] * 3, *[0.5] * 6]
"""A URDF's mass may be off by a factor of two, its centre by 0.3 of the body's size, and so on."""
_FIRST_MOMENTS = (6, 8)
"""Where `_symmetric` has those along x and z."""
_BATCH = 64
_WIDE = 30.0
"""A spread, in a value's own scale, that leaves the value to the recording."""
_THINNEST = 3e-3
"""No body is thinner than this part of its size. A massless one is as slight."""


def by_joint(values: Array) -> Array:
    """Return a view of the values but for the delay, with a row for each joint."""
    return values[:-1].reshape(-1, EACH)


def _symmetric(entries: Any) -> Any:
    """Return the 4 × 4 matrix whose upper triangle is the first ten entries, column by column."""
    index = [[0, 1, 3, 6], [1, 2, 4, 7], [3, 4, 5, 8], [6, 7, 8, 9]]
    rows = [[entries[k] for k in row] for row in index]
    return ca.blockcat(rows) if isinstance(entries, ca.SX) else np.array(rows)


def _sizes(mechanism: Mechanism) -> list[float]:
    """Return each body's length: how far its mass and its joints reach, or else the largest's."""
    sizes = []
    for i, body in enumerate(mechanism.bodies):
        J = body.inertia
        reach = [math.hypot(*b.origin[:3, 3]) for b in mechanism.bodies if b.parent == i]
        sizes.append(max([math.sqrt(max(np.trace(J[:3, :3]), 0) / (J[3, 3] or math.inf)), *reach]))
    return [size or max(sizes) or 1.0 for size in sizes]


def _possible(body: Body, size: float, heaviest: float, values: Any) -> Any:
    """Return the pseudo-inertia that ten symbols make of a body's."""
    mass, centre, tensor = about_centre(body.inertia)
    mass = mass or _THINNEST**2 * heaviest
    sideways = body.axis if body.joint.prismatic else np.cross(body.axis, centre)
    shift = ca.DM(size * np.linalg.qr(sideways[:, None], "complete")[0]) @ values[CENTRE]
    squares, axes = np.linalg.eigh((np.trace(tensor) / 2 * np.eye(3) - tensor) / mass)
    radii = np.sqrt(np.maximum(squares, (_THINNEST * size) ** 2))
    triangle = ca.diag(ca.exp(values[4:7]))
    triangle[0, 1], triangle[0, 2], triangle[1, 2] = ca.vertsplit(values[7:10])
    factor = ca.blockcat([[ca.DM(axes * radii) @ triangle, shift + centre], [ca.DM(1, 3), 1]])
    return mass * ca.exp(values[0]) * factor @ factor.T


class Unknowns:
    """The values to fit, and the equations of motion as linear in coefficients made from them.

    Args:
        mechanism: Gives the kinematics.
        offsets: The positions at the joints' zeros, if `mechanism` is the prior. Without them it
            is a `pendulum`, of which only the moment of inertia and the first moment are fitted.
        slowness: Scales the delay.
    """

    def __init__(self, mechanism: Mechanism, offsets: Array | None, slowness: float) -> None:
        self.mechanism, self.has_prior, bodies = mechanism, offsets is not None, mechanism.bodies
        count = len(bodies)
        self.prior = Prior(np.zeros(count * EACH + 1), np.zeros(count * EACH + 1))
        mean, spread = map(by_joint, self.prior)
        mean[:, ROTOR:OFFSET] = [(b.rotor_inertia, b.damping, b.friction) for b in bodies]
        spread[:, [DAMPING, FRICTION]], self.prior.spread[-1] = math.inf, USUAL_DELAY * slowness
        symbols = ca.SX.sym("values", count * EACH + 1)
        each = ca.vertsplit(symbols[:-1], EACH)
        if offsets is None:
            inertias = [_symmetric(own) for own in each]
            spread[:, [*_FIRST_MOMENTS, ROTOR]] = math.inf
        else:
            heaviest = max(body.inertia[3, 3] for body in bodies) or 1.0
            parts = zip(bodies, _sizes(mechanism), each, strict=True)
            inertias = [_possible(body, size, heaviest, own) for body, size, own in parts]
            spread[:, :ROTOR], mean[:, OFFSET] = _LINK_SPREADS, offsets
            spread[:, ROTOR] = (
                _WIDE * ca.evalf(mass_matrix(mechanism, np.ones(count))).full().diagonal()
            )
            spread[:, OFFSET] = [_WIDE * joint.scale for joint in mechanism.joints]
        pairs = zip(inertias, each, strict=True)
        linear = ca.vertcat(*(ca.vertcat(ca.triu(J).nz[:], own[ROTOR:]) for J, own in pairs))
        both = ca.densify(ca.horzcat(linear, ca.jacobian(linear, symbols)).T)
        self._coefficients = Numeric(ca.Function("coefficients", [symbols], [both]))
        self._efforts, self._regressor = _equations(mechanism)

    def coefficients(self, values: Array) -> tuple[Array, Array]:
        """Return what multiplies each column of `regressor`, and its Jacobian."""
        both = self._coefficients(values).reshape(len(values) - 1, -1)
        return both[:, 0], both[:, 1:]

    def efforts(self, values: Array, motion: Array) -> Array:
        """Return each joint's effort, for rows of positions, speeds, accelerations and signs."""
        return self._along(self._efforts, values, motion)

    def regressor(self, values: Array, motion: Array) -> Array:
        """Return for each row of `motion` and each joint the effort's slope by the coefficients."""
        count = len(self.mechanism.bodies)
        return self._along(self._regressor, values, motion).reshape(len(motion), count, -1)

    def _along(self, function: Numeric, values: Array, motion: Array) -> Array:
        coefficients = np.tile(self.coefficients(values)[0], _BATCH)
        batches = np.pad(motion, ((0, -len(motion) % _BATCH), (0, 0))).reshape(
            -1, _BATCH * motion.shape[1]
        )
        results = np.array([function(batch, coefficients) for batch in batches])
        return results.reshape(len(batches) * _BATCH, -1)[: len(motion)]

    def fitted(self, values: Array) -> Mechanism:
        """Return the mechanism that has these values."""
        return _with_coefficients(self.mechanism, self.coefficients(values)[0])


def _with_coefficients(mechanism: Mechanism, coefficients: Any) -> Mechanism:
    """Return the mechanism with these numbers or symbols in its bodies."""
    bodies = []
    for i, body in enumerate(mechanism.bodies):
        own = coefficients[i * EACH : (i + 1) * EACH]
        losses = {"damping": own[DAMPING], "friction": own[FRICTION]}
        bodies.append(replace(body, inertia=_symmetric(own), rotor_inertia=own[ROTOR], **losses))
    return replace(mechanism, bodies=tuple(bodies))


def _equations(mechanism: Mechanism) -> list[Numeric]:
    """Return the efforts and their Jacobian, for a batch of motions and coefficients."""
    count = len(mechanism.bodies)
    motion, coefficients = ca.SX.sym("motion", 4 * count), ca.SX.sym("coefficients", count * EACH)
    position, speed, acceleration, direction = ca.vertsplit(motion, count)
    symbolic, angle = (
        _with_coefficients(mechanism, coefficients),
        position - coefficients[OFFSET::EACH],
    )
    efforts = inverse_dynamics(symbolic, angle, speed, acceleration)
    efforts += coefficients[FRICTION::EACH] * direction
    outputs = efforts, ca.cse(ca.jacobian(efforts, coefficients).T)
    functions = (ca.Function("f", [motion, coefficients], [ca.densify(y)]) for y in outputs)
    return [Numeric(function.map(_BATCH)) for function in functions]


def pendulum(joint: Joint) -> Mechanism:
    """Return one driven joint about a level axis, which has a unit of inertia and nothing else."""
    axis = np.array([0.0, 1.0, 0.0])
    return Mechanism((Body(joint, BASE, np.eye(4), axis, (), np.zeros((4, 4)), 1.0),), (0,))
