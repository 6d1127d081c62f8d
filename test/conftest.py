import logging
import os
from functools import cache

import pytest

from mpr_ros import load_scenario
from mpr_ros.cli.main import main
from mpr_ros.scenario.designs import load_design

# Before anything starts ROS: stay on this machine, in a domain that no rig is likely to use.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(50 + os.getpid() % 50)
os.environ.pop("ROS_STATIC_PEERS", None)
os.environ.pop("ROS_DISCOVERY_SERVER", None)
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
# Where pytest has loaded `launch`, new loggers do not propagate, and caplog would hear nothing.
logging.getLogger("mpr_ros").propagate = True


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Compile afresh, unless MPR_TEST_CACHE names a folder to keep between runs."""
    kept = os.environ.get("MPR_TEST_CACHE")
    os.environ["XDG_CACHE_HOME"] = kept or str(tmp_path_factory.mktemp("cache"))
    os.environ["ROS_LOG_DIR"] = str(tmp_path_factory.mktemp("log"))


@pytest.fixture(scope="session")
def shipped():
    """Return the stored design of a shipped scenario."""
    return cache(lambda name: load_design(load_scenario(name)))


@pytest.fixture
def mpr(capsys):
    """Run the command in this process, and return its status, output and error output."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return (status, *capsys.readouterr())

    return run


@pytest.fixture
def probe():
    pytest.importorskip("rclpy", reason="rclpy is not installed")
    from support.ros import Probe, new_namespace

    with Probe(new_namespace()) as probe:
        yield probe
        # Shown only if the test has failed.
        print(*(process.output for process in probe.processes), sep="\n")
