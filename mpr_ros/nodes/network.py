"""Whether ROS traffic stays on this machine, by the environment. This imports nothing of ROS."""

import os
from collections.abc import Mapping

_PEERS = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS2_EASY_MODE")
"""These name other hosts, or let them connect."""
_PROFILES = (
    "FASTDDS_ENVIRONMENT_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "CYCLONEDDS_URI",
)
"""These may, in text that is not read here."""
_ZENOH = ("ZENOH_SESSION_CONFIG_URI", "ZENOH_CONFIG_OVERRIDE")
_READ_LOCALHOST_ONLY = ("humble", "iron", "jazzy")
"""The rcl of these obeys ROS_LOCALHOST_ONLY, over the range and the peers. Kilted's ignores it."""


def _uses_zenoh(environment: Mapping[str, str]) -> bool:
    return "zenoh" in environment.get("RMW_IMPLEMENTATION", "")


def confine() -> None:
    """Keep this process and its children to this machine. Call it before importing rclpy."""
    for name in (*_PEERS, *_PROFILES, *_ZENOH, "FASTDDS_BUILTIN_TRANSPORTS", "ROS_LOCALHOST_ONLY"):
        os.environ.pop(name, None)
    # Zenoh has no discovery range: all goes through a router, which may be linked to others.
    if _uses_zenoh(os.environ):
        del os.environ["RMW_IMPLEMENTATION"]
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["SKIP_DEFAULT_XML_FILE"] = "1"


def why_open(environment: Mapping[str, str]) -> str | None:
    """Return why any other host may be able to reach the nodes, or None if nothing shows that."""
    get = environment.get
    if _uses_zenoh(environment):
        return "Zenoh's router accepts other hosts unless it is configured not to"
    if get("ROS_SECURITY_ENABLE") == "true" and get("ROS_SECURITY_STRATEGY") == "Enforce":
        return None
    distribution, others = get("ROS_DISTRO"), [*_PEERS, *_PROFILES]
    if get("ROS_LOCALHOST_ONLY") == "1" and distribution in _READ_LOCALHOST_ONLY:
        others.remove("ROS_STATIC_PEERS")
    elif distribution == "humble":
        return "ROS_LOCALHOST_ONLY is not 1"
    elif get("ROS_AUTOMATIC_DISCOVERY_RANGE") not in ("LOCALHOST", "OFF"):
        return "ROS_AUTOMATIC_DISCOVERY_RANGE is not LOCALHOST"
    return next((f"{name} is set" for name in others if get(name)), None)
