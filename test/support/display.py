"""A virtual screen."""

import shutil
import subprocess
from contextlib import contextmanager


def why_no_screen():
    """Return what is missing for a window under Xvfb, or an empty string."""
    try:
        import tkinter  # noqa: F401
    except ImportError:
        return "this Python has no tkinter"
    return "" if shutil.which("Xvfb") else "Xvfb is not installed"


@contextmanager
def virtual_screen():
    """Yield the environment that puts a program's windows on a screen of our own."""
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset"]
    command += ["-screen", "0", "1000x600x24"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen(command, **pipes) as server:
        try:
            display = f":{int(server.stdout.readline())}"
            yield {"DISPLAY": display, "MPLBACKEND": "TkAgg"}
        finally:
            server.terminate()
