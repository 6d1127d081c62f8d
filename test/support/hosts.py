"""Two hosts on this machine."""

import os
import shutil
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager

import pytest

# `ip netns exec` gives each process mounts of its own.
_WITH_SHARED_MEMORY = 'mount --bind "$0" /dev/shm && exec "$@"'


def _ip(command):
    return subprocess.run(["ip", *command.split()], check=True, capture_output=True, text=True)


@contextmanager
def two_hosts():
    """Make two network namespaces that are joined to each other and to nothing else.

    Yields the options that start a process on each, and a function that sets the link up or down.
    Fast DDS always uses shared memory under LOCALHOST discovery, so each host gets its own.
    """
    if shutil.which("ip") is None:
        pytest.skip("the ip command is not installed")
    names, options = [f"mpr{os.getpid()}{side}" for side in "ab"], []
    with ExitStack() as stack:
        try:
            for name in names:
                _ip(f"netns add {name}")
                stack.callback(_ip, f"netns del {name}")
            _ip(f"-n {names[0]} link add wire type veth peer name wire netns {names[1]}")
        except subprocess.CalledProcessError as error:
            pytest.skip(f"network namespaces are not permitted here: {error.stderr.strip()}")
        for i, name in enumerate(names):
            _ip(f"-n {name} addr add 10.99.0.{i + 1}/24 dev wire")
            _ip(f"-n {name} link set wire up")
            _ip(f"-n {name} link set lo up")
            memory = stack.enter_context(tempfile.TemporaryDirectory())
            prefix = ["ip", "netns", "exec", name, "sh", "-c", _WITH_SHARED_MEMORY, memory]
            options.append({"prefix": prefix, "env": {"ROS_STATIC_PEERS": f"10.99.0.{2 - i}"}})
        # Fast DDS uses only the interfaces that have a carrier when it starts.
        deadline = time.monotonic() + 30
        while not all("state UP" in _ip(f"-n {name} link show wire").stdout for name in names):
            assert time.monotonic() < deadline, "the link did not come up"
            time.sleep(0.05)
        yield (*options, lambda state: _ip(f"-n {names[0]} link set wire {state}"))
