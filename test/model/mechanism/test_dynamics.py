"""Rigid-body dynamics against MuJoCo, which shares nothing with them."""

import re

import casadi as ca
import numpy as np
import pytest

from mpr_ros import Model
from mpr_ros.model.mechanism.dynamics import forward_dynamics
from mpr_ros.model.mechanism.urdf import read_urdf
from support.trees import random_tree


def principal_form(mujoco, text):
    """Return MuJoCo's model. Its own diagonalisation of an inertia is good to only about 1e-6."""
    spec = mujoco.MjSpec.from_string(text)
    spec.compiler.fusestatic = False
    model = spec.compile()
    pattern = r'<link name="(\w+)"><inertial><origin xyz="[^"]*" rpy="([^"]*)"/>(.*?)</link>'
    for name, rpy, rest in re.findall(pattern, text):
        xx, xy, xz, yy, yz, zz = map(float, re.findall(r'i\w\w="([^"]*)"', rest))
        moments, axes = np.linalg.eigh([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
        turn, principal, body = np.zeros(4), np.zeros(4), model.body(name)
        mujoco.mju_euler2Quat(turn, np.array(rpy.split(), dtype=float), "XYZ")
        mujoco.mju_mat2Quat(principal, (axes * np.linalg.det(axes)).ravel())
        assert np.sort(body.inertia) == pytest.approx(moments, rel=1e-5)
        mujoco.mju_mulQuat(body.iquat, turn, principal)
        body.inertia = moments
    model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONSTRAINT
    return model


def accelerations(text, names, x, u):
    mujoco = pytest.importorskip("mujoco")
    model = principal_form(mujoco, text)
    data, order = mujoco.MjData(model), [model.joint(name).id for name in names]
    data.qpos[order], data.qvel[order] = np.split(x, 2)
    data.qfrc_applied[order] = u
    mujoco.mj_forward(model, data)
    return data.qacc[order]


@pytest.mark.parametrize("seed", range(24))
def test_random_trees_of_any_size_move_as_in_mujoco(seed, tmp_path):
    size, random = (1.0, 100.0, 0.05)[seed % 3], np.random.default_rng(seed)
    (path := tmp_path / "tree.urdf").write_text(text := random_tree(seed, 1 + seed // 2, size))
    mechanism = read_urdf(path)
    names = [joint.name for joint in mechanism.joints]
    x, u = random.normal(size=2 * len(names)), size**3 * random.normal(size=len(names))
    ours = ca.evalf(forward_dynamics(mechanism, *map(ca.SX, (*np.split(x, 2), u)))).full().ravel()
    assert ours == pytest.approx(accelerations(text, names, x, u), abs=1e-9 * abs(ours).max())


@pytest.mark.slow
def test_a_model_locks_the_joints_left_out_and_keeps_the_orders_given(tmp_path):
    (path := tmp_path / "tree.urdf").write_text(text := random_tree(3, 6))
    first, locked, *rest = sorted(joint.name for joint in read_urdf(path).joints)
    names = [*reversed(rest), first]
    model = Model.from_urdf(path, joints=names, driven=[first, names[0]], substeps=1)
    x, efforts = np.random.default_rng(0).normal(size=model.nx), np.zeros(len(names))
    efforts[[-1, 0]] = 2.0, -3.0
    welded = re.sub(f'(name="{locked}" type=)"\\w+"', r'\1"fixed"', text)
    rates = model.rates[0](x, [2.0, -3.0], [0, 0]).full().ravel()
    assert rates == pytest.approx([*x[len(names) :], *accelerations(welded, names, x, efforts)])
    assert model.driven == (len(names) - 1, 0)
