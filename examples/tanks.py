"""Two water tanks in series. The lower level tracks a slow sine while a leak varies with it."""

import casadi as ca

from mpr_ros import Model


def make_model(dt: float = 0.1, drain: float = 0.8, omega: float = 0.5) -> Model:
    def f(x: ca.SX, u: ca.SX, w: ca.SX) -> ca.SX:
        between, out = (drain * ca.sqrt(ca.fmax(x[i], 0)) for i in (0, 1))
        return ca.vertcat(u - between, between - out - 0.2 * w[1])

    return Model.continuous(
        f=f,  # the levels' rates; u is the pump's flow
        h=lambda x, u, w: x[1] - (1 + w[0]),  # the error to hold at zero
        a=lambda w: ca.vertcat(-omega * w[1], omega * w[0]),  # the signal's rate
        nx=2,
        nu=1,
        nw=2,
        dt=dt,
        x_eq=[1, 1],  # a guess at the operating point
    )
