"""The process that a node must not outlive: a `ros2 launch` that dies leaves its nodes running."""

import os
from itertools import pairwise
from pathlib import Path

VARIABLE = "MPR_STOP_WITH_PID"


def _status(pid: int) -> tuple[str, int, int]:
    """Return a process's state, parent and session. One that is gone has the state X."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        return fields[0].decode(), int(fields[1]), int(fields[3])
    except (FileNotFoundError, ProcessLookupError, PermissionError, IndexError):
        return "X", 0, -1


def is_gone(pid: int) -> bool:
    """Return whether a process has ended, even if no one has collected its status yet."""
    return _status(pid)[0] in "XZ"


def _is_launch(pid: int) -> bool:
    try:
        words = Path(f"/proc/{pid}/cmdline").read_bytes().split(b"\0")[:4]
    except OSError:
        return False
    return any(os.path.basename(a) == b"ros2" and b == b"launch" for a, b in pairwise(words))


def find_launch() -> int | None:
    """Return the process that `VARIABLE` names, or else a `ros2 launch` that started this one.

    Our own launch files set the variable, which also covers a launch that has already ended.
    """
    _, pid, session = _status(os.getpid())
    if session < 0:
        return None
    if (named := os.environ.get(VARIABLE, "")).isdecimal():
        return int(named) or None
    while (status := _status(pid))[2] == session:
        if _is_launch(pid):
            return pid
        pid = status[1]
    return None
