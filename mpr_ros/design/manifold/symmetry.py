"""Whether a plant looks the same after a ramp has moved on, as a wheel or a conveyor does.

A shift e of the signal is a symmetry if the state can shift by some d along with it:

    f(x + d, u, w + e) = f(x, u, w) + d        h(x + d, u, w + e) = h(x, u, w)

With each sine and cosine of the model held still, that holds for every multiple of the shift, which
is a linear equation for d. The multiples that turn all their angles by whole turns are the periods.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import scipy.linalg

from mpr_ros.errors import DesignError
from mpr_ros.model.functions import evaluate_rows
from mpr_ros.model.instructions import rewritten
from mpr_ros.model.model import Model
from mpr_ros.model.scaling import equilibrate
from mpr_ros.values import Array

_SAMPLES = 12
_LARGEST_DENOMINATOR = 100
"""In the ratio of two angles' rates, as of two gears."""


class Symmetry(NamedTuple):
    """What goes with a shift of the signal.

    Attributes:
        travel: d.
        radians: Of the plant's period, or zero if the plant is the same after any shift.
        harmonic: How often the fastest angle turns in a period.
    """

    travel: Array
    radians: float
    harmonic: int


def find_symmetry(model: Model, shift: Array) -> Symmetry:
    """Return the plant's symmetry under the signal's `shift`.

    Raises:
        DesignError: There is no such symmetry.
    """
    nx, nu, linear = model.nx, model.nu, model.linear
    x, u, w = model.f.sx_in()
    change = model.rates[0](x, u, w) if model.rates else model.f(x, u, w) - x
    plant = ca.Function("plant", [ca.vertcat(x, u, w)], [ca.vertcat(change, model.h(x, u, w))])
    angles, held = [], []

    def hold(operation: int, operands: list[Any]) -> Any:
        if operation not in (ca.OP_SIN, ca.OP_COS, ca.OP_TAN):
            return None
        angles.append(operands[0])
        held.append(ca.SX.sym("held"))
        return held[-1]

    both, point = ca.vertcat(rewritten(plant, hold), *angles), plant.sx_in(0)
    slope = ca.densify(ca.jacobian(both, point).T)
    rest = np.concatenate([linear.x, linear.u, linear.w, np.zeros(len(held))])
    rng = np.random.default_rng(0)
    moves = rng.normal(size=(_SAMPLES, len(rest))) * np.geomspace(1e-4, 1, _SAMPLES)[:, None]
    function = ca.Function("slope", [ca.vertcat(point, *held)], [slope])
    rows = evaluate_rows(function, rest + moves * np.where(rest == 0, 1.0, abs(rest)))
    slopes = rows[np.isfinite(rows).all(axis=1)].reshape(-1, both.numel(), point.numel())
    on_x, forced = slopes[..., :nx], slopes[..., nx + nu :] @ shift

    count = nx + model.ny
    matrix, right = on_x[:, :count].reshape(-1, nx), -forced[:, :count].ravel()
    scales, columns = equilibrate(np.column_stack([matrix, right]))
    matrix, output = scales[:, None] * matrix * columns[:nx], linear.H * columns[:nx]
    found = np.linalg.lstsq(matrix, scales * right, rcond=1e-11)[0]
    # An angle that occurs only in sines is still free. It must keep the output at zero.
    if (free := scipy.linalg.null_space(matrix, 1e-11)).size:
        seen = np.where(abs(output @ free) > 1e-11 * abs(output).max(), output @ free, 0.0)
        found -= free @ np.linalg.lstsq(seen, output @ found + linear.D @ shift, rcond=None)[0]
    travel = np.where(abs(found) > 1e-12 * abs(found).max(), found, 0.0) * columns[:nx]
    rates = on_x @ travel + forced
    rates[abs(rates) <= 1e-10 * (abs(on_x) @ abs(travel) + abs(forced))] = 0.0
    turning = abs(rates[0, count:])
    if rates[:, :count].any() or not np.allclose(abs(rates[:, count:]), turning, 1e-10, 0.0):
        raise DesignError("the plant is neither periodic nor invariant along the signal's ramp")
    radians = _common_divisor(turning[turning > 0])
    return Symmetry(travel, radians, round(turning.max() / radians) if radians else 0)


def _common_divisor(rates: Array) -> float:
    """Return the largest rate of which all are whole multiples, or zero if there are none."""
    if not rates.size:
        return 0.0
    ratios = rates / rates.min()
    fractions = [Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR) for ratio in ratios]
    if not np.allclose(ratios, np.array(fractions, dtype=float), 1e-12, 0.0):
        raise DesignError("the plant's angles have no common period along the signal's ramp")
    return float(rates.min()) / math.lcm(*(fraction.denominator for fraction in fractions))
