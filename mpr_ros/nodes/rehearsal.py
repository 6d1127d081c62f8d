"""Keeping `rig.launch.py simulate:=true` apart from a real rig on the same domain."""

from typing import Any

TOPICS = {
    "command": "rehearsal/forward_command_controller/commands",
    "joint_states": "rehearsal/joint_states",
    "state": "rehearsal/state",
    "measurement": "rehearsal/measurement",
    # A real controller would follow a rehearsal's signal.
    "exosignal": "rehearsal/exosignal",
    "exosystem": "rehearsal/exosystem",
}
REFUSAL = "A rehearsal has a node of the same name. End it, or give it another namespace."


def mistaken_for_rehearsal(node: Any) -> bool:
    """Return whether `node` is no rehearsal but shares its name with one, and log it if so.

    A request to either node then reaches both, and was probably not meant for the real rig.
    """
    topic = node.resolve_topic_name(TOPICS["command"], only_expand=True)
    if node.resolve_topic_name("command") == topic:
        return False
    name = (node.get_name(), node.get_namespace())
    sources = node.get_publishers_info_by_topic(topic)
    if mistaken := any((s.node_name, s.node_namespace) == name for s in sources):
        node.get_logger().error(f"Refused a request. {REFUSAL}")
    return mistaken
