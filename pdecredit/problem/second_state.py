"""What a problem with two states must be, and may not have."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from pdecredit.errors import InputError
from pdecredit.problem.boundaries import SIDES, Impulse, Within, choosers_in

if TYPE_CHECKING:
    from pdecredit.problem.problem import Problem

ARGUMENTS = {"at", "along", "side", "claim", "to", "time", "horizon", "self"}


def check_second_state(problem: "Problem", reserved: Collection[str]) -> None:
    """States are read and asked for by name, so no argument, claim or `reserved` word but x may share one."""
    first, second = problem.state, problem.second
    assert second is not None
    if first.name == second.name:
        raise InputError(f"both states are named {first.name!r}; give each its own with name=...")
    taken = {*reserved, *ARGUMENTS, *problem.claims, *problem.controls, *problem.scalars} - {"x"}
    for name in (first.name, second.name):
        if not isinstance(name, str) or name in taken or name.startswith("_"):
            raise InputError(f"the name {name!r} is taken; give each state its own")
    if second.jumps is not None:
        raise InputError(f"only the first state may jump, not {second.name}")
    if not callable(problem.correlation) and abs(problem.per_regime(problem.correlation, "correlation")).max() > 1:
        raise InputError(f"correlation must be between -1 and 1, not {problem.correlation!r}")
    for side, rule in problem.boundaries.items():
        if isinstance(rule, Impulse | Within) or len(choosers_in(rule)) > 1:
            kind = "a list of choosers" if choosers_in(rule) else f"an {type(rule).__name__}"
            raise InputError(f"{SIDES[side]} is {kind}, which takes one state variable only")
