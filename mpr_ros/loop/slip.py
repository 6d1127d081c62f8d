"""The rival explanation for an encoder that has begun to slip.

From an onset t₀, the reading m is then off by a + b·(t − t₀) + c·(m − m(t₀)). The loop may well go
on tracking that reading, so this rival must beat not only the model, but the model with the best
push or new load that can be found, and with any gain, steady load and error in delay.
"""

from __future__ import annotations

import numpy as np

from mpr_ros.loop.evidence import Evidence, explain
from mpr_ros.values import Array

_MARGIN = 0.3
"""The part of the best push's misfit that a slip may leave."""
_YOUNGEST, _OLDEST = 0.12, 0.45
"""Onsets are tried between these many seconds before the window's end."""
_LEAST = 0.1
"""The error of a joint's position that a slip must have made."""


def _load_steps(evidence: Evidence) -> Array:
    """Return the terms of a load on each input that begins at each time but the last."""
    terms, nu = evidence.terms, evidence.nu
    count, nx = len(terms), terms.shape[2]
    load, transition = terms[:, 2 : 2 + nu], terms[:, -nx:]
    earlier = load[:-1] @ np.linalg.pinv(transition[:-1])
    steps = load[:, None] - earlier[None] @ transition[:, None]
    return (steps * np.tri(count, count - 1, -1)[:, :, None, None]).reshape(count, -1, nx)


def slipping(evidence: Evidence, noise: Array) -> int | None:
    """Return the joint whose slipping explains the window, or None."""
    times, readings, nu = evidence.times, evidence.readings, evidence.nu
    count, joints = readings.shape
    late = np.gradient(evidence.terms[:, 2 + 2 * nu : 2 + 3 * nu], times, axis=0)
    steps: Array = evidence.rows(_load_steps(evidence)).reshape(-1, count - 1, nu)
    speeds = np.diff(readings[:, :nu], axis=0) / np.diff(times)[:, None]
    friction = [
        (steps * np.diff(force, axis=0, prepend=0)).sum(axis=1)
        for force in (speeds, np.sign(speeds))
    ]
    harmless = np.column_stack(
        [
            evidence.start,
            evidence.own,
            evidence.load,
            evidence.drive,
            evidence.rows(late),
            *friction,
        ]
    )
    ages = times[-1] - times
    onsets = np.flatnonzero((ages >= _YOUNGEST) & (ages <= _OLDEST))
    if not onsets.size or count < 24:
        return None
    after = (np.arange(count)[:, None] > onsets)[:, :, None, None]
    # Axes: time, onset, joint, and the three coefficients.
    shapes = np.ones((count, len(onsets), joints, 3))
    shapes[..., 1] = (times[:, None] - times[onsets])[:, :, None]
    shapes[..., 2] = readings[:, None] - readings[onsets]
    shapes *= after
    errors = (shapes[..., None] * np.eye(joints)[:, None]).reshape(count, -1, joints)
    steps = steps.reshape(len(steps), -1)
    _, table = explain(harmless, np.column_stack([evidence.miss, steps, evidence.rows(errors)]))
    miss, steps, slips = (
        table[:, 0],
        table[:, 1 : 1 + steps.shape[1]],
        table[:, 1 + steps.shape[1] :],
    )

    # A push is the difference of two steps on one input. The last step is none at all.
    steps = np.append(steps, np.zeros((len(miss), nu)), axis=1).reshape(-1, count, nu).T
    gram, along = steps @ steps.transpose(0, 2, 1), steps @ miss
    own = gram.diagonal(0, 1, 2)
    sizes = own[:, :, None] + own[:, None] - 2 * gram + 1e-12 * own.max() + 1e-300
    pushed = miss @ miss - ((along[:, :, None] - along[:, None]) ** 2 / sizes).max()

    slips = slips.reshape(len(miss), -1, 3).transpose(1, 0, 2)
    coefficients = np.linalg.pinv(slips, 1e-8) @ miss
    left = ((miss - (slips @ coefficients[:, :, None])[:, :, 0]) ** 2).sum(axis=1)
    # With c near one, the reading would be all error, which fits anything.
    left[coefficients[:, 2] < -0.3] = np.inf
    best = int(left.argmin())
    joint, error = best % joints, shapes.reshape(count, -1, 3)[:, best] @ coefficients[best]
    floor = count * (noise[joint] * evidence.weights[joint]) ** 2
    wins = max(left[best], floor / 4) < _MARGIN**2 * pushed
    return joint if wins and np.abs(error).max() > _LEAST else None
