"""A rigid body's mass distribution, as its pseudo-inertia matrix.

    J = ∫ [r; 1]·[r; 1]′ dm = [Σ  m·c; m·c′  m]

The inertias of parts add, a frame T turns J into T·J·T′, and a body is physically possible if and
only if J is positive semidefinite.

Wensing, Kim and Slotine, "Linear matrix inequalities for physically consistent inertial parameter
identification", IEEE Robotics and Automation Letters 3(1), 2018.
"""

import numpy as np

from mpr_ros.values import Array

_ROUNDING = 2e-3
"""The part of its moments by which a flat or thin body's, written to three digits, may be off."""


def pseudo_inertia(mass: float, moments: Array, frame: Array) -> Array:
    """Return J for a body with the inertia tensor `moments` in `frame`, at its centre of mass."""
    central = np.zeros((4, 4))
    central[:3, :3], central[3, 3] = np.trace(moments) / 2 * np.eye(3) - moments, mass
    return frame @ central @ frame.T


def about_centre(J: Array) -> tuple[float, Array, Array]:
    """Return the mass, the centre of mass, and the inertia tensor about that."""
    mass = float(J[3, 3])
    centre = J[:3, 3] / mass if mass else np.zeros(3)
    spread = J[:3, :3] - mass * np.outer(centre, centre)
    return mass, centre, np.trace(spread) * np.eye(3) - spread


def why_impossible(mass: float, moments: Array) -> str:
    """Return why no body has this mass and inertia tensor, or an empty string."""
    if mass < 0:
        return f"its mass is {mass:g}"
    principal = np.linalg.eigvalsh(moments)
    listed = ", ".join(f"{moment:.4g}" for moment in principal)
    slack = _ROUNDING * np.abs(principal).max()
    if principal[0] < -slack:
        return f"its principal moments are {listed}, and none can be negative"
    if principal[2] > principal[0] + principal[1] + slack:
        return f"its principal moments are {listed}, and none can exceed the other two together"
    return ""
