"""The live picture of a loop: a banner, a mechanism if there is one, and scrolling plots."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.patches import Rectangle

from mpr_ros.loop.supervisor import Mode
from mpr_ros.loop.telemetry import describe, mode_of
from mpr_ros.plots.figure import literal
from mpr_ros.plots.history import History, Layout
from mpr_ros.plots.panels import AMBER, GREEN, GREY, INK, RED, Strip
from mpr_ros.plots.stick_figure import StickFigure

SIZE, DPI = (9.0, 4.8), 100
_MOST_STRIPS = 3
"""For the outputs, and for the inputs. Further channels share them."""
_MOST_DOTS = 120
"""Control steps in view, beyond which they are not marked."""
_COLOURS = {Mode.REGULATING: GREEN, Mode.INACTIVE: GREY, Mode.WAITING: AMBER}


@dataclass(frozen=True)
class Banner:
    """A headline and a sentence, on a colour."""

    headline: str
    sentence: str = ""
    colour: str = AMBER

    @classmethod
    def of(cls, history: History, sentence: str = "", warning: bool = False) -> Banner:
        """Return the banner for the mode of the latest sample."""
        assert history.latest is not None
        mode = mode_of(history.latest)
        colour = _COLOURS.get(mode, RED)
        return cls(mode.value, sentence, AMBER if warning and colour == GREEN else colour)

    @classmethod
    def alarm(cls, headline: str, sentence: str) -> Banner:
        """Return a banner for trouble."""
        return cls(headline, sentence, RED)


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


class Dashboard:
    """Draws a `History` on a figure. A frame repaints only what moves, unless an axis changes."""

    def __init__(self, figure: Any, title: str) -> None:
        self._figure, self._title = figure, title
        self._layout: Layout | None = None
        self._background: Any = None
        self._artists: list[Any] = []
        figure.canvas.mpl_connect("draw_event", self._on_draw)

    def _build(self, layout: Layout) -> None:
        figure, (outputs, inputs, rig, _, estimates) = self._figure, layout
        figure.clear()
        self._band = figure.add_artist(Rectangle((0, 0.9), 1, 0.1, linewidth=0))
        white = {"color": "white", "va": "center"}
        self._headline = figure.text(0.02, 0.947, "", fontsize=14, weight="bold", **white)
        self._sentence = figure.text(0.21, 0.947, "", fontsize=9, **white)
        self._readout = figure.text(0.98, 0.857, "", ha="right", family="monospace", color=INK)
        figure.text(0.02, 0.857, literal(_cut(self._title, 26)), weight="bold", color=INK)

        groups = [
            (field, channels.tolist())
            for field, count in (("output", outputs), ("error", outputs), ("input", inputs))
            for channels in np.array_split(
                range(count), 1 if field == "error" else min(count, _MOST_STRIPS)
            )
        ]
        signal = [i for i, name in enumerate(estimates) if name == f"w{i + 1}"]
        parameters = [[i] for i in range(len(signal), len(estimates))][:_MOST_STRIPS]
        groups += [("estimate", channels) for channels in (signal, *parameters) if channels]
        box = {"left": 0.48 if rig else 0.11, "right": 0.98, "bottom": 0.1, "top": 0.83}
        axes = figure.subplots(len(groups), sharex=True, gridspec_kw={**box, "hspace": 0.16})
        self._strips = [
            Strip(axis, *group, layout) for axis, group in zip(axes, groups, strict=True)
        ]
        axes[-1].set_xlabel("seconds from now", color=INK, fontsize=9)
        figure.align_ylabels(axes)
        self._artists = [self._band, self._headline, self._sentence, self._readout]
        self._artists += [artist for strip in self._strips for artist in strip.artists]
        self._mechanism = None
        if rig:
            self._mechanism = StickFigure(figure.add_axes((0.01, 0.08, 0.39, 0.75)), rig.skeleton)
            self._artists += self._mechanism.artists
        for artist in self._artists:
            artist.set_animated(True)

    def _on_draw(self, event: Any) -> None:
        self._background = self._figure.canvas.copy_from_bbox(self._figure.bbox)
        self._paint()

    def _paint(self) -> None:
        for artist in self._artists:
            self._figure.draw_artist(artist)

    def draw(self, history: History, banner: Banner) -> None:
        """Paint a frame into the canvas's buffer."""
        afresh = history.layout != self._layout
        if afresh:
            self._layout = history.layout
            self._build(history.layout)
        self._band.set_color(banner.colour)
        self._headline.set_text(banner.headline.upper())
        sentence = textwrap.fill(banner.sentence, 105, max_lines=3, placeholder=" …")
        self._sentence.set_text(literal(sentence))
        if history.latest is not None:
            self._readout.set_text(_cut(describe(history.latest), 72))
            few = history.layout.span / history.latest["period"][0] <= _MOST_DOTS
            curves = history.curves()
            steps = history.curves(steps_only=True) if few else None
            for strip in self._strips:
                afresh |= strip.update(curves, steps)
            if self._mechanism and history.picture:
                afresh |= self._mechanism.update(history.picture)
        if afresh:
            self._figure.canvas.draw()
        else:
            self._figure.canvas.restore_region(self._background)
            self._paint()
