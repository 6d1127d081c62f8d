"""What there is to see of a scenario's loop."""

import casadi as ca

from mpr_ros.loop.loop import ControlLoop
from mpr_ros.loop.picture import PENDULUM, Rig
from mpr_ros.loop.telemetry import Telemetry
from mpr_ros.model.joints import Joint
from mpr_ros.model.mechanism.kinematics import Bone, Skeleton, bones_of
from mpr_ros.model.mechanism.tree import BASE
from mpr_ros.model.outputs import output_function
from mpr_ros.scenario.scenario import Scenario

_PENDULUMS = ("pendulum", "paper", "rig")
_IN_SI_UNITS = ("rig", "arm", "cartpole", "furuta")


def build_telemetry(scenario: Scenario, loop: ControlLoop) -> Telemetry:
    """Return a loop's telemetry.

    A shipped pendulum swings, and so does one joint that wraps. It is a pendulum if its output is
    that angle.
    """
    model, angles = loop.model, scenario.per_joint("joints.wrap")
    name = scenario["model"].removeprefix("mpr_ros.model.plants:")
    x, u, _ = model.h.sx_in()
    y = output_function(model)(x, u)
    outputs = {k: i for k in range(model.ny) for i in range(model.nx) if ca.is_equal(y[k], x[i])}
    swings = name in _PENDULUMS or angles.tolist() == [1]
    pendulum = swings and model.ny == 1 and outputs == {0: 0}
    if model.mechanism:
        bones = bones_of(model.mechanism)
    else:
        bones = [PENDULUM] if pendulum else _shipped_bones(name, scenario)
        for i, (bone, named) in enumerate(zip(bones, scenario["joints.names"], strict=False)):
            bones[i] = bone._replace(joint=Joint(named, bone.joint.kind))
    driven = model.driven if model.mechanism or name in _IN_SI_UNITS else ()
    rig = Rig(Skeleton(bones), dict(enumerate(driven)), outputs) if bones else None
    return Telemetry(loop, angles, rig, pendulum)


def _shipped_bones(name: str, scenario: Scenario) -> list[Bone]:
    """Return the bones of a shipped plant whose equations are written by hand, or none."""

    def size(argument: str) -> float:
        return scenario.given.get(f"model_parameters.{argument}", scenario.model_defaults[argument])

    zero = (0, 0, 0)
    if name == "arm":
        elbow, hand = (0, 0, -size("length")), (0, 0, -2 * size("length"))
        return [
            Bone(Joint("shoulder"), BASE, zero, PENDULUM.axis, elbow),
            Bone(Joint("elbow"), 0, elbow, PENDULUM.axis, hand),
        ]
    if name == "cartpole":
        return [
            Bone(Joint("cart", "prismatic"), BASE, zero, (1, 0, 0), zero),
            Bone(Joint("pole"), 0, zero, (0, 1, 0), (0, 0, size("length"))),
        ]
    if name == "furuta":
        pivot, top = (size("arm_length"), 0, 0), (size("arm_length"), 0, size("length"))
        return [
            Bone(Joint("arm"), BASE, zero, (0, 0, 1), pivot),
            Bone(Joint("rod"), 0, pivot, (-1, 0, 0), top),
        ]
    return []
