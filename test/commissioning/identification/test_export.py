"""The fitted URDF, read back."""

import re
from pathlib import Path

import numpy as np
import pytest

from mpr_ros.commissioning.identification.parameters import OFFSET, ROTOR, Unknowns, by_joint
from mpr_ros.model.mechanism.export import format_urdf
from mpr_ros.model.mechanism.urdf import read_urdf
from support.recordings import efforts
from support.trees import joint, link, random_tree, robot

ODD = robot(
    joint("yaw", "base", "hub", axis=(0, 0, 1)),
    '<link name="hub"/>',
    joint("pitch", "hub", "rod"),
    link("rod", moments=(0.01, 0.01, 0)),
    joint("weld", "rod", "bob", "fixed", (0, 0.1, -0.4), rpy=(1, 2, 3)),
    link("bob", moments=(0, 0, 0)),
    joint("mark", "bob", "tip", "fixed"),
    '<link name="tip"/>',
)
"""A link without mass, a line, a point that is welded to it, and a bare frame."""


def refitted(text, folder, seed=0):
    """Return the mechanism with other inertias, rotors and frictions."""
    (folder / "cad.urdf").write_text(text)
    mechanism = read_urdf(folder / "cad.urdf")
    unknowns = Unknowns(mechanism, np.zeros(len(mechanism.bodies)), 1.0)
    values = 0.5 * np.random.default_rng(seed).normal(size=len(unknowns.prior.mean))
    by_joint(values)[:, ROTOR:OFFSET] **= 2
    return unknowns.fitted(values)


@pytest.mark.parametrize("seed", range(7))
def test_it_has_the_fitted_dynamics_here_and_in_mujoco(seed, tmp_path):
    fitted = refitted(random_tree(seed, 6) if seed else ODD, tmp_path, seed)
    (path := tmp_path / "fit.urdf").write_text(format_urdf(fitted, tmp_path, tmp_path))
    back, motion = read_urdf(path), np.random.default_rng(seed).normal(size=(3, len(fitted.bodies)))
    needed = efforts(fitted, *motion)
    assert efforts(back, *motion) == pytest.approx(needed, rel=1e-8)
    assert [b.friction for b in back.bodies] == pytest.approx([b.friction for b in fitted.bodies])

    mujoco = pytest.importorskip("mujoco")
    model = mujoco.MjModel.from_xml_path(str(path))
    data, order = mujoco.MjData(model), [model.joint(one.name).id for one in fitted.joints]
    model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONSTRAINT
    model.dof_armature[order] = [body.rotor_inertia for body in fitted.bodies]
    data.qpos[order], data.qvel[order], data.qacc[order] = motion
    mujoco.mj_inverse(model, data)
    assert data.qfrc_inverse[order] == pytest.approx(needed, rel=1e-4, abs=1e-4)


def test_all_else_is_kept_and_meshes_are_found_from_the_new_folder(tmp_path):
    names = ("meshes/rod.stl", "package://rig/rod.stl", "/opt/rod.stl")
    shapes = "".join(f'<visual><geometry><mesh filename="{n}"/></geometry></visual>' for n in names)
    extra = ("<!-- The drive. -->", '<x:gain xmlns:x="urn:x">1 &lt; 2</x:gain>')
    text = ODD.replace('<link name="tip"/>', f'<link name="tip">{shapes}</link>' + "".join(extra))
    written = format_urdf(refitted(f"<!-- Licence -->{text}", tmp_path), tmp_path, tmp_path / "out")
    assert all(part in written for part in ("<!-- Licence -->", *extra))
    assert re.findall('filename="([^"]*)"', written) == [str(Path("..", names[0])), *names[1:]]
    assert written.count("<inertial>") == 3
