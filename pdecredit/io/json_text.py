"""JSON for content that may hold a user's own objects, such as a parameter that is a function."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def as_json(content: object, *, standard: bool = False) -> str:
    """JSON in which any object that is not data is recorded by its name.

    Python writes and reads `Infinity` and `NaN`, but `standard` JSON has neither, and gets them as text.
    """

    def plain(item: Any) -> Any:
        if isinstance(item, float):
            return str(float(item)) if standard and not math.isfinite(item) else item
        if item is None or isinstance(item, str | int):
            return item
        if isinstance(item, list | tuple):
            return [plain(entry) for entry in item]
        if isinstance(item, Mapping):
            return {str(key): plain(entry) for key, entry in item.items()}
        if isinstance(item, np.ndarray | np.generic) and not isinstance(entries := item.tolist(), np.generic):
            return plain(entries)
        return f"<{_name(item)}>"

    return json.dumps(plain(content))


def _name(item: Any) -> str:
    """Never a `repr`, which may hold an address that differs from one run to the next."""
    if dataclasses.is_dataclass(item) and not isinstance(item, type):
        parts = (f"{field.name}={as_json(getattr(item, field.name))}" for field in dataclasses.fields(item))
        return f"{type(item).__name__}({', '.join(parts)})"
    return getattr(item, "__qualname__", type(item).__name__)
