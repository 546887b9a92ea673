"""The peers' two options, stated as problems."""

import numpy as np

import pdecredit as pc
from benchmarks.option_peers import CALL, PUT


def american_put():
    def payoff(s):
        return np.maximum(PUT.strike - s.x, 0)

    stock = pc.GeometricBrownian(PUT.rate, PUT.volatility, start=PUT.spot)
    put = pc.Claim(discount=PUT.rate, maturity=PUT.days / 365, at_maturity=payoff, put_price=payoff)
    return float(pc.solve(pc.Problem(stock, claims={"put": put}))["put"](PUT.spot))


def heston_barrier_call(tol):
    stock = pc.GeometricBrownian(CALL.rate, lambda s: np.sqrt(s.variance), start=CALL.spot, name="stock")
    variance = pc.Diffusion(
        lambda s: CALL.reversion * (CALL.long_run_variance - s.variance),
        lambda s: CALL.variance_volatility * np.sqrt(s.variance),
        positive=True,
        start=CALL.variance,
        name="variance",
    )
    call = pc.Claim(
        discount=CALL.rate,
        maturity=CALL.days / 365,
        at_maturity=lambda s: np.maximum(s.stock - CALL.strike, 0),
        at_upper=0,
    )
    problem = pc.Problem(
        [stock, variance], correlation=CALL.correlation, claims={"call": call}, upper=CALL.barrier, kinks=[CALL.strike]
    )
    return float(pc.solve(problem, tol=tol)["call"]())
