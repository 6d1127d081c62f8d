"""Euclidean norms with a finite derivative at zero, for terms such as the drag |v|·v.

CasADi's derivative of √(Σv²) is 0·∞ there. So the norm becomes √(Σv² + ε²) − ε, the pseudo-Huber
function, whose derivative at zero is zero, as that of `fabs` is. ε is far below any rounding.
"""

from typing import Any

import casadi as ca

from mpr_ros.model.instructions import rewritten

EPSILON = 2.0**-330


def _is_product(term: Any) -> bool:
    """Return whether an expression is a sum of multiples of products, such as squares."""
    waiting = [term]
    while waiting:
        term = waiting.pop()
        moving = [term.dep(i) for i in range(term.n_dep()) if not term.dep(i).is_constant()]
        is_power = term.op() in (ca.OP_SQ, ca.OP_POW, ca.OP_CONSTPOW)
        if is_power or (term.op() == ca.OP_MUL and moving[1:]):
            continue
        if term.op() not in (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_DIV, ca.OP_TWICE):
            return False
        waiting += moving
    return True


def _rounded_norm(operation: int, operands: list[Any]) -> Any:
    if operation == ca.OP_HYPOT:
        operation, operands = ca.OP_SQRT, [ca.sumsqr(ca.vertcat(*operands))]
    if operation == ca.OP_SQRT and _is_product(operands[0]):
        return ca.sqrt(operands[0] + EPSILON**2) - EPSILON
    return None


def with_finite_slopes(function: Any) -> Any:
    """Return an SX function with each of its norms so replaced."""
    used = set(map(function.instruction_id, range(function.n_instructions())))
    if ca.OP_CALL in used or not used & {ca.OP_SQRT, ca.OP_HYPOT}:
        return function
    return ca.Function(function.name(), function.sx_in(), [rewritten(function, _rounded_norm)])
