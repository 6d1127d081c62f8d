import numpy as np
import pytest

from mpr_ros import Model
from mpr_ros.loop import sensitivity
from support.mechanisms import ARM
from support.unmeasured import SHAKEN, TANKS, scenario_of

MODELS = {
    "an arm, in substeps": lambda: (Model.from_urdf(ARM, dt=0.01, substeps=2), []),
    "a felt signal and its frequency": lambda: (scenario_of(SHAKEN).unknowns.model, [2, 3, 4]),
    "disturbances on states": lambda: (scenario_of(TANKS).unknowns.model, [2]),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_variational_equations_give_the_derivative_of_the_step(name, monkeypatch):
    (model, estimated), random, results = MODELS[name](), np.random.default_rng(0), []
    point = [random.uniform(0.2, 0.8, size) for size in (model.nx, model.nu, model.nw)]
    for large, staged in ((0, True), (np.inf, False)):
        monkeypatch.setattr(sensitivity, "LARGE", large)
        assert sensitivity.is_staged(model) == staged
        results.append(sensitivity.linearised_flow(model, estimated)(*point, 0.7 * model.dt))
    for staged, whole in zip(*results, strict=True):
        assert staged.full() == pytest.approx(whole.full(), rel=1e-10, abs=1e-12)
    assert results[0][0][: model.nx].full() == pytest.approx(
        model.flow(*point, 0.7 * model.dt).full()
    )
