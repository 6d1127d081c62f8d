"""In simulated time, a run over DDS is the offline simulation, whatever the machine does."""

import random
import signal
from itertools import islice

import numpy as np
import pytest
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray, Header

from mpr_ros import load_scenario, simulate
from mpr_ros.nodes.controller import Controller
from mpr_ros.nodes.exosignal_source import ExosignalSource
from mpr_ros.nodes.runtime.dispatch import take_all
from mpr_ros.nodes.runtime.spin import seconds
from mpr_ros.nodes.simulator import Simulator
from mpr_ros.scenario.scenario import parse_overrides

pytestmark = pytest.mark.slow
WAIT = "simulator.wait_for_command=true"


def offline(name, steps, *settings):
    scenario = load_scenario(name, parse_overrides(settings))
    return simulate(scenario.changed({"simulator.duration": steps * scenario.model.dt})).u


def commands(probe, steps):
    return np.array(probe.commands)[:steps, 1:]


def clock_of(probe):
    times = []
    probe.listen(Clock, "clock", lambda message: times.append(seconds(message.clock)))
    return times


@pytest.mark.long
def test_processes_that_stall_give_the_offline_run_and_time_goes_on_when_one_leaves(probe):
    settings, times = ["use_sim_time=true", "simulator.speed=3", WAIT], clock_of(probe)
    controller = probe.mpr("controller", "rig", settings=settings)
    # Time waits for no listener, so the controller must have found the probe before it starts.
    probe.until_reports(2)
    simulator = probe.mpr("simulator", "rig", settings=settings)
    for process, stall in [(controller, 1.2), (simulator, 0.3), (controller, 0.3)]:
        probe.until_torque(50)
        process.popen.send_signal(signal.SIGSTOP)
        probe.let_pass(stall)
        process.popen.send_signal(signal.SIGCONT)
    probe.until_torque(50)
    steps = len(probe.commands)
    assert commands(probe, steps) == pytest.approx(offline("rig", steps), abs=1e-6)

    assert controller.stop() == 0
    probe.drain()
    left = times[-1]
    probe.until(lambda: times[-1] > left + 0.2)


@pytest.mark.parametrize(
    ("name", "steps", "settings"),
    [
        ("rig", 150, []),
        ("rig", 150, ["trigger=state", "simulator.samples_per_period=1"]),
        ("pendulum", 20, ["simulator.samples_per_period=4"]),
        # Between an encoder's counts nothing holds it upright, so there rounding errors grow.
        ("upright", 150, ["u_min=-1", "u_max=1", "simulator.encoder_counts=0"]),
    ],
)
def test_the_order_in_which_nodes_get_their_turns_changes_nothing(probe, name, steps, settings):
    simulator = probe.host(Simulator, name, WAIT, *settings)
    probe.until(lambda: len(probe.states) > 2)
    nodes, order = [simulator, probe.host(Controller, name, *settings)], random.Random(0)

    def done():
        for node in order.choices(nodes, k=order.randrange(4)):
            probe.hosted[node].spin_once(0)
        return len(probe.commands) >= steps

    probe.until(done, 240, hurry=name != "upright")
    assert commands(probe, steps) == pytest.approx(offline(name, steps, *settings), abs=1e-6)
    assert nodes[1].loop.swing_up.plans == (name == "upright")


def test_a_lost_message_is_sent_again_and_used_once(probe):
    probe.host(Simulator, "rig", WAIT)
    controller, order = probe.host(Controller, "rig"), random.Random(0)
    dispatcher, lost = probe.hosted.pop(controller), []
    used = [s for s in controller.subscriptions if not s.topic_name.endswith("/tick")]

    def done():
        if len(lost) < 12 and probe.commands and order.random() < 0.3:
            lost.extend(islice(take_all(order.choice(used)), 1))
        dispatcher.spin_once(0)
        return len(probe.commands) >= 100

    probe.until(done, hurry=True)
    probe.hosted[controller] = dispatcher
    assert len(lost) == 12 and probe.until_report()["dropped_messages"] == "0"
    assert commands(probe, 100) == pytest.approx(offline("rig", 100), abs=1e-6)


def test_time_waits_for_a_command_that_its_announcement_has_overtaken(probe):
    probe.host(Simulator, "rig")
    ticks, done = [], probe.publisher(Header, "clock/done")
    sender = probe.publisher(Float64MultiArray, "command", subscribers=2)
    probe.listen(Header, "clock/tick", ticks.append)
    done.publish(Header(frame_id="/mine"))
    probe.until(lambda: ticks and ticks[-1].frame_id.endswith(" /mine"))
    held = ticks[-1].stamp
    done.publish(Header(stamp=held, frame_id=f"/mine {sender.topic_name}"))
    probe.until(lambda: sum(tick.stamp == held for tick in ticks) > 3)
    sender.publish(Float64MultiArray(data=[0.1]))
    probe.until(lambda: ticks[-1].stamp != held)


def test_the_signals_source_keeps_in_step_too(probe):
    times, settings = clock_of(probe), ["simulator.publish_exosignal=false"]
    probe.host(Simulator, "rig", *settings)
    source = probe.host(ExosignalSource, "rig")
    probe.until(lambda: len(probe.signals) > 3, hurry=True)
    dispatcher = probe.hosted.pop(source)
    stopped = times[-1]
    probe.let_pass(0.3)
    assert times[-1] <= stopped + 0.005 + 1e-9
    probe.hosted[source] = dispatcher
    probe.until(lambda: len(probe.signals) > 20, hurry=True)
    w = np.array(probe.signals)[1:, 1:] @ [1, 1j]
    assert np.angle(w[1:] / w[:-1]) == pytest.approx(0.05 * np.pi)


def test_any_program_can_take_part_and_is_named_when_it_holds_time_up(probe, monkeypatch, capfd):
    monkeypatch.setattr("mpr_ros.nodes.runtime.lockstep._LONG_WAIT", 0.2)
    probe.host(Simulator, "rig")
    ticks, done = [], probe.publisher(Header, "clock/done")
    probe.listen(Header, "clock/tick", ticks.append)
    done.publish(Header(frame_id="/mine"))
    probe.until(lambda: ticks and ticks[-1].frame_id.endswith(" /mine"))
    for _ in range(2):
        held = ticks[-1].stamp
        probe.until(lambda held=held: sum(tick.stamp == held for tick in ticks) > 3)
        assert ticks[-1].stamp == held
        done.publish(Header(stamp=held, frame_id="/mine"))
        probe.until(lambda held=held: ticks[-1].stamp != held)
        assert seconds(ticks[-1].stamp) - seconds(held) == pytest.approx(0.005)
    assert "Simulated time waits for /mine." in capfd.readouterr().err


def test_time_waits_a_while_for_the_command_of_a_controller_that_takes_no_part(probe, monkeypatch):
    monkeypatch.setattr("mpr_ros.nodes.runtime.lockstep._OUTSIDER_PATIENCE", 1e9)
    times = clock_of(probe)
    probe.host(Simulator, "rig")
    sender = probe.publisher(Float64MultiArray, "command", subscribers=2)
    probe.until(lambda: times)
    for _ in range(3):
        sent = times[-1]
        sender.publish(Float64MultiArray(data=[0.1]))
        probe.until(lambda sent=sent: times[-1] > sent + 0.009)
        for _ in range(20):
            probe.turn()
        assert times[-1] == pytest.approx(sent + 0.01)
