"""From what users pass to arrays of float64."""

from __future__ import annotations

import operator
import sys
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._core import MinvarError

Array: TypeAlias = NDArray[np.float64]


def is_pandas(value: object, kind: str) -> bool:
    """Whether this is a pandas object of that kind, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, getattr(pandas, kind))


# NumPy's own limit on an array's axes.
_MOST_AXES = 64


def _is_nest(kind: type) -> bool:
    return issubclass(kind, Sequence) and not issubclass(kind, str | bytes | memoryview)


def _holds_masks(value: Any) -> bool:
    """Goes level by level, as a call for each row of a long list would be slow."""
    level = [value]
    for _ in range(_MOST_AXES):
        kinds = set(map(type, level))
        if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):
            return True
        nests: Any = tuple(filter(_is_nest, kinds))
        if not nests:
            break
        level = list(chain.from_iterable(entry for entry in level if isinstance(entry, nests)))
    return False


def _filled(value: Any) -> Any:
    if not np.ma.isMA(value):
        return [_filled(entry) for entry in value] if _is_nest(type(value)) else value
    data, mask = np.ma.getdata(value), np.ma.getmaskarray(value)
    if data.dtype.kind in "mM":
        return np.where(mask, np.array("NaT", data.dtype), data)
    # What is under a mask need not be a number.
    return np.where(mask, np.nan, data.astype(object) if data.dtype.kind in "SU" else data)


def unmasked(value: Any) -> NDArray[Any]:
    """An array with NaN or NaT for each masked entry. NumPy drops the masks within a list."""
    array = np.asarray(_filled(value) if _holds_masks(value) else value)
    if array.dtype.kind == "O" and _holds_masks(entries := array.tolist()):
        return np.asarray(_filled(entries))
    return array


def numbers(value: Any, name: str) -> Array:
    """Real numbers of any type or layout. None, pandas' NA and masked entries become NaN."""
    try:
        if hasattr(value, "toarray"):
            value = value.toarray()
        array = unmasked(value)
        if array.dtype.kind in "cmMV":
            raise TypeError(f"it holds values of type {array.dtype}")
        if array.dtype.kind == "O" and sys.modules.get("pandas"):
            array = np.where(sys.modules["pandas"].isna(array), np.nan, array)
        return np.require(array, np.float64, "A")
    except (TypeError, ValueError, OverflowError) as cause:
        raise MinvarError(f"{name} must be real numbers in a regular shape: {cause}") from None


def count(value: Any, name: str, bits: int = 63) -> int:
    """A whole number that is not negative."""
    if not hasattr(value, "__index__") or not 0 <= operator.index(value) < 1 << bits:
        raise MinvarError(f"{name} is {value!r}, but must be a whole number from 0 to 2^{bits} - 1")
    return operator.index(value)


def vector(value: Any, name: str, size: int) -> Array:
    """A list, a column, or one number for all entries."""
    array = numbers(value, name)
    if array.ndim > 1 and array.size not in array.shape:
        raise MinvarError(f"{name} has the shape {array.shape}, but must be a vector")
    return np.full(size, array) if array.ndim == 0 else array.ravel()


def matrix(value: Any, name: str, rows: int | None = None) -> Array:
    """A matrix. A flat list is one row, or one column if it has this many rows."""
    array = numbers(value, name)
    if array.ndim > 2:
        raise MinvarError(f"{name} has the shape {array.shape}, but must be a matrix")
    return array[:, None] if array.shape == (rows,) else np.atleast_2d(array)


def covariance(value: Any, name: str, size: int) -> Array:
    """A matrix, a list (its diagonal), or a number (times the identity)."""
    array = numbers(value, name)
    return np.diag(vector(array, name, size)) if array.ndim < 2 else matrix(array, name)


def find(labels: Sequence[Any], name: str, what: str) -> Any:
    """The one label that is this name, if need be apart from case and stray spaces."""
    found = [label for label in labels if label == name] or [
        label for label in labels if str(label).strip().lower() == name.strip().lower()
    ]
    if len(found) != 1:
        raise MinvarError(
            f"{what} has {len(found) or 'no'} columns named {name!r}, among {list(labels)}; "
            "rename them, or pass an array"
        )
    return found[0]


def named(value: Any, what: str, names: Sequence[str], size: int | None = None) -> Array:
    """A vector, taken by name from a mapping or a labelled pandas row."""
    labelled = is_pandas(value, "Series") and any(isinstance(key, str) for key in value.index)
    if labelled or isinstance(value, Mapping):
        value = [value[find(list(value.keys()), name, what)] for name in names]
    return vector(value, what, size or len(names))


def row(value: Any, what: str, names: Sequence[str]) -> list[float]:
    """One step's signals."""
    return [float(entry) for entry in named(value, what, names, 1)]


def table(value: Any, what: str, names: Sequence[str]) -> Array:
    """Rows × signals, or series × rows × signals. A frame's columns are taken by name."""
    if is_pandas(value, "DataFrame") or isinstance(value, Mapping):
        labels = [find(list(value.keys()), name, what) for name in names]
        columns = [numbers(value[label], f"the column {label!r}") for label in labels]
        return np.moveaxis(numbers(columns, what), 0, -1)
    array = numbers(value, what)
    if array.ndim == 1 and len(names) == 1:
        array = array[:, None]
    if array.ndim not in (2, 3) or array.shape[-1] != len(names):
        raise MinvarError(
            f"{what} has the shape {array.shape}, but must be (rows, {len(names)}), "
            f"with a column for each of {list(names)}"
        )
    return array
