import fcntl
import logging
import os
import tempfile
from functools import cache

import pytest

from mpr_ros import load_scenario
from mpr_ros.cli.main import main
from mpr_ros.scenario.designs import load_design
from support import UDP_ONLY


def claim_domain():
    """Return a ROS domain that no rig is likely to use, and no other test process has."""
    for domain in range(50, 102):
        path = os.path.join(tempfile.gettempdir(), f"mpr_ros_test_domain_{domain}")
        # The lock lasts for as long as this process does.
        file = os.open(path, os.O_CREAT | os.O_RDONLY, 0o666)
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return domain
        except BlockingIOError:
            os.close(file)
    raise RuntimeError("Other test processes hold all the ROS domains from 50 to 101.")


# Before anything starts ROS: stay on this machine.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(claim_domain())
os.environ.pop("ROS_STATIC_PEERS", None)
os.environ.pop("ROS_DISCOVERY_SERVER", None)
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
# Fast DDS reads this once in a process, so it must be set before the first probe is made.
os.environ.update(UDP_ONLY)
# A hundred processes are started, and each would otherwise compile the package anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Where pytest has loaded `launch`, new loggers do not propagate, and caplog would hear nothing.
logging.getLogger("mpr_ros").propagate = True


@pytest.fixture(scope="session")
def run_folder(tmp_path_factory):
    """A folder that all the workers of this run share."""
    own = tmp_path_factory.getbasetemp()
    return own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


@pytest.fixture(scope="session", autouse=True)
def private_cache(run_folder, tmp_path_factory):
    """Compile each solver once a run, unless MPR_TEST_CACHE names a folder to keep between runs."""
    os.environ["XDG_CACHE_HOME"] = os.environ.get("MPR_TEST_CACHE") or str(run_folder / "cache")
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
