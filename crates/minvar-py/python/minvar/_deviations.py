"""Readings that bring their own standard deviations."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._arrays import Array, find, is_pandas, named, numbers
from ._core import MinvarError
from ._model import Model

_UNUSED = "y has no columns by name, so the model's output_sd is not used; pass output_sd="


def _by_output(given: Any, outputs: Sequence[str]) -> list[Any]:
    """From a mapping or a frame, which may leave outputs out."""
    for name in set(given.keys()) - set(outputs):
        raise MinvarError(f"output_sd names {name!r}, but the outputs are {list(outputs)}")
    return [given.get(name, np.nan) for name in outputs]


def _by_column(y: Any, columns: Sequence[str | None]) -> list[Any]:
    return [np.nan if name is None else y[find(list(y.keys()), name, "y")] for name in columns]


def of_row(given: Any, y: Any, outputs: list[str], columns: list[str | None]) -> list[float]:
    """One for each output. `columns` are the model's."""
    is_labelled = is_pandas(y, "Series") and any(isinstance(key, str) for key in y.index)
    if isinstance(given, Mapping):
        given = _by_output(given, outputs)
    elif given is None and (is_labelled or isinstance(y, Mapping)):
        given = _by_column(y, columns)
    elif given is None:
        if y is not None:
            warnings.warn(_UNUSED, stacklevel=2)
        given = np.nan
    return [float(sd) for sd in named(given, "output_sd", outputs)]


def of_table(model: Model, y: Any, given: Any, outputs: Array) -> Array | None:
    """In the shape of the outputs, or None."""
    if is_pandas(given, "DataFrame") or isinstance(given, Mapping):
        parts = _by_output(given, model.outputs)
    elif given is not None:
        parts = None
    elif not model.output_sd:
        return None
    elif is_pandas(y, "DataFrame") or isinstance(y, Mapping):
        parts = _by_column(y, [model.output_sd.get(name) for name in model.outputs])
    else:
        warnings.warn(_UNUSED, stacklevel=4)
        return None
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
