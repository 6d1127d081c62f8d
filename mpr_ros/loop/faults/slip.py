"""The fault hypothesis of an encoder that has begun to slip.

From an onset t₀, the reading m is then off by a + b·(t − t₀) + c·(m − m(t₀)). The loop may well go
on tracking that reading, so this must fit better than the model with the best push, knock or new
load that can be found, and with any gain, steady load and error in delay. The onset is searched
for, as in the generalised likelihood-ratio test that `likelihood_ratio` cites.
"""

import numpy as np

from mpr_ros.loop.faults.parity import ParityResidual
from mpr_ros.model.model import Model
from mpr_ros.values import Array

_MARGIN = 0.7
"""The part of the best push's misfit that a slip may leave."""
_YOUNGEST, _OLDEST = 0.24, 0.6
"""Onsets are tried between these many seconds before the window's end. A younger slip is too
like a knock."""
_FEWEST = 30
"""Readings. With fewer, so many coefficients can fit by chance."""
_LEAST = 0.1
"""The error that a slip must have made, as a part of the joint's scale."""


def _solve(A: Array, B: Array) -> Array:
    """Return the least-squares X of each A·X = B, and a small one where A is singular."""
    gram = A.transpose(0, 2, 1) @ A
    ridge = (1e-12 * gram + 1e-200) * np.eye(gram.shape[1])
    return np.linalg.solve(gram + ridge, A.transpose(0, 2, 1) @ B)


def _left(candidates: Array, miss: Array) -> tuple[Array, Array]:
    """Return the best coefficients for each candidate's columns, and the squared misfit left."""
    coefficients = _solve(candidates, miss[:, None])
    return coefficients, ((miss - (candidates @ coefficients)[:, :, 0]) ** 2).sum(axis=1)


def _load_steps(residual: ParityResidual) -> Array:
    """Return the rows of a load that begins at each time, with the axes row, time and input."""
    terms, nu = residual.terms, residual.nu
    count, nx = len(terms), terms.shape[2]
    load, transition = terms[:, 2 : 2 + nu], terms[:, -nx:]
    # An unstable plant's transition is too ill-conditioned for the normal equations.
    earlier = load @ np.linalg.pinv(transition)
    steps = load[:, None] - (earlier.reshape(-1, nx) @ transition).reshape(count, count, nu, nx)
    steps *= np.tri(count, count, -1)[:, :, None, None]
    return residual.rows(steps.reshape(count, -1, nx)).reshape(-1, count, nu)


def _harmless(residual: ParityResidual, steps: Array, driven: list[int]) -> Array:
    """Return the columns of all that may be wrong with the model: its forces, delay, friction."""
    times, nu = residual.times, residual.nu
    late = np.gradient(residual.terms[:, 2 + 2 * nu : 2 + 3 * nu], times, axis=0)
    speeds = np.diff(residual.readings[:, driven], axis=0) / np.diff(times)[:, None]
    changes = (np.diff(force, axis=0, prepend=0) for force in (speeds, np.sign(speeds)))
    friction = [(steps[:, :-1] * change).sum(axis=1) for change in changes]
    model = [residual.start, residual.own, residual.load, residual.drive]
    return np.column_stack([*model, residual.rows(late), *friction])


def _best_push(miss: Array, steps: Array) -> float:
    """Return the least squared misfit that a push leaves: one step of load less a later one."""
    gram, along = steps.T @ steps.transpose(2, 0, 1), steps.T @ miss
    own = gram.diagonal(0, 1, 2)
    sizes = own[:, :, None] + own[:, None] - 2 * gram + 1e-12 * own.max() + 1e-300
    return float(miss @ miss - ((along[:, :, None] - along[:, None]) ** 2 / sizes).max())


def slipping(residual: ParityResidual, noise: Array, model: Model) -> int | None:
    """Return the joint whose slipping explains the window, or None."""
    times, readings = residual.times, residual.readings
    (count, joints), ages = readings.shape, times[-1] - times
    onsets = np.flatnonzero((ages >= _YOUNGEST) & (ages <= _OLDEST))
    if not onsets.size or count < _FEWEST or residual.nu > joints:
        return None
    steps = _load_steps(residual)
    basis = np.linalg.qr(_harmless(residual, steps, list(model.driven)))[0]

    def beyond(rows: Array) -> Array:
        return rows - basis @ (basis.T @ rows)

    miss = beyond(residual.miss)
    floors = count * (noise * residual.weights) ** 2 / 4
    if _MARGIN**2 * (miss @ miss) / 2 < floors.min():
        return None
    # Axes: time, onset, joint, and the three coefficients.
    shapes = np.ones((count, len(onsets), joints, 3))
    shapes[..., 1] = (times[:, None] - times[onsets])[:, :, None]
    shapes[..., 2] = readings[:, None] - readings[onsets]
    shapes *= (np.arange(count)[:, None] > onsets)[:, :, None, None]
    slips = residual.rows((shapes[..., None] * np.eye(joints)[:, None]).reshape(count, -1, joints))
    slips = beyond(slips).reshape(len(miss), -1, 3).transpose(1, 0, 2)
    coefficients, left = _left(slips, miss)
    # With c near one, the reading would be all error, which fits anything.
    left[coefficients[:, 2, 0] < -0.3] = np.inf
    best = int(left.argmin())
    joint, error = best % joints, shapes.reshape(count, -1, 3)[:, best] @ coefficients[best]
    to_beat = max(left[best], floors[joint]) / _MARGIN**2
    error = np.abs(error)
    # On a joint that stood still, an old onset can stand for something that has only just begun.
    lasted = error[ages >= _YOUNGEST / 1.5].max() > error.max() / 10
    if to_beat > miss @ miss / 2 or error.max() < _LEAST * model.joints[joint].scale or not lasted:
        return None
    if to_beat > _best_push(miss, beyond(steps.reshape(len(miss), -1)).reshape(steps.shape)):
        return None
    # A knock starts the plant anew from an unknown state.
    later = np.repeat(np.tri(count, count - 1, -1), joints, axis=0)
    knocks = beyond(later.T[:, :, None] * residual.start)
    return joint if to_beat < _left(knocks, miss)[1].min() else None
