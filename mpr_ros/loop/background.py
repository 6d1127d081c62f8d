"""Python processes that work beside a controller without holding it up."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Callable
from typing import Any

_START = """\
import contextlib, os
os.setpgid(0, 0)
with contextlib.suppress(OSError, AttributeError):
    os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
os.nice(5)
from {module} import {name}
{name}()
"""
"""Its own process group spares it Ctrl-C. Its own session would escape its low priority."""


def start_behind(function: Callable[[], None], **streams: Any) -> subprocess.Popen[bytes]:
    """Call `function` in a new process, at a lower priority that is never a real-time one."""
    script = _START.format(module=function.__module__, name=function.__name__)
    ours = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen([sys.executable, "-c", script], env={**os.environ, **ours}, **streams)
