"""What a running controller does with a change, without ROS. test/nodes has the requests."""

import pickle

import pytest

from mpr_ros import MprError, load_scenario
from mpr_ros.simulation.retune import Setup, retune, save

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("weights.state", [1.0, 2.0, 3.0], "length 2"),
        ("model_parameters.frequency", 3.0, "bounds are too tight"),
        ("weights.input", 1e-9, "In a simulation"),
    ],
)
def test_a_change_that_would_not_work_is_refused_with_its_reason(shipped, key, value, words):
    # With this encoder, a loop that chatters is at its bounds far more than a tenth of the time.
    running = Setup(load_scenario("rig", {"simulator.encoder_counts": 2048}), shipped("rig"))
    with pytest.raises(MprError, match=words):
        retune(running, {key: value}, {})


def test_saving_twice_keeps_both(shipped, tmp_path):
    setup = Setup(load_scenario("rig"), shipped("rig"))
    paths = [save(setup, {"u_max": [bound]}, tmp_path) for bound in (1.8, 1.9)]
    assert paths == [tmp_path / f"rig_saved_{n}.yaml" for n in (1, 2)]
    assert [load_scenario(path)["u_max"] for path in paths] == [[1.8], [1.9]]
    assert (tmp_path / "rig_saved_1.terminal.yaml").exists()


def test_a_new_horizon_keeps_the_design(shipped):
    setup, loop = retune(Setup(load_scenario("rig"), shipped("rig")), {"horizon": 12}, {})
    assert setup.design is shipped("rig") and loop.control_law.horizon == 12


def test_a_design_from_the_worker_leaves_nothing_for_the_control_loop_to_build(shipped):
    made = retune(Setup(load_scenario("rig"), shipped("rig")), {"horizon": 12}, {})[0]
    design = pickle.loads(pickle.dumps(made)).design
    assert design.terminal_set.contains([0.0, 0.0], [0.0, 0.0])
    assert "lookup" not in vars(design.terminal)
