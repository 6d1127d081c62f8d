import casadi as ca
import numpy as np
import pytest

from benchmarks.plants import seven_joints
from mpr_ros import Model
from mpr_ros.model.augmented import with_disturbances
from mpr_ros.model.integration.sensitivities import linearised_flow
from support.mechanisms import ARM
from support.unmeasured import SHAKEN, TANKS, scenario_of


def arm(**options):
    return Model.from_urdf(ARM, dt=0.01, substeps=2, **options)


MODELS = {
    "an arm, in substeps": lambda: (arm(), []),
    "some of its joints, in another order": lambda: (
        arm(joints=["elbow", "shoulder"], driven=["shoulder"], pose=[1.57, 0]),
        [],
    ),
    "its mass as a parameter": lambda: (Model.parametric(arm, {"mass_scale": 1.3}), [2]),
    "a disturbance on its speed": lambda: (with_disturbances(arm(), [4]), [2]),
    "a sliding and a passive joint": lambda: (Model.from_urdf(ARM.with_stem("ball_and_beam")), []),
    "seven joints": lambda: (seven_joints(), []),
    "a felt signal and its frequency": lambda: (scenario_of(SHAKEN).unknowns.model, [2, 3, 4]),
    "disturbances on states": lambda: (scenario_of(TANKS).unknowns.model, [2]),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_variational_equations_give_the_derivative_of_the_step(name):
    (model, estimated), random = MODELS[name](), np.random.default_rng(0)
    x, u, w, _ = symbols = model.flow.sx_in()
    end = model.flow(*symbols)
    slopes = ca.jacobian(end, ca.vertcat(x, *(w[i] for i in estimated), u))
    point = [random.uniform(0.2, 0.8, part.numel()) for part in (x, u, w)] + [0.7 * model.dt]
    whole = ca.Function("whole", symbols, [end, slopes])(*point)
    for staged in (False, True):
        found = linearised_flow(model, estimated, staged)(*point)
        for part, expected in zip(found, whole, strict=True):
            assert part.full()[: model.nx] == pytest.approx(expected.full(), rel=1e-10, abs=1e-12)


def test_an_arms_jacobian_takes_few_operations_beside_its_step():
    """Differentiating the step as a whole takes 18 times the step's own."""
    model = seven_joints()
    assert linearised_flow(model).n_instructions() < 7 * model.f.n_instructions()
