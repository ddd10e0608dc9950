"""Whatever has names, from any library, as one kind of frame."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np

from ._arrays import is_nest, is_pandas
from ._columns import is_a, is_arrow
from ._core import MinvarError
from ._notices import warn

TIME_NAMES = ("t", "time")


def matches(labels: Sequence[Any], name: str, taken: Sequence[str] = ()) -> list[Any]:
    """The labels that are this name, or else differ in case and stray spaces and are not taken."""
    return [label for label in labels if label == name] or [
        label
        for label in labels
        if str(label).strip().lower() == name.strip().lower() and label not in taken
    ]


def overlap(labels: Sequence[Any], names: Sequence[str]) -> int:
    """How many of the names are among the labels."""
    return sum(bool(matches(labels, name, names)) for name in names)


def warn_of_position(what: str, labels: Sequence[Any], names: Sequence[str]) -> None:
    if has_text(labels):
        warn(
            f"{what} is read by position, as its names {list(labels)} are not the model's "
            f"{list(names)}; rename them, or pass an array"
        )


@dataclass(frozen=True)
class Frame:
    """Columns by label. Those of one row are single values.

    has_order: whether it is read by position, like an array, if its names are not the model's.
    """

    labels: Sequence[Any]
    column: Callable[[Any], Any]
    has_order: bool

    def find(self, name: str, what: str, taken: Sequence[str] = ()) -> Any:
        """The one label that is this name."""
        found = matches(self.labels, name, taken)
        if len(found) != 1:
            raise MinvarError(
                f"{what} has {len(found) or 'no'} columns named {name!r}, among "
                f"{list(self.labels)}; rename them, or pass an array"
            )
        return found[0]

    def columns(self, what: str, names: Sequence[str]) -> dict[Any, Any]:
        """One for each name, by label."""
        labels = [self.find(name, what, names) for name in names]
        if len(set(labels)) < len(labels):
            raise MinvarError(f"{what} has {list(self.labels)}, but needs each of {list(names)}")
        return {label: self.column(label) for label in labels}

    def is_in_place(self, names: Sequence[str]) -> bool:
        """Whether position contradicts no name."""
        places = dict(enumerate(self.labels))
        found = (matches(self.labels, name, names) for name in names)
        return all(labels in ([], [places.get(k)]) for k, labels in enumerate(found))

    def goes_by_position(self, what: str, names: Sequence[str]) -> bool:
        """Warns if it does."""
        could = self.has_order and len(self.labels) == len(names) > overlap(self.labels, names)
        if could and self.is_in_place(names):
            warn_of_position(what, self.labels, names)
            return True
        return False

    def holds_one_row(self) -> bool:
        return all(np.size(self.column(label)) == 1 for label in self.labels[:1])


def has_text(labels: Any) -> bool:
    return any(isinstance(label, str) for label in labels)


def is_records(value: object) -> bool:
    return isinstance(value, (np.ndarray, np.void)) and value.dtype.names is not None


def fields_of(value: Any) -> list[str] | None:
    """The names of a named tuple, or of a database's row."""
    if not is_nest(type(value)):
        return None
    if hasattr(value, "_fields"):
        return list(value._fields)
    return list(value.keys()) if hasattr(value, "keys") else None


def labels_along(array: Any, dimension: Any, names: Sequence[str]) -> list[Any] | None:
    """Of a DataArray's coordinates of text along this dimension, the nearest to these names."""
    found = [
        [it.decode(errors="replace") if isinstance(it, bytes) else it for it in own.values.tolist()]
        for own in array.coords.values()
        if own.dims == (dimension,) and own.dtype.kind in "OSTU"
    ]
    return max(filter(has_text, found), key=lambda labels: overlap(labels, names), default=None)


def _rows_last(array: Any, order: Sequence[Any]) -> Any:
    """A DataArray with its dimensions in this order, but for time, which comes last."""

    def is_time(dimension: Any) -> bool:
        return dimension in TIME_NAMES or array[dimension].dtype.kind in "mM"

    shared = [dimension for dimension in order if dimension in array.dims]
    return array.transpose(..., *sorted(shared, key=is_time))


def _of_data_array(array: Any, names: Sequence[str]) -> Frame | None:
    """The signals lie along the dimension that has their names, or else along the last."""
    if not array.dims:
        return None
    along = {dimension: labels_along(array, dimension, names) or [] for dimension in array.dims}
    signals = max(reversed(array.dims), key=lambda dimension: overlap(along[dimension], names))
    labels = along[signals]

    def column(label: Any) -> Any:
        return _rows_last(array.isel({signals: labels.index(label)}), array.dims)

    return Frame(labels, column, True) if labels else None


def _of_dataset(dataset: Any, names: Sequence[str]) -> Frame:
    labels = list(dataset)
    order = [dataset[it].dims for name in names for it in matches(labels, name)] or [()]
    return Frame(labels, lambda label: _rows_last(dataset[label], order[0]), False)


def _of_entries(entries: Sequence[Any], names: Sequence[str]) -> Frame | None:
    """Rows, or whole series, that all have the same labels."""
    first = labelled(entries[0], names) if len(entries) else None
    if first is None:
        return None
    if hasattr(type(entries[0]), "_make") and len(set(map(type, entries))) == 1:
        # Named tuples of one class need no frame each.
        return replace(first, column=lambda label: list(map(attrgetter(label), entries)))
    frames, labels = [first], set(first.labels)
    for entry in list(entries)[1:]:
        frame = labelled(entry, names)
        if frame is None or set(frame.labels) != labels:
            return None
        frames.append(frame)
    return replace(first, column=lambda label: [frame.column(label) for frame in frames])


def labelled(value: Any, names: Sequence[str]) -> Frame | None:
    """A row, a table or many series, if its signals have labels. `names` are those sought."""
    if is_records(value):
        return Frame(value.dtype.names, value.__getitem__, False)
    if isinstance(value, np.ndarray):
        return _of_entries(list(value), names) if value.dtype == object and value.ndim else None
    if is_a(value, "xarray", "Dataset"):
        return _of_dataset(value, names)
    if isinstance(value, Mapping):
        return Frame(list(value), value.__getitem__, False)
    if (own := fields_of(value)) is not None:
        return Frame(own, dict(zip(own, value, strict=True)).__getitem__, True)
    if is_nest(type(value)):
        return _of_entries(value, names)
    if is_pandas(value, "Series"):
        return Frame(list(value.index), value.__getitem__, True) if has_text(value.index) else None
    if is_a(value, "xarray", "DataArray"):
        return _of_data_array(value, names)
    if is_a(value, "polars", "LazyFrame"):
        whole = value.collect()
        return Frame(whole.columns, whole.__getitem__, False)
    if is_a(value, "polars", "Series"):
        return labelled(value.struct.unnest(), names) if hasattr(value.dtype, "fields") else None
    if is_arrow(value) and str(value.type).startswith("struct"):
        parts = zip((field.name for field in value.type), value.flatten(), strict=True)
        return labelled(dict(parts), names)
    # Arrow's `columns` are the data. Those of pandas, Polars, Dask and their like are the labels.
    labels = (
        value.schema.names if hasattr(value, "num_columns") else getattr(value, "columns", None)
    )
    if labels is None or not hasattr(value, "__getitem__"):
        return None
    return Frame(list(labels), value.__getitem__, True)


def of_table(value: Any, names: Sequence[str]) -> Frame | None:
    """As `labelled`, where the first axis is the rows or the series, which may have labels too."""
    if is_pandas(value, "Series") or (is_a(value, "xarray", "DataArray") and value.ndim == 1):
        return None
    if (own := fields_of(value)) is not None and not overlap(own, names):
        return _of_entries(list(value), names)
    frame = labelled(value, names)
    return replace(frame, has_order=False) if frame and is_pandas(value, "DataFrame") else frame


def coordinate(value: Any, frame: Frame | None, names: Sequence[str], time: str | None) -> Any:
    """What labels the rows of an xarray table, as a pandas index, or None."""
    if not (is_a(value, "xarray", "DataArray") or is_a(value, "xarray", "Dataset")):
        return None
    array = frame.column(frame.find(names[0], "y", names)) if frame and names else value
    if not is_a(array, "xarray", "DataArray") or not array.dims:
        return None
    rows = array.dims[-1 if frame or array.ndim == 1 else -2]
    for name in (*matches(list(array.coords), time or ""), rows):
        if name in array.coords and array[name].dims == (rows,):
            return array[name].variable.to_index().rename(time if name != rows else name)
    return None
