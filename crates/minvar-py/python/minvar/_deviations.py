"""Readings that bring their own standard deviations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from . import _frames
from ._arrays import Array, is_pandas, numbers, vector
from ._core import MinvarError
from ._frames import Frame, labelled, matches, overlap, warn_of_position
from ._model import Model
from ._names import one_row
from ._notices import warn


def _by_output(
    given: Frame, outputs: Sequence[str], columns: Sequence[str | None]
) -> list[Any] | None:
    """It may leave outputs out, and name them by their columns. None if it goes by position."""
    names = [
        column if column and not matches(given.labels, output, outputs) else output
        for output, column in zip(outputs, columns or [None] * len(outputs), strict=True)
    ]
    found = {
        name: given.find(name, "output_sd", names)
        for name in names
        if matches(given.labels, name, names)
    }
    others = [label for label in given.labels if label not in found.values()]
    if not others or (given.has_order and len(found) == len(set(names))):
        return [given.column(found[name]) if name in found else np.nan for name in names]
    if not (given.has_order and given.is_in_place(names)):
        raise MinvarError(f"output_sd names {others[0]!r}, but the outputs are {list(outputs)}")
    warn_of_position("output_sd", given.labels, outputs)
    return None


def _by_column(y: Frame | None, columns: Sequence[str | None]) -> list[Any] | None:
    """None, with a warning, if y is like an array of the outputs alone."""
    if y is None or (y.has_order and len(y.labels) == len(columns)):
        lacks = "no columns by name" if y is None else "only the outputs"
        warn(f"y has {lacks}, so the model's output_sd is not used; pass output_sd=")
        return None
    return [np.nan if name is None else y.column(y.find(name, "y")) for name in columns]


def of_row(given: Any, y: Any, outputs: list[str], columns: list[str | None]) -> list[float]:
    """One for each output. `columns` are the model's."""
    if given is None:
        row = one_row(y, outputs)
        row = replace(row, has_order=False) if row and is_pandas(y, "Series") else row
        given = None if y is None else _by_column(row, columns)
    elif frame := one_row(given, outputs):
        given = _by_output(frame, outputs, columns) or given
    if isinstance(given, list) and len(given) == len(outputs):
        # The entries of a frame of one row are arrays, and the NaN between them is not.
        given = [numbers(entry, "output_sd").squeeze() for entry in given]
    return [float(sd) for sd in vector(given, "output_sd", len(outputs))]


def _frame_of(given: Any, names: Sequence[str]) -> Frame | None:
    """A table, or one deviation for each output by name."""
    frame = _frames.of_table(given, names)
    row = None if frame else labelled(given, names)
    return row if row and overlap(row.labels, names) else frame


def of_table(model: Model, y: Frame | None, given: Any, outputs: Array) -> Array | None:
    """In the shape of the outputs, or None. `y` is the frame that the outputs were named in."""
    columns = [model.output_sd.get(name) for name in model.outputs]
    if given is None:
        parts = _by_column(y, columns) if model.output_sd else None
        if parts is None:
            return None
    else:
        frame = _frame_of(given, [*model.outputs, *model.output_sd.values()])
        parts = None if frame is None else _by_output(frame, model.outputs, columns)
    arrays = [numbers(part, "output_sd") for part in parts or [given]]
    try:
        if parts is not None:
            return np.stack([np.broadcast_to(it, outputs.shape[:-1]) for it in arrays], axis=-1)
        # A list is one for each row, for all outputs alike.
        sd = arrays[0][:, None] if arrays[0].ndim == 1 else arrays[0]
        return np.broadcast_to(sd, outputs.shape)
    except ValueError:
        shapes = " and ".join(str(array.shape) for array in arrays)
        raise MinvarError(f"output_sd has the shape {shapes}, but y has {outputs.shape}") from None
