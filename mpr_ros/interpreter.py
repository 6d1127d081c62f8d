"""Starting another Python that imports what this one does, and nothing from where it runs."""

import os
import sys
from pathlib import Path


def python_command(code: str) -> list[str]:
    """Return the command that runs `code`. `-c` and `-m` alone put the working directory first."""
    folders = [*filter(os.path.isabs, sys.path), str(Path(__file__).resolve().parents[1])]
    return [sys.executable, "-c", f"import sys\nsys.path[:] = {folders!a}\n{code}"]
