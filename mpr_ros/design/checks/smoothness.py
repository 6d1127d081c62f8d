"""The degree through which a model has a Taylor series at its operating point.

A term such as v·|v|, or a table with a knot there, has a series on each side of its corner. Along a
line through the operating point, the two agree through the degree that the smoothness allows.
This compares one-sided directional derivatives on a few seeded lines, so it is not a proof.
"""

import casadi as ca
import numpy as np

from mpr_ros.design.series.polynomial import monomials
from mpr_ros.design.series.taylor import Expansion, not_smooth
from mpr_ros.errors import DesignError
from mpr_ros.model.model import Model

_LINES = 3


def smooth_degree(model: Model, degree: int) -> tuple[int, str]:
    """Return the highest usable degree up to `degree`, and if it is lower, the cause.

    Raises:
        DesignError: Not even the first derivative is continuous.
    """
    x, u, w = model.f.sx_in()
    everything = ca.vertcat(model.f(x, u, w), model.h(x, u, w), model.a(w))
    expansion = Expansion(ca.Function("model", [ca.vertcat(x, u, w)], [everything]))
    rest = np.concatenate([model.linear.x, model.linear.u, model.linear.w])
    for direction in np.random.default_rng(0).normal(size=(_LINES, len(rest))):
        basis = monomials(1, degree)
        try:
            expansion.norm_slope = 0.0
            (ahead,) = expansion(basis, basis.fit(np.column_stack([rest, direction])))
            if not expansion.corners:
                break
            expansion.norm_slope = 1.0
            (behind,) = expansion(basis, basis.fit(np.column_stack([rest, -direction])))
        except DesignError:
            if degree == 1:
                raise
            lower, cause = smooth_degree(model, degree - 1)
            return lower, cause or "a higher derivative is not finite"
        behind *= (-1.0) ** np.arange(degree + 1)
        sizes = abs(ahead) + abs(behind)
        sizes[:, 1:] = np.maximum.accumulate(sizes[:, 1:], axis=1)
        sizes[:, 0] += sizes[:, 1]
        differs = np.flatnonzero((abs(ahead - behind) > 1e-10 * sizes).any(axis=0))
        if differs.size:
            cause = f"{' or '.join(sorted(expansion.corners))} switches"
            if differs[0] < 2:
                raise not_smooth(cause)
            return smooth_degree(model, int(differs[0]) - 1)[0], cause
    return degree, ""
