"""Logs from files."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field
from datetime import tzinfo
from os import PathLike
from typing import Any, Literal

import numpy as np

from . import _core
from ._arrays import Array
from ._core import MinvarError
from ._model import Model


def _signals(model: Model) -> dict[str, Any]:
    """What a log's numbers depend on."""
    return {
        "outputs": model.outputs,
        "inputs": model.inputs,
        "output_sd": dict(model.output_sd),
        "time_unit": model.time_unit,
        "date for its prior": model._prior_date,
    }


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """A log as `read_log` has read it for a model. `run`, `smooth` and `fit` take it as y.

    y: (T, outputs), with NaN for a missing value. u: (T, inputs).
    t: (T,), each row's time in the model's unit, or None.
    output_sd: (T, outputs), each reading's own deviation or NaN; or None.
    index: what a result gets: dates (in UTC if they have a zone), or else t, or the time cells.
    """

    y: Array
    u: Array
    t: Array | None
    output_sd: Array | None
    index: Any
    _read_for: dict[str, Any] = field(default_factory=dict)

    def _admit(self, model: Model, **arguments: object) -> None:
        for name, given in arguments.items():
            if given is not None:
                raise MinvarError(f"y is a Log, which brings its own {name}")
        own = _signals(model)
        differ = [key for key, value in self._read_for.items() if own[key] != value]
        if differ or (model.needs_times and self.t is None):
            what = differ[0] if differ else "time"
            raise MinvarError(f"the log was read for a model that differs in its {what}")

    def __len__(self) -> int:
        return len(self.y)

    def __repr__(self) -> str:
        return f"<Log of {len(self)} rows, with {np.isnan(self.y).sum()} readings missing>"


def _settings(given: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """As the command's flags would give them."""
    for key, value in given.items():
        if value is None:
            continue
        if key == "column" and isinstance(value, Mapping):
            yield from ((key, f"{name}={column}") for name, column in value.items())
        elif key in ("column", "missing") and (isinstance(value, Set) or np.ndim(value) == 1):
            yield from ((key, str(entry)) for entry in value)
        elif key == "long" and np.ndim(np.asarray(value, object)) == 1:
            yield key, ",".join(map(str, value))
        else:
            yield key, str(value).lower() if isinstance(value, bool | np.bool_) else str(value)


def read_log(
    path: str | PathLike[str],
    model: Model,
    *,
    missing: str | float | Sequence[str | float] | Set[str | float] | None = None,
    hold_inputs: bool | None = None,
    column: Mapping[str, str | int] | str | Sequence[str] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    dates: str | None = None,
    clock: str | int | None = None,
    time_zone: str | tzinfo | None = None,
    empty_rows: Literal["skip", "missing"] | None = None,
    skip_rows: int | None = None,
    sheet: str | None = None,
    no_header: bool | None = None,
    long: tuple[str | int, str | int] | str | None = None,
    sort: bool | None = None,
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = None,
    no_log_table: bool = False,
) -> Log:
    """Reads a model's columns from text, JSON Lines, a workbook or Parquet, as the command does.

    The options are its flags. `column` maps names to headers, tags or numbers from 1, and `long` is
    the columns of the tags and of the values. One that is None comes from the model file's [log].
    """
    given = {key: value for key, value in locals().items() if key in _core.LOG_KEYS}
    rows, (y, u, sd, t), index, notes = _core.read_log(
        path, model._inner, list(_settings(given)), not no_log_table
    )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    times = t if len(t) == rows else None
    if isinstance(index, np.ndarray):
        index = index.view("M8[ns]")
    return Log(
        y.reshape(rows, len(model.outputs)),
        u.reshape(rows, len(model.inputs)),
        times,
        sd.reshape(rows, len(model.outputs)) if model.output_sd else None,
        times if index is None else np.asarray(index),
        _signals(model),
    )
