"""From numbers, dates and durations to the model's time."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._arrays import Array, is_nest, is_pandas, numbers, unmasked
from ._columns import cells, decoded, is_column, zone_of
from ._core import MinvarError
from ._durations import PER_SECOND, in_numpy, in_seconds
from ._frames import TIME_NAMES, Frame
from ._model import Model

_KINDS = "t must be numbers, dates or durations; pandas.to_datetime parses text"
_CLOCK = re.compile(r"(?<![\d:])\d{1,2}(:\d\d|\.\d\d\.\d\d$)")


def _is_list_of_columns(t: Any) -> bool:
    """One for each series. Each may have a zone of its own."""
    return is_nest(type(t)) and len(t) > 0 and hasattr(t[0], "__len__") and any(map(is_column, t))


def _typed(t: Any) -> tuple[NDArray[Any], NDArray[np.bool_], NDArray[np.bool_]]:
    """The times in one of NumPy's own types if they have one, which are in UTC, and their folds."""
    if _is_list_of_columns(t):
        each, each_in_utc, each_folds = zip(*map(_typed, t), strict=True)
        if len({(part.shape, part.dtype.kind in "fiu" or part.dtype.kind) for part in each}) > 1:
            raise MinvarError("t must be times of one kind, and as many for each series")
        return np.stack(each), np.stack(each_in_utc), np.stack(each_folds)
    t, in_utc = decoded(t), zone_of(t) is not None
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
        return values, np.full(values.shape, in_utc), np.full(values.shape, False)
    entries = [in_numpy(value) for value in values.flat]
    offsets = [getattr(value, "tzinfo", None) is not None for value in values.flat]
    folds = [getattr(value, "fold", 0) == 1 for value in values.flat]
    kinds = set(map(type, entries))
    if kinds in ({np.datetime64}, {np.timedelta64}):
        values = np.reshape(entries, values.shape)
    elif not kinds & {np.datetime64, np.timedelta64, str, bytes, datetime.time}:
        values = numbers(values, "t")
    offsets_at, folds_at = np.array([offsets, folds], bool).reshape(2, *values.shape)
    return values, offsets_at, folds_at


def _split(dates: NDArray[Any]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Seconds and nanoseconds, as one count of nanoseconds spans only the years 1678 to 2262."""
    per_second = PER_SECOND.get(np.datetime_data(dates.dtype)[0], 1)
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
    model: Model,
    clock: _core.Clock,
    values: NDArray[Any],
    in_utc: NDArray[np.bool_],
    folds: NDArray[np.bool_],
) -> tuple[Array, list[str]]:
    kind = values.dtype.kind
    if values.ndim == 0:
        raise MinvarError("t must have one entry for each row")
    missing = np.argwhere(values != values)
    if missing.size:
        raise MinvarError(f"t is missing at row {missing[0, -1]}")
    if kind == "M":
        return _each_series(clock.dates, *_split(values), in_utc, folds)
    if kind != "m" and model._prior_date is not None:
        raise MinvarError("the model's prior time is a date, so t must be dates too")
    times = in_seconds(values, "t") / model.time_unit if kind == "m" else numbers(values, "t")
    return _each_series(clock.numbers, times)


def _are_midnights(t: Any, dates: NDArray[Any], in_utc: NDArray[np.bool_]) -> bool:
    """Whether no date has a time of day, by the clocks of its own zone."""
    if not in_utc.any():
        return bool(np.all(dates == dates.astype("M8[D]")))
    entries = np.array([cells(one) for one in t] if _is_list_of_columns(t) else cells(t)).flat
    return all(
        not isinstance(at, datetime.datetime) or at.time() == datetime.time() for at in entries
    )


def _clock_column(frame: Frame, repeats: NDArray[np.intp]) -> tuple[Any, int] | None:
    """A column whose time of day changes at one of these rows, and that row."""
    for label in dict.fromkeys(frame.labels):
        column = frame.column(label)
        if getattr(getattr(column, "dtype", None), "kind", "O") in "fiub":
            continue
        entries = cells(column)
        for row in repeats[repeats < len(entries)] if entries.ndim == 1 else ():
            before, now = map(str, entries[row - 1 : row + 1])
            if before != now and _CLOCK.search(before) and _CLOCK.search(now):
                return label, int(row)
    return None


def _repeated_dates(
    t: Any, dates: NDArray[Any], in_utc: NDArray[np.bool_], frame: Frame | None
) -> list[str]:
    """Mere dates that repeat have most likely lost their time of day."""
    repeats = np.nonzero(dates[..., 1:] == dates[..., :-1])[-1] + 1
    if not repeats.size or not _are_midnights(t, dates, in_utc):
        return []
    fault = "row {} has the date of the row before and no time of day".format
    if frame and (found := _clock_column(frame, repeats)):
        label, row = found
        raise MinvarError(
            f"{fault(row)}, but the column {label!r} has another time of day; pass t=, with the "
            f"two joined as by pandas.to_datetime(dates.astype(str) + ' ' + y[{label!r}]), or "
            "with the dates alone to take them as they are"
        )
    return [
        f"{fault(repeats[0])}, so they are one instant; if the times of day are kept apart, pass "
        "t=pandas.to_datetime(dates.astype(str) + ' ' + times)"
    ]


def needed(
    model: Model, clock: _core.Clock, t: Any, frame: Frame | None
) -> tuple[Array, list[str]]:
    """The times for a model that takes them, and warnings.

    Dates count from the prior's date, or else from the first row. `frame` has the columns that
    came with them.
    """
    values, in_utc, folds = _typed(t)
    if values.dtype.kind not in "fiumM":
        raise MinvarError(_KINDS)
    times, warnings = _convert(model, clock, values, in_utc, folds)
    if values.dtype.kind == "M":
        warnings += _repeated_dates(t, values, in_utc, frame)
    return times, warnings


def checked(model: Model, clock: _core.Clock, t: Any, is_argument: bool) -> list[str]:
    """Warnings of the times, for a model that takes each row as one step.

    A frame's own column may hold mere labels.
    """
    try:
        values, in_utc, folds = _typed(t)
    except MinvarError:
        if is_argument:
            raise
        return []
    is_text = values.dtype.kind not in "fiumM"
    if is_text and is_argument:
        raise MinvarError(_KINDS)
    try:
        if not is_text:
            return _convert(model, clock, values, in_utc, folds)[1]
        read = clock.texts([str(value) for value in values]) if values.ndim == 1 else None
        return [] if read is None else read[1]
    except MinvarError as cause:
        return [f"t is uneven, but this model takes each row as one step: {cause}"]


def _holds_times(integers: Any) -> bool:
    """An index of integers does if it has a name, unless it only counts the rows."""
    counts_rows = bool(np.all(np.diff(numbers(integers, "the index")) == 1))
    name = integers.name
    return name is not None and (not counts_rows or str(name).lower() in TIME_NAMES)


def of_frame(model: Model, y: Frame | None, index: Any) -> Any:
    """The times that y brings: its time column, or its index. None if it has none to check."""
    kind = getattr(getattr(index, "dtype", None), "kind", "")
    has_dates = kind in ("m", "M") or is_pandas(index, "PeriodIndex")
    if model.time and getattr(index, "name", None) == model.time:
        return index
    if y and model.time and (model.time in y.labels or not has_dates):
        try:
            return y.column(y.find(model.time, "y", (*model.outputs, *model.inputs)))
        except MinvarError:
            if model.needs_times:
                raise
    if not model.needs_times:
        is_time = has_dates or kind == "f" or (kind in ("i", "u") and _holds_times(index))
        return index if is_time and (model._dt is not None or model.time) else None
    if index is None or (kind in ("i", "u") and index.name is None):
        raise MinvarError("this model needs each row's time: pass t, or index y by time")
    return index
