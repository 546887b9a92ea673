"""The dates of claims that mature, as times left."""

from collections.abc import Iterable, Sequence

from pdecredit.problem.claims import SAME_DATE, Claim
from pdecredit.problem.view import Coefficient

INSTANT = 1e-8  # years: from a date to the moments just before and after it


def dates_of(claims: Sequence[Claim]) -> list[float]:
    """The times left at which anything happens to claims that mature together, from 0 up to their maturity."""
    maturity = float(claims[0].maturity or 0.0)
    found = [0.0, maturity]
    listed = [date for claim in claims for date in claim.dates]  # these come first, as functions compare with them
    years = (
        date for claim in claims for date in (*claim.payments, *(claim.put_dates or ()), *(claim.call_dates or ()))
    )
    for time_left in (*listed, *(maturity - date for date in years)):
        if 0 < time_left < maturity and not is_among(time_left, found):
            found.append(float(time_left))
    return sorted(found)


def is_among(time: float, dates: Iterable[float]) -> bool:
    return any(abs(time - date) <= SAME_DATE for date in dates)


def payments_at(claim: Claim, time_left: float) -> list[Coefficient]:
    time = (claim.maturity or 0.0) - time_left
    return [amount for date, amount in claim.payments.items() if abs(date - time) <= SAME_DATE]


def right_holds(claim: Claim, right: str, time_left: float | None) -> bool:
    """Whether the claim has the `right`, "put" or "call", with so much time left; or, given None, at all times."""
    if getattr(claim, f"{right}_price") is None:
        return False
    dates = getattr(claim, f"{right}_dates")
    return dates is None or (time_left is not None and is_among((claim.maturity or 0.0) - time_left, dates))
