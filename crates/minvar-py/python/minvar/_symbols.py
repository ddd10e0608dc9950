"""Stand-ins for numbers and truth values. `_operations` gives them their arithmetic."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from ._core import MinvarError

# How the form of a comparison ends.
TRUTH = ", 1, 0)"


class Symbol:
    """A value that is not known yet: the text `form`, with its operands in the braces."""

    __slots__ = ("form", "operands")

    def __init__(self, form: str, *operands: Any) -> None:
        self.form, self.operands = form, tuple(map(symbol, operands))

    def __bool__(self) -> NoReturn:
        raise MinvarError(
            "a state, an input or a parameter has no value while the function is traced, so it "
            "cannot decide an if, and, or, min or max; write np.where(x > 0, a, b), & and |, or "
            "np.minimum and np.maximum, on the values as they were passed in"
        )

    def __float__(self) -> NoReturn:
        raise MinvarError(
            "a state, an input or a parameter has no value while the function is traced, so it "
            "cannot become a float; use np.exp and the like in place of the math module, and "
            "return a list, or fill np.zeros_like(x) in place of np.zeros"
        )

    def __index__(self) -> NoReturn:
        raise MinvarError("a traced value cannot be an index; use np.interp, or a table")

    def __repr__(self) -> str:
        return "<traced value>" if self.operands else f"<traced {self.form}>"

    def __hash__(self) -> int:
        return id(self)


class Switch(Symbol):
    """One of two constants, `on` where a comparison holds and otherwise `off`.

    They have NumPy's types, so NumPy itself can say what an operation makes of them.
    """

    __slots__ = ("comparison", "is_listed", "off", "on")

    def __init__(self, comparison: Symbol, on: Any, off: Any) -> None:
        ends = symbol(on), symbol(off)
        chosen = comparison if (on, off) == (1, 0) else _choice(comparison, *ends)
        super().__init__(chosen.form, *chosen.operands)
        self.comparison, (self.on, self.off) = comparison, np.array([on, off])
        self.is_listed = False

    @property
    def __array_interface__(self) -> NoReturn:
        """NumPy looks for this in each entry of a list that it makes into an array."""
        self.is_listed = True
        raise AttributeError("__array_interface__")


def symbol(value: Any) -> Symbol:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Symbol):
        return value
    if not isinstance(value, Real | np.bool_) or not math.isfinite(value):
        raise MinvarError(f"an equation holds {value!r}, where a finite number is needed")
    text = repr(float(value))
    return Symbol(f"({text})" if text.startswith("-") else text)


def compared(sign: str, left: Any, right: Any) -> Switch:
    return Switch(Symbol(f"if({{}} {sign} {{}}{TRUTH}", left, right), True, False)


def _choice(comparison: Symbol, then: Any, otherwise: Any) -> Symbol:
    form = comparison.form.removesuffix(TRUTH) + ", {}, {})"
    return Symbol(form, *comparison.operands, then, otherwise)


def kind_of(value: Any) -> type:
    """bool, int or float: the type that NumPy would give it."""
    known = value.on if isinstance(value, Switch) else value
    if isinstance(known, bool | np.bool_):
        return bool
    return int if isinstance(known, int | np.integer) else float


def common_kind(values: Iterable[Any]) -> type:
    """The type of an array of these. An empty one holds floats."""
    return max(set(map(kind_of, values)), key=[bool, int, float].index, default=float)


def cast(value: Any, kind: type) -> Any:
    """As NumPy casts it."""
    if kind_of(value) is kind:
        return value
    if isinstance(value, Switch):
        return Switch(value.comparison, kind(value.on), kind(value.off))
    if isinstance(value, Symbol):
        if kind is int:
            raise MinvarError("a traced number cannot be cut to a whole one; start from floats")
        return compared("!=", value, 0)
    return kind(value) if isinstance(value, Real | np.bool_) else value


def _values(value: Any) -> list[Any]:
    return [value.on, value.off] if isinstance(value, Switch) else [value]


def is_tabular(values: Iterable[Any]) -> bool:
    """Whether all are constants and switches."""
    return all(isinstance(value, Switch | Real | np.bool_) for value in values)


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    kind = common_kind([then, otherwise])
    then, otherwise = cast(then, kind), cast(otherwise, kind)
    if not isinstance(condition, Symbol):
        return then if condition else otherwise
    truth = cast(condition, bool)
    return _between(truth.comparison, *(then if it else otherwise for it in _values(truth)))


def _between(comparison: Symbol, on: Any, off: Any) -> Symbol:
    """A switch, if there are only two values between these two."""
    if not (isinstance(on, Symbol) or isinstance(off, Symbol)):
        return Switch(comparison, on, off)
    chosen = _choice(comparison, on, off)
    values = sorted({*_values(on), *_values(off)}) if is_tabular([on, off]) else []
    if len(values) not in (1, 2):
        return chosen
    return Switch(compared("==", chosen, values[-1]).comparison, values[-1], values[0])


def tabulated(function: Callable[..., Any], operands: Sequence[Any]) -> Any:
    """What NumPy's function gives for each value of the switches among these constants."""
    for k, operand in enumerate(operands):
        if isinstance(operand, Switch):
            on, off = (
                tabulated(function, [*operands[:k], value, *operands[k + 1 :]])
                for value in _values(operand)
            )
            return _between(operand.comparison, on, off)
    with np.errstate(divide="raise", over="raise", invalid="raise"):
        return function(*operands)
