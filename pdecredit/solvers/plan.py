"""Which claims read which, and so the order in which to solve them."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pdecredit.arrays import Array, as_floats
from pdecredit.errors import InputError, unknown_name
from pdecredit.problem.boundaries import SIDES, SetBy, chooser
from pdecredit.problem.claims import Unknown
from pdecredit.problem.problem import Problem
from pdecredit.problem.view import AVERAGE, State, evaluate, reads_of


class Block(NamedTuple):
    """Claims that are solved together: "linear", "coupled" (by Newton), "marched" or "stepped" (in time)."""

    names: tuple[str, ...]
    method: str


def first_scalars(problem: Problem) -> dict[str, Array]:
    scalars = {}
    for name, given in problem.scalars.items():
        try:
            scalars[name] = np.array(given.guess if isinstance(given, Unknown) else given, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"scalar {name!r} must be a number, a list of numbers or an Unknown") from None
        if scalars[name].ndim > 1 or not np.isfinite(scalars[name]).all():
            raise InputError(f"scalar {name!r} must be a finite number or a list of them")
    return scalars


class Probe:
    """Stands in for the solution before there is one: every claim is worth 1."""

    def __init__(self, problem: Problem, scalars: dict[str, Array], x: Array) -> None:
        self.problem, self.regimes, self.scalars = problem, problem.regimes, scalars
        self._ones = np.ones((len(x), len(self.regimes)))

    def local(self, name: str, derivative: int) -> Any:
        problem = self.problem
        if name in self.scalars:
            return self.scalars[name]
        if name in problem.controls:
            return self._ones * problem.controls[name].first_policy
        if name == "time_left":
            return 1.0
        claim = name.removesuffix(AVERAGE)
        if claim not in problem.claims:
            raise unknown_name(
                "claim, control or scalar", claim, [*problem.claims, *problem.controls, *problem.scalars, "x"]
            )
        if claim != name and problem.claims[claim].maturity is None:
            raise InputError(f"{claim!r} has no maturity to average over")
        return self._ones

    def remote(self, name: str, derivative: int, points: Array, columns: Array) -> Array:
        if np.ndim(self.local(name, derivative)) < 2:
            raise InputError(f"{name!r} does not depend on the state; read it as s.{name}")
        return np.ones(np.broadcast_shapes(points.shape, columns.shape))


class Plan:
    """The blocks in solving order, found by calling each of the user's functions once."""

    def __init__(self, problem: Problem, scalars: dict[str, Array], near: float) -> None:
        self.problem = problem
        self._x = np.full((len(problem.regimes) + 1, 1), near)  # more rows than regimes, to catch wrong shapes
        self._other_rows = np.array([[0.37]] * len(problem.regimes) + [[0.0]])
        self._probe = Probe(problem, scalars, self._x)
        self.reads_elsewhere = False
        jumps = problem.state.jumps
        self.motion_reads = self._reads(problem.state.coefficients)
        jump_reads = self._coefficient_reads(jumps.rate, "the jump rate") if jumps else set()
        self.motion_reads |= jump_reads
        self.inputs: dict[str, set[str]] = {}
        self.varying_operator: dict[str, bool] = {}
        running = {name: self._inspect(name) for name in problem.claims}
        self.blocks = list(self._blocks(running))
        self.direct = not problem.controls and not self.lagging and all(b.method != "coupled" for b in self.blocks)
        self.feeding = self._feeding_blocks()
        stepped = any(block.method == "stepped" for block in self.feeding)
        # Whether a response to a boundary or scalar can be had from the factors alone.
        self.differentiable = not (problem.controls or stepped or self.lagging or jump_reads or callable(problem.kinks))
        self.differentiable &= not any(self.varying_operator[b.names[0]] for b in self.feeding if b.method == "marched")

    def _reads(self, function: Callable[[State], Any]) -> set[str]:
        state = State(self._probe, self._x)
        function(state)
        return {read.name.removesuffix(AVERAGE) for read in reads_of(state)}

    def _coefficient_reads(self, coefficient: Any, what: str, *, is_flow: bool = False) -> set[str]:
        if not callable(coefficient):
            return set()
        state = State(self._probe, self._x)
        found, reads = evaluate(coefficient, state, what), reads_of(state)
        bumps = {read: self._other_rows for read, (value, at) in reads.items() if at is None and np.ndim(value) == 2}
        bumped = evaluate(coefficient, State(self._probe, self._x, bumps), what) if bumps else found
        if any(abs(new - old) > 0 for new, old in zip(bumped[-1].tolist(), found[-1].tolist(), strict=True)):
            raise InputError(
                f"{what} mixes the rows of a claim, and each row is a different state; "
                "reach another regime or state with s.value(claim, regime=..., at=...)"
            )
        self.reads_elsewhere |= is_flow and any(at is not None and at.ndim == 2 for _, at in reads.values())
        return {read.name.removesuffix(AVERAGE) for read in reads}

    def _inspect(self, name: str) -> set[str]:
        """Record all that a claim reads, and return what it reads before its maturity."""
        claim = self.problem.claims[name]
        running = self.motion_reads | self._coefficient_reads(claim.discount, f"the discount of {name!r}")
        self.varying_operator[name] = bool(running)
        running |= self._coefficient_reads(claim.flow, f"the flow of {name!r}", is_flow=True)
        for field in [f"at_{SIDES[side]}" for side in self.problem.boundaries] + ["put_price", "call_price"]:
            running |= self._coefficient_reads(getattr(claim, field), f"the {field} of {name!r}")
        self.inputs[name] = running | self._coefficient_reads(claim.at_maturity, f"the at_maturity of {name!r}")
        timed = {key for key, control in self.problem.controls.items() if self._maturity(control.chosen_by)}
        for read in running & (timed | {"time_left"}):
            if claim.maturity is None:
                raise InputError(f"{name!r} has no maturity, but depends on {read!r}, which changes with the time left")
            if read in timed:
                owner = self.problem.controls[read].chosen_by
                if self._maturity(owner) != claim.maturity:
                    raise InputError(f"{name!r} depends on {read!r}, so it must mature together with {owner!r}")
                running |= {owner} - {name}
        return running

    def is_read(self, name: str) -> bool:
        return any(name in inputs for inputs in self.inputs.values())

    def _maturity(self, name: str) -> float | None:
        return self.problem.claims[name].maturity

    def _blocks(self, running: dict[str, set[str]]) -> Iterator[Block]:
        claims = self.problem.claims
        links = {name: self.inputs[name] & claims.keys() for name in claims}
        together: dict[str, set[str]] = {name: set() for name in claims}
        for name, claim in claims.items():
            for other in running[name] & claims.keys():
                if claim.maturity is not None and claim.maturity == self._maturity(other):
                    for graph in (links, together):
                        graph[name].add(other)
                        graph[other].add(name)
        self._upstream = upstream = _closure(links)
        together = _closure(together)
        self.lagging = False
        done: set[str] = set()
        for name in sorted(claims, key=lambda name: (len(upstream[name] | {name}), not self._maturity(name))):
            if name in done:
                continue
            cycle = {other for other in upstream[name] if name in upstream[other]}
            if self._maturity(name) is None:
                members = {other for other in cycle if self._maturity(other) is None}
                method = "coupled" if members else "linear"
            else:
                members, claim = together[name], claims[name]
                chooses = any(control.chosen_by == name for control in self.problem.controls.values())
                exercises = claim.put_price is not None or claim.call_price is not None
                method = "stepped" if members or chooses or exercises or "time_left" in running[name] else "marched"
            self.lagging |= bool(cycle - members) or bool(self.motion_reads & claims.keys() and len(claims) > 1)
            done |= members | {name}
            yield Block(tuple(other for other in claims if other in members or other == name), method)

    def _feeding_blocks(self) -> list[Block]:
        """The blocks on which the free boundaries, the unknowns and the policy depend."""
        problem = self.problem
        wanted = {control.chosen_by for control in problem.controls.values() if not self._maturity(control.chosen_by)}
        for name, control in problem.controls.items():
            wanted |= self._coefficient_reads(control.rule, f"the rule of {name!r}")
        for side, rule in problem.boundaries.items():
            wanted.add(chooser(rule) or "")
            if isinstance(rule, SetBy):
                wanted |= self._coefficient_reads(rule.condition, f"the condition of {SIDES[side]}")
        for name, unknown in problem.scalars.items():
            if isinstance(unknown, Unknown):
                wanted |= self._reads(lambda state: unknown_condition(problem, name, state))  # noqa: B023
        wanted &= problem.claims.keys()
        wanted = wanted.union(*(self._upstream[name] for name in wanted))
        return [block for block in self.blocks if wanted.intersection(block.names)]


def unknown_condition(problem: Problem, name: str, state: State) -> Array:
    unknown = problem.scalars[name]
    assert isinstance(unknown, Unknown)
    residual = as_floats(unknown.condition(state))
    if residual.size != np.size(unknown.guess) or residual.ndim > 1:
        raise InputError(
            f"the condition of {name!r} has shape {residual.shape}, but its guess has {np.size(unknown.guess)} "
            "number(s); read claims at one state, as in s.value(claim, at=..., regime=...)"
        )
    return residual.ravel()


def _closure(links: dict[str, set[str]]) -> dict[str, set[str]]:
    reached = {name: set(others) for name, others in links.items()}
    for middle in reached:
        for others in reached.values():
            if middle in others:
                others |= reached[middle]
    return reached
