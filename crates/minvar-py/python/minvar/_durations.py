"""From durations to numbers. NumPy's finest would otherwise pass for their count of ticks."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Array, is_pandas
from ._core import MinvarError

# NumPy's units of a fixed length.
_SECONDS: dict[str, float] = {"W": 604_800, "D": 86_400, "h": 3_600, "m": 60, "s": 1}
PER_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9, "ps": 1e12, "fs": 1e15, "as": 1e18}


def in_numpy(value: Any) -> Any:
    """A date or a duration as NumPy's, in UTC if it has an offset. Anything else stays."""
    if is_pandas(value, "Period"):
        value = value.to_timestamp()
    if hasattr(value, "asm8"):
        return value.asm8
    if isinstance(value, datetime.datetime):
        offset = np.timedelta64(value.utcoffset() or datetime.timedelta())
        return np.datetime64(value.replace(tzinfo=None)) - offset
    if isinstance(value, datetime.date):
        return np.datetime64(value)
    return np.timedelta64(value) if isinstance(value, datetime.timedelta) else value


def in_seconds(durations: NDArray[Any], name: str) -> Array:
    unit, multiple = np.datetime_data(durations.dtype)
    if unit not in _SECONDS | PER_SECOND:
        raise MinvarError(
            f"{name} is of type {durations.dtype}, whose unit has no fixed length; "
            "pass durations in days or a finer unit" + (", or dates" if name == "t" else "")
        )
    counts = durations.astype(np.float64) * multiple
    return counts * _SECONDS.get(unit, 1) / PER_SECOND.get(unit, 1)


def span(value: Any, name: str, unit: float = 1.0) -> Any:
    """A duration as a number of units of this many seconds. A number, or None, stays."""
    array = np.asarray(in_numpy(value))
    if array.dtype.kind not in "mM":
        return value
    if array.dtype.kind == "M" or array.ndim or np.isnat(array):
        hint = "; a model file's prior.time may be a date" if name == "prior_time" else ""
        raise MinvarError(f"{name} is {value!r}, but must be a number or a duration{hint}")
    if np.datetime_data(array.dtype)[0] == "generic":
        return float(array.astype(np.float64))
    # The model refuses a unit that is not positive.
    return float(in_seconds(array, name)) / unit if unit > 0 else 0.0
