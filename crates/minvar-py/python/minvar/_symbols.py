"""Stand-ins for numbers, which record the arithmetic that is done on them."""

from __future__ import annotations

import inspect
import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from ._core import MinvarError

_TRUTH = ", 1, 0)"
_MOST_ROWS = 5


class Symbol:
    """A value that is not known yet: the text `form`, with its operands in the braces."""

    __slots__ = ("form", "operands")

    def __init__(self, form: str, *operands: Any) -> None:
        self.form, self.operands = form, tuple(map(symbol, operands))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *values: Any, **options: Any) -> Any:
        return _through_ufunc(ufunc, method, values, options)

    def __array_function__(self, function: Any, types: Any, values: Any, options: Any) -> Any:
        return _through_function(function, values, options)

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

    def __getattr__(self, name: str) -> Any:
        # On an array of objects, NumPy calls each one's method of the function's name.
        if name in _RULES:
            return partial(_RULES[name], self)
        raise AttributeError(f"a traced value has no attribute {name!r}")

    def __repr__(self) -> str:
        return "<traced value>" if self.operands else f"<traced {self.form}>"

    def __hash__(self) -> int:
        return id(self)


class Symbols(np.ndarray[Any, Any]):
    """An array of them, on which NumPy's comparisons and choices are recorded too."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *values: Any, **options: Any) -> Any:
        return _through_ufunc(ufunc, method, values, options)

    def __array_function__(self, function: Any, types: Any, values: Any, options: Any) -> Any:
        return _through_function(function, values, options)


def symbol(value: Any) -> Symbol:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Symbol):
        return value
    if not isinstance(value, Real | np.bool_) or not math.isfinite(value):
        raise MinvarError(f"an equation holds {value!r}, where a finite number is needed")
    text = repr(float(value))
    return Symbol(f"({text})" if text.startswith("-") else text)


def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    if not isinstance(condition, Symbol):
        return then if condition else otherwise
    if condition.form.endswith(_TRUTH):
        form = condition.form.removesuffix(_TRUTH) + ", {}, {})"
        return Symbol(form, *condition.operands, then, otherwise)
    return Symbol("if({} != 0, {}, {})", condition, then, otherwise)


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
    **{name: f"if({{}} {sign} {{}}{_TRUTH}" for name, sign in _COMPARISONS.items()},
    **{name: name + "({})" for name in _SAME},
    **{f"arc{name}": f"a{name}({{}})" for name in ("sin", "cos", "tan")},
    **dict.fromkeys(["absolute", "fabs"], "abs({})"),
    **dict.fromkeys(["positive", "conjugate"], "({})"),
    **dict.fromkeys(["deg2rad", "radians"], f"({{}} * {math.pi / 180!r})"),
    **dict.fromkeys(["rad2deg", "degrees"], f"({{}} * {180 / math.pi!r})"),
    **dict.fromkeys(["logical_not", "invert"], "if({} == 0" + _TRUTH),
    **dict.fromkeys(["logical_and", "bitwise_and"], "if({} * {} != 0" + _TRUTH),
    **dict.fromkeys(["logical_or", "bitwise_or"], "if(abs({}) + abs({}) != 0" + _TRUTH),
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
    **dict.fromkeys(["minimum", "fmin"], _extreme("min", math.inf)),
    **dict.fromkeys(["maximum", "fmax"], _extreme("max", -math.inf)),
    "clip": lambda x, low, high: _RULES["minimum"](_RULES["maximum"](x, low), high),
    "cbrt": lambda x: Symbol("(sign({}) * abs({}) ^ (1 / 3))", x, x),
    # These forms keep their digits at the extremes.
    "expm1": lambda x: Symbol("(tanh(0.5 * {}) * (exp({}) + 1))", x, x),
    "log1p": lambda x: Symbol("if(abs({}) < 1e-5, {} * (1 - {} / 2), log(1 + {}))", x, x, x, x),
    "expit": lambda x: _where(x < 0, np.exp(x) / (1 + np.exp(x)), 1 / (1 + np.exp(-x))),
    "arcsinh": lambda x: _where(x < 0, -np.log(np.hypot(x, 1) - x), np.log(np.hypot(x, 1) + x)),
    "arccosh": lambda x: Symbol("log({} + sqrt({} ^ 2 - 1))", x, x),
    "arctanh": lambda x: Symbol("(0.5 * log((1 + {}) / (1 - {})))", x, x),
    "copysign": lambda x, sign: Symbol("(abs({}) * if({} < 0, -1, 1))", x, sign),
    "heaviside": lambda x, tie: Symbol("if({} < 0, 0, if({} > 0, 1, {}))", x, x, tie),
}
_OPERATORS = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide"}
_OPERATORS |= {"pow": "power", "and": "logical_and", "or": "logical_or", "mod": "remainder"}
_OPERATORS |= {"floordiv": "floor_divide"}
_ONE_WAY = {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"}
_ONE_WAY |= {"eq": "equal", "ne": "not_equal", "neg": "negative", "pos": "positive"}
_ONE_WAY |= {"abs": "absolute", "invert": "invert"}


def _method(name: str, order: int) -> Callable[..., Any]:
    return lambda *values: _through_ufunc(getattr(np, name), "__call__", values[::order], {})


for _name, _ufunc in (_OPERATORS | _ONE_WAY).items():
    setattr(Symbol, f"__{_name}__", _method(_ufunc, 1))
for _name, _ufunc in _OPERATORS.items():
    setattr(Symbol, f"__r{_name}__", _method(_ufunc, -1))


def _plain(value: Any) -> Any:
    """The same, in a form that does not come back here."""
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return np.asarray(value, object) if isinstance(value, Symbol | Symbols) else value


def _traced(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_traced, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(Symbols) if value.ndim else value.item()
    return value


def each(rule: Callable[..., Any], *values: Any) -> Any:
    """A rule for single values, on arrays of them."""
    return _traced(np.frompyfunc(rule, len(values), 1)(*map(_plain, values)))


def _through_ufunc(ufunc: np.ufunc, method: str, values: Any, options: dict[str, Any]) -> Any:
    name, outs = ufunc.__name__, options.pop("out", ())
    if options.pop("where", True) is not True:
        raise MinvarError(f"where= in np.{name} has no form in an equation; use np.where")
    if name == "matmul":
        result = _traced(np.matmul(*(np.asarray(value, object) for value in values)))
    elif name not in _RULES:
        hint = "; give an angle its range in wrap" if name in ("remainder", "fmod") else ""
        raise MinvarError(f"np.{name} has no form in an equation{hint}")
    elif method == "__call__":
        result = each(_RULES[name], *values)
    else:
        options.pop("dtype", None)
        rule = np.frompyfunc(_RULES[name], ufunc.nin, 1)
        if method == "reduce" and options.get("axis", 0) is None:
            values, options["axis"] = [np.ravel(_plain(values[0]))], 0
        result = _traced(getattr(rule, method)(*map(_plain, values), **options))
    for out in outs:
        if out.dtype != object:
            float(Symbol(""))
        out[...] = result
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
    ends = (-math.inf if low is None else low, math.inf if high is None else high)
    return each(_RULES["clip"], x, *ends, **named)


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    pairs = reversed(list(zip(conditions, choices, strict=True)))
    return reduce(lambda rest, pair: each(_where, pair[0], pair[1], rest), pairs, default)


def _determinant(matrix: Any) -> Any:
    """By cofactors, as no pivot can be chosen."""
    rows = np.asarray(matrix, object)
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
    np.where: partial(each, _where),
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


def _through_function(function: Any, values: Any, options: dict[str, Any]) -> Any:
    if function in _FUNCTIONS:
        try:
            inspect.signature(_FUNCTIONS[function]).bind(*values, **options)
        except TypeError:
            raise MinvarError(f"np.{function.__name__} is traced only in its plain form") from None
        return _FUNCTIONS[function](*values, **options)
    return _traced(function(*_plain(values), **{k: _plain(v) for k, v in options.items()}))
