"""From Python functions to the text of equations."""

from __future__ import annotations

import inspect
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from ._core import MinvarError
from ._names import in_order
from ._operations import Curve, Symbols, each
from ._symbols import Symbol, symbol

# A longer part becomes a definition. Each level takes two characters, so this bounds the nesting.
_LONGEST = 160
_MEANINGS = {
    "": "",
    **dict.fromkeys(["x", "state", "states"], "x"),
    **dict.fromkeys(["u", "input", "inputs", "control", "controls"], "u"),
    **dict.fromkeys(["p", "param", "params", "parameters"], "p"),
    **dict.fromkeys(["t", "time"], "t"),
}
_HINT = "; build arrays of traced values with np.stack, and choose among them with np.where"


def _in_text(name: str) -> str:
    plain = name.isascii() and name.isidentifier()
    return name if plain else "`" + name.replace("`", "``") + "`"


def _named(name: str, *operands: Any) -> Symbol:
    form = _in_text(name).replace("{", "{{").replace("}", "}}")
    return Symbol(form + (f"({', '.join('{}' for _ in operands)})" if operands else ""), *operands)


class Parameters:
    """The parameters and the tables, as p.name or p["name"]. Parameters also go by position."""

    def __init__(self, names: Sequence[str], tables: Sequence[str]) -> None:
        self._values = np.array([_named(name) for name in names], object).view(Symbols)
        self._known = {name: partial(each, partial(_named, name)) for name in tables}
        self._known.update(zip(names, self._values, strict=True))

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return self._values[key]
        if key not in self._known:
            raise MinvarError(f"there is no parameter {key!r}, among {list(self._known)}")
        return self._known[key]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(self._values, dtype)


class Tracer:
    """Calls functions once, and gathers the definitions and tables that their text needs."""

    def __init__(self, names: Mapping[str, Sequence[str]]) -> None:
        self.names = names
        self.taken = {name for listed in names.values() for name in listed}
        self.fresh = (f"_{k}" for k in count(1) if f"_{k}" not in self.taken)
        self.definitions: dict[str, str] = {}
        self.tables: dict[tuple[tuple[float, ...], ...], str] = {}

    def _arguments(self, function: Callable[..., Any]) -> list[Any]:
        """x, u, p and t, by their names. Guessing by position could take one for another."""
        given: dict[str, Any] = {
            letter: np.array([_named(name) for name in self.names[kind]], object).view(Symbols)
            for letter, kind in (("x", "states"), ("u", "inputs"))
        }
        given |= {"p": Parameters(self.names["parameters"], self.names["tables"]), "t": _named("t")}
        try:
            entries = list(inspect.signature(function).parameters.values())
        except ValueError:
            return [given["x"]]
        placed = [it for it in entries if it.kind in (it.POSITIONAL_ONLY, it.POSITIONAL_OR_KEYWORD)]
        while placed[1:] and placed[-1].default is not placed[-1].empty:
            if placed[-1].name in given:
                break
            placed.pop()
        given[""] = None
        wanted = [_MEANINGS.get(entry.name.strip("_"), "?") for entry in placed] or ["x"]
        if wanted.count("?") == 1 and "x" not in wanted:
            wanted[wanted.index("?")] = "x"
        if "?" in wanted:
            raise MinvarError(
                f"it takes {[entry.name for entry in placed]}; name its arguments from x (the "
                "states), u (the inputs), p (the parameters) and t (the time)"
            )
        if "t" in wanted and "t" in self.taken:
            raise MinvarError("it takes the time t, which a name of the model hides; rename that")
        return [given[name] for name in wanted]

    def trace(self, function: Callable[..., Any], key: str, names: Sequence[str]) -> dict[str, str]:
        """The text for each of these names."""
        try:
            result = function(*self._arguments(function))
            if not isinstance(result, Mapping):
                values = np.ravel(np.array(in_order(result, "its result", names), object))
                if len(values) != len(names):
                    raise MinvarError(f"it returns {len(values)} values, for {list(names)}")
                result = dict(zip(names, values, strict=True))
            roots = [symbol(value) for value in result.values()]
        except (TypeError, ValueError, AttributeError, IndexError) as cause:
            # NumPy hides an error of __float__ behind its own.
            reason = cause.__cause__ if isinstance(cause.__cause__, MinvarError) else cause
            hint = "" if isinstance(reason, MinvarError) else _HINT
            raise MinvarError(
                f"{key} cannot be traced{_place(cause, function)}: {reason}{hint}"
            ) from cause
        return dict(zip(result, self._written(roots), strict=True))

    def _written(self, roots: Sequence[Symbol]) -> list[str]:
        """What is used twice, or is long, becomes a definition. A chain may be of any length."""
        uses, order = Counter[int](), list[Symbol]()
        stack = [(root, False) for root in reversed(roots)]
        while stack:
            node, is_ready = stack.pop()
            if is_ready:
                order.append(node)
                continue
            uses[id(node)] += 1
            if uses[id(node)] == 1:
                stack += [(node, True), *((operand, False) for operand in node.operands[::-1])]
        texts: dict[int, str] = {}
        for node in order:
            text = node.form.format(*(texts[id(operand)] for operand in node.operands))
            if isinstance(node, Curve):
                if node.points not in self.tables:
                    self.tables[node.points] = next(self.fresh)
                text = self.tables[node.points] + text
            if node.operands and (uses[id(node)] > 1 or len(text) > _LONGEST):
                name = next(self.fresh)
                self.definitions[name], text = text, name
            texts[id(node)] = text
        return [texts[id(root)] for root in roots]


def _place(error: BaseException, function: Callable[..., Any]) -> str:
    """The last line of the function's own file that the error came through."""
    file = getattr(getattr(function, "__code__", None), "co_filename", None)
    place, frame = "", error.__traceback__
    while frame is not None:
        if frame.tb_frame.f_code.co_filename == file:
            place = f" ({file}, line {frame.tb_lineno})"
        frame = frame.tb_next
    return place
