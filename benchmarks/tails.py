"""The slow end of the times: random firms, low volatility and many regimes, with no round inputs."""

from functools import partial
from typing import NamedTuple

import numpy as np

import pdecredit as pc
from benchmarks.cells import duration, verdict
from benchmarks.curve_peers import DAY_COUNT_HORIZONS
from benchmarks.races import spec
from benchmarks.timing import seconds

REGIME_COUNTS = 2, 5, 10, 20
_FIRMS, _CALM_FIRMS, _FIRMS_PER_COUNT = 300, 20, 3
_USUAL_VOLATILITY, _LOW_VOLATILITY = (0.1, 0.5), (0.02, 0.03)


class Timed(NamedTuple):
    seconds: float
    refused: bool
    parameters: dict


def black_cox_firm(random, volatility):
    ranges = {
        "leverage": (0.05, 0.9),
        "volatility": volatility,
        "rate": (0.01, 0.08),
        "payout": (0.0, 0.07),
        "debt_growth": (0.0, 0.06),
        "default_ratio": (0.6, 1.0),
    }
    parameters = {name: random.uniform(*ends) for name, ends in ranges.items()}
    return spec("black-cox", 1e-6, parameters, DAY_COUNT_HORIZONS)


def rollover_firm(random, volatility, regimes=2):
    """Every regime can switch to every other, and has its own draw of each input."""
    switching = random.uniform(0.05, 1.0, (regimes, regimes)) * (1 - np.eye(regimes)) / (regimes - 1)
    rate, principal = random.uniform(0.02, 0.07, regimes), random.uniform(3, 15)
    parameters = {
        "generator": switching - np.diag(switching.sum(axis=1)),
        "rate": rate,
        "growth": rate - random.uniform(0.015, 0.07, regimes),
        "volatility": random.uniform(*volatility, regimes),
        "recovery": random.uniform(0.4, 0.75, regimes),
        "rollover": 1 / random.uniform(1, 15, regimes),
        "liquidity_spread": random.uniform(0, 0.01, regimes),
        "tax": random.uniform(0.1, 0.35),
        "coupon": principal * random.uniform(0.03, 0.08),
        "principal": principal,
    }
    return spec("regime-rollover", 1e-8, parameters)


def _timed(case):
    """A refusal takes the user's time too, so it is timed and counted."""
    refused = False

    def job():
        nonlocal refused
        try:
            pc.run(case)
        except pc.SolveError:
            refused = True

    return Timed(seconds(job, 0.0), refused, case["parameters"])


def _sample(draw, count):
    random = np.random.default_rng(0)
    return [_timed(draw(random)) for _ in range(count)]


def _spread(times):
    ratio = np.percentile(times, 99) / np.median(times)
    return f"99th percentile over median: {ratio:.2g}", verdict("Under 10", ratio < 10)


def _worst(times):
    return "The slowest", verdict("Under 1 s", max(times) < 1)


def _inputs(parameters):
    rounded = np.vectorize(lambda value: float(f"{value:.4g}"))
    return ", ".join(f"`{name}={rounded(value).tolist()}`" for name, value in parameters.items())


def random_firm_tables():
    """A row of times for each sample, and a row with the inputs of its slowest firm."""
    samples = [
        ("", _USUAL_VOLATILITY, _FIRMS, _spread),
        (", volatility 2% to 3%", _LOW_VOLATILITY, _CALM_FIRMS, _worst),
    ]
    rows, slowest_rows = [], []
    for label, volatility, count, judge in samples:
        for model, draw in (("black-cox", black_cox_firm), ("regime-rollover", rollover_firm)):
            firms, name = _sample(partial(draw, volatility=volatility), count), f"{count} of `{model}`{label}"
            times, slowest = [firm.seconds for firm in firms], max(firms, key=lambda firm: firm.seconds)
            refused = sum(firm.refused for firm in firms)
            rows.append((name, duration(np.median(times)), duration(slowest.seconds), str(refused), *judge(times)))
            slowest_rows.append((name, _inputs(slowest.parameters)))
    return rows, slowest_rows


def regime_row():
    cells, medians = [], []
    for count in REGIME_COUNTS:
        firms = _sample(partial(rollover_firm, volatility=_USUAL_VOLATILITY, regimes=count), _FIRMS_PER_COUNT)
        medians.append(np.median([firm.seconds for firm in firms]))
        refused = sum(firm.refused for firm in firms)
        cells.append(duration(medians[-1]) + (f" ({refused} refused)" if refused else ""))
    power = np.polyfit(np.log(REGIME_COUNTS), np.log(medians), 1)[0]
    return f"Median of {_FIRMS_PER_COUNT} firms", *cells, f"{power:.2f}", verdict("At most 3", power <= 3)
