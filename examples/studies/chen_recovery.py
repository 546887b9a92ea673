"""Fit the recovery rule and the idiosyncratic volatility of Chen (2010) to the five moments of his Table III.

    python examples/studies/chen_recovery.py

It takes some minutes. The fit need not match the printed estimates: the paper simulates its moments and does not
print its generator, while these moments are averages over the regimes of a fitted one.

Five parameters cannot meet all five moments here. The systematic shock makes up most of a year's growth in profits,
so no recovery rule has a correlation of 0.58 with it. The rule's curvature is therefore held at its printed value,
and the other four parameters are fitted by least squares. The moments pin down the rule's level and its slope on
volatility only loosely, as their standard errors show, and that slope comes out with the other sign.
"""

import pdecredit as pc

MOMENTS = {
    "ten_year_default_rate": 0.049,
    "mean_recovery": 0.414,
    "recovery_deviation": 0.096,
    "recovery_default_correlation": -0.82,
    "recovery_growth_correlation": 0.58,
}
# Table III, Panel B. Its signs on growth and volatility are reversed: as printed, recovery would rise in a recession.
PRINTED = {
    "recovery_level": 0.59,
    "recovery_growth": 10.12,
    "recovery_volatility": -5.9,
    "idiosyncratic_volatility": 0.235,
}


def fit():
    return pc.calibrate(pc.models.Chen2010(moments=True, **PRINTED), list(PRINTED), MOMENTS)


if __name__ == "__main__":
    found = fit()
    print(found, end="\n\n")
    print(f"{'':26}{'printed':>10}{'fitted':>10}")
    for name, value in found.to_dict()["values"].items():
        print(f"{name:26}{PRINTED[name]:10.4g}{value:10.4g}")
