"""Calling IPOPT so that it prints nothing, and Ctrl-C still interrupts."""

import traceback
from typing import Any

from mpr_ros.progress import interruptible


def quiet_options(**ipopt: Any) -> dict[str, Any]:
    """Return CasADi's options for an IPOPT that prints nothing, and has these of its own."""
    return {
        "ipopt": {"print_level": 0, "sb": "yes", **ipopt},
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
    }


@interruptible()
def solve_interruptibly(solver: Any, **arguments: Any) -> dict[str, Any]:
    """Return `solver(**arguments)` for one of CasADi's IPOPT solvers.

    Raises:
        KeyboardInterrupt: A signal's handler raised during the solve. CasADi turns that into a
            status, or in 3.6 into the cause of a SystemError.
    """
    try:
        result = solver(**arguments)
        interrupted = solver.stats()["return_status"] == "NonIpopt_Exception_Thrown"
    except (RuntimeError, SystemError) as error:
        if not (interrupted := "KeyboardInterrupt" in "".join(traceback.format_exception(error))):
            raise
    if interrupted:
        raise KeyboardInterrupt
    return result
