"""A mechanism's way from a loop, through its samples, to the picture."""

import math

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from mpr_ros import InputError, load_scenario, simulate
from mpr_ros.loop.picture import Rig, read_picture
from mpr_ros.model.joints import Joint
from mpr_ros.model.mechanism.kinematics import Bone, Skeleton
from mpr_ros.plots.dashboard import DPI, SIZE, Banner, Dashboard
from mpr_ros.plots.history import History
from mpr_ros.scenario.designs import load_design
from mpr_ros.scenario.watching import build_telemetry
from support import ROOT


def cart(size=1.0, rail=(1, 0, 0), hinge=(0, 1, 0), position=0.0):
    """Return a sample of a cart with a level pole, each as long as `size`."""
    slider = Joint(r"$\cart$", "prismatic", -size, size)
    tip = size * np.cross(hinge, (0, 0, 1))
    bones = Bone(slider, -1, (0, 0, 0), rail, (0, 0, 0)), Bone(Joint("b"), 0, (0, 0, 0), hinge, tip)
    plain = {key: [0.0] for key in ("reference", "output", "error", "input", "u_min", "u_max")}
    clock = {"time": [0.0], "period": [0.01], "solve_time": [0.0], "mode": [2]}
    fields = Rig(Skeleton(bones), {0: 0}, {0: 0}).fields()
    return plain | clock | fields | {"state": [position, 0.0, 0.0, 0.0]}


def drawn(sample):
    """Return the figure's axes, and how much of its width the pole and the rail each take."""
    history, figure = History(), Figure(figsize=SIZE, dpi=DPI)
    history.add(sample, step=False)
    Dashboard(FigureCanvasAgg(figure).figure, "").draw(history, Banner.of(history))
    rails, _, _, _, links, *_ = figure.axes[-1].lines[2:]
    spans = []
    for line in (links, rails):
        xy = (line.get_transform() - line.axes.transAxes).transform(line.get_xydata())
        xy = xy[np.isfinite(xy).all(axis=1)]
        assert ((xy > 0) & (xy < 1)).all()
        spans.append(np.linalg.norm(xy[-1] - xy[-2]))
    return figure.axes, *spans


@pytest.mark.parametrize(("size", "turn"), [(1e-3, 0.0), (50.0, 0.7)])
def test_a_planar_mechanism_is_seen_face_on_at_its_own_size(size, turn):
    cos, sin = math.cos(turn), math.sin(turn)
    (output, _, effort, _), pole, rail = drawn(cart(size, (cos, sin, 0), (-sin, cos, 0)))
    assert rail == pytest.approx(2 * pole) and 0.2 < pole < 0.25
    assert (output.get_ylabel(), effort.get_ylabel()) == ("m", "N")
    assert output.texts[0].get_text() == r"output: \$\cart\$"


def test_no_motion_of_another_is_hidden_and_the_picture_grows_to_hold_it():
    _, pole, rail = drawn(cart(hinge=(1, 0, 0)))
    assert min(pole, rail / 2) > 0.15
    assert drawn(cart(position=30.0))[1] < 0.05


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"joint b": [1.0]}, "16 finite numbers"),
        ({"joint b": [math.nan] * 16}, "16 finite numbers"),
        ({"joint b": [1.0] * 16}, "do not form a tree"),
        ({"path": [0.0] * 3}, "do not suit 2 joint"),
    ],
)
def test_a_broken_picture_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        read_picture(cart() | change)


@pytest.mark.slow
def test_the_ghost_of_a_passive_joint_is_on_the_manifold_and_the_path_starts_at_the_pose():
    settings = {
        "model_parameters.pose": [0, math.pi],
        "initial_exosignal": [0.1, 0],
        "degree": 1,
        "solver.compile": False,
        "solver.global_search": False,
        "simulator.duration": 0.05,
    }
    scenario = load_scenario(ROOT / "config" / "cartpole_rig.urdf", settings)
    design, pictures = load_design(scenario), []

    def on_step(loop, time, u):
        sample = build_telemetry(scenario, loop).read_with_plan(time, u, time)
        pictures.append((read_picture(sample), loop.step))

    run = simulate(scenario, design, on_step=on_step)
    assert len(pictures) == len(run.x) > 0
    for (picture, step), x, w in zip(pictures, run.x, run.w, strict=True):
        assert picture.ghost[0] == pytest.approx(design.terminal.theta(w)[:2], abs=1e-6)
        assert abs(picture.ghost[0, 1] - math.pi) > 0.01
        assert picture.pose[0] == pytest.approx(x[:2]) == picture.path[0]
        assert picture.path[-1] == pytest.approx(step.states[-1, :2])
