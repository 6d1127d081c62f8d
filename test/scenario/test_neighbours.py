import pickle
import sys

import pytest

from mpr_ros.scenario.plant_loader import PlantFactory

PLANT = """\
import numpy
import {module} as early
from mpr_ros import Model

def make_model(gain=2.0, count=3, name='a', on=True):
    import {module} as late
    assert late is early and numpy.pi
    return Model.discrete(lambda x, u, w: late.POLE * x + u, lambda x, u, w: x, nx=1, nu=1, dt=1)
"""


def write(folder, module, pole):
    neighbour = folder / f"{module.replace('.', '/')}.py"
    neighbour.parent.mkdir(parents=True)
    neighbour.write_text(f"POLE = {pole}")
    (folder / "numpy.py").write_text("raise SystemError('a neighbour hid a library')")
    (folder / "my_plant.py").write_text(PLANT.format(module=module))
    return folder


def pole(factory):
    return factory({}, 0.0, "model_parameters.").linear.F.item()


@pytest.mark.parametrize("spec", ["my_plant.py", "my_plant"])
@pytest.mark.parametrize("module", ["my_values", "my_data.values"])
def test_each_model_gets_its_own_neighbours(tmp_path, spec, module):
    first, second = (PlantFactory(spec, write(tmp_path / str(p), module, p)) for p in (0.25, 0.5))
    assert [pole(first), pole(second), pole(first)] == [0.25, 0.5, 0.25]
    assert pole(pickle.loads(pickle.dumps(second))) == 0.5
    assert module not in sys.modules


def test_a_neighbour_and_the_scripts_module_of_that_name_stay_apart(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(write(tmp_path / "script", "my_values", 0.25))
    try:
        import my_values

        assert pole(PlantFactory("my_plant.py", write(tmp_path / "b", "my_values", 0.5))) == 0.5
        assert sys.modules["my_values"] is my_values
    finally:
        del sys.modules["my_values"]


def test_a_factory_lists_its_numeric_defaults(tmp_path):
    factory = PlantFactory("my_plant.py", write(tmp_path / "a", "my_values", 0.5))
    assert factory.defaults == {"gain": 2.0, "count": 3}
    assert "dt" not in PlantFactory("rig", tmp_path).defaults
