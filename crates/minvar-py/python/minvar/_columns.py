"""The columns of Polars, Arrow and xarray, whose conversion to NumPy loses zones and some nulls."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray


def is_a(value: object, module: str, kind: str) -> bool:
    """Whether this is an object of that library, without importing the library."""
    return isinstance(value, getattr(sys.modules.get(module), kind, ()))


def is_arrow(value: object) -> bool:
    return is_a(value, "pyarrow", "Array") or is_a(value, "pyarrow", "ChunkedArray")


def _is_zoned_xarray(value: Any) -> bool:
    return is_a(value, "xarray", "DataArray") and hasattr(value.dtype, "tz")


def is_column(value: object) -> bool:
    return is_arrow(value) or is_a(value, "polars", "Series") or _is_zoned_xarray(value)


def decoded(column: Any) -> Any:
    """In a type that NumPy reads rightly. Anything but a column stays."""
    if is_a(column, "polars", "Series"):
        return column.cast(float) if str(column.dtype).endswith("Int128") else column
    if not is_arrow(column):
        return sys.modules["pandas"].Index(column.data) if _is_zoned_xarray(column) else column
    # Its storage holds a count of periods.
    if getattr(column.type, "extension_name", None) == "pandas.period":
        return column.to_pandas()
    is_encoded = sys.modules["pyarrow"].types.is_dictionary(column.type)
    return column.cast(column.type.value_type) if is_encoded else column


def zone_of(column: Any) -> str | None:
    """The zone of a Polars or Arrow column of dates. NumPy gets those in UTC."""
    if is_arrow(column):
        return getattr(getattr(column.type, "value_type", column.type), "tz", None)
    return getattr(column.dtype, "time_zone", None) if is_a(column, "polars", "Series") else None


def cells(column: Any) -> NDArray[np.object_]:
    """Python's objects, with dates in their zone. It takes any array too."""
    if is_arrow(column):
        if zone := zone_of(column):
            column = decoded(column).cast(sys.modules["pyarrow"].timestamp("us", zone), safe=False)
        return np.array(column.to_pylist(), object)
    return np.asarray(decoded(column).to_list() if is_column(column) else column, object)


def in_zone_of(column: Any, dates: NDArray[Any]) -> Any:
    """Dates in UTC, as a column of the same library and zone."""
    zone = zone_of(column)
    if is_arrow(column):
        arrow = sys.modules["pyarrow"]
        return arrow.array(dates, arrow.timestamp(np.datetime_data(dates.dtype)[0], zone))
    return type(column)(column.name, dates).dt.replace_time_zone("UTC").dt.convert_time_zone(zone)


def for_pandas(labels: Any) -> Any:
    """A column as a pandas index. Anything else stays."""
    if not is_column(labels):
        return labels
    import pandas as pd

    zone, labels = zone_of(labels), decoded(labels)
    values = np.asarray(labels) if is_column(labels) else labels
    index = pd.Index(values, name=getattr(labels, "name", None) or None)
    return index.tz_localize("UTC").tz_convert(zone) if zone else index
