"""What the pendulum's closed loop over DDS must show, however its nodes were started."""

import math

import numpy as np
from lifecycle_msgs.msg import Transition

PERIOD = math.pi / 6
STEPS = 36
PAPERS_BEST = 0.0108


def assert_regulates(probe, bound=8.0, activate=False):
    """Only a probe that activates the controller is sure to hear the first, saturated command."""
    if activate:
        assert probe.transition(Transition.TRANSITION_ACTIVATE)
    probe.until(lambda: len(probe.commands) > STEPS, timeout=120)
    commands = np.array(probe.commands)
    assert np.abs(probe.errors_at_commands()[-16:]).mean() < PAPERS_BEST
    assert np.abs(commands[:, 1]).max() <= bound
    assert commands[0, 1] == -bound or not activate
    assert abs(np.median(np.diff(commands[:, 0])) / PERIOD - 1) < 0.02
    assert probe.reports[-1]["failed_solves"] == "0"
