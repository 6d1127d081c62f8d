import math

import numpy as np
import pytest
import yaml
from lifecycle_msgs.msg import Transition
from rcl_interfaces.srv import GetParameters, ListParameters, SetParameters, SetParametersAtomically
from rclpy.parameter import Parameter, parameter_value_to_python
from std_srvs.srv import Trigger

from mpr_ros import load_scenario
from mpr_ros.nodes.controller import Controller
from mpr_ros.nodes.exosignal_source import ExosignalSource
from mpr_ros.nodes.simulator import Simulator
from mpr_ros.scenario.designs import load_design
from support import ROOT
from support.held_rig import OtherClock

pytestmark = pytest.mark.slow
TANKS = ROOT / "examples" / "tanks.yaml"


def values(probe, names, node="mpr_controller"):
    reply = probe.call(GetParameters, "get_parameters", node, names=names)
    return [parameter_value_to_python(value) for value in reply.values]


def closed_loop(probe):
    for kind in (Simulator, Controller):
        probe.host(kind, "rig", "simulator.wait_for_command=true")
    probe.until_commands(300)


def request(**changes):
    messages = [Parameter(key, value=value).to_parameter_msg() for key, value in changes.items()]
    return SetParameters.Request(parameters=messages)


def test_a_node_reads_its_own_section_and_its_dump_is_a_scenario(probe, tmp_path):
    sections = {
        "/**": {"model": f"{TANKS.with_suffix('.py')}", "x_max": [9.0, 9.0], "horizon": 3},
        f"{probe.namespace}/mpr_controller": {"u_max": 0.5},
        "/elsewhere/mpr_controller": {"horizon": 9},
    }
    path = tmp_path / "robot.yaml"
    path.write_text(yaml.dump({k: {"ros__parameters": v} for k, v in sections.items()}))
    probe.host(Controller, path, ros=["-p", "x_max:=[]"])
    names = probe.call(ListParameters, "list_parameters").result.names
    dump = dict(zip(names, values(probe, names), strict=True))
    path.write_text(yaml.dump({"/a/mpr_controller": {"ros__parameters": dump}}))
    scenario = load_scenario(path)
    assert [scenario[key] for key in ("u_max", "horizon", "x_max")] == [[0.5], 3, [math.inf]]


@pytest.mark.long
def test_changes_take_effect_on_both_sides_and_can_be_saved(probe, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    closed_loop(probe)
    assert probe.set_parameter("model_parameters.frequency", 0.7, "mpr_simulator").successful
    changes = {"weights.input": 0.015, "horizon": 12, "initial_exosignal": [0.5, 0.0], "u_max": 1.9}
    results = probe.call(SetParameters, "set_parameters", parameters=request(**changes).parameters)
    assert all(result.successful for result in results.results)
    probe.until(lambda: values(probe, ["initial_exosignal"], "mpr_simulator") == [[0.5, 0.0]])
    probe.until_commands(1200)

    w = np.array(probe.signals)[-200:, 1:] @ [1, 1j]
    assert np.abs(w) == pytest.approx(0.5)
    assert np.median(np.angle(w[1:] / w[:-1])) / 0.005 == pytest.approx(math.tau * 0.7)
    errors = [state.position[0] for state in probe.states[-200:]] - w.real
    assert np.sqrt(np.mean(errors**2)) < 1e-3
    assert np.abs(np.diff(np.array(probe.commands)[300:, 1])).max() < 0.15
    assert "[ERROR]" not in capfd.readouterr().err
    for node in ("mpr_controller", "mpr_simulator"):
        assert values(probe, ["model_parameters.frequency"], node) == [0.7]

    path = probe.call(Trigger, "save").message
    assert path == str(tmp_path / "rig_saved_1.yaml")
    saved = load_scenario(path)
    assert [saved[key] for key in ("horizon", "u_max")] == [12, [1.9]]
    assert saved["model_parameters.frequency"] == 0.7
    assert load_design(saved).terminal.weights.input == 0.015


def test_a_refused_change_leaves_the_old_controller_running(probe):
    closed_loop(probe)
    for key, value, node, words in [
        ("weights.input", -1.0, "mpr_controller", "at least 0"),
        ("initial_exosignal", None, "mpr_controller", "cannot be deleted"),
        ("initial_exosignal", None, "mpr_simulator", "cannot be deleted"),
        ("estimator.harmonics", None, "mpr_controller", "cannot be deleted"),
        ("model_parameters.inertia", "os.py", "mpr_controller", "only to a number"),
        ("model_parameters.inertia", 0.0, "mpr_simulator", "above zero"),
    ]:
        before = values(probe, [key], node)
        result = probe.set_parameter(key, value, node)
        assert not result.successful and words in result.reason, result.reason
        assert values(probe, [key], node) == before
    both = request(horizon=12, u_max=-3.0).parameters
    reply = probe.call(SetParametersAtomically, "set_parameters_atomically", parameters=both)
    assert "reversed" in reply.result.reason and values(probe, ["horizon"]) == [20]
    assert {report["mode"] for report in probe.reports[-10:]} == {"regulating"}


def test_a_source_alone_ramps_to_a_new_size(probe):
    probe.host(ExosignalSource, "rig")
    clock = OtherClock(probe)
    clock.run(10)
    assert probe.set_parameter("initial_exosignal", [0.2, 0.0], "mpr_exosignal").successful
    clock.run(400)
    sizes = np.hypot(*np.array(probe.signals)[:, 1:].T)
    assert sizes[[0, -1]] == pytest.approx([0.8, 0.2]) and np.abs(np.diff(sizes)).max() < 0.01


def test_a_source_publishes_each_period_while_it_loads_a_change(probe):
    source, clock = probe.host(ExosignalSource, "rig"), OtherClock(probe)
    clock.run(50)
    usual = len(probe.signals)
    source._follower.jobs.add(iter(lambda: None, "never"))
    clock.run(50)
    assert usual <= 11 and len(probe.signals) - usual >= 40


def test_in_mid_design_the_controller_still_answers_and_stops_at_once(probe):
    controller = probe.mpr("controller", "rig")
    client = probe.node.create_client(SetParameters, "mpr_controller/set_parameters")
    probe.until(client.service_is_ready)
    probe.until_reports(2)
    for horizon in (30, 31, 32):
        last = client.call_async(request(horizon=horizon))
    probe.until(lambda: "Designing" in controller.output)
    assert probe.transition(Transition.TRANSITION_DEACTIVATE) and not last.done()
    assert controller.stop() == 0 and "Traceback" not in controller.output
