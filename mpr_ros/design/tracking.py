"""The signal that an exosystem makes, and the input that tracks it exactly."""

from contextlib import suppress

import casadi as ca
import numpy as np

from mpr_ros.design.manifold.signals import find_signals
from mpr_ros.design.nlp import quiet_options, solve_interruptibly
from mpr_ros.design.terminal import Terminal
from mpr_ros.errors import DesignError
from mpr_ros.model.functions import evaluate_rows
from mpr_ros.model.model import Model
from mpr_ros.values import Array


def fundamental(model: Model) -> float | None:
    """Return the exosystem's lowest frequency in rad/s, or None if it does not oscillate."""
    return lowest_turn(model.linear.A) / model.dt or None


def lowest_turn(A: Array) -> float:
    """Return the radians a step of the slowest oscillation of w⁺ = Aw, or zero if it has none."""
    turns = np.abs(np.angle(np.linalg.eigvals(A)))
    return float(min(turns[turns > 1e-5], default=0.0))


def orbit(model: Model, w: Array, most: int, least: int = 0) -> Array:
    """Return the signal from `w` as rows: three periods, 256 or `least` steps, up to `most`."""
    omega = fundamental(model)
    count = round(
        float(np.clip(6 * np.pi / (omega * model.dt) if omega else 0, max(least, 256), most))
    )
    points = [w]
    for _ in range(count - 1):
        points.append(model.advance(points[-1], model.dt))
    return np.array(points).reshape(count, model.nw)


def visited(model: Model, w: Array, count: int) -> Array:
    """Return rows from all along the signal from `w`, in no order."""
    if model.nw:
        with suppress(DesignError):
            return find_signals(model, w).visited(w, count)
    return np.resize(np.random.default_rng(0).permutation(orbit(model, w, 20_000)), (count, len(w)))


def tracking_input(terminal: Terminal, w: Array) -> tuple[Array, bool]:
    """Return the inputs that hold y at zero along the signal from `w`, and whether they are exact.

    They come as two arrays of rows, the second a step after the first.

    Without tables for this signal, the series α(w) can be far off. Then this finds, nearest to the
    series, a trajectory with f(xₖ, uₖ, wₖ) = xₖ₊₁ and h(xₖ, uₖ, wₖ) = 0, and drops its ends, where
    the zero dynamics have not died out. Where there is none, it returns the series.
    """
    model, nx, manifold = terminal.model, terminal.model.nx, terminal.lookup.manifold
    if terminal.exact and terminal.covers(w):
        W = terminal.exact.signals.visited(w, 3000)
        pairs = W, evaluate_rows(model.a, W)
        return np.array([evaluate_rows(manifold, rows)[:, nx:] for rows in pairs]), True
    W = orbit(model, w, 3000)
    count, series = len(W), evaluate_rows(manifold, W)
    if model.ny > model.nu or model.nw == 0:
        return _with_next(series[:, nx:]), model.nw == 0

    V = ca.MX.sym("V", nx + model.nu, count)
    point = (V[:nx, :], V[nx:, :], W.T)
    defects = model.f.map(count)(*point)[:, :-1] - V[:nx, 1:]
    equations = ca.veccat(defects, model.h.map(count)(*point))
    problem = {"x": ca.vec(V), "f": ca.sumsqr(V - series.T) / count, "g": equations}
    solver = ca.nlpsol("exact", "ipopt", problem, quiet_options(max_iter=50))
    rest = np.tile(np.concatenate([model.linear.x, model.linear.u]), count)
    for start in (rest, series.ravel()):
        found = solve_interruptibly(solver, x0=start, lbg=0, ubg=0)["x"].full().reshape(count, -1)
        if solver.stats()["success"]:
            return _with_next(found[count // 4 : -count // 4, nx:]), True
    return _with_next(series[:, nx:]), False


def _with_next(inputs: Array) -> Array:
    return np.array([inputs[:-1], inputs[1:]])
