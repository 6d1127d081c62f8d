"""The controller, inactive, with an exosignal source and a guard, for a ros2_control rig.

The guard outlives the controller on purpose: it is what sends zero if the controller is killed.
"""

import os
from typing import Any

from launch import LaunchDescription

from mpr_ros.nodes import rehearsal
from mpr_ros.nodes.launch_arguments import LOG
from mpr_ros.nodes.launching import Launch, describe
from mpr_ros.nodes.network import why_open

OWN = {
    "scenario": ("rig", "A shipped name, or a file."),
    "command_topic": ("forward_command_controller/commands", "Where the rig takes commands."),
    "joint_states_topic": ("joint_states", "Where the rig publishes its joints."),
    "guard_timeout": (
        "",
        "Seconds without a command after which the guard sends zero. "
        "By default three periods, and at least 0.1 s.",
    ),
    "simulate": ("false", "Whether to rehearse with our simulator, on topics under rehearsal/."),
}
OVERRIDES = {
    "joint": "joints.names",
    "sign": "joints.sign",
    "offset": "joints.offset",
    "torque_constant": "joints.torque_constant",
    "horizon": "horizon",
    "law": "law",
    "use_sim_time": "use_sim_time",
}
FIXED = {"autostart": "false", "wait_for_guard": "true", "simulator.publish_exosignal": "false"}


def nodes(launch: Launch) -> list[Any]:
    """Return the nodes."""
    given, commands = launch.given, ["exosignal", "controller"]
    guard = [f"--timeout={given['guard_timeout'] or max(3 * launch.period(), 0.1)}"]
    if launch.flag("use_sim_time"):
        guard += ["--ros-args", "-p", "use_sim_time:=true"]
    topics = [("command", given["command_topic"]), ("joint_states", given["joint_states_topic"])]
    if launch.flag("simulate"):
        commands.append("simulator")
        launch.force_topics(rehearsal.TOPICS)
        LOG.info(f"Rehearsing, on the topics {', '.join(rehearsal.TOPICS.values())}.")
    elif why := why_open(os.environ):
        LOG.warning(
            f"Discovery may be open to the network: {why}. Anyone who reaches this ROS domain can "
            "activate the motor or send it a reference. See docs/safety.md."
        )
    return [
        launch.node("guard", guard, remappings=topics),
        *(launch.scenario_node(command, remappings=topics) for command in commands),
    ]


def generate_launch_description() -> LaunchDescription:
    """Return the launch description."""
    return describe(__file__, nodes, OWN, OVERRIDES, FIXED)
