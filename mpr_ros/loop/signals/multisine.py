"""An excitation for a regulator to follow: a multisine about the pose, sized to the limits.

Each tracked joint has sines at frequencies of its own, so that no two move alike. The frequency
response of the linear part says how far a sine moves every state and input, passive joints
included. The sines are then made as large as each of those has room for.

Swevers, Ganseman, Tükel, De Schutter and Van Brussel, "Optimal robot excitation and
identification", IEEE Transactions on Robotics and Automation 13(5), 1997.
"""

import math

import numpy as np

from mpr_ros import limits
from mpr_ros.errors import InputError
from mpr_ros.loop.signals.ramp import smoothstep
from mpr_ros.loop.signals.reference import Reference
from mpr_ros.model.model import Model
from mpr_ros.model.outputs import tracked_joints
from mpr_ros.values import Array

_RANGE = 0.8
"""Of a joint's scale, where no range is given."""
_SHARE = 0.5
"""Of the way to a limit, what the plan may take. The rest is for the model's errors."""


def multisine_about_pose(
    model: Model,
    u_min: Array,
    u_max: Array,
    x_min: Array,
    x_max: Array,
    amplitude: Array,
    reach: Array,
    frequencies: Array,
    duration: float,
    settling: float,
) -> Reference:
    """Return the wanted positions of the joints that are the model's outputs, one for each input.

    Args:
        model: A mechanism.
        u_min: Lower input bounds.
        u_max: Upper input bounds.
        x_min: The envelope's lower end.
        x_max: Its upper end.
        amplitude: What each input may add to that which holds the pose, where it is not zero.
        reach: How far each joint may move from the pose, where it is not zero.
        frequencies: Those of the first joint, in Hz.
        duration: Seconds.
        settling: The seconds at the pose before it starts, and those over which it fades.

    Raises:
        InputError: The limits leave no room about the pose.
    """
    linear, joints = model.linear, model.joints
    rest = np.append(linear.x, linear.u)
    room = _SHARE * np.minimum(rest - np.append(x_min, u_min), np.append(x_max, u_max) - rest)
    if (room <= 0).any():
        names = [*joints, *joints, *(joints[i] for i in model.driven)]
        limit = "envelope" if room.argmin() < model.nx else "input's range"
        raise InputError(
            f"The {limit} leaves '{names[room.argmin()].name}' no room to be excited about the "
            "pose. Choose another model_parameters.pose."
        )
    reach = np.where(reach > 0, reach, [_RANGE * joint.scale for joint in joints])
    wanted = [*reach, *[math.inf] * len(joints), *np.where(amplitude > 0, amplitude, math.inf)]
    room = np.minimum(room, wanted)

    # Axes: the tracked joint, its sine, and the state or input that responds.
    spread = (frequencies.max() / frequencies.min()) ** (1 / len(frequencies))
    omegas = math.tau * np.outer(max(spread, 1.3) ** -(np.arange(model.nu) / model.nu), frequencies)
    responses = np.array(
        [[linear.tracking(omega * model.dt)[:, j] for omega in row] for j, row in enumerate(omegas)]
    )
    sizes = 1 / (np.abs(responses) / room).max(axis=2)
    k = np.arange(len(frequencies))
    phases = math.pi * np.outer(1 + np.arange(model.nu), k**2) / len(k)

    count = min(math.ceil(duration / model.dt), limits.MAX_REFERENCE_POINTS - 1)
    times = np.linspace(0.0, duration, count + 1)
    fade = smoothstep(np.minimum(times, duration - times), max(settling, model.dt))
    sines = fade[:, None, None] * sizes * np.exp(1j * (omegas * times[:, None, None] + phases))
    # Each joint's sines first take all the room alone, and then give way where they share it.
    loads = np.abs(np.einsum("tjk,jkr->tjr", sines, responses).real).max(axis=0) / room
    sines /= loads.max(axis=1)[:, None]
    motion = np.einsum("tjk,jkr->tr", sines, responses).real
    motion /= (np.abs(motion).max(axis=0) / room).max()
    return Reference(settling + times, (rest + motion)[:, tracked_joints(model)])
