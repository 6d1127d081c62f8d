import os
import sys

from mpr_ros import progress


def test_a_long_wait_is_explained_on_a_terminal(monkeypatch):
    monkeypatch.setattr(progress, "_FIRST", 0.0)
    screen, terminal = os.openpty()
    with open(screen) as shown, open(terminal, "w") as stream:
        monkeypatch.setattr(sys, "stderr", stream)
        with progress.working("compiling the solver"):
            assert shown.readline().startswith("mpr_ros: compiling the solver, ")
