import casadi as ca
import numpy as np
import pytest

from mpr_ros.model.mechanism.kinematics import Skeleton, bones_of
from mpr_ros.model.mechanism.tree import BASE
from mpr_ros.model.mechanism.urdf import read_urdf
from support.trees import joint, link, random_tree, robot


def read(tmp_path, text):
    (tmp_path / "a.urdf").write_text(text)
    return read_urdf(tmp_path / "a.urdf", [], [], [])


@pytest.mark.parametrize("seed", range(8))
def test_the_joints_are_where_the_dynamics_put_them(seed, tmp_path):
    mechanism = read(tmp_path, random_tree(seed, 8))
    q = np.random.default_rng(seed).uniform(-3, 3, len(mechanism.bodies))
    links, frames = Skeleton(bones_of(mechanism)).at(q[None]).links, {BASE: np.eye(4)}
    for i in mechanism.outwards:
        body = mechanism.bodies[i]
        placed = np.vstack([ca.horzcat(*body.placement(q[i])).full(), [0, 0, 0, 1]])
        frames[i] = frames[body.parent] @ placed
        assert links[i][0, 0] == pytest.approx(frames[i][:3, 3], abs=1e-12)


@pytest.mark.parametrize(
    ("centre", "across", "end"),
    [(-0.3, 0.6**2 / 12, -0.6), (0.3, 0.0, 0.3), (0.1, 0.6**2 / 12, 0.4)],
    ids=["rod", "point mass", "rod held inside"],
)
def test_a_last_link_ends_where_its_mass_does(tmp_path, centre, across, end):
    parts = link("rod", 1, (0, 0, centre), (across, across, 0)), joint("j", "base", "rod")
    skeleton = Skeleton(bones_of(read(tmp_path, robot(*parts))))
    assert skeleton.at(np.array([[np.pi / 2]])).links[0][0, 1] == pytest.approx([end, 0, 0])
    assert skeleton.size == pytest.approx(abs(end))
