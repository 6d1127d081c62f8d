import unittest

import pytest

from support.launching import as_people_write_it, describe  # isort: skip

import launch_testing

from support.closed_loop import assert_regulates
from support.ros import Probe, new_namespace


@pytest.mark.launch_test
@launch_testing.parametrize("overridden", [False, True])
def generate_test_description(overridden):
    arguments = {"namespace": new_namespace()}
    if overridden:
        arguments |= {"horizon": "6", "bound": "7", "initial_state": "[2.5, 0]"}
        arguments |= {"scenario": as_people_write_it("pendulum"), "autostart": "false"}
    return describe("pendulum.launch.py", **arguments), {"namespace": arguments["namespace"]}


class TestClosedLoop(unittest.TestCase):
    def test_it_converges_within_bounds_at_its_rate(self, namespace, overridden):
        with Probe(namespace, diagnostics="/diagnostics") as probe:
            if overridden:
                probe.until(lambda: probe.states)
                assert probe.states[0].position[0] == 2.5
            assert_regulates(probe, bound=7.0 if overridden else 8.0, activate=overridden)


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_both_nodes_exit_with_zero(self, proc_info):
        assert [process.returncode for process in proc_info] == [0, 0]
