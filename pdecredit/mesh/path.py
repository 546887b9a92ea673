"""Where the edges were at each time, and reading them in between."""

from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdecredit.marching.backward import Grading, interpolation_weights
from pdecredit.mesh.layout import Edge, Layout, in_order
from pdecredit.problem.claims import SAME_DATE

_STEPS_READ = 4
_FOLLOWED = 10  # times the age at which an edge was first seen


class Stretch(NamedTuple):
    """The layout at the end of each step from one date to the next."""

    grading: Grading
    times: list[float]
    layouts: list[Layout]


class Path(NamedTuple):
    """`dates` holds the edges of whatever stops on each date, and an instant before it. Times are times left."""

    stretches: list[Stretch]
    dates: dict[float, Layout]

    def edges(self) -> Iterator[Edge]:
        """Every edge at every step."""
        return (edge for stretch in self.stretches for layout in stretch.layouts for edge in layout.edges)

    def at(self, time_left: float) -> Layout:
        """The edges at a time. On a date, those of the date stand in for any of the same kind."""
        between = self.between_dates(time_left)
        on_date = next((layout for date, layout in self.dates.items() if abs(date - time_left) <= SAME_DATE), None)
        if on_date is None:
            return between
        kinds = {(edge.regime, edge.side, edge.claim) for edge in on_date.edges}
        lasting = [edge for edge in between.edges if (edge.regime, edge.side, edge.claim) not in kinds]
        return Layout(in_order([*lasting, *on_date.edges]), between.choices)

    def around(self, time_left: float) -> list[float]:
        """A time and, unless it is a date, some on each side of it that are not past a date."""
        if any(abs(date - time_left) <= SAME_DATE and layout.edges for date, layout in self.dates.items()):
            return [time_left]
        grading, times, _ = self._stretch_at(time_left)
        return [min(grading.origin + share * (time_left - grading.origin), times[-1]) for share in (1, 0.7, 0.85, 1.2)]

    def unfollowed(self, time_left: float, regime: int, side: int) -> list[float]:
        """Where the edges of one side were on the last date, if they have not yet been followed for most of the time
        since. At first stopping gains too little to be seen."""
        grading, times, layouts = self._stretch_at(time_left)
        seen = (time for time, layout in zip(times, layouts, strict=True) if _has(layout, regime, side))
        first_seen = next(seen, grading.origin) - grading.origin
        if not 0 < time_left - grading.origin < _FOLLOWED * first_seen or len(self.around(time_left)) == 1:
            return []
        return [edge.position for edge in self.dates[grading.origin].edges if edge[:2] == (regime, side)]

    def _stretch_at(self, time_left: float) -> Stretch:
        return next((each for each in self.stretches if time_left <= each.times[-1] + SAME_DATE), self.stretches[-1])

    def between_dates(self, time_left: float) -> Layout:
        """The edges of the nearest step, each moved along the polynomial through its places at the steps around."""
        grading, times, layouts = self._stretch_at(time_left)
        time_left, nearest = (
            min(max(time_left, grading.origin), times[-1]),
            min(bisect_left(times, time_left), len(times) - 1),
        )
        first = max(min(nearest - _STEPS_READ // 2, len(times) - _STEPS_READ), 0)
        kinds = [edge._replace(position=np.isfinite(edge.position)) for edge in layouts[nearest].edges]
        steps = [
            step
            for step in range(first, min(first + _STEPS_READ, len(times)))
            if [edge._replace(position=np.isfinite(edge.position)) for edge in layouts[step].edges] == kinds
        ]
        weights = interpolation_weights(grading.place(time_left), [grading.place(times[step]) for step in steps])
        moved = {}
        for index, edge in enumerate(layouts[nearest].edges):
            if np.isfinite(edge.position):
                shifts = [layouts[step].edges[index].position - edge.position for step in steps]
                moved[index] = edge.position + float(np.dot(weights, shifts))
        return layouts[nearest].moved(moved)


def _has(layout: Layout, regime: int, side: int) -> bool:
    return any(edge.free and edge[:2] == (regime, side) for edge in layout.edges)
