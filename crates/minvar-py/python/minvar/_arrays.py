"""From what users pass to arrays of float64."""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._columns import decoded, is_a
from ._core import MinvarError

Array: TypeAlias = NDArray[np.float64]


def is_pandas(value: object, kind: str) -> bool:
    """Whether this is a pandas object of that kind, without importing pandas."""
    return is_a(value, "pandas", kind)


# NumPy's own limit on an array's axes.
_MOST_AXES = 64


def is_nest(kind: type) -> bool:
    return issubclass(kind, Sequence) and not issubclass(kind, str | bytes | memoryview)


def holds(value: Any, is_sought: Callable[[type], bool]) -> bool:
    """Goes level by level, as a call for each row of a long list would be slow."""
    level = [value]
    for _ in range(_MOST_AXES):
        kinds = set(map(type, level))
        if any(map(is_sought, kinds)):
            return True
        nests: Any = tuple(filter(is_nest, kinds))
        if not nests:
            break
        level = list(chain.from_iterable(entry for entry in level if isinstance(entry, nests)))
    return False


def _has_mask(kind: type) -> bool:
    """Polars and Arrow mark their nulls as a masked array does."""
    return issubclass(kind, np.ma.MaskedArray) or kind.__module__.startswith(("pyarrow", "polars"))


def _filled(value: Any) -> Any:
    if is_a(value, "pyarrow", "Scalar"):
        return value.as_py()
    if not np.ma.isMA(value):
        return [_filled(entry) for entry in value] if is_nest(type(value)) else decoded(value)
    data, mask = np.ma.getdata(value), np.ma.getmaskarray(value)
    if data.dtype.kind in "mM":
        return np.where(mask, np.array("NaT", data.dtype), data)
    # What is under a mask need not be a number.
    return np.where(mask, np.nan, data.astype(object) if data.dtype.kind in "SU" else data)


def unmasked(value: Any) -> NDArray[Any]:
    """An array with NaN or NaT for each masked entry. NumPy drops the masks within a list."""
    array = np.asarray(_filled(value) if holds(value, _has_mask) else value)
    if array.dtype.kind == "O" and holds(entries := array.tolist(), _has_mask):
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
