import pytest

from mpr_ros import FileError, load_scenario


@pytest.mark.parametrize("bounds", [{"u_max": 0.79}, {"u_min": -0.79}, {"u_min": 0.0}])
def test_an_excitation_that_the_bounds_would_clip_is_refused(bounds):
    load_scenario("rig", bounds)
    with pytest.raises(FileError, match=r"excitation\.amplitude = \[0\.8\] would be clipped"):
        load_scenario("rig", {"law": "excitation", **bounds})


def test_it_may_reach_the_bounds_and_leave_an_input_alone():
    settings = {"excitation.amplitude": [1.0, 0.0], "u_min": [-1.0, 0.0], "u_max": 1.0}
    assert load_scenario("arm", {"law": "excitation", **settings})["law"] == "excitation"
