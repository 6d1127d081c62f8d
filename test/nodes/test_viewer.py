"""The topics for watching a controller, and the viewer that does."""

import math
import signal
import time
from contextlib import nullcontext

import numpy as np
import pytest
import yaml
from lifecycle_msgs.msg import Transition
from matplotlib.colors import to_rgb
from PIL import Image, ImageGrab
from std_msgs.msg import Float64MultiArray
from visualization_msgs.msg import Marker, MarkerArray

from mpr_ros import InputError
from mpr_ros.nodes.controller import Controller
from mpr_ros.nodes.simulator import Simulator
from mpr_ros.nodes.topics.samples import pack, unpack
from mpr_ros.plots.panels import AMBER, GREEN, GREY, ORANGE, RED, SERIES
from support import ROOT
from support.display import virtual_screen, why_no_screen
from support.hosts import two_hosts
from support.ros import DEEP

pytestmark = pytest.mark.slow
SIMULATED = [
    "use_sim_time=true",
    "simulator.wait_for_command=true",
    "simulator.samples_per_period=10",
]


def count(picture, colour):
    distance = np.abs(np.asarray(picture.convert("RGB")) - 255 * np.array(to_rgb(colour)))
    return int((distance.max(axis=-1) < 3).sum())


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def screen():
    if reason := why_no_screen():
        pytest.skip(reason)
    with virtual_screen() as environment:
        yield environment


def test_tracking_has_each_command_and_the_markers_are_where_the_pendulum_is(probe, capfd):
    heard, pictures, listen = [], [], probe.listen
    rviz = yaml.safe_load((ROOT / "rviz" / "pendulum.rviz").read_text())["Visualization Manager"]
    tracking = listen(Float64MultiArray, "mpr_controller/tracking", heard.append, DEEP)
    listen(MarkerArray, rviz["Displays"][0]["Topic"]["Value"], pictures.append, DEEP)
    for kind in (Simulator, Controller):
        probe.host(kind, "pendulum", *SIMULATED, "autostart=false", "status_period=0.2")

    def shapes():
        return {(m.ns, m.type): m for m in pictures[-1].markers if m.action == Marker.ADD}

    probe.until(lambda: pictures and ("reference", Marker.SPHERE_LIST) in shapes())
    (bob,) = shapes()["pendulum", Marker.SPHERE_LIST].points
    assert (bob.x, bob.y, bob.z) == pytest.approx((math.sin(2), 0, -math.cos(2)), abs=0.1)
    assert shapes()["mode", Marker.TEXT_VIEW_FACING].text == "inactive"
    assert {m.header.frame_id for m in shapes().values()} == {rviz["Global Options"]["Fixed Frame"]}
    assert heard == [] and tracking.topic_name == f"{probe.namespace}/mpr_controller/tracking"

    assert probe.transition(Transition.TRANSITION_ACTIVATE)
    probe.until(lambda: min(len(heard), len(probe.commands)) >= 12)
    readings = [unpack(message) for message in heard[:12]]
    assert list(readings[0])[:6] == [
        "reference",
        "output",
        "error",
        "state",
        "disturbance",
        "input",
    ]
    assert [r["input"][0] for r in readings] == [row[1] for row in probe.commands[:12]]
    assert readings[0]["error"] == pytest.approx([1.0], abs=0.1)
    assert abs(readings[-1]["error"][0]) < 0.01 and readings[-1]["u_max"] == [8]
    probe.until(lambda: ("plan", Marker.LINE_STRIP) in shapes())
    assert len(shapes()["plan", Marker.LINE_STRIP].points) == 25
    probe.until(lambda: "regulating   |error| " in capfd.readouterr().err)

    heard[0].data.pop()
    with pytest.raises(InputError, match="layout describes"):
        unpack(heard[0])
    for flaw in ({"mode": [9.0]}, {"time": [math.nan]}, {"u_min": []}):
        with pytest.raises(InputError):
            unpack(pack({**readings[0], **flaw}))


def test_a_mechanism_travels_whole_in_motion_and_in_the_markers(probe):
    heard, pictures = [], []
    probe.listen(Float64MultiArray, "mpr_controller/motion", heard.append, DEEP)
    probe.listen(MarkerArray, "mpr_controller/markers", pictures.append, DEEP)
    for kind in (Simulator, Controller):
        probe.host(kind, "cartpole", *SIMULATED, "autostart=false")
    probe.until(lambda: heard and np.isfinite(sum(unpack(heard[-1])["ghost"], 0.0)))
    probe.until(lambda: pictures and sum(m.action == Marker.ADD for m in pictures[-1].markers) == 8)
    sample = unpack(heard[-1])
    assert list(sample)[11:] == ["mode", "path", "ghost", "joint cart_joint", "joint pole_joint"]
    assert len({(m.ns, m.id) for m in pictures[-1].markers}) == len(pictures[-1].markers)
    shapes = {(m.ns, m.type): m for m in pictures[-1].markers}
    for space, field in (("mechanism", "state"), ("reference", "ghost")):
        _, tip = shapes[space, Marker.SPHERE_LIST].points
        cart, pole = sample[field][:2]
        wanted = (cart + 0.5 * math.sin(pole), 0, 0.5 * math.cos(pole))
        assert (tip.x, tip.y, tip.z) == pytest.approx(wanted, abs=0.01)


def test_the_window_follows_the_mode_through_a_restart_and_its_end_stops_nothing(probe, screen):
    def shows(colour, pixels=30_000):
        def showing():
            time.sleep(0.2)
            return count(ImageGrab.grab(xdisplay=screen["DISPLAY"]), colour) > pixels

        probe.until(showing)

    viewer = probe.mpr("view", env=screen)
    shows(AMBER)
    settings = [*SIMULATED, "autostart=false"]
    probe.mpr("simulator", "pendulum", settings=settings)
    controller = probe.mpr("controller", "pendulum", settings=settings)
    shows(GREY)
    assert probe.commands == []
    assert probe.transition(Transition.TRANSITION_ACTIVATE)
    shows(GREEN)
    shows(ORANGE, 100)
    controller.stop()
    shows(RED)
    probe.mpr("controller", "pendulum", settings=SIMULATED)
    shows(GREEN)
    viewer.popen.send_signal(signal.SIGSTOP)
    probe.until_torque(3)
    viewer.popen.send_signal(signal.SIGCONT)
    assert viewer.stop(signal.SIGINT) == 0 and "Traceback" not in viewer.output
    probe.until_torque(3)


@pytest.mark.parametrize("remote", [False, True], ids=["here", "from another host"])
@pytest.mark.long
def test_a_film_of_another_plant_needs_neither_a_display_nor_its_files(probe, tmp_path, remote):
    path = tmp_path / "tanks.gif"
    with two_hosts() if remote else nullcontext(({}, {}, None)) as (rig, desk, _):
        for name in ("simulator", "controller"):
            node = probe.mpr(name, ROOT / "examples" / "tanks.yaml", settings=SIMULATED, **rig)
        probe.until(lambda: "Regulating" in node.output)
        viewer = probe.mpr("view", "--save", path, "--duration", 1.5, cwd=tmp_path, **desk)
        assert viewer.wait() == 0 and "no display" in viewer.output
    with Image.open(path) as film:
        film.seek(film.n_frames - 1)
        assert count(film, SERIES[0]) > 20 and count(film, ORANGE) == 0
        assert count(film, GREEN) + count(film, AMBER) > 30_000


def test_a_film_of_nothing_leaves_the_old_file(probe, tmp_path):
    (path := tmp_path / "old.gif").write_text("old")
    viewer = probe.mpr("view", "--save", path, "--namespace", f"{probe.namespace}/left")
    probe.until(lambda: f"Waiting for {probe.namespace}/left/mpr_controller." in viewer.output)
    assert viewer.stop(signal.SIGINT) == 2 and "nothing to film" in viewer.output
    assert path.read_text() == "old"


@pytest.mark.parametrize(
    ("environment", "words"),
    [({}, "There is no display"), ({"DISPLAY": ":", "MPLBACKEND": "agg"}, "python3-tk")],
)
def test_without_a_window_it_says_why(probe, environment, words):
    viewer = probe.mpr("view", env=environment)
    assert viewer.wait() == 2 and words in viewer.output and "--save" in viewer.output
    assert viewer.output.count("\n") == 1
