"""A result's index, continued over the rows of a forecast."""

from __future__ import annotations

import datetime
import warnings
from typing import Any

import numpy as np

from ._arrays import is_pandas
from ._columns import decoded, in_zone_of, zone_of
from ._model import Model


def _step(model: Model, labels: Any) -> Any:
    """The model's own step where the labels are times, or else their last positive one."""
    last = labels[-1]
    if model._dt is not None:
        seconds = model._dt * model.time_unit
        if isinstance(last, np.datetime64 | np.timedelta64) or hasattr(last, "asm8"):
            nanoseconds = round(seconds * 1e9)
            if nanoseconds % 1000:
                return np.timedelta64(nanoseconds, "ns")
            return np.timedelta64(nanoseconds // 1000, "us")
        if isinstance(last, datetime.datetime | datetime.timedelta):
            return datetime.timedelta(seconds=seconds)
        if isinstance(last, float | np.floating):
            return model._dt
    for k in range(len(labels) - 1, 0, -1):
        if labels[k] > labels[k - 1]:
            return labels[k] - labels[k - 1]
    return 1 if isinstance(last, int | np.integer) else None


def _later(model: Model, labels: Any, rows: int, step: Any = None) -> list[Any]:
    try:
        step = _step(model, labels) if step is None else step
        last = labels[-1]
        if isinstance(last, np.integer) and not isinstance(last, np.timedelta64):
            last, step = int(last), int(step)
        return [last + k * step for k in range(1, rows + 1)]
    except (TypeError, ValueError, OverflowError):
        warnings.warn("the index cannot be continued, so the forecast has no labels", stacklevel=4)
        return [None] * rows


def continued(model: Model, index: Any, rows: int, is_sorted: bool = True) -> Any:
    """An index, or times, with this many more."""
    if index is None or rows == 0:
        return index
    index = decoded(index)
    if zone_of(index):
        return in_zone_of(index, continued(model, np.asarray(index), rows, is_sorted))
    if not is_sorted and (is_pandas(index, "Index") or is_pandas(index, "Series")):
        import pandas as pd

        index = pd.Index(index)
        return index.append(continued(model, index.sort_values(), rows)[-rows:])
    if not is_sorted:
        return np.concatenate([index, continued(model, np.sort(index), rows)[-rows:]])
    if not (is_pandas(index, "Index") or is_pandas(index, "Series")):
        labels = np.asarray(index)
        return np.concatenate([labels, _later(model, labels, rows)])
    import pandas as pd

    index = pd.Index(index)
    if isinstance(index, pd.RangeIndex):
        stop = index[-1] + (rows + 1) * index.step
        return pd.RangeIndex(index.start, stop, index.step, name=index.name)
    # Months and working days have no fixed length, so they suit only a model without times.
    step = getattr(index, "freq", None)
    if isinstance(index, pd.DatetimeIndex) and step is None:
        step = pd.DatetimeIndex(index, freq="infer", copy=True).freq
    if (model.needs_times or model._dt is not None) and not isinstance(index, pd.PeriodIndex):
        step = None
    return index.append(pd.Index(_later(model, index, rows, step), name=index.name))
