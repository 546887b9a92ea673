"""The `long_name` and `units` of a dataset's variables, which xarray and netCDF viewers put on their plots."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    import xarray as xr

Descriptions: TypeAlias = Mapping[str, tuple[str, str]]
"""The long name and the units of each variable, by its name. Units of "state" stand for those of the state."""

UNSTATED = "model units"
"""The units of a number whose model does not say what it is measured in."""

_OF_THE_LIBRARY: Descriptions = {
    "horizon": ("horizon", "year"),
    "time_to_maturity": ("time to maturity", "year"),
    "lower": ("lower boundary", "state"),
    "upper": ("upper boundary", "state"),
    "lower_boundary": ("lower boundary", "state"),
    "upper_boundary": ("upper boundary", "state"),
    "stop": ("ends of the stopping region", "state"),
    "par_spread": ("par spread", "1/year"),
    "default_probability": ("probability of default", "1"),
    "default_probability_q": ("risk-neutral probability of default", "1"),
    "default_probability_p": ("physical probability of default", "1"),
}
# What a suffix makes of the long name and the units of the variable before it.
_DERIVED: Descriptions = {
    "_error": ("estimated error: {}", "{}"),
    "_band": ("error band of the extrapolation: {}", "{}"),
    "_extrapolated": ("extrapolation: {}", "{}"),
    "_exact": ("exact value: {}", "{}"),
    "_derivative": ("derivative by the parameter: {}", "({})/(unit of the parameter)"),
}


def described(data: "xr.Dataset", known: Descriptions = MappingProxyType({}), state: str | None = None) -> "xr.Dataset":
    """A copy in which each variable has a long name and, if it holds numbers, units. What it has already is kept."""
    data, state = data.copy(), state or str(data.attrs.get("state", "at"))

    def description(name: str) -> tuple[str, str]:
        own = data.variables[name].attrs if name in data.variables else {}
        long_name, units = known.get(name) or inferred(name)
        if units == "state":
            units = UNSTATED if name == state else description(state)[1]
        return own.get("long_name", long_name), own.get("units", units)

    def inferred(name: str) -> tuple[str, str]:
        if name == "at":
            return ("state", UNSTATED) if state == "at" else description(state)
        for suffix, (long_name, units) in _DERIVED.items():
            if name.endswith(suffix) and (stem := name.removesuffix(suffix)) in data.variables:
                return long_name.format(description(stem)[0]), units.format(description(stem)[1])
        if name.endswith("_switch") and (control := name.removesuffix("_switch")) in data.variables:
            return f"states at which the policy switches: {description(control)[0]}", "state"
        if name.endswith("_exercise") and (claim := name.removesuffix("_exercise")) in data.variables:
            return f"ends of the regions of exercise: {description(claim)[0]}", "state"
        return _OF_THE_LIBRARY.get(name, (name.replace("_", " "), UNSTATED))

    for name, variable in data.variables.items():
        long_name, units = description(str(name))
        has_units = variable.dtype.kind in "iuf"
        variable.attrs = {"long_name": long_name} | ({"units": units} if has_units else {}) | variable.attrs
    return data


def as_errors(data: "xr.Dataset") -> "xr.Dataset":
    """A described dataset whose variables are the errors of those with the same names elsewhere."""
    wording = _DERIVED["_error"][0]
    return data.assign(
        {name: a.assign_attrs(long_name=wording.format(a.attrs["long_name"])) for name, a in data.items()}
    )


def descriptions_in(data: "xr.Dataset") -> Descriptions:
    """What a dataset says of its numbers, which in a file of the first format is nothing."""
    found = {str(name): variable.attrs for name, variable in data.variables.items()}
    return {
        name: (own["long_name"], own["units"]) for name, own in found.items() if {"long_name", "units"} <= own.keys()
    }
