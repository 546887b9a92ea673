"""A limit on the work of one solve. It is counted, not timed, so every machine gives the same outcome."""

from collections.abc import Callable

from pdecredit.errors import TooLarge

_MAX_WORK = 5.5e8  # table entries updated: about 20 seconds on one core
_GROWTH = 2.5  # roughly what each resolution costs over the one before


class Work:
    """What one sequence of resolutions has cost, and the cost of the dearest."""

    def __init__(self, *, limited: bool) -> None:
        self._limited, self._left, self._dearest = limited, _MAX_WORK, 0.0

    def meter(self, advance: Callable[[], None]) -> Callable[[float], None]:
        """A function to call before each step of one resolution, with the number of entries that it updates."""
        before = self._left

        def spend(entries: float) -> None:
            advance()
            self._left -= entries
            self._dearest = max(self._dearest, before - self._left)
            if self._limited and self._left < 0:
                raise TooLarge(
                    "the refinancing problem needs more work than is allowed, as when a firm rolls short bonds over "
                    "many times before it turns liquid. Raise the shortest maturity, offer fewer coupons, or fix the "
                    "resolution with the numerics' space, which lifts the limit"
                )

        return spend

    def affords(self, resolutions: int) -> bool:
        """Whether that many finer resolutions are likely to fit."""
        return self._dearest * sum(_GROWTH**n for n in range(1, resolutions + 1)) <= self._left
