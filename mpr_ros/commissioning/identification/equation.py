"""Each joint's equation of motion as rows of a regression, by modulating functions.

Row k of joint j is its equation, averaged with a Gaussian window φ about the time t_k:

    ∫ φ(t − t_k)·m_j(t)·(Y_j(q − offset, q̇, q̈)·π − u_j(t − delay)) dt = 0

π holds the inertial parameters and the frictions, and u is zero for a passive joint. The average
takes out the noise. The weight m_j(t) is ours: it is zero where that joint may be stuck, since its
friction is then unknown, and where the log has a gap. Modulating functions go back to Shinbrot
(1957). Here the derivatives come from `motion`, and not from integration by parts.
"""

import copy
import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mpr_ros.commissioning.identification.least_squares import norms
from mpr_ros.commissioning.identification.motion import Motion, stacked
from mpr_ros.commissioning.identification.parameters import (
    DAMPING,
    EACH,
    FRICTION,
    OFFSET,
    ROTOR,
    Unknowns,
    by_joint,
)
from mpr_ros.values import Array

_POSES = 64


class Windows:
    """Gaussian windows of one width over a joint's motion, where `weight` leaves enough of them.

    Attributes:
        average: The matrix from values on the motion's grid to rows.
        time: The middle of each window.
        span: The seconds between rows, and the windows' standard deviation.
    """

    def __init__(self, motion: Motion, width: float, weight: Array) -> None:
        every, count = max(round(width / motion.step), 1), len(motion.time)
        self.motion, self.span = motion, every * motion.step
        offsets = np.arange(-4 * every, 4 * every + 1)
        kernel = np.exp(-((offsets / every) ** 2) / 2)
        middles = np.arange(0, count, every)
        columns = np.clip(middles[:, None] + offsets, 0, count - 1)
        entries = weight[columns] * kernel / kernel.sum()
        moving = entries.sum(axis=1) > 0.35
        starts = len(offsets) * np.arange(moving.sum() + 1)
        self.average = sparse.csr_matrix(
            (entries[moving].ravel(), columns[moving].ravel(), starts), (moving.sum(), count)
        )
        self.time = motion.time[middles[moving]]

    def torque(self, delay: float, torque: Array | None = None) -> Array:
        """Return the rows of the torque that acts with this delay, or of another on its grid."""
        time, torque = self.motion.time, self.motion.torque if torque is None else torque
        return self.average @ np.interp(time - delay, time, torque)

    def changed(self, torque: Array, scale: float = 1.0) -> "Windows":
        """Return the same windows over another torque, and a motion `scale` times as large."""
        windows, old = copy.copy(self), self.motion
        windows.motion = new = copy.copy(old)
        new.angle, new.speed = scale * old.angle, scale * old.speed
        new.acceleration, new.direction = scale * old.acceleration, np.sign(scale) * old.direction
        new.samples = replace(old.samples, step=abs(scale) * old.samples.step)
        new.torque, new.speed_noise = torque, abs(scale) * old.speed_noise
        return windows

    @cached_property
    def torque_noise(self) -> Array:
        """What the scatter of the torque's samples would do to each row, as noise."""
        motion = self.motion
        sent, torque = motion.samples.torque_time, motion.samples.torque
        power = np.append(0.0, np.cumsum(np.diff(torque, 2) ** 2 / 6 * np.diff(sent)[1:] ** 2))
        density = np.gradient(np.interp(motion.time, sent[1:], power), motion.step)
        return np.sqrt(np.abs(self.average @ density) / (3.5 * self.span))


class Equations:
    """The rows of all joints, linearised in the offsets about some values.

    Attributes:
        terms: For each joint, the rows of Y_j.
        figures: For each joint, rows that give its mean inertia, its viscous and dry friction,
            and gravity's effort at `pose` and a quarter turn further.
        pose: The median positions.
    """

    def __init__(self, unknowns: Unknowns, windows: list[Windows], values: Array) -> None:
        self.unknowns, self.windows, count = unknowns, windows, len(windows)
        self.offsets = by_joint(values)[:, OFFSET].copy()
        motion = stacked([one.motion for one in windows])
        # A term of the filtered motion is not the filtered term. To second order, that is its mean
        # at the two points of Gauss-Hermite quadrature, one width of the filter to either side.
        reach = np.gradient(motion, axis=0) * windows[0].motion.width / windows[0].motion.step
        before, after = (unknowns.regressor(values, motion + side * reach) for side in (-1, 1))
        self.terms = [
            one.average @ (before[:, j] + after[:, j]) / 2 for j, one in enumerate(windows)
        ]
        self.pose = np.median(motion[:, :count], axis=0)
        resting = motion[:: 1 + len(motion) // _POSES] * (np.arange(4 * count) < count)
        gravity = unknowns.regressor(values, resting)
        unit, pose = np.eye(4 * count), np.pad(self.pose, (0, 3 * count))
        self.figures = []
        for j, joint in enumerate(unknowns.mechanism.joints):
            inertia = unknowns.regressor(values, resting + unit[2 * count + j]) - gravity
            poses = np.array([pose, pose + math.pi / 2 * unit[j]])
            weight = unknowns.regressor(values, poses)[:, j] * [[1], [not joint.prismatic]]
            frictions = np.eye(count * EACH)[[j * EACH + DAMPING, j * EACH + FRICTION]]
            self.figures.append(np.vstack([inertia[:, j].mean(axis=0), frictions, weight]))

    def coefficients(self, values: Array) -> tuple[Array, Array]:
        """Return what multiplies `terms` and `figures`, and its Jacobian."""
        coefficients, slopes = self.unknowns.coefficients(values)
        coefficients[OFFSET::EACH] -= self.offsets
        return coefficients, slopes

    def figures_at(self, values: Array) -> tuple[Array, Array]:
        """Return each joint's figures, and their Jacobians."""
        coefficients, slopes = self.coefficients(values)
        return np.array(self.figures) @ coefficients, np.array(self.figures) @ slopes

    @cached_property
    def tables(self) -> list[Array]:
        """For each joint alone, columns for q̈, q̇ and sign(q̇), and a basis of its other terms.

        The other terms have no mean inertia, so the coefficient of q̈ is that joint's.
        """
        tables = []
        for j, (terms, figures) in enumerate(zip(self.terms, self.figures, strict=True)):
            own = j * EACH + np.array([ROTOR, DAMPING, FRICTION])
            others = (terms - np.outer(terms[:, own[0]], figures[0])) / norms(terms)
            others = others[:, np.arange(terms.shape[1]) % EACH < ROTOR]
            squares, mixes = np.linalg.eigh(others.T @ others)
            tables.append(np.column_stack([terms[:, own], others @ mixes[:, squares > 1e-12]]))
        return tables
