"""NumPy's operators and functions on traced values: each does as NumPy would, or says otherwise."""

from __future__ import annotations

import inspect
import math
import operator
import sys
import warnings
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from ._core import MinvarError
from ._symbols import (
    Switch,
    Symbol,
    cast,
    common_kind,
    compared,
    is_tabular,
    kind_of,
    tabulated,
    where,
)

_MOST_ROWS = 5
_AS_NUMBER = "write 1.0 * (x > 0) for a number, and &, | and ~ for logic"


class Symbols(np.ndarray[Any, Any]):
    """An array of them, on which NumPy's comparisons and choices are recorded too."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *values: Any, **options: Any) -> Any:
        return _through_ufunc(ufunc, method, values, options)

    def __array_function__(self, function: Any, types: Any, values: Any, options: Any) -> Any:
        return _through_function(function, values, options)

    def __setitem__(self, key: Any, value: Any) -> None:
        """A truth value becomes a number among numbers, and the other way round."""
        kind = common_kind(self.flat[:1])
        super().__setitem__(key, _cast_all(value, kind))


def _extreme(name: str, none: float) -> Callable[[Any, Any], Any]:
    """An infinite bound is no bound."""

    def rule(*pair: Any) -> Any:
        kept = [value for value in pair if isinstance(value, Symbol) or value != none]
        return Symbol(name + "({}, {})", *kept) if kept[1:] else (kept or pair)[0]

    return rule


_INFIX = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "^"}
_COMPARISONS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="}
_COMPARISONS |= {"equal": "==", "not_equal": "!="}
_SAME = ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sign")
_FORMS = {
    **{name: f"({{}} {sign} {{}})" for name, sign in _INFIX.items()},
    **{name: name + "({})" for name in _SAME},
    **{f"arc{name}": f"a{name}({{}})" for name in ("sin", "cos", "tan")},
    **dict.fromkeys(["absolute", "fabs"], "abs({})"),
    **dict.fromkeys(["positive", "conjugate"], "({})"),
    **dict.fromkeys(["deg2rad", "radians"], f"({{}} * {math.pi / 180!r})"),
    **dict.fromkeys(["rad2deg", "degrees"], f"({{}} * {180 / math.pi!r})"),
    "arctan2": "atan2({}, {})",
    "hypot": "hypot({}, {})",
    "float_power": "({} ^ {})",
    "negative": "(-{})",
    "square": "({} ^ 2)",
    "reciprocal": "(1 / {})",
    "exp2": "(2 ^ {})",
    "log2": "(log({}) / log(2))",
}
_RULES: dict[str, Callable[..., Any]] = {
    **{name: partial(Symbol, form) for name, form in _FORMS.items()},
    **{name: partial(compared, sign) for name, sign in _COMPARISONS.items()},
    **dict.fromkeys(["minimum", "fmin"], _extreme("min", math.inf)),
    **dict.fromkeys(["maximum", "fmax"], _extreme("max", -math.inf)),
    "clip": lambda x, low, high: _applied(np.minimum, _applied(np.maximum, x, low), high),
    "cbrt": lambda x: Symbol("(sign({}) * abs({}) ^ (1 / 3))", x, x),
    # These forms keep their digits at the extremes.
    "expm1": lambda x: Symbol("(tanh(0.5 * {}) * (exp({}) + 1))", x, x),
    "log1p": lambda x: Symbol("if(abs({}) < 1e-5, {} * (1 - {} / 2), log(1 + {}))", x, x, x, x),
    "expit": lambda x: where(x < 0, np.exp(x) / (1 + np.exp(x)), 1 / (1 + np.exp(-x))),
    "arcsinh": lambda x: where(x < 0, -np.log(np.hypot(x, 1) - x), np.log(np.hypot(x, 1) + x)),
    "arccosh": lambda x: Symbol("log({} + sqrt({} ^ 2 - 1))", x, x),
    "arctanh": lambda x: Symbol("(0.5 * log((1 + {}) / (1 - {})))", x, x),
    "copysign": lambda x, sign: Symbol("(abs({}) * if({} < 0, -1, 1))", x, sign),
    "heaviside": lambda x, tie: Symbol("if({} < 0, 0, if({} > 0, 1, {}))", x, x, tie),
}
_LOGICAL = ("logical_and", "logical_or", "logical_xor", "logical_not")
_BITWISE = ("bitwise_and", "bitwise_or", "bitwise_xor", "invert")
_OPERATORS = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide"}
_OPERATORS |= {"pow": "power", "and": "bitwise_and", "or": "bitwise_or", "mod": "remainder"}
_OPERATORS |= {"floordiv": "floor_divide", "xor": "bitwise_xor"}
_ONE_WAY = {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"}
_ONE_WAY |= {"eq": "equal", "ne": "not_equal", "neg": "negative", "pos": "positive"}
_ONE_WAY |= {"abs": "absolute", "invert": "invert"}


def _beyond_numpy(what: str) -> None:
    warnings.warn(f"{what}; {_AS_NUMBER}", stacklevel=2)


def _applied(ufunc: np.ufunc, *operands: Any) -> Any:
    """A function of single values. What it makes of truth values is left to NumPy."""
    name = ufunc.__name__
    if name in _LOGICAL:
        operands = tuple(cast(operand, bool) for operand in operands)
    if is_tabular(operands):
        try:
            return tabulated(ufunc, operands)
        except TypeError:
            if name not in _BITWISE:
                _beyond_numpy(f"NumPy has no {name} of truth values, so they count as 0 and 1")
        except (FloatingPointError, ValueError):
            # A case with no finite value may never come about.
            pass
    if name in _BITWISE:
        _beyond_numpy("&, |, ^ and ~ are for truth values, so a number counts as true unless 0")
        return _applied(getattr(np, _LOGICAL[_BITWISE.index(name)]), *operands)
    return _RULES[name](*operands)


def _method(name: str, order: int) -> Callable[..., Any]:
    def method(*values: Any) -> Any:
        if name in ("add", "multiply") and all(kind_of(value) is bool for value in values):
            values = _in_context(name, values, sys._getframe(1).f_globals.get("__name__", ""))
        return _through_ufunc(getattr(np, name), "__call__", values[::order], {})

    return method


def _in_context(name: str, truths: tuple[Any, ...], caller: str) -> tuple[Any, ...]:
    """Two truth values that meet in a sum or a product.

    An array that NumPy makes from a list of traced values does not come here whole. Only the `+` of
    its entries does, which is "or" between arrays of truth values, but counts in `np.sum`, and adds
    where either array also holds a number.
    """
    if caller.startswith("numpy.") and caller.endswith((".fromnumeric", "._methods")):
        return tuple(cast(truth, int) for truth in truths)
    if name == "add" and all(truth.is_listed for truth in truths if isinstance(truth, Switch)):
        _beyond_numpy("truth values from lists are counted, where NumPy may join them by 'or'")
        return tuple(cast(truth, int) for truth in truths)
    return truths


def _attribute(self: Symbol, name: str) -> Any:
    """On an array of objects, NumPy calls each one's method of the function's name."""
    if name in _RULES or name in _LOGICAL:
        function = getattr(np, name, None)
        rule = partial(_applied, function) if isinstance(function, np.ufunc) else _RULES[name]
        return partial(rule, self)
    raise AttributeError(f"a traced value has no attribute {name!r}")


for _name in ("__array_ufunc__", "__array_function__"):
    setattr(Symbol, _name, getattr(Symbols, _name))
Symbol.__getattr__ = _attribute  # type: ignore[attr-defined]
for _name, _ufunc in (_OPERATORS | _ONE_WAY).items():
    setattr(Symbol, f"__{_name}__", _method(_ufunc, 1))
for _name, _ufunc in _OPERATORS.items():
    setattr(Symbol, f"__r{_name}__", _method(_ufunc, -1))


def _plain(value: Any) -> Any:
    """The same, in a form that does not come back here."""
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    if isinstance(value, Symbol):
        # np.asarray would mark it as listed.
        box = np.empty((), object)
        box[()] = value
        return box
    return np.asarray(value, object) if isinstance(value, Symbols) else value


def _array(value: Any) -> Any:
    """As a plain array. NumPy keeps an array of one object whole, as an entry of another."""
    array = np.asarray(_plain(value))
    if array.dtype != object or not any(isinstance(entry, np.ndarray) for entry in array.flat):
        return array
    return np.asarray(_plain(np.frompyfunc(_unboxed, 1, 1)(array)))


def _unboxed(entry: Any) -> Any:
    return entry.item() if isinstance(entry, np.ndarray) and entry.size == 1 else entry


def _entries(value: Any) -> Any:
    """As a plain array, whose entries are of one type."""
    array = _array(value)
    kinds = set(map(kind_of, array.flat)) if array.dtype == object else set()
    return _plain(_cast_all(array, common_kind(array.flat))) if len(kinds) > 1 else array


def _cast_all(value: Any, kind: type) -> Any:
    entries = np.frompyfunc(partial(cast, kind=kind), 1, 1)(_array(value))
    return entries.view(Symbols) if isinstance(entries, np.ndarray) else entries


def _counted(value: Any) -> Any:
    """With truth values as 0 and 1."""
    return _cast_all(value, int) if common_kind(_entries(value).flat) is bool else value


def _traced(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_traced, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return _entries(value).view(Symbols) if value.ndim else value.item()
    return value


def each(rule: Callable[..., Any], *values: Any) -> Any:
    """A rule for single values, on arrays of them."""
    # A case that NumPy is asked about may have no finite value, which is no fault of the caller.
    with np.errstate(all="ignore"):
        return _traced(np.frompyfunc(rule, len(values), 1)(*map(_entries, values)))


def _as_dtype(values: Any, dtype: Any) -> Any:
    """The operands of a function that is told its type."""
    kind = {"b": bool, "i": int, "u": int, "f": float}.get(np.dtype(dtype).kind)
    return values if kind is None else [_cast_all(value, kind) for value in values]


def _through_ufunc(ufunc: np.ufunc, method: str, values: Any, options: dict[str, Any]) -> Any:
    name, outs = ufunc.__name__, options.pop("out", ())
    if options.pop("where", True) is not True:
        raise MinvarError(f"where= in np.{name} has no form in an equation; use np.where")
    operands = 1 if method in ("reduce", "accumulate", "reduceat") else len(values)
    if (dtype := options.pop("dtype", None)) is not None:
        values = [*_as_dtype(values[:operands], dtype), *values[operands:]]
    elif operands < ufunc.nin and name in ("add", "multiply"):
        values = [_counted(values[0]), *values[1:]]
    elif operands < ufunc.nin and name in _LOGICAL:
        values = [_cast_all(values[0], bool), *values[1:]]
    rule = partial(_applied, ufunc)
    if name == "matmul":
        result = _traced(np.matmul(*(_entries(value).astype(object) for value in values)))
    elif name not in (*_RULES, *_LOGICAL, *_BITWISE):
        hint = "; give an angle its range in wrap" if name in ("remainder", "fmod") else ""
        raise MinvarError(f"np.{name} has no form in an equation{hint}")
    elif method == "__call__":
        result = each(rule, *values)
    else:
        if method == "reduce" and options.get("axis", 0) is None:
            values, options["axis"] = [np.ravel(_plain(values[0]))], 0
        result = _traced(
            getattr(np.frompyfunc(rule, ufunc.nin, 1), method)(*map(_plain, values), **options)
        )
    for out in outs:
        if out.dtype != object:
            float(Symbol(""))
        if common_kind(out.flat) is bool and common_kind(_entries(result).flat) is not bool:
            _beyond_numpy("an array of truth values takes in numbers, which NumPy refuses")
            out.view(np.ndarray)[...] = _plain(result)
        else:
            out[...] = _plain(result)
        return out
    return result


class Curve(Symbol):
    """A call of a table that came from np.interp, and gets its name when it is written."""

    __slots__ = ("points",)

    def __init__(self, value: Any, points: tuple[tuple[float, ...], ...]) -> None:
        super().__init__("({})", value)
        self.points = points


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    points = tuple(tuple(map(float, axis)) for axis in (xp, fp))
    return each(lambda value: Curve(_RULES["clip"](value, xp[0], xp[-1]), points), x)


def _clip(x: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    low, high = named.pop("min", a_min), named.pop("max", a_max)
    if named:
        raise MinvarError("np.clip is traced only in its plain form")
    for extreme, end in ((np.maximum, low), (np.minimum, high)):
        x = x if end is None else each(partial(_applied, extreme), x, end)
    return x


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    pairs = reversed(list(zip(conditions, choices, strict=True)))
    return reduce(lambda rest, pair: each(where, pair[0], pair[1], rest), pairs, default)


def _determinant(matrix: Any) -> Any:
    """By cofactors, as no pivot can be chosen."""
    rows = _plain(_cast_all(matrix, float))
    if not 0 < len(rows) <= _MOST_ROWS or rows.shape != (len(rows),) * 2:
        raise MinvarError(f"only a square matrix of up to {_MOST_ROWS} rows can be inverted here")
    if len(rows) == 1:
        return rows[0, 0]
    minors = (_determinant(np.delete(rows[1:], j, 1)) for j in range(len(rows)))
    return sum((-1) ** j * rows[0, j] * minor for j, minor in enumerate(minors))


def _solve(matrix: Any, right: Any) -> Any:
    rows, right, whole = np.asarray(matrix, object), np.asarray(right, object), _determinant(matrix)
    solution = np.empty(right.shape, object)
    for j, *column in np.ndindex(right.shape):
        replaced = rows.copy()
        replaced[:, j] = right[(slice(None), *column)]
        solution[(j, *column)] = _determinant(replaced) / whole
    return _traced(solution)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: partial(each, where),
    np.select: _select,
    np.clip: _clip,
    np.interp: _interp,
    np.max: lambda x, axis=None: np.maximum.reduce(_traced(np.atleast_1d(_plain(x))), axis),
    np.min: lambda x, axis=None: np.minimum.reduce(_traced(np.atleast_1d(_plain(x))), axis),
    np.linalg.norm: lambda x: reduce(np.hypot, np.ravel(_plain(x)), 0.0),
    np.linalg.det: _determinant,
    np.linalg.solve: _solve,
    np.linalg.inv: lambda matrix: _solve(matrix, np.eye(len(matrix))),
    np.polyval: lambda p, x: reduce(lambda rest, c: operator.add(rest * x, c), p),
}
_FUNCTIONS |= {np.amax: _FUNCTIONS[np.max], np.amin: _FUNCTIONS[np.min]}
_FUNCTIONS |= {
    np.any: lambda x, axis=None: np.logical_or.reduce(_cast_all(np.atleast_1d(x), bool), axis)
}
_FUNCTIONS |= {
    np.all: lambda x, axis=None: np.logical_and.reduce(_cast_all(np.atleast_1d(x), bool), axis)
}
# These count truth values, and those make an array of their argument's type.
_COUNTING = (np.sum, np.prod, np.cumsum, np.cumprod, np.trace, np.nansum, np.nanprod)
_ALIKE = (np.zeros_like, np.ones_like, np.full_like, np.empty_like)


def _through_function(function: Any, values: Any, options: dict[str, Any]) -> Any:
    if function in _FUNCTIONS:
        try:
            inspect.signature(_FUNCTIONS[function]).bind(*values, **options)
        except TypeError:
            raise MinvarError(f"np.{function.__name__} is traced only in its plain form") from None
        return _FUNCTIONS[function](*values, **options)
    if function in _COUNTING and values:
        dtype = options.get("dtype")
        if dtype is not None and np.dtype(dtype) == bool:
            raise MinvarError(f"np.{function.__name__} is traced only in its plain form")
        values = (_counted(values[0]), *values[1:])
    result = _traced(function(*_plain(values), **{k: _plain(v) for k, v in options.items()}))
    if function in _ALIKE and values and isinstance(result, Symbols):
        is_told = len(values) > 1 + (function is np.full_like) or options.get("dtype") is not None
        kind = float if is_told else common_kind(_entries(values[0]).flat)
        is_blank = function is np.empty_like and kind is bool
        return _cast_all(np.zeros(result.shape) if is_blank else result, kind)
    return result
