import os

import pytest

from mpr_ros.nodes.network import confine, why_open

LOCAL = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
SECURE = {"ROS_SECURITY_ENABLE": "true", "ROS_SECURITY_STRATEGY": "Enforce"}
OPEN = [
    ({}, "RANGE"),
    ({"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_LOCALHOST_ONLY": "0"}, "RANGE"),
    ({"ROS_SECURITY_ENABLE": "true"}, "RANGE"),
    ({**LOCAL, "ROS_STATIC_PEERS": "127.0.0.2"}, "PEERS"),
    ({**LOCAL, "ROS_DISCOVERY_SERVER": "127.0.0.2"}, "SERVER"),
    ({**LOCAL, "ROS2_EASY_MODE": "127.0.0.2"}, "EASY"),
    ({**LOCAL, "FASTDDS_ENVIRONMENT_FILE": "servers.json"}, "FILE"),
    ({**LOCAL, "CYCLONEDDS_URI": "peers.xml"}, "URI"),
    ({**LOCAL, "RMW_IMPLEMENTATION": "rmw_zenoh_cpp", "ZENOH_SESSION_CONFIG_URI": "z"}, "Zenoh"),
]


@pytest.mark.parametrize(("environment", "word"), OPEN)
def test_each_way_out_is_named_and_the_demo_closes_it(monkeypatch, environment, word):
    assert word in why_open(environment)
    monkeypatch.setattr(os, "environ", dict(environment))
    confine()
    assert why_open(os.environ) is None and not any("ZENOH" in name for name in os.environ)


def test_humble_knows_only_its_own_switch():
    assert "ROS_LOCALHOST_ONLY" in why_open({**LOCAL, "ROS_DISTRO": "humble"})
    assert why_open({"ROS_DISTRO": "humble", "ROS_LOCALHOST_ONLY": "1"}) is None


@pytest.mark.parametrize("environment", [LOCAL, SECURE, {**LOCAL, "ROS_STATIC_PEERS": ""}])
def test_a_confined_or_secured_domain_is_not_open(environment):
    assert why_open(environment) is None


@pytest.mark.parametrize("distribution", ["humble", "iron", "jazzy", "kilted", "rolling", None])
def test_the_old_switch_counts_only_where_rcl_reads_it(distribution):
    old = {"ROS_LOCALHOST_ONLY": "1", "ROS_STATIC_PEERS": "127.0.0.2", "ROS_DISTRO": distribution}
    assert (why_open(old) is None) == (distribution in ("humble", "iron", "jazzy"))
    assert why_open({**old, "ROS_DISCOVERY_SERVER": "127.0.0.2"})
