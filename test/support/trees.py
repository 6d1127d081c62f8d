"""URDFs written from numbers, and seeded random trees."""

import numpy as np
from scipy.spatial.transform import Rotation


def words(numbers):
    return " ".join(repr(float(number)) for number in numbers)


def link(name, mass=1.0, centre=(0, 0, -0.2), moments=(0.01, 0.01, 0.01), rpy=(0, 0, 0)):
    """`moments` are the principal ones, or the whole tensor."""
    tensor = np.diag(moments) if np.ndim(moments) == 1 else moments
    entries = " ".join(
        f'i{"xyz"[i]}{"xyz"[j]}="{float(tensor[i][j])!r}"' for i in range(3) for j in range(i, 3)
    )
    return (
        f'<link name="{name}"><inertial><origin xyz="{words(centre)}" rpy="{words(rpy)}"/>'
        f'<mass value="{float(mass)!r}"/><inertia {entries}/></inertial></link>'
    )


def joint(
    name, parent, child, kind="continuous", xyz=(0, 0, 0), axis=(0, 1, 0), rpy=(0, 0, 0), *,
    effort=10.0, span=50.0, speed=100.0, damping=0.0, friction=0.0, more="",
):  # fmt: skip
    return (
        f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>'
        f'<origin xyz="{words(xyz)}" rpy="{words(rpy)}"/><axis xyz="{words(axis)}"/>'
        f'<limit effort="{effort}" velocity="{speed}" lower="{-span}" upper="{span}"/>'
        f'<dynamics damping="{damping}" friction="{friction}"/>{more}</joint>'
    )


def robot(*parts):
    return "\n".join(['<robot name="test">', '<link name="base"/>', *parts, "</robot>"])


def random_tree(seed, count, size=1.0):
    """Return a URDF of `count` joints of every kind, in a shuffled order, and `size` metres."""
    random, parts = np.random.default_rng(seed), []
    for i in range(count):
        mass, turn = size**3 * random.uniform(0.2, 3), Rotation.from_rotvec(random.normal(size=3))
        spread = mass * size**2 * random.uniform(0.002, 0.05, 3)
        tensor = turn.as_matrix() @ np.diag(spread.sum() - spread) @ turn.as_matrix().T
        centre, xyz = size * random.uniform(-0.3, 0.3, (2, 3))
        parts.append(link(f"l{i}", mass, centre, tensor, random.uniform(-3, 3, 3)))
        parent = f"l{random.integers(max(i - 3, 0), i)}" if i else "base"
        kind = random.choice(["revolute", "continuous", "prismatic", "fixed"][: 4 if i else 3])
        axis, rpy = random.normal(size=3), random.uniform(-3, 3, 3)
        damping = mass * random.uniform(0, 0.1)
        parts.append(joint(f"j{i}", parent, f"l{i}", kind, xyz, axis, rpy, damping=damping))
    return robot(*random.permutation(parts))


def square_arm(seed, count):
    """Return an arm as CAD exports it: square at zero, with its right angles to a few digits."""
    random, parts = np.random.default_rng(seed), []
    right = round(np.pi / 2, random.choice([4, 8, 11, 16]))
    for i in range(count):
        centre, xyz = 0.3 * np.eye(3)[random.integers(3, size=2)]
        axis, rpy = np.eye(3)[random.integers(3)], right * random.integers(-1, 3, 3)
        kind, parent = random.choice(["revolute"] * 3 + ["prismatic"]), f"l{i - 1}" if i else "base"
        parts.append(link(f"l{i}", random.uniform(0.5, 2), centre))
        limits = {"effort": 1000, "span": 3, "damping": random.choice([0, 0.1])}
        parts.append(joint(f"j{i}", parent, f"l{i}", kind, xyz, axis, rpy, **limits))
    return robot(*parts)
