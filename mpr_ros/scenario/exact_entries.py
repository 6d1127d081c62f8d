"""The entries of a coefficient file that hold the exact tables. Format 2 added them."""

from dataclasses import replace

import numpy as np

from mpr_ros.design.manifold.exact import Exact
from mpr_ros.design.manifold.signals import Signals
from mpr_ros.design.manifold.table import Table
from mpr_ros.design.terminal import Terminal
from mpr_ros.model.functions import evaluate_rows
from mpr_ros.model.scaling import spans
from mpr_ros.values import Array

COMMENTS = {
    "exact.signal": "The signal that the design was asked to be exact for.",
    "exact.error": "The steady error that was measured, relative to the amplitude.",
    "exact.model": "The model's steps from some points of the manifold.",
    "exact.modes": "The matrix from w less its rest to (r cos p, r sin p) of each oscillator, "
    "then each constant, and then the phase p of each ramp.",
    "exact.turns": "What each phase p gains in a step.",
    "exact.low": "The least of each r and constant.",
    "exact.high": "The greatest.",
    "exact.degree": "The degree through which the series of theta and alpha are used.",
    "exact.root": "If present, L: the cost is |Lz|² in place of the squares, and beta is linear.",
    "exact.manifold.axes": "What is added to theta and alpha: the numbers of Chebyshev terms in "
    "each r and constant, of terms 1, cos p, sin p, cos 2p, ... in each phase, and of entries.",
    "exact.manifold.places": "Where its nonzero coefficients are, with the last axis fastest.",
    "exact.manifold.values": "Those coefficients.",
    "exact.shape.axes": "Likewise for the matrix whose product with x - theta(w) is added to the "
    "squares and to beta, row after row.",
    "exact.shape.places": "Likewise.",
    "exact.shape.values": "Likewise.",
}
"""Any of these is left out where it is empty."""


def steps_on_manifold(terminal: Terminal) -> tuple[Array, Array]:
    """Return f, h and a where the tables rely on them, and the rounding of each value."""
    if terminal.exact is None:
        return np.zeros(0), np.zeros(0)
    model, signals = terminal.model, terminal.exact.signals
    phases = np.outer(np.arange(1, 7) ** 2, np.sqrt(np.arange(1, signals.phases + 1)))
    sizes = np.array([signals.high, np.where(signals.low < 0, signals.low, signals.high / 2)] * 3)
    w = signals.at(sizes, phases)
    manifold = evaluate_rows(terminal.lookup.manifold, w)
    x, u = np.split(manifold, [model.nx], axis=1)
    steps = [evaluate_rows(function, x, u, w) for function in (model.f, model.h)]
    units = np.delete(spans(model.linear, manifold, w), slice(model.nx, model.nx + model.nu))
    rounding = 1e-10 * np.concatenate([units, abs(w).max(axis=0)])
    return np.hstack([*steps, evaluate_rows(model.a, w)]).ravel(), np.tile(rounding, len(w))


def entries_of(terminal: Terminal) -> dict[str, Array]:
    """Return an array for each key of `COMMENTS`."""
    arrays = dict.fromkeys(COMMENTS, np.zeros(0))
    if terminal.signal is not None:
        arrays["exact.signal"] = terminal.signal
    if exact := terminal.exact:
        arrays["exact.model"] = steps_on_manifold(terminal)[0]
        for name in ("error", "degree", "root"):
            arrays[f"exact.{name}"] = np.ravel(getattr(exact, name))
        for name in ("modes", "turns", "low", "high"):
            arrays[f"exact.{name}"] = getattr(exact.signals, name).ravel()
        for name, table in (("manifold", exact.manifold), ("shape", exact.shape)):
            arrays[f"exact.{name}.axes"] = np.array(table.shape)
            arrays[f"exact.{name}.places"] = table.places
            arrays[f"exact.{name}.values"] = table.values
    return arrays


def with_entries(series: Terminal, arrays: dict[str, Array]) -> Terminal:
    """Return the series with the tables in `arrays`, which the checksum has vouched for."""
    model = series.model

    def part(name: str) -> Array:
        return arrays[f"exact.{name}"]

    def table(name: str) -> Table:
        axes, places = (part(f"{name}.{key}").astype(int) for key in ("axes", "places"))
        return Table(tuple(axes.tolist()), places, part(f"{name}.values"))

    series = replace(series, signal=part("signal") if part("signal").size else None)
    if not part("modes").size:
        return series
    modes = part("modes").reshape(model.nw, model.nw)
    exact = Exact(
        Signals.of(model, modes, part("turns"), part("low"), part("high")),
        int(part("degree")[0]),
        table("manifold"),
        part("root").reshape(-1, model.nx),
        table("shape"),
        float(part("error")[0]),
    )
    return replace(series, exact=exact)
