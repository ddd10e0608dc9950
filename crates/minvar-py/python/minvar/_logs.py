"""From arrays and frames to the library's logs."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from . import _core
from ._arrays import Array, find, is_pandas, numbers, table
from ._core import MinvarError
from ._model import Constraints, Model, build_set, replaced


def _times(model: Model, t: Any) -> Array:
    """Dates count from the prior's date, or else from the first row."""
    if np.asarray(t).dtype.kind in "fiu":
        if model._prior_date is not None:
            raise MinvarError("the model's prior time is a date, so t must be dates too")
        return numbers(t, "t")
    origin: Any = model._prior_date
    if is_pandas(t, "Series") or is_pandas(t, "Index"):
        import pandas as pd

        t = pd.Index(t)
        if getattr(t, "tz", None) is not None:
            origin = origin and pd.to_datetime(origin, utc=True).tz_localize(None)
            t = t.tz_convert(None)
    values = np.asarray(t)
    if values.dtype.kind == "O" and all(hasattr(value, "timetuple") for value in values.flat):
        values = values.astype("datetime64[us]")
    if values.dtype.kind not in "mM":
        raise MinvarError("t must be numbers, dates or durations; pandas.to_datetime parses text")
    if values.dtype.kind == "M" and values.size:
        values = values - (values[..., :1] if origin is None else np.datetime64(origin))
    return np.asarray(values / np.timedelta64(1, "s") / model.time_unit)


def read(
    model: Model,
    y: Any,
    u: Any,
    t: Any,
    matrices: Mapping[str, Any] | None = None,
    constraints: Sequence[Constraints] | None = None,
) -> tuple[list[_core.Log], tuple[int, ...], Any]:
    """One log for each series, the shape of y without its last axis, and the result's index."""
    outputs = table(y, "y", model.outputs)
    shape, rows = outputs.shape[:-1], outputs.shape[-2]
    by_name = is_pandas(y, "DataFrame") or isinstance(y, Mapping)
    index, u_index = (
        v.index if is_pandas(v, "DataFrame") or is_pandas(v, "Series") else None for v in (y, u)
    )
    if index is not None and u_index is not None and not index.equals(u_index):
        raise MinvarError("y and u have different indexes; align them first")
    if u is None and model.inputs and not by_name:
        raise MinvarError(f"the model has the inputs {list(model.inputs)}, so u is needed")
    inputs = np.empty((rows, 0))
    if u is not None or model.inputs:
        inputs = table(y if u is None else u, "u", model.inputs)

    if t is None and model.needs_times:
        if by_name and model.time and getattr(index, "name", None) != model.time:
            has_dates = getattr(getattr(index, "dtype", None), "kind", "") in ("m", "M")
            t = index if has_dates and model.time not in y else y[find(list(y), model.time, "y")]
        elif index is None or (index.dtype.kind in "iu" and index.name is None):
            raise MinvarError("this model needs each row's time: pass t, or index y by time")
        else:
            t = index
    times = _times(model, t) if model.needs_times else None
    if t is not None and not model.needs_times:
        steps = np.diff(_times(model, t))
        if steps.size and steps.max() > 1.5 * steps.min():
            warnings.warn("t is uneven, but this model takes each row as one step", stacklevel=3)
    for name, given in (("u", inputs.shape[:-1]), ("t", shape if times is None else times.shape)):
        if given not in (shape, (rows,)):
            raise MinvarError(f"{name} has rows of the shape {given}, but y has {shape}")

    stacks = {name: numbers(stack, name) for name, stack in (matrices or {}).items()}
    for name, stack in stacks.items():
        if stack.shape[:1] != (rows,):
            raise MinvarError(f"matrices[{name!r}] must have one entry for each of the {rows} rows")
    sets_given = [constraints] * rows if isinstance(constraints, Constraints) else constraints
    sets_given = [] if sets_given is None else list(sets_given)
    if constraints is not None and len(sets_given) != rows:
        raise MinvarError(f"constraints must have one entry for each of the {rows} rows")
    base, systems, sets = model._inner.system(), [], []
    for k in range(rows if stacks or sets_given else 0):
        try:
            if stacks:
                systems.append(replaced(base, {name: stack[k] for name, stack in stacks.items()}))
            if sets_given:
                sets.append(build_set(sets_given[k], model.states, len(model.states)))
        except MinvarError as cause:
            raise MinvarError(f"row {k}: {cause}") from None

    inputs = np.broadcast_to(inputs, shape + inputs.shape[-1:])
    times = None if times is None else np.broadcast_to(times, shape)
    logs = [
        _core.Log(outputs[k], inputs[k], None if times is None else times[k], systems, sets)
        for k in np.ndindex(shape[:-1])
    ]
    return logs, shape, t if index is None and np.shape(t) == (rows,) else index
