"""Taylor series of a CasADi function, by running its instructions on polynomials.

Repeated symbolic differentiation grows exponentially with the degree. This costs a few
polynomial products an instruction, so an integrator with many substeps stays cheap. It is
the Taylor mode of algorithmic differentiation: Griewank and Walther, Evaluating Derivatives, 2008.
"""

import math
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from mpr_ros.design.series.polynomial import Monomials, monomials
from mpr_ros.errors import DesignError
from mpr_ros.model.instructions import instructions
from mpr_ros.model.norms import EPSILON
from mpr_ros.values import Array

# Operations that have a corner or a jump where their argument is zero, or their two are equal.
_CORNERS = {
    ca.OP_FABS: "fabs",
    ca.OP_SIGN: "sign",
    ca.OP_FMIN: "fmin or a table",
    ca.OP_FMAX: "fmax or a table",
    ca.OP_LT: "a comparison",
    ca.OP_LE: "a comparison",
}
_AT_CORNER = 1e-12


class Expansion:
    """Evaluates one CasADi SX function on vectors of polynomials.

    At a corner it takes the side to which the argument's first term leads. `smooth_degree` says
    through which degree the side makes no difference. A norm at zero has no series on any side,
    so it is taken as `norm_slope` times the first variable, which likewise makes no difference.

    Attributes:
        corners: The names of the operations that it has met at a corner.
    """

    def __init__(self, function: Any) -> None:
        self.corners: set[str] = set()
        self.norm_slope = 0.0
        self._sizes = [function.numel_out(i) for i in range(function.n_out())]
        symbols = function.sx_in()
        dense = [ca.densify(ca.vec(value)) for value in function.call(symbols)]
        self._program = instructions(ca.Function("expanded", symbols, ca.cse(dense)))

    def __call__(self, basis: Monomials, *arguments: Array) -> list[Array]:
        """Return each result as a vector of polynomials, matrices in column order.

        Raises:
            DesignError: A derivative is not finite at the arguments' constant terms.
        """
        results = [np.zeros((size, basis.size)) for size in self._sizes]
        one = basis.fit(np.ones(1))
        work: dict[int, Array] = {}
        for operation, source, target, constant in self._program:
            if operation == ca.OP_CONST:
                work[target[0]] = constant * one
            elif operation == ca.OP_INPUT:
                work[target[0]] = arguments[source[0]][source[1]]
            elif operation == ca.OP_OUTPUT:
                results[target[0]][target[1]] = work[source[0]]
            else:
                operands = [work[i] for i in source]
                if operation in _CORNERS and (side := _side(operands)):
                    self.corners.add(_CORNERS[operation])
                    work[target[0]] = _branch(operation, operands, side, one)
                elif operation == ca.OP_SQRT and _is_norm_at_zero(basis, operands[0]):
                    self.corners.add("a norm")
                    work[target[0]] = EPSILON * one + self.norm_slope * basis.variables()[0]
                else:
                    work[target[0]] = _apply(basis, operation, operands)
        if not all(np.isfinite(result).all() for result in results):
            raise not_smooth("a derivative is not finite")
        return results


def not_smooth(cause: str) -> DesignError:
    """Return the error for a model that has no first derivative."""
    return DesignError(
        f"The model is not smooth at the operating point: {cause} there. Use a smooth form, such "
        "as tanh(v / 0.1) for sign(v) or a bspline for a table, or choose another operating point."
    )


def _side(operands: list[Array]) -> float:
    """Return the sign with which the operands leave their corner, or 0 if they are not at it."""
    gap = operands[0] - operands[1] if operands[1:] else operands[0]
    moves = np.flatnonzero(gap[1:])
    if not moves.size or abs(gap[0]) > _AT_CORNER * (abs(operands[0][0]) + abs(gap[1 + moves[0]])):
        return 0.0
    return float(np.sign(gap[1 + moves[0]]))


def _is_norm_at_zero(basis: Monomials, square: Array) -> bool:
    small = _AT_CORNER * max(abs(square).max() ** 0.5, 1.0)
    return 0 < square[0] <= small**2 and abs(square[basis.of_degree(1)]).max() <= 10 * small


def _branch(operation: int, operands: list[Array], side: float, one: Array) -> Array:
    if operation in (ca.OP_FMIN, ca.OP_FMAX):
        return operands[(side > 0) == (operation == ca.OP_FMIN)]
    if operation in (ca.OP_LT, ca.OP_LE):
        return (side < 0) * one
    return side * (operands[0] if operation == ca.OP_FABS else one)


def _apply(basis: Monomials, operation: int, operands: list[Array]) -> Array:
    first, last = operands[0], operands[-1]
    if operation == ca.OP_ADD:
        return first + last
    if operation == ca.OP_SUB:
        return first - last
    if operation == ca.OP_NEG:
        return -first
    if operation == ca.OP_IF_ELSE_ZERO:
        return last if first[0] else np.zeros(basis.size)
    if operation == ca.OP_CALL:
        raise DesignError("The model calls an opaque CasADi function. Write it with SX operations.")
    moving = tuple(bool(np.count_nonzero(operand[1:])) for operand in operands)
    if operation in (ca.OP_MUL, ca.OP_SQ):
        if all(moving):
            return basis.multiply(first, last)
        return first * last[0] if moving[0] else first[0] * last
    series = _series(operation, moving, basis.degree)(*(operand[0] for operand in operands))
    offsets = np.array([operand for operand in operands if operand[1:].any()])
    offsets = offsets.reshape(-1, basis.size)
    offsets[:, 0] = 0.0
    with np.errstate(invalid="ignore"):
        return series.full().ravel() @ basis.powers(offsets, basis.degree)


@cache
def _series(operation: int, moving: tuple[bool, ...], degree: int) -> Any:
    """Return a function from an operation's operands to its series in those that move."""
    symbols = [ca.SX.sym("s") for _ in moving]
    free = [symbol for symbol, moves in zip(symbols, moving, strict=True) if moves]
    basis = monomials(len(free), degree)
    derivatives = [(ca.SX.binary if symbols[1:] else ca.SX.unary)(operation, *symbols)]
    for factors in basis.factors[1:]:
        lower = derivatives[basis.index[factors[:-1]]]
        derivatives.append(ca.cse(ca.jacobian(lower, free[factors[-1]])))
    scales = [math.prod(math.factorial(power) for power in row) for row in basis.exponents]
    return ca.Function("series", symbols, [ca.densify(ca.vertcat(*derivatives) / ca.DM(scales))])
