"""From numbers, dates and durations to the model's time."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._arrays import Array, find, is_pandas, numbers, unmasked
from ._core import MinvarError
from ._model import Model

_KINDS = "t must be numbers, dates or durations; pandas.to_datetime parses text"
# NumPy's units of a fixed length.
_SECONDS: dict[str, float] = {"W": 604_800, "D": 86_400, "h": 3_600, "m": 60, "s": 1}
_PER_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9, "ps": 1e12, "fs": 1e15, "as": 1e18}


def _in_numpy(value: Any) -> Any:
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


def _typed(t: Any) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """The times as one of NumPy's own types where they have one, and which of them are in UTC."""
    in_utc = False
    if is_pandas(t, "Series") or is_pandas(t, "Index"):
        import pandas as pd

        t = pd.Index(t)
        if is_pandas(t, "PeriodIndex"):
            t = t.to_timestamp()
        if getattr(t, "tz", None) is not None:
            t, in_utc = t.tz_convert(None), True
    try:
        values = unmasked(t)
    except (TypeError, ValueError) as cause:
        raise MinvarError(f"t must be times in a regular shape: {cause}") from None
    if values.dtype.kind != "O":
        return values, np.full(values.shape, in_utc)
    entries = [_in_numpy(value) for value in values.flat]
    offsets = [getattr(value, "tzinfo", None) is not None for value in values.flat]
    kinds = set(map(type, entries))
    if kinds in ({np.datetime64}, {np.timedelta64}):
        values = np.reshape(entries, values.shape)
    elif not kinds & {np.datetime64, np.timedelta64, str, bytes, datetime.time}:
        values = numbers(values, "t")
    return values, np.reshape(offsets, values.shape).astype(bool)


def _seconds(durations: NDArray[Any]) -> Array:
    unit, multiple = np.datetime_data(durations.dtype)
    if unit not in _SECONDS | _PER_SECOND:
        raise MinvarError(
            f"t is of type {durations.dtype}, whose unit has no fixed length; "
            "pass dates, or durations in days or a finer unit"
        )
    counts = durations.astype(np.float64) * multiple
    return counts * _SECONDS.get(unit, 1) / _PER_SECOND.get(unit, 1)


def _split(dates: NDArray[Any]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Seconds and nanoseconds, as one count of nanoseconds spans only the years 1678 to 2262."""
    per_second = _PER_SECOND.get(np.datetime_data(dates.dtype)[0], 1)
    dates = dates.astype("M8[ns]") if per_second > 1e9 else dates
    seconds = dates.astype("M8[s]")
    if per_second == 1 and np.any(seconds.astype(dates.dtype) != dates):
        raise MinvarError("t has a date that is outside the calendar")
    rest = (dates - seconds).astype("m8[ns]") if per_second > 1 else np.zeros(dates.shape)
    return seconds.astype(np.int64), rest.astype(np.int64)


def _each_series(
    convert: Callable[..., tuple[Array, list[str]]], *arrays: NDArray[Any]
) -> tuple[Array, list[str]]:
    """The times of every series, and the warnings of the first that has any."""
    shape = arrays[0].shape
    times, warnings = np.empty(shape), list[str]()
    for k in np.ndindex(shape[:-1]):
        prefix = f"series {k[0]}: " if k else ""
        try:
            times[k], found = convert(*(array[k] for array in arrays))
        except MinvarError as cause:
            raise MinvarError(f"{prefix}{cause}") from None
        warnings = warnings or [prefix + message for message in found]
    return times, warnings


def _convert(
    model: Model, clock: _core.Clock, values: NDArray[Any], in_utc: NDArray[np.bool_]
) -> tuple[Array, list[str]]:
    kind = values.dtype.kind
    if values.ndim == 0:
        raise MinvarError("t must have one entry for each row")
    missing = np.argwhere(values != values)
    if missing.size:
        raise MinvarError(f"t is missing at row {missing[0, -1]}")
    if kind == "M":
        return _each_series(clock.dates, *_split(values), in_utc)
    if kind != "m" and model._prior_date is not None:
        raise MinvarError("the model's prior time is a date, so t must be dates too")
    times = _seconds(values) / model.time_unit if kind == "m" else numbers(values, "t")
    return _each_series(clock.numbers, times)


def needed(model: Model, clock: _core.Clock, t: Any) -> tuple[Array, list[str]]:
    """The times for a model that takes them, and warnings.

    Dates count from the prior's date, or else from the first row.
    """
    values, in_utc = _typed(t)
    if values.dtype.kind not in "fiumM":
        raise MinvarError(_KINDS)
    return _convert(model, clock, values, in_utc)


def checked(model: Model, clock: _core.Clock, t: Any, is_argument: bool) -> list[str]:
    """Warnings of the times, for a model that takes each row as one step.

    A frame's own column may hold mere labels.
    """
    try:
        values, in_utc = _typed(t)
    except MinvarError:
        if is_argument:
            raise
        return []
    is_text = values.dtype.kind not in "fiumM"
    if is_text and is_argument:
        raise MinvarError(_KINDS)
    try:
        if not is_text:
            return _convert(model, clock, values, in_utc)[1]
        read = clock.texts([str(value) for value in values]) if values.ndim == 1 else None
        return [] if read is None else read[1]
    except MinvarError as cause:
        return [f"t is uneven, but this model takes each row as one step: {cause}"]


def of_frame(model: Model, y: Any, index: Any) -> Any:
    """The times that y brings: its time column, or its index. None if it has none to check."""
    by_name = is_pandas(y, "DataFrame") or isinstance(y, Mapping)
    kind = getattr(getattr(index, "dtype", None), "kind", "")
    has_dates = kind in ("m", "M") or is_pandas(index, "PeriodIndex")
    if model.time and getattr(index, "name", None) == model.time:
        return index
    if by_name and model.time and (model.time in y or not has_dates):
        try:
            return y[find(list(y), model.time, "y")]
        except MinvarError:
            if model.needs_times:
                raise
    if not model.needs_times:
        is_time = has_dates or kind == "f"
        return index if is_time and (model._dt is not None or model.time) else None
    if index is None or (kind in ("i", "u") and index.name is None):
        raise MinvarError("this model needs each row's time: pass t, or index y by time")
    return index
