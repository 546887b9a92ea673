"""Moving a batch of paths through time: diffusion, boundaries, regime switches and jumps."""

from typing import ClassVar, Protocol

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.mesh.layout import Layout
from pdecredit.problem.boundaries import CONTINUE, LOWER, SIDES, UPPER, Reflecting
from pdecredit.problem.elaboration import targets
from pdecredit.simulation import bridge
from pdecredit.simulation.table import DRIFT, JUMP_RATE, VOLATILITY, Table, switch_to

_DEVIATIONS_ACROSS = 3.0  # with fewer between two boundaries, one step could touch both
_MAX_EVENTS = 10_000


class Observer(Protocol):
    """Whoever follows the paths. `paths` are their numbers in the batch."""

    def moved(self, paths: Array, regime: Array, begin: Array, end: Array, years: Array) -> None: ...

    def pushed(self, paths: Array, regime: Array, side: int, excess: Array, by_diffusion: bool) -> None: ...

    def stopped(self, paths: Array, side: int, by_diffusion: bool) -> None: ...


class Walk:
    """Each path keeps its `position` and `regime`, which stay as they are once it stops.

    A step is cut short at a path's next switch or jump, so that these happen at their own times.
    """

    endings: ClassVar[dict[int, str]] = {CONTINUE: "none", **SIDES}
    _needs_room = True  # whether to refuse a step that could reach both boundaries

    def __init__(self, table: Table, count: int, random: np.random.Generator, *, bridged: bool = True) -> None:
        self.table, self.setting, self._random, self._bridged = table, table.setting, random, bridged
        setting = self.setting
        self.time = 0.0
        self.position = np.full(count, setting.position(np.array(setting.start)))
        self.regime = np.full(count, setting.regime)
        self.side = np.full(count, CONTINUE, dtype=np.int8)
        self.stop_time = np.full(count, np.inf)
        self.live = np.arange(count)
        self.observer: Observer | None = None
        self._patience = random.standard_exponential(count)  # the hazard still to pass before the next event
        self._leaving = setting.switching.sum(axis=1)
        self._eventful = bool(self._leaving.any() or setting.varying_rates) or setting.dynamics.jumps is not None
        self._reflecting = [side for side, rule in setting.problem.boundaries.items() if isinstance(rule, Reflecting)]
        self._targets = {side: setting.process.scalars[name] for side, name in targets(setting.problem).items()}
        # The boundary below (1) and above (-1) each path, and which one it is.
        self._walls = {facing: np.full(count, -facing * np.inf) for facing in (1, -1)}
        self._wall_sides = {facing: np.zeros(count, dtype=np.int8) for facing in (1, -1)}
        self._use(setting.layout)

    def _use(self, layout: Layout) -> None:
        self._layout, self._edges = layout, [edge for edge in layout.edges if edge.side != CONTINUE]
        self._facings = sorted({edge.facing for edge in self._edges})

    def places(self, paths: Array) -> Array:
        """Where some paths are, as the table reads them."""
        return self.position[paths]

    def points(self, paths: Array) -> Array:
        """Their states, as a solution reads them."""
        return self.setting.level(self.position[paths])

    def record(self) -> dict[str, Array]:
        """What `simulate` keeps of each path."""
        return {"state": self.setting.level(self.position), "regime": self.regime.astype(np.int16)}

    def move_boundaries(self, time: float) -> None:
        """Put boundaries that move where they are at a time, and stop the paths that are past them."""
        if self.setting.process.moving:
            self._use(self.setting.process.layout_at(time))
            self._land(self.live, self.setting.level(self.position[self.live]), np.full(len(self.live), self.time))
            self.live = self.live[self.side[self.live] == CONTINUE]

    def begin(self, observer: Observer | None = None) -> None:
        self.observer = observer
        self._land(self.live, np.full(len(self.live), self.setting.start), np.zeros(len(self.live)))
        self.live = self.live[self.side[self.live] == CONTINUE]

    def advance_to(self, time: float) -> None:
        """A boundary that moves stands, for the step, where it is halfway through."""
        self.move_boundaries((self.time + time) / 2)
        paths, remaining = self.live, np.full(len(self.live), time - self.time)
        for _ in range(_MAX_EVENTS):
            if not len(paths):
                self.time, self.live = time, self.live[self.side.take(self.live) == CONTINUE]
                return
            paths, remaining = self._move(paths, remaining, time)
        raise InputError(f"a path switched or jumped {_MAX_EVENTS:,} times in one step; shorten the step")

    def _move(self, paths: Array, remaining: Array, until: float) -> tuple[Array, Array]:
        """Take paths to `until` or their next event. Return those that have time left, and how much."""
        begin, regime = self.position.take(paths), self.regime.take(paths)
        drift, volatility, jump_rate = self.table.read(begin, regime, (DRIFT, VOLATILITY, JUMP_RATE))
        events, years = self._next_events(paths, begin, regime, jump_rate, remaining)
        deviation = volatility * np.sqrt(years)
        end = begin + drift * years + deviation * self._shocks(regime, years)
        walls = {facing: self._walls[facing].take(paths) for facing in self._facings}
        if self.table.varies(DRIFT):  # Heun's correction
            end += (self.table.read(self._confined(end, walls), regime, (DRIFT,))[0] - drift) * years / 2
        years, hit, pushes = self._meet_walls(paths, begin, end, deviation**2, years, walls)
        end = self.position[paths] = self._confined(end, walls)
        if self.observer is not None:
            self.observer.moved(paths, regime, begin, end, years)
            for side, rows, excess in pushes:
                self.observer.pushed(paths[rows], regime[rows], side, excess, True)
        return self._after_a_move(paths, hit, events, jump_rate, remaining - years, until)

    def _next_events(
        self, paths: Array, begin: Array, regime: Array, jump_rate: Array, remaining: Array
    ) -> tuple[Array, Array]:
        """Which paths switch or jump within the years that are `remaining`; and each path's years until then."""
        if not self._eventful:
            return np.zeros(0, dtype=np.intp), remaining
        leaving = self._switching(begin, regime).sum(axis=1) if self.setting.varying_rates else self._leaving[regime]
        hazard, patience = leaving + jump_rate, self._patience.take(paths)
        left = self._patience[paths] = patience - hazard * remaining
        events, years = np.flatnonzero(left < 0), remaining.copy()
        years[events] = patience[events] / hazard[events]
        return events, years

    def _after_a_move(
        self, paths: Array, hit: Array, events: Array, jump_rate: Array, remaining: Array, until: float
    ) -> tuple[Array, Array]:
        """Stop the paths that have `hit` a boundary, and let the `events` happen to the others."""
        if len(stops := np.flatnonzero(hit)):
            self._stop(paths[stops], hit[stops], until - remaining[stops], by_diffusion=True)
        events = events[hit[events] == CONTINUE]
        if len(events):
            self._switch_or_jump(paths[events], jump_rate[events], until - remaining[events])
        unfinished = np.concatenate([events, stops])  # whoever stopped may have been replaced
        going = unfinished[self.side[paths[unfinished]] == CONTINUE]
        return paths[going], remaining[going]

    def _switching(self, position: Array, regime: Array) -> Array:
        """The rates of switching, by (path, regime)."""
        if not self.setting.varying_rates:
            return self.setting.switching[regime]
        return np.column_stack(self.table.read(position, regime, [*map(switch_to, range(len(self._leaving)))]))

    def _shocks(self, regime: Array, years: Array) -> Array:
        """Each path's Brownian move over its years, in standard deviations."""
        return self._random.standard_normal(len(regime))

    def _confined(self, position: Array, walls: dict[int, Array]) -> Array:
        for facing, wall in walls.items():
            position = np.maximum(position, wall) if facing > 0 else np.minimum(position, wall)
        return position.clip(*self.setting.limits)

    def _meet_walls(
        self, paths: Array, begin: Array, end: Array, variance: Array, years: Array, walls: dict[int, Array]
    ) -> tuple[Array, Array, list[tuple[int, Array, Array]]]:
        """Move `end` onto a stopping boundary or back from a barrier. Return the time spent, stops and pushes."""
        hit, pushes, free, spent = np.zeros(len(paths), dtype=np.int8), [], end.copy(), years.copy()
        if len(walls) == 2 and self._needs_room:
            self._check_room(walls[-1] - walls[1], variance, years)
        variance = variance * self._bridged
        for facing, wall in walls.items():
            before, after = facing * (begin - wall), facing * (free - wall)
            rows = bridge.within_reach(before, after, variance)
            if not len(rows):
                continue
            depth = bridge.depth(before[rows], after[rows], variance[rows], self._random)
            rows, depth = rows[depth >= 0], depth[depth >= 0]
            sides, barrier = self._wall_sides[facing][paths[rows]], LOWER if facing > 0 else UPPER
            if barrier in self._reflecting:
                back = (sides == barrier) & (hit[rows] == CONTINUE)
                end[rows[back]] += facing * depth[back]
                unit = self.setting.level(wall[rows[back]]) if self.setting.in_logs else 1.0
                pushes.append((barrier, rows[back], -facing * depth[back] * unit))
                rows, sides = rows[sides != barrier], sides[sides != barrier]
            if len(rows):
                share = bridge.passage_share(before[rows], after[rows], variance[rows], self._random)
                first = (hit[rows] == CONTINUE) | (share * years[rows] < spent[rows])
                rows, sides, share = rows[first], sides[first], share[first]
                hit[rows], end[rows], spent[rows] = sides, wall[rows], share * years[rows]
        return spent, hit, pushes

    def _check_room(self, room: Array, variance: Array, years: Array) -> None:
        if (crowding := (variance / room**2).max() * _DEVIATIONS_ACROSS**2) > 1:
            shorter = years.max() / crowding / 4
            raise InputError(f"one step could take a path from one boundary to the other; try step={shorter:.1g}")

    def _switch_or_jump(self, paths: Array, jump_rate: Array, time: Array) -> None:
        setting, random = self.setting, self._random
        self._patience[paths] = random.standard_exponential(len(paths))
        rates = np.column_stack([self._switching(self.places(paths), self.regime[paths]), jump_rate]).cumsum(axis=1)
        outcome = (rates <= random.random((len(paths), 1)) * rates[:, -1:]).sum(axis=1)
        outcome = np.where(rates[:, -1] > 0, outcome, self.regime[paths])  # the rate has since fallen to 0
        jumping, x = outcome == len(setting.switching), setting.level(self.position[paths])
        self.regime[paths[~jumping]] = outcome[~jumping]
        if setting.dynamics.jumps is not None:
            sizes = setting.dynamics.jumps.size.sample(random, int(jumping.sum()))
            x[jumping] = x[jumping] * np.exp(sizes) if setting.problem.state.positive else x[jumping] + sizes
        self._land(paths, x, time)

    def _land(self, paths: Array, x: Array, time: Array) -> None:
        """Put paths at new states: stop those past a boundary, and pull back those past a barrier."""
        setting, regime, rows = self.setting, self.regime[paths], np.arange(len(paths))
        sides = self._layout.sides_at(x, len(setting.switching))[rows, regime]
        if self._reflecting:
            for edge in self._edges:
                past = (sides == edge.side) & (regime == edge.regime) & (edge.side in self._reflecting)
                if past.any():
                    if self.observer is not None:
                        self.observer.pushed(paths[past], regime[past], edge.side, x[past] - edge.position, False)
                    x[past] = edge.position
            sides = np.where(
                np.isin(sides, self._reflecting),
                self._layout.sides_at(x, len(setting.switching), inclusive=False)[rows, regime],
                sides,
            )
        stops = sides != CONTINUE
        self.position[paths] = np.where(stops, setting.position(x), setting.position(x).clip(*setting.limits))
        for facing in self._facings:
            wall, side = np.full(len(paths), -facing * np.inf), np.zeros(len(paths), dtype=np.int8)
            for edge in self._edges:
                if edge.facing == facing:
                    ahead = (regime == edge.regime) & (facing * (x - edge.position) >= 0)
                    nearer = ahead & (facing * (edge.position - wall) > 0)
                    wall[nearer], side[nearer] = edge.position, edge.side
            self._walls[facing][paths], self._wall_sides[facing][paths] = setting.position(wall), side
        if stops.any():
            self._stop(paths[stops], sides[stops], time[stops], by_diffusion=False)

    def _restart(self, paths: Array, x: Array, time: Array) -> None:
        self._patience[paths] = self._random.standard_exponential(len(paths))
        self._land(paths, x, time)

    def _stop(self, paths: Array, sides: Array, time: Array, *, by_diffusion: bool) -> None:
        for side, target in self._targets.items() if self.observer is None else ():  # an observer is paid the payoff
            if (moved := sides == side).any():
                self._restart(
                    paths[moved], np.resize(target, len(self._leaving))[self.regime[paths[moved]]], time[moved]
                )
                paths, sides, time = paths[~moved], sides[~moved], time[~moved]
        self.side[paths], self.stop_time[paths] = sides, time
        if self.observer is not None:
            for side in set(sides.tolist()):
                self.observer.stopped(paths[sides == side], side, by_diffusion)
