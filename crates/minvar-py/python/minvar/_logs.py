"""From arrays and frames to the library's logs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from . import _core, _deviations, _times
from ._arrays import holds, is_nest, is_pandas, numbers
from ._core import MinvarError
from ._files import Log
from ._frames import coordinate, fields_of
from ._model import Constraints, Model, build_set, part_by_name, replaced, signals_of
from ._names import may_have_names, table, table_of
from ._notices import warn


def read(
    model: Model,
    y: Any,
    u: Any,
    t: Any,
    output_sd: Any,
    time_zone: object,
    matrices: Mapping[str, Any] | None = None,
    constraints: Sequence[Constraints] | None = None,
    late: float | None = None,
) -> tuple[list[_core.Log], tuple[int, ...], Any]:
    """One log for each series, the shape of y without its last axis, and the result's index."""
    if isinstance(y, Log):
        y._admit(model, u=u, t=t, time_zone=time_zone)
        if late is not None and y.t is None:
            raise MinvarError("late needs each row's time, and the log has none")
        sd = y.output_sd if output_sd is None else _deviations.of_table(model, None, output_sd, y.y)
        systems, sets = _plants(model, len(y), matrices, constraints)
        return [_core.Log(y.y, y.u, y.t, systems, sets, sd)], (len(y),), y.index
    if isinstance(y, str | PathLike):
        raise MinvarError("y is a path; read it with minvar.read_log(path, model)")
    outputs, frame = table(y, "y", model.outputs)
    shape, rows = outputs.shape[:-1], outputs.shape[-2]
    index, u_index = (
        v.index if is_pandas(v, "DataFrame") or is_pandas(v, "Series") else None for v in (y, u)
    )
    if index is not None and u_index is not None and not index.equals(u_index):
        raise MinvarError("y and u have different indexes; align them first")
    labels = coordinate(y, frame, model.outputs, model.time) if index is None else index
    inputs = np.empty((rows, 0))
    if u is not None:
        inputs, u_frame = table(u, "u", model.inputs)
        u_labels = coordinate(u, u_frame, model.inputs, model.time) if u_index is None else u_index
        if labels is not None and u_labels is not None and not labels.equals(u_labels):
            warn("y and u have different coordinates, but their rows are paired by position")
    elif model.inputs and frame is None:
        raise MinvarError(f"the model has the inputs {list(model.inputs)}, so u is needed")
    elif model.inputs and frame is not None:
        inputs = table_of(frame, "u", model.inputs)

    clock = _core.Clock(model._inner, None if time_zone is None else str(time_zone), late)
    given_times = _times.of_frame(model, frame, labels) if t is None else t
    times, notes = None, list[str]()
    if late is not None and given_times is None:
        raise MinvarError("late needs each row's time: pass t")
    if model.needs_times or late is not None:
        beside = frame if t is None else None
        t = given_times
        times, notes = _times.needed(model, clock, t, beside)
    elif given_times is not None:
        notes = _times.checked(model, clock, given_times, is_argument=t is not None)
    elif time_zone is not None:
        notes = ["time_zone has no effect, as no times are read"]
    for note in notes:
        warn(note)
    for name, given in (("u", inputs.shape[:-1]), ("t", shape if times is None else times.shape)):
        if given not in (shape, (rows,)):
            raise MinvarError(f"{name} has rows of the shape {given}, but y has {shape}")

    systems, sets = _plants(model, rows, matrices, constraints)
    sd = _deviations.of_table(model, frame, output_sd, outputs)
    inputs = np.broadcast_to(inputs, shape + inputs.shape[-1:])
    times = None if times is None else np.broadcast_to(times, shape)
    logs = [
        _core.Log(
            outputs[k],
            inputs[k],
            None if times is None else times[k],
            systems,
            sets,
            None if sd is None else sd[k],
        )
        for k in np.ndindex(shape[:-1])
    ]
    return logs, shape, t if index is None and np.shape(t) == (rows,) else index


def _stack(model: Model, name: str, given: Any) -> Sequence[Any]:
    """One entry for each row. Those of a list may each have labels of their own."""
    if is_nest(type(given)) and not fields_of(given) and holds(given, may_have_names):
        return [np.nan if entry is None else entry for entry in given]
    stack = numbers(part_by_name(name, given, signals_of(model), is_stack=True), name)
    return list(stack) if stack.ndim else []


def _plants(
    model: Model,
    rows: int,
    matrices: Mapping[str, Any] | None,
    constraints: Sequence[Constraints] | None,
) -> tuple[list[_core.System], list[_core.Set]]:
    """Each row's system and set, or none."""
    stacks = {name: _stack(model, name, stack) for name, stack in (matrices or {}).items()}
    for name, stack in stacks.items():
        if len(stack) != rows:
            raise MinvarError(f"matrices[{name!r}] must have one entry for each of the {rows} rows")
    sets_given = [constraints] * rows if isinstance(constraints, Constraints) else constraints
    sets_given = [] if sets_given is None else list(sets_given)
    if constraints is not None and len(sets_given) != rows:
        raise MinvarError(f"constraints must have one entry for each of the {rows} rows")
    base, systems, sets = model._inner.system(), [], []
    for k in range(rows if stacks or sets_given else 0):
        try:
            if stacks:
                parts = {name: stack[k] for name, stack in stacks.items()}
                systems.append(replaced(base, parts, signals_of(model)))
            if sets_given:
                sets.append(build_set(sets_given[k], model.states, len(model.states)))
        except MinvarError as cause:
            raise MinvarError(f"row {k}: {cause}") from None
    return systems, sets
