"""Calling IPOPT so that Ctrl-C still interrupts."""

from __future__ import annotations

from typing import Any


def solve_interruptibly(solver: Any, **arguments: Any) -> dict[str, Any]:
    """Return `solver(**arguments)` for one of CasADi's IPOPT solvers.

    Raises:
        KeyboardInterrupt: A signal's handler raised during the solve. CasADi turns that into a
            status, and turns every other exception into a failed evaluation.
    """
    try:
        result = solver(**arguments)
    except (RuntimeError, SystemError) as error:
        if "KeyboardInterrupt" in f"{error}{error.__cause__!r}":
            raise KeyboardInterrupt from None
        raise
    if solver.stats()["return_status"] == "NonIpopt_Exception_Thrown":
        raise KeyboardInterrupt
    return result
