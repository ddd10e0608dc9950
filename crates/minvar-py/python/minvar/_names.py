"""Rows, tables and matrices in the order of the model's names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ._arrays import Array, holds, is_nest, is_pandas, numbers, vector
from ._columns import is_a
from ._core import MinvarError
from ._frames import (
    Frame,
    fields_of,
    has_text,
    is_records,
    labelled,
    labels_along,
    of_table,
    overlap,
)
from ._notices import warn

# An axis's names. One letter stands for the names that a model makes up: "x" for x1, x2 and so on.
Axis: TypeAlias = Sequence[str] | str

_NAMELESS = (float, int, type(None), list, tuple)


def may_have_names(kind: type) -> bool:
    """Records do too, but they are of the same class as any array."""
    return kind not in _NAMELESS and not issubclass(kind, np.ndarray | np.number)


def _stacked(frame: Frame, what: str, names: Sequence[str]) -> Array:
    columns = frame.columns(what, names).items()
    arrays = [numbers(column, f"the column {label!r}") for label, column in columns]
    return np.moveaxis(numbers(arrays, what), 0, -1)


def _entry_by_entry(value: Any, what: str, names: Sequence[str]) -> Any:
    """For a list whose entries differ in their labels, or of which only some have any."""
    if (frame := labelled(value, names)) is not None:
        return value if frame.goes_by_position(what, names) else _stacked(frame, what, names)
    if is_nest(type(value)) and (holds(value, may_have_names) or any(map(is_records, value))):
        return [_entry_by_entry(entry, what, names) for entry in value]
    return value


class Table(NamedTuple):
    """Rows × signals, or series × rows × signals, and the frame that they were named in."""

    values: Array
    frame: Frame | None


def table_of(frame: Frame, what: str, names: Sequence[str]) -> Array:
    """These columns of a frame, whatever their order."""
    return _checked(_stacked(frame, what, names), what, names)


def table(value: Any, what: str, names: Sequence[str]) -> Table:
    frame = of_table(value, names)
    if frame is not None and not frame.goes_by_position(what, names):
        return Table(table_of(frame, what, names), frame)
    if frame is None and is_nest(type(value)):
        value = _entry_by_entry(list(value), what, names)
    array = numbers(value, what)
    array = array[:, None] if array.ndim == 1 and len(names) == 1 else array
    return Table(_checked(array, what, names), None)


def _checked(array: Array, what: str, names: Sequence[str]) -> Array:
    if array.ndim not in (2, 3) or array.shape[-1] != len(names):
        raise MinvarError(
            f"{what} has the shape {array.shape}, but must be (rows, {len(names)}), "
            f"with a column for each of {list(names)}"
        )
    return array


def one_row(value: Any, names: Sequence[str]) -> Frame | None:
    """A vector's entries by label, if it has labels."""
    if type(value) is dict:
        return Frame(list(value), value.__getitem__, False)
    first = value[0] if type(value) in (list, tuple) and value else value
    if type(first) in _NAMELESS:
        return None
    if is_pandas(value, "DataFrame") and value.shape[1] == 1 and len(value) > 1:
        return labelled(value.iloc[:, 0], names)
    frame = labelled(value, names)
    if frame is None or not frame.has_order or fields_of(value) or is_pandas(value, "Series"):
        return frame
    return frame if frame.holds_one_row() else None


def in_order(value: Any, what: str, names: Sequence[str]) -> Any:
    """A vector's entries as a list in the order of the names. Without labels it stays."""
    frame = one_row(value, names)
    if frame is None or frame.goes_by_position(what, names):
        return value
    return list(frame.columns(what, names).values())


def named(value: Any, what: str, names: Sequence[str], size: int | None = None) -> Array:
    """A vector. A pandas row with labels of text must have the names."""
    frame = one_row(value, names)
    if frame and (is_pandas(value, "Series") or not frame.goes_by_position(what, names)):
        if frame.labels and not names:
            warn(f"{what} has no effect, as the model has nothing to take from it")
        value = list(frame.columns(what, names).values())
    return vector(value, what, size or len(names))


def row(value: Any, what: str, names: Sequence[str]) -> list[float]:
    """One step's signals."""
    return [float(entry) for entry in named(value, what, names, 1)]


class Grid(NamedTuple):
    """An array, and the labels along each axis, which are empty where it has none."""

    values: Array
    labels: list[Sequence[Any]]


def grid(value: Any, what: str, names: Sequence[str]) -> Grid | None:
    """A vector, a matrix or a stack of them, if it has labels. `names` are those sought."""
    if is_a(value, "xarray", "DataArray"):
        along = [labels_along(value, dimension, names) or [] for dimension in value.dims]
        return Grid(numbers(value, what), list(along))
    if is_pandas(value, "DataFrame"):
        return Grid(numbers(value, what), [list(it) if has_text(it) else [] for it in value.axes])
    if fields := fields_of(value):
        inner = grid(list(value), what, names)
        array = numbers(list(value), what) if inner is None else inner.values
        return Grid(array, [fields, *(inner.labels[1:] if inner else [[]] * (array.ndim - 1))])
    if (frame := labelled(value, names)) is None:
        return None
    columns = numbers([frame.column(label) for label in frame.labels], what)
    return Grid(np.moveaxis(columns, 0, -1), [*[[]] * (columns.ndim - 1), frame.labels])


def _names(axis: Axis, labels: Sequence[Any]) -> Sequence[str]:
    return [f"{axis}{k + 1}" for k in range(len(labels))] if isinstance(axis, str) else axis


def _agreement(labels: Sequence[Sequence[Any]], axes: Sequence[Axis]) -> tuple[int, int]:
    """The names that are found, and then the axes that are of the right length."""
    pairs = [(own, _names(axis, own)) for own, axis in zip(labels, axes, strict=True)]
    return sum(overlap(*pair) for pair in pairs), sum(len(a) == len(b) for a, b in pairs)


def aligned(
    value: Any,
    what: str,
    axes: tuple[Axis, Axis],
    *,
    is_symmetric: bool = False,
    is_stack: bool = False,
) -> Any:
    """A matrix with its rows and columns in the order of `axes`. Without labels it stays.

    A vector lies along the axis that it fits. A stack has a matrix or a vector for each row.
    """
    sought = [name for axis in axes if not isinstance(axis, str) for name in axis]
    found = grid(value, what, sought)
    if found is None or found.values.ndim - is_stack not in (1, 2):
        return value
    array, labels = found
    if is_stack:
        rows = min(range(array.ndim), key=lambda k: overlap(found.labels[k], sought))
        array, labels = np.moveaxis(array, rows, 0), labels[:rows] + labels[rows + 1 :]
    is_dict = isinstance(value, Mapping)
    if is_dict and len(labels) == 2:
        raise MinvarError(f"{what} is a dict of lists, which may be rows or columns; pass a frame")
    wanted: Sequence[Axis] = axes
    if len(labels) == 1:
        wanted = max(([axis] for axis in axes), key=lambda one: _agreement(labels, one))
    elif _agreement(labels[::-1], axes)[0] > _agreement(labels, axes)[0]:
        array, labels = np.swapaxes(array, -1, -2), labels[::-1]
    elif is_symmetric and array.shape[-1] == array.shape[-2]:
        labels = [labels[0] or labels[1], labels[1] or labels[0]]
    for k, (own, axis) in enumerate(zip(labels, wanted, strict=True)):
        frame, names = Frame(own, own.index, not is_dict), _names(axis, own)
        if not own or not names or frame.goes_by_position(what, names):
            continue
        places = list(frame.columns(what, names).values())
        if axes[0] == axes[1] and not all(labels) and places != sorted(places):
            warn(
                f"{what} has the names {list(own)} on one axis alone, so it is read by position; "
                f"name both, or put both in the order {list(names)}"
            )
            continue
        array = array.take(places, k + is_stack)
    return array
