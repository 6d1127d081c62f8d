"""The live picture's mechanism, with a ghost at its reference, and its plan."""

from typing import Any

import numpy as np

from mpr_ros.loop.picture import Picture
from mpr_ros.model.mechanism.kinematics import Skeleton
from mpr_ros.model.mechanism.tree import BASE
from mpr_ros.plots.panels import FAINT, GREY, INK, ORANGE, SERIES
from mpr_ros.values import Array

_SQUARE_ON = ((0, -1, 0), (1, 0, 0), (0, 0, 1))
_OBLIQUE = np.array([0.7, -0.58, 0.42])
_GAP = np.full((1, 3), np.nan)


def _projection(skeleton: Skeleton) -> Array:
    """Return the picture's right and up, as columns. It faces the plane of motion, if any."""
    axes = np.array([bone.axis for bone in skeleton.bones])
    turning = [not bone.joint.prismatic for bone in skeleton.bones]
    faces = (n for n in (*_SQUARE_ON, *axes) if np.allclose(np.abs(axes @ n), turning, atol=0.01))
    eye = next(faces, _OBLIQUE)
    right = np.cross((0, 0, 1), eye) if abs(eye[2]) < 0.99 else np.array([1.0, 0, 0])
    right = right / np.linalg.norm(right)
    return np.column_stack([right, np.cross(eye, right)])


class StickFigure:
    """Has `artists` that move, over an axis that shows all the room that the joints have."""

    def __init__(self, axis: Any, skeleton: Skeleton) -> None:
        self._axis, self._projection = axis, _projection(skeleton)
        self._seen = np.empty((0, 2))
        self._make_room(skeleton.workspace)
        axis.set_axis_off()
        self._draw_base(skeleton)
        rod = {"solid_capstyle": "round", "solid_joinstyle": "round", "mew": 0}
        ghost, body = {"color": GREY, "alpha": 0.4, **rod}, {"color": SERIES[0], **rod}
        styles: dict[str, dict[str, Any]] = {
            "rails": {"color": GREY, "lw": 1.5, "marker": "|"},
            "ghost": {**ghost, "lw": 9},
            "ghost tips": {**ghost, "ls": "", "marker": "o", "markersize": 24},
            "plan": {"color": ORANGE, "lw": 1.2, "marker": "o", "markersize": 3.5},
            "links": {**body, "lw": 4},
            "tips": {**body, "ls": "", "marker": "o", "markersize": 16},
            "sliders": {**body, "ls": "", "marker": "s", "markersize": 18},
            "hinges": {"color": INK, "ls": "", "marker": "o", "markersize": 7},
        }
        self._lines = {name: axis.plot([], **style)[0] for name, style in styles.items()}
        self.artists = list(self._lines.values())
        legend = ((0.09, "plant", SERIES[0]), (0.2, "reference", GREY), (0.31, "plan", ORANGE))
        for x, name, colour in legend:
            axis.figure.text(x, 0.035, f"● {name}", color=colour, ha="center", fontsize=10)

    def _draw_base(self, skeleton: Skeleton) -> None:
        """Draw a post up to each joint on the base, and the arc that its body sweeps."""
        lower, upper = skeleton.travel.T
        links = skeleton.at(np.linspace(lower, upper, 100)).links
        for bone, link in zip(skeleton.bones, links, strict=True):
            if bone.parent == BASE:
                post = np.array([(*bone.origin[:2], 0), bone.origin])
                self._axis.plot(*(post @ self._projection).T, color=FAINT, lw=6)
                self._axis.plot(*(link[:, 1] @ self._projection).T, color=FAINT, lw=1.5)

    def _make_room(self, points: Array) -> bool:
        """Widen the axis if it does not show all of `points`, and return whether it had to."""
        flat = points[np.isfinite(points).all(axis=1)] @ self._projection
        low, high = np.transpose([self._axis.get_xlim(), self._axis.get_ylim()])
        if len(self._seen) and ((low <= flat) & (flat <= high)).all():
            return False
        flat = np.vstack([self._seen, flat])
        self._seen = np.array([flat.min(axis=0), flat.max(axis=0)])
        half = 0.58 * np.ptp(self._seen, axis=0).max() or 1.0
        x, y = self._seen.mean(axis=0)
        self._axis.set(xlim=(x - half, x + half), ylim=(y - half, y + half), aspect="equal")
        return True

    def update(self, picture: Picture) -> bool:
        """Move to a picture. Return whether the axis had to change."""
        skeleton = picture.rig.skeleton
        links, rails = skeleton.at(np.vstack([picture.pose, picture.ghost]))
        slides = [bone.joint.prismatic for bone in skeleton.bones]
        shapes = {
            "rails": [rail[0] for rail in rails],
            "ghost": [link[1] for link in links],
            "ghost tips": [links[i][1, 1:] for i in skeleton.leaves],
            "plan": picture.trails(),
            "links": [link[0] for link in links],
            "tips": [links[i][0, 1:] for i in skeleton.leaves],
            "sliders": [link[0, :1] for link, slide in zip(links, slides, strict=True) if slide],
            "hinges": [link[0, :1] for link in links],
        }
        for name, lines in shapes.items():
            points = np.vstack([_GAP, *(part for line in lines for part in (line, _GAP))])
            self._lines[name].set_data(*(points @ self._projection).T)
        return self._make_room(np.vstack(shapes["links"]))
