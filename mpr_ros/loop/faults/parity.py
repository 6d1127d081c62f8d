"""The parity residual: a window of readings set against the model, in units of its uncertainty.

With the model linearised along the window, the readings less the model's prediction are

    r = Φ·δz₀ + E·d + v

for an unknown first state δz₀, forces d that the model lacks, and noise v. Each *channel* of d is
an input, a joint without one, or a state of a plant without joints. All that may be wrong with a
sound rig's model goes into the covariance of r, and r is whitened by it. What has no limit, such
as δz₀, is projected out, so nothing depends on an estimator or on the plant's being stable.

Chow and Willsky, "Analytical redundancy and the design of robust failure detection systems", IEEE
Trans. Automatic Control 29(7), 1984.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy

import numpy as np
from scipy.linalg import orth
from scipy.linalg.lapack import dtpqrt, dtrtri

from mpr_ros.loop.faults.uncertainty import Uncertainty
from mpr_ros.loop.faults.window import ResidualWindow, Sample
from mpr_ros.values import Array

MODEL_ERROR = 0.3
"""The part by which each of the model's forces, gains and inertias may be wrong, and the part of
its bound that a load may take from an input that has run out."""
_DELAY = 3
"""The periods by which the delay may be wrong."""
_PASSIVE_FRICTION = 0.02
"""The dry friction of a joint without an input, as a part of what the bounds do to that joint."""
_ROUGHNESS = 0.01
"""The standard deviation of forces of no known shape, as a part of the model's own."""
STILL_BAND = 4.0
"""A reading that stays within this many standard deviations of its noise is at rest."""
_MOST_GROWTH = 1e8
"""Of an unstable plant over a window. Beyond it, rounding would pass for a misfit."""
_BLOCK = 16
"""Columns that LAPACK factorises at a time."""


def _responses(samples: Sample) -> tuple[Sample, Array]:
    """Return how the readings answer a step in z, by the axes row, time of the step and entry.

    The samples come with it, less the oldest if the plant is too unstable for them.
    """
    count, size = samples.defect.shape
    states = np.eye(count * size).reshape(count, size, -1)
    for k in range(1, count):
        states[k] += samples.F[k] @ states[k - 1]
    if count > 3 and not np.abs(states[-1].diagonal()).max() < _MOST_GROWTH:
        return _responses(Sample(*(field[count // 4 :] for field in samples)))
    return samples, (samples.C @ states).reshape(-1, count, size)


class ParityResidual:
    """A window's whitened residual, and the columns of what might explain it.

    `bound` is the size of each input's bounds, or zero. An input that has not `saturated` may be
    bearing any load. Each limit on an error stands at the quantile that the test's `threshold`
    sets, so that an error at its limit costs a hypothesis just that much.

    Attributes:
        r: The residual.
        freedom: Its degrees of freedom.
        readings: The columns of a unit error in a reading, by the axes row, time and reading.
        forces: Those of a unit force over the interval before each time, on each channel.
        channels: The channel of each joint, or else of each state.
        size: Of the model's forces on each channel.
        friction: The dry friction on each joint's channel.
        load: The standard deviation of a steady load on each channel, which may be infinite.
    """

    def __init__(
        self,
        window: ResidualWindow,
        samples: Sample,
        known: Uncertainty,
        bound: Array,
        saturated: Array,
        threshold: float,
    ) -> None:
        samples, E = _responses(samples)
        self.window, self.samples, self.model = window, samples, window.model.plant
        self.bound, self.saturated, self.threshold = bound, saturated & (bound > 0), threshold
        self.noise, self._known, nx = known.noise[window.model.judged], known, self.model.nx
        self.quantile = np.sqrt(2 * threshold)
        self._seconds = np.diff(samples.time, prepend=samples.time[0] - window.stride)[:, None]
        self._steps = E[:, :, :nx]
        self._find_forces()
        self.load = self._loads()
        steady, limited = self._raw.sum(axis=1), self.load < np.inf
        # The estimated entries of w may be wrong at first, and may drift by as much again.
        signal = E[:, :, nx:] * known.signal[window.model.estimated]
        signal[:, 1:] /= self.quantile * np.sqrt(E.shape[1])
        errors = [*self._errors(), steady[:, limited] * self.load[limited], signal]
        read = ~np.isnan(samples.y.ravel())
        noise = np.tile(self.noise, len(samples.y))[read]
        spread = np.hstack([error.reshape(len(E), -1) for error in errors])[read] / noise[:, None]
        # Forming the covariance would square the growth of an unstable plant.
        # This is R in the QR factorisation of [I; spreadᵀ].
        root = dtpqrt(0, min(_BLOCK, len(noise)), np.eye(len(noise)), spread.T)[0]
        whiten = np.zeros((len(noise), len(read)))
        whiten[:, read] = dtrtri(root)[0].T / noise
        offset, self.freedom = np.nan_to_num(samples.offset.ravel()), len(noise)
        self._miss = np.tensordot(E[:, 1:], samples.defect[1:]) + offset
        self._project(whiten, whiten @ np.hstack([E[:, 0, :nx], steady[:, ~limited]]))

    def _project(self, whiten: Array, free: Array) -> None:
        basis = orth(free / (np.linalg.norm(free, axis=0) + 1e-300), rcond=1e-10)
        self._whiten = whiten = whiten - basis @ (basis.T @ whiten)
        self.freedom -= basis.shape[1]
        self.r = -whiten @ self._miss
        self.forces = np.tensordot(whiten, self._raw, 1)
        self.readings = whiten.reshape(-1, *self.samples.y.shape)

    @property
    def steps(self) -> Array:
        """The columns of a step in each entry of x, which few tests get far enough to need."""
        return np.tensordot(self._whiten, self._steps, 1)

    def ignoring(self, columns: Array) -> ParityResidual:
        """Return the residual with `columns` projected out."""
        other = copy(self)
        if columns.size:
            other._project(self._whiten, columns.reshape(len(columns), -1))
        return other

    def reach(self, since: int) -> Array:
        """Return how far the model's forces from that sample on would move each reading."""
        moves = self._raw[-self.samples.y.shape[1] :] * (self._own + self._drive)
        return np.abs(moves[:, since:].sum(axis=2)).sum(axis=1)

    def _find_forces(self) -> None:
        """Set up the channels, and find the model's forces on them."""
        model, samples, seconds = self.model, self.samples, self._seconds[:, :, None]
        nx, joints, G = model.nx, len(model.joints), samples.G[:, : model.nx]
        others = [i for i in range(joints or nx) if i not in model.driven]
        order = [*model.driven, *[-1] * (model.nu - len(model.driven)), *others]
        self.channels = [order.index(i) for i in range(joints or nx)]
        direct = np.eye(nx)[:, others] * seconds
        if joints:
            direct = np.roll(direct, joints, axis=1) + direct * seconds / 2
        push = np.concatenate([G, direct], axis=2)
        push[0] = 0.0
        self._raw = (self._steps.swapaxes(0, 1) @ push).swapaxes(0, 1)
        # The inertia takes rates of the joints' speeds, or else of the states, to forces.
        self._mobility = (push / seconds)[1:, joints:].mean(axis=0)
        self._inertia = np.zeros(self._mobility.T.shape)
        self._inertia[self.channels] = np.linalg.pinv(self._mobility[:, self.channels])
        change = samples.defect[:, :nx] + np.diff(samples.x, axis=0, prepend=samples.x[:1])
        unforced = change - (G @ samples.u[:, :, None])[:, :, 0]
        self._own = unforced[:, joints:] / self._seconds @ self._inertia.T
        self._drive = np.hstack([samples.u, np.zeros((len(G), len(others)))])
        strongest = np.abs(self._mobility[others, : model.nu]) @ self.bound
        self.friction = np.append(self._known.friction, _PASSIVE_FRICTION * strongest)
        self.size = np.sqrt((self._own**2 + self._drive**2)[1:].mean(axis=0))

    def _loads(self) -> Array:
        """Return the standard deviation of a steady load on each channel."""
        model, samples = self.model, self.samples
        limit = np.full(len(self.size), np.inf)
        limit[: model.nu] = np.where(self.saturated, self.bound, np.inf)
        if self.saturated.any() and not model.joints:
            # Otherwise a leak could stand in for all that an input feeds through a hidden state.
            between = np.abs(samples.F[-1, : model.nx, : model.nx]) * (1 - np.eye(model.nx))
            limit[model.nu :] = between @ np.abs(samples.x).max(axis=0) / self._seconds[-1]
        return MODEL_ERROR * limit / self.quantile

    def _errors(self) -> Iterator[Array]:
        """Yield the columns of one standard deviation of each error in the model's forces."""
        model, samples, channels = self.model, self.samples, self.channels
        joints, part = len(model.joints), MODEL_ERROR / self.quantile

        def effect(forces: Array) -> Array:
            return np.einsum("rkc,kc->rc", self._raw, forces)

        # A force may depend on a joint's speed, or on a state, in a way that the model lacks.
        q, motion = samples.x[:, :joints], np.zeros_like(self._own)
        speeds = np.diff(q, axis=0, prepend=2 * q[:1] - q[1:2]) / self._seconds
        motion[:, channels] = speeds if joints else samples.x - samples.x.mean(axis=0)
        drag = self.size * motion / (np.abs(motion).max(axis=0) + 1e-300)
        yield from (part * effect(force) for force in (self._own, self._drive, drag))
        delay = _DELAY * model.dt / self.quantile
        yield delay * effect(np.gradient(self._drive, samples.time, axis=0))
        rough = np.tile(_ROUGHNESS * self.size, (len(q), 1))
        if joints:
            yield effect(np.sign(motion)) * (self.friction + part * self.size)
            # At rest, friction is whatever holds the joint.
            resting = np.abs(speeds) * self._seconds <= STILL_BAND * self.noise[:joints]
            rough[:, channels] += self.friction[channels] * resting
            # An error in inertia goes with the acceleration that was read, so it cannot explain a
            # joint that stands still.
            read = np.gradient(speeds, samples.time, axis=0)
            for rate, inertia in zip(read.T, self._inertia.T, strict=True):
                yield part * effect(np.outer(rate, inertia))
            # A rotor that a URDF lacks may take any part of an acceleration, if it leaves some.
            for j, i in enumerate(() if self._known.identified else model.driven):
                expected = (self._own + self._drive) @ self._mobility[i]
                if expected @ read[:, i] > 0:
                    yield self._raw[:, :, j] @ expected / self._mobility[i, j] / self.quantile
        yield self._raw * rough
