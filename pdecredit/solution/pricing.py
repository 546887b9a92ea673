"""The credit quantities that every solution offers."""

from typing import Literal

from numpy.typing import ArrayLike

from pdecredit.credit import bonds, curves, lifetime
from pdecredit.credit.process import Measure, Process
from pdecredit.credit.schedule import ZeroCurve, checked_conventions
from pdecredit.estimate import Estimate
from pdecredit.problem.view import At

Side = Literal["lower", "upper", "stop"]


class Pricing:
    """Each method gives all its horizons and states from one march, ordered (regime, at, horizon).

    `at` defaults to the state's `start`; with two states it maps their names to levels, and the second's axis follows
    the first's. Default is the lower boundary (failing that the upper one, then the
    stopping region) unless `default_at` names another. A bond is repaid at par at any other stop. `rate` and
    `recovery` are one number, or one for each regime; the recovery is that of the regime of default. `rate` may also
    be a function that gives the continuously compounded zero rate at an array of times.

    Coupons and premiums are paid continuously, or in arrears at `payments_per_year`, counted from today with a short
    last period. What has accrued by default is then paid in full, unless `accrued` is False.
    """

    _process: Process

    def default_probability(
        self,
        horizons: ArrayLike,
        at: At | None = None,
        *,
        measure: Measure = "q",
        default_at: Side | None = None,
    ) -> Estimate:
        """The probability of default by each horizon, including default at a regime switch or a jump."""
        side = self._process.default_side(default_at)
        return curves.default_probability(self._process, horizons, self._process.states(at), measure, side)

    def hazard_rate(
        self,
        horizons: ArrayLike,
        at: At | None = None,
        *,
        measure: Measure = "q",
        default_at: Side | None = None,
    ) -> Estimate:
        """The rate of default at each horizon among the firms that have lasted until then."""
        side = self._process.default_side(default_at)
        return curves.hazard_rate(self._process, horizons, self._process.states(at), measure, side)

    def expected_default_time(
        self, at: At | None = None, *, measure: Measure = "q", default_at: Side | None = None
    ) -> Estimate:
        """In years; infinite where default is not certain."""
        side = self._process.default_side(default_at)
        return lifetime.expected_default_time(self._process, self._process.states(at), measure, side)

    def bond_price(
        self,
        horizons: ArrayLike,
        at: At | None = None,
        *,
        rate: ArrayLike | ZeroCurve,
        recovery: ArrayLike,
        coupon: ArrayLike = 0.0,
        recovery_at: Literal["default", "maturity"] = "default",
        default_at: Side | None = None,
        payments_per_year: int | None = None,
        accrued: bool = True,
    ) -> Estimate:
        """A bond of face 1 that matures at each horizon, and pays `coupon` a year."""
        side = self._process.default_side(default_at)
        terms = checked_conventions(self._process, rate, payments_per_year, accrued)
        return bonds.bond_price(
            self._process, horizons, self._process.states(at), terms, coupon, recovery, recovery_at, side
        )

    def par_spread(
        self,
        horizons: ArrayLike,
        at: At | None = None,
        *,
        rate: ArrayLike | ZeroCurve,
        recovery: ArrayLike,
        default_at: Side | None = None,
        payments_per_year: int | None = None,
        accrued: bool = True,
    ) -> Estimate:
        """The par coupon of a bond that recovers a share of its face at default, less the riskless par coupon."""
        side = self._process.default_side(default_at)
        terms = checked_conventions(self._process, rate, payments_per_year, accrued)
        return bonds.par_spread(self._process, horizons, self._process.states(at), terms, recovery, side)

    def cds_premium(
        self,
        horizons: ArrayLike,
        at: At | None = None,
        *,
        rate: ArrayLike | ZeroCurve,
        recovery: ArrayLike,
        default_at: Side | None = None,
        payments_per_year: int | None = None,
        accrued: bool = True,
    ) -> Estimate:
        """The premium a year of a CDS whose protection is paid at default."""
        side = self._process.default_side(default_at)
        terms = checked_conventions(self._process, rate, payments_per_year, accrued)
        return bonds.par_cds_premium(self._process, horizons, self._process.states(at), terms, recovery, side)
