import os
import signal
import sys
from contextlib import suppress

import pytest

from mpr_ros import progress


def test_a_long_wait_is_explained_on_a_terminal(monkeypatch):
    monkeypatch.setattr(progress, "_FIRST", 0.0)
    screen, terminal = os.openpty()
    with open(screen) as shown, open(terminal, "w") as stream:
        monkeypatch.setattr(sys, "stderr", stream)
        with progress.working("compiling the solver"):
            assert shown.readline().startswith("mpr_ros: compiling the solver, ")


def test_a_node_explains_it_in_its_log_too(monkeypatch):
    monkeypatch.setattr(progress, "_FIRST", 0.0)
    monkeypatch.setattr(progress, "in_logs", True)
    output, pipe = os.pipe()
    with open(output) as log, open(pipe, "w", buffering=1) as stream:
        monkeypatch.setattr(sys, "stderr", stream)
        with progress.working("compiling the solver"):
            assert log.readline().startswith("mpr_ros: compiling the solver, ")


@pytest.mark.parametrize("outcome", [None, SystemError])
def test_ctrl_c_ends_in_an_interrupt_whatever_a_library_makes_of_it(outcome):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), progress.interruptible():
            with suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
            if outcome:
                raise outcome
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)
