"""The plots of the live picture. Each has `artists` that move, over an axis that seldom does."""

import math
from typing import Any

import numpy as np

from mpr_ros.plots.figure import literal
from mpr_ros.plots.history import Layout
from mpr_ros.values import Array

INK, GREY, FAINT = "#24292f", "#8c959f", "#e6e9ed"
GREEN, AMBER, RED, ORANGE = "#1a7f37", "#9a6700", "#cf222e", "#f08c1a"
SERIES = ("#1f6feb", "#8250df", "#0f9b8e", "#bf3989")


class Strip:
    """Some channels of `output`, `error`, `input` or `estimate`, with what goes with them."""

    def __init__(self, axis: Any, field: str, channels: list[int], layout: Layout) -> None:
        self.axis, self._field = axis, field
        label, names = _labels(field, channels, layout)
        axis.set_ylabel(label, color=INK, fontsize=10)
        axis.text(0.01, 0.96, names, color=INK, fontsize=8, va="top", transform=axis.transAxes)
        axis.set_xlim(-layout.span, 0)
        axis.grid(color=FAINT)
        axis.tick_params(color=GREY, labelcolor=INK, labelsize=8, length=0)
        for spine in axis.spines.values():
            spine.set_color(FAINT)
        if field == "error":
            axis.set(yscale="log", ylim=(1e-3, 1))
            axis.minorticks_off()
        else:
            axis.yaxis.set_major_formatter("{x:.7g}")
            axis.locator_params(axis="y", nbins=4)
        self._lines: list[tuple[Any, str, int]] = []
        for i in channels:
            own = {"color": SERIES[i % len(SERIES)], "lw": 1.5}
            band = {**own, "lw": 0.8, "ls": ":"}
            bound = {"color": RED, "lw": 1, "ls": "--", "drawstyle": "steps-post"}
            styles: dict[str, dict[str, Any]] = {
                "output": {"reference": {"color": GREY, "lw": 5, "alpha": 0.4}, "output": own},
                "error": {"error": {**own, "lw": 1}, "instants": {**own, "ls": "", "marker": "."}},
                "input": {
                    "u_min": bound,
                    "u_max": bound,
                    "input": {**own, "drawstyle": "steps-post"},
                },
                "estimate": {"low": band, "high": band, "estimate": own},
            }[field]
            self._lines += [(axis.plot([], **style)[0], key, i) for key, style in styles.items()]
        self.artists = [line for line, _, _ in self._lines]

    def update(self, curves: dict[str, Array], steps: dict[str, Array] | None) -> bool:
        """Move to the curves of a `History`. Return whether the axis had to change."""
        shown: dict[str, list[float]] = {}
        for line, key, i in self._lines:
            source, field = (steps, "error") if key == "instants" else (curves, key)
            if source is None:
                line.set_data([], [])
                continue
            time, values = source["time"][:, 0], source[field][:, i]
            values = np.abs(values) if field == "error" else values
            line.set_data(time, values)
            if (known := values[np.isfinite(values)]).size:
                least = known.min()
                if field == "error":
                    # It passes through zero, which says nothing of its size.
                    least = min(np.percentile(known, 10), np.median(known[-20:]))
                shown.setdefault(field, []).extend([least, known.max()])
        bounds = shown.pop("u_min", []) + shown.pop("u_max", [])
        ends = [value for pair in shown.values() for value in pair]
        if not ends:
            return False
        fit = _fit_decades if self._field == "error" else _fit
        before = self.axis.get_ylim()
        self.axis.set_ylim(fit(before, *_with_near(bounds, min(ends), max(ends))))
        if self._field == "error":
            # An error too small for the axis runs along its foot, and does not vanish.
            for line in self.artists:
                line.set_ydata(np.maximum(line.get_ydata(), 1.1 * self.axis.get_ylim()[0]))
        return self.axis.get_ylim() != before


def _labels(field: str, channels: list[int], layout: Layout) -> tuple[str, str]:
    """Return the label of an axis and its title: the units and names of joints, where known."""
    if field == "error":
        return "|error|", ""
    if field == "estimate":
        return "±2σ", literal(", ".join(layout.estimates[i] for i in channels)[:60])
    rig, count = layout.rig, layout.inputs if field == "input" else layout.outputs
    known = {} if rig is None else rig.inputs if field == "input" else rig.outputs
    if rig is None or not set(channels) <= set(known):
        numbers = "–".join(str(i + 1) for i in sorted({channels[0], channels[-1]}))
        return f"{field} {numbers}" if count > 1 else field, ""
    joints = [rig.skeleton.bones[known[i]].joint for i in channels]
    units = {joint.effort_unit if field == "input" else joint.unit for joint in joints}
    names = literal(", ".join(joint.name for joint in joints)[:60])
    return ", ".join(sorted(units)), f"{field}: {names}"


def _with_near(bounds: list[float], low: float, high: float) -> tuple[float, float]:
    """Widen a range to the bounds, but not to those so far away that they would flatten it."""
    reach = 20 * max(abs(low), abs(high)) or math.inf
    near = [bound for bound in bounds if abs(bound) <= reach]
    return min([low, *near]), max([high, *near])


def _fit(limits: tuple[float, float], low: float, high: float) -> tuple[float, float]:
    """Return limits around a range, which are the present ones while those still suit it."""
    size = max(high - low, 1e-5 * abs(high), 1e-100) if high or low else 1.0
    if limits[0] < low and high < limits[1] and limits[1] - limits[0] < 3 * size:
        return limits
    return (low + high) / 2 - 0.65 * size, (low + high) / 2 + 0.65 * size


def _fit_decades(limits: tuple[float, float], low: float, high: float) -> tuple[float, float]:
    """The same in whole decades, for a logarithmic axis."""
    top = math.ceil(math.log10(max(high, 1e-16)) + 0.05)
    bottom = min(math.floor(math.log10(max(low, 10.0 ** (top - 12)))), top - 3)
    least, most = (round(math.log10(limit)) for limit in limits)
    suits = bottom - 2 <= least <= bottom and top <= most <= top + 1
    return limits if suits else (10.0**bottom, 10.0**top)
