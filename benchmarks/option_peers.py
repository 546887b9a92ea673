"""An American put and a Heston barrier call, priced by QuantLib."""

from types import SimpleNamespace

PUT = SimpleNamespace(spot=100.0, strike=100.0, rate=0.05, volatility=0.25, days=365)
CALL = SimpleNamespace(
    spot=100.0,
    strike=100.0,
    barrier=135.0,
    rate=0.05,
    days=365,
    variance=0.04,
    reversion=2.5,
    long_run_variance=0.04,
    variance_volatility=0.66,
    correlation=-0.8,
)


def _flat(rate):
    import QuantLib as ql

    return ql.YieldTermStructureHandle(ql.FlatForward(ql.Settings.instance().evaluationDate, rate, ql.Actual365Fixed()))


def black_scholes_process(spot, rate, payout, volatility):
    import QuantLib as ql

    surface = ql.BlackConstantVol(
        ql.Settings.instance().evaluationDate, ql.NullCalendar(), volatility, ql.Actual365Fixed()
    )
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)), _flat(payout), _flat(rate), ql.BlackVolTermStructureHandle(surface)
    )


def _put(engine, *settings):
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, PUT.strike), ql.AmericanExercise(today, today + PUT.days)
    )
    option.setPricingEngine(engine(black_scholes_process(PUT.spot, PUT.rate, 0.0, PUT.volatility), *settings))
    return option.NPV()


def put_on_a_grid(steps, nodes):
    import QuantLib as ql

    return _put(ql.FdBlackScholesVanillaEngine, steps, nodes)


def put_by_fixed_point(high_precision=False):
    """From the integral equation for the exercise boundary, with no grid."""
    import QuantLib as ql

    engine = ql.QdFpAmericanEngine
    return _put(engine, engine.highPrecisionScheme() if high_precision else engine.accurateScheme())


def heston_barrier_call(steps, nodes, variance_nodes):
    import QuantLib as ql

    process = ql.HestonProcess(
        _flat(CALL.rate),
        _flat(0.0),
        ql.QuoteHandle(ql.SimpleQuote(CALL.spot)),
        CALL.variance,
        CALL.reversion,
        CALL.long_run_variance,
        CALL.variance_volatility,
        CALL.correlation,
    )
    exercise = ql.EuropeanExercise(ql.Settings.instance().evaluationDate + CALL.days)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, CALL.strike)
    option = ql.BarrierOption(ql.Barrier.UpOut, CALL.barrier, 0.0, payoff, exercise)
    option.setPricingEngine(ql.FdHestonBarrierEngine(ql.HestonModel(process), steps, nodes, variance_nodes))
    return option.NPV()
