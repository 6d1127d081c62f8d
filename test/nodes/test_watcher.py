"""`mpr_ros.testing` against running nodes. test/testing has the flaws in the messages."""

import signal

import pytest
from std_msgs.msg import Float64MultiArray

from mpr_ros import InputError, load_scenario
from mpr_ros.nodes.monitor import Monitor
from mpr_ros.scenario.scenario import parse_overrides
from support.closed_loop import watcher
from support.held_rig import OtherClock

pytestmark = pytest.mark.slow
FAST = ["use_sim_time=true", "simulator.speed=3", "simulator.wait_for_command=true"]


def test_a_loop_on_another_topic_in_other_units_passes_and_fails_as_it_should(probe):
    rig = ["joints.sign=-1", "joints.offset=1", "joints.torque_constant=0.03"]
    settings, remap = [*FAST, *rig, "autostart=false"], ("-r", "command:=motor/amps")
    probe.mpr("simulator", "preview", settings=settings, ros=remap)
    controller = probe.mpr("controller", "preview", settings=settings, ros=remap)
    with watcher(probe, "preview", parse_overrides(settings), {"command": "motor/amps"}) as loop:
        loop.activate()
        loop.watch(3)
        loop.assert_converges(0.03)
        loop.assert_within_bounds()
        loop.assert_rate()
        with pytest.raises(AssertionError, match="did not converge"):
            loop.assert_converges(1e-5)
        with pytest.raises(AssertionError, match="left their bounds"):
            loop.assert_within_bounds(-0.1, 0.1)
        with pytest.raises(AssertionError, match="did not stop at zero"):
            loop.assert_stops_at_zero(within=0.1)
        loop.deactivate()
        loop.assert_stops_at_zero()
        loop.activate()
        loop.watch(0.2)
        controller.stop(signal.SIGKILL)
        with pytest.raises(AssertionError, match=r"did not stop at zero.*the command"):
            loop.assert_stops_at_zero(within=0.1)


def test_no_assertion_passes_on_silence(probe):
    loop = watcher(probe, "pendulum", patience=0.2)
    with pytest.raises(InputError, match="inside `with"):
        loop.assert_rate()
    with loop:
        for check in (
            lambda: loop.assert_converges(1e9),
            loop.assert_within_bounds,
            loop.assert_rate,
            loop.assert_stops_at_zero,
            loop.activate,
        ):
            with pytest.raises(AssertionError, match=f"0 on {probe.namespace}/command"):
                check()


def test_commands_from_before_the_clock_was_heard_are_not_piled_on_its_first_tick(probe):
    monitor = probe.adopt(Monitor, load_scenario("pendulum", {"use_sim_time": True}), None)
    commands, clock = (
        probe.publisher(Float64MultiArray, "command", subscribers=2),
        OtherClock(probe),
    )
    for value in (1.0, 2.0):
        for _ in range(3):
            commands.publish(Float64MultiArray(data=[value]))
        clock.run(3)
    assert [u[0] for _, u in monitor.traffic.commands] == [2.0] * 3
