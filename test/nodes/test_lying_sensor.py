"""The plausibility check over DDS. test/loop has its cases in simulated time."""

from std_srvs.srv import Trigger

from support.held_rig import start


def test_a_frozen_encoder_with_fresh_stamps_latches_and_again_after_a_reset(probe):
    controller, _ = start(probe, "plausibility.enabled=true")
    for count in (1, 2):
        probe.until(lambda count=count: controller.output.count("stands still") >= count)
        assert "frozen" in probe.until_report(mode="latched")["message"]
        probe.until(lambda: probe.commands[-1][1] == 0)
        if count == 1:
            assert "stands still" in probe.call(Trigger, "reset").message
