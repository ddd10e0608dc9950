"""A model's equations as the tables of a model file, which the library then reads and checks."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ._core import MinvarError
from ._frames import fields_of
from ._names import in_order
from ._trace import Tracer

Equations: TypeAlias = Mapping[str, str] | Sequence[str] | str | Callable[..., Any]


def _toml(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, Real):
        return repr(float(value))
    if isinstance(value, Mapping):
        pairs = (f"{_toml(str(key))} = {_toml(entry)}" for key, entry in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if hasattr(value, "__array__"):
        return _toml(np.asarray(value).tolist())
    raise MinvarError(f"the equations hold {value!r}, where text or a number is needed")


def names_of(half: Equations | None, given: list[str] | None, key: str, word: str) -> Any:
    """The names that are given, or else those that the equations have."""
    if given is not None or half is None:
        return given
    if isinstance(half, Mapping):
        return list(half)
    raise MinvarError(f"{key} needs {word}, with a name for each")


def tables_text(
    names: Mapping[str, Sequence[str]],
    halves: Mapping[str, Equations | None],
    rest: Mapping[str, Mapping[str, Any] | None],
) -> str:
    """`names` has the states, the outputs and the inputs. `rest` has the other tables by name."""
    for key, table in rest.items():
        if not isinstance(table, Mapping | None):
            raise MinvarError(f"{key} must be a dict, not {table!r}")
    tables = {key: dict(table or {}) for key, table in rest.items()}
    for name, points in tables["tables"].items():
        if isinstance(points, list | tuple) and len(points) <= 3:
            fields = fields_of(points) or []
            keys = fields if sorted(fields) == list("xyz"[: len(points)]) else list("xyz")
            tables["tables"][name] = dict(zip(keys, points, strict=False))
    own = {key: list(tables[key]) for key in ("parameters", "tables", "definitions")}
    tracer = Tracer({"states": names["states"], "inputs": names["inputs"], **own})
    for (key, half), signals in zip(
        halves.items(), (names["states"], names["outputs"]), strict=True
    ):
        if callable(half):
            tables[key] = tracer.trace(half, key, signals)
        elif isinstance(half, Mapping):
            tables[key] = dict(half)
        elif half is not None:
            texts = [half] if isinstance(half, str) else list(in_order(half, key, signals))
            if len(texts) != len(signals):
                raise MinvarError(f"{key} has {len(texts)} equations, for {list(signals)}")
            tables[key] = dict(zip(signals, texts, strict=True))
    tables["definitions"] |= tracer.definitions
    tables["tables"] |= {name: {"x": x, "y": y} for (x, y), name in tracer.tables.items()}
    given = (key for key, table in tables.items() if table or key in halves)
    return "".join(f"{key} = {_toml(tables[key])}\n" for key in given)
