"""The signal that an exosystem makes, and the input that tracks it exactly."""

from __future__ import annotations

import casadi as ca
import numpy as np

from mpr_ros.design.terminal import Terminal
from mpr_ros.model.functions import evaluate_rows
from mpr_ros.model.model import Model
from mpr_ros.values import Array

_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 50},
}


def fundamental(model: Model) -> float | None:
    """Return the exosystem's lowest frequency in rad/s, or None if it does not oscillate."""
    turns = np.abs(np.angle(np.linalg.eigvals(model.linear.A)))
    turns = turns[turns > 1e-5]
    return float(turns.min()) / model.dt if turns.size else None


def orbit(model: Model, w: Array, most: int) -> Array:
    """Return the signal from `w` as rows: three periods, or 256 steps if more, up to `most`."""
    omega = fundamental(model)
    count = round(float(np.clip(6 * np.pi / (omega * model.dt) if omega else 0, 256, most)))
    points = [w]
    for _ in range(count - 1):
        points.append(model.advance(points[-1], model.dt))
    return np.array(points).reshape(count, model.nw)


def tracking_input(terminal: Terminal, w: Array) -> tuple[Array, bool]:
    """Return the inputs that hold y at zero along the signal from `w`, and whether they are exact.

    The series α(w) can be far off for a large signal. So this finds, nearest to the series, a
    trajectory with f(xₖ, uₖ, wₖ) = xₖ₊₁ and h(xₖ, uₖ, wₖ) = 0, and drops its ends, where the zero
    dynamics have not died out. Where there is none, it returns the series.
    """
    model, nx = terminal.model, terminal.model.nx
    W = orbit(model, w, 3000)
    count, symbol = len(W), model.a.sx_in(0)
    manifold = ca.vertcat(terminal.theta(symbol), terminal.alpha(symbol))
    series = evaluate_rows(ca.Function("series", [symbol], [manifold]), W)
    if model.ny > model.nu or model.nw == 0:
        return series[:, nx:], model.nw == 0

    V = ca.MX.sym("V", nx + model.nu, count)
    point = (V[:nx, :], V[nx:, :], W.T)
    defects = model.f.map(count)(*point)[:, :-1] - V[:nx, 1:]
    equations = ca.veccat(defects, model.h.map(count)(*point))
    problem = {"x": ca.vec(V), "f": ca.sumsqr(V - series.T) / count, "g": equations}
    solver = ca.nlpsol("exact", "ipopt", problem, _OPTIONS)
    rest = np.tile(np.concatenate([model.linear.x, model.linear.u]), count)
    for start in (rest, series.ravel()):
        found = solver(x0=start, lbg=0, ubg=0)["x"].full().reshape(count, -1)
        if solver.stats()["success"]:
            return found[count // 4 : -count // 4, nx:], True
    return series[:, nx:], False
