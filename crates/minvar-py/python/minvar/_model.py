"""Models and constraint sets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from os import PathLike
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arrays import Array, count, covariance, matrix, vector
from ._core import MinvarError
from ._durations import span
from ._equations import Equations, names_of, tables_text
from ._frames import overlap
from ._names import Axis, aligned, grid, in_order, named

_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_DEFAULTS = ("method", "horizon", "metric", "gate", "soft")
Pair = tuple[ArrayLike, ArrayLike]


def _bounds(pair: tuple[Any, Any], names: Sequence[str], size: int) -> tuple[Array, Array]:
    lower, upper = pair
    return (
        named(-np.inf if lower is None else lower, "lower", names, size),
        named(np.inf if upper is None else upper, "upper", names, size),
    )


def _rows(pair: Pair, name: str, states: Sequence[str]) -> tuple[Array, Array]:
    """The right-hand side goes by the labels of the rows. Those of a diagonal are the states."""
    found = grid(pair[0], name, states)
    rows = matrix(aligned(pair[0], name, ((), states)), name)
    own = [labels for labels in found.labels if labels] if found else []
    if found and len(own) == 2:
        labels = list(map(str, min(own, key=lambda labels: overlap(labels, states))))
    else:
        is_diagonal = np.array_equal(rows != 0, np.eye(len(states), dtype=bool))
        labels = list(states) if is_diagonal else []
    return rows, vector(in_order(pair[1], name, labels) if labels else pair[1], name, len(rows))


@dataclass(frozen=True, kw_only=True, eq=False)
class Constraints:
    """A convex set: the points that meet every part that is given.

    lower, upper: a list with inf for no bound, or one number for all states.
    inequality: (G, h) for G x ≤ h.
    equality: (E, f) for E x = f.
    balls: each (M, c, r) for |M x − c| ≤ r.
    """

    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    inequality: Pair | None = None
    equality: Pair | None = None
    balls: Sequence[tuple[ArrayLike, ArrayLike, float]] = ()


def build_set(given: Constraints, names: Sequence[str], states: int) -> _core.Set:
    if not isinstance(given, Constraints):
        raise MinvarError(f"a set must be a Constraints, not {given!r}")
    return _core.Set(
        _bounds((given.lower, given.upper), names, states),
        None if given.inequality is None else _rows(given.inequality, "inequality", names),
        None if given.equality is None else _rows(given.equality, "equality", names),
        [(*_rows((m, center), "ball", names), radius) for m, center, radius in given.balls],
        states,
    )


class Signals(NamedTuple):
    """The names along the axes of a system's parts."""

    states: Axis
    outputs: Axis
    inputs: Axis


def signals_of(model: Model) -> Signals:
    return Signals(model.states, model.outputs, model.inputs)


def part_by_name(name: str, value: Any, signals: Signals, is_stack: bool = False) -> Any:
    """A part of a system, or the prior's covariance, in the model's order."""
    x, y, u = signals
    axes = {"B": (x, u), "C": (y, x), "D": (y, u), "R": (y, y), "output_offset": (y, y)}
    if name.endswith("_offset") and not is_stack:
        return in_order(value, name, axes.get(name, (x, x))[0])
    is_symmetric = name in ("Q", "R", "prior_covariance")
    return aligned(
        value, name, axes.get(name, (x, x)), is_symmetric=is_symmetric, is_stack=is_stack
    )


def in_full(
    system: _core.System, parts: Mapping[str, ArrayLike | None], signals: Signals
) -> list[tuple[str, Array]]:
    """Parts for this system as matrices, from any of their short forms."""
    states, outputs, inputs = system.sizes()
    full: dict[str, Array] = {}
    for name, given in parts.items():
        size = outputs if name in ("C", "D", "R", "output_offset") else states
        if given is None:
            continue
        value = part_by_name(name, given, signals)
        if name == "D" and np.ndim(value) == 0 and value == 0:
            value = np.zeros((outputs, full["B"].shape[1] if "B" in full else inputs))
        if name in ("Q", "R"):
            full[name] = covariance(value, name, size)
        elif name.endswith("_offset"):
            full[name] = vector(value, name, size)[:, None]
        else:
            full[name] = matrix(value, name, size)
    return list(full.items())


def replaced(
    system: _core.System, parts: Mapping[str, ArrayLike | None], signals: Signals
) -> _core.System:
    """A system with some parts replaced."""
    return system.replace(in_full(system, parts, signals))


def _one_form(key: str, equations: object, **matrices: object) -> None:
    """Refuses a half that has both equations and matrices, or neither."""
    given, first = (
        [name for name, value in matrices.items() if value is not None],
        next(iter(matrices)),
    )
    if equations is None and first not in given:
        raise TypeError(f"Model needs {first} or {key}")
    if equations is not None and given:
        raise MinvarError(f"{given[0]} cannot stand beside {key}, which takes its place")


class Model:
    """A system with its prior and its constraints. It cannot be changed.

        x[t+1] = A x[t] + B u[t] + state_offset  + w[t]     cov(w) = Q
        y[t]   = C x[t] + D u[t] + output_offset + v[t]     cov(v) = R

    A covariance is a matrix, a list (its diagonal) or a number (times the identity). The prior
    describes x[0] before y[0]. `lower` to `balls` are as in `Constraints`. `states`, `outputs`,
    `inputs` and `time` name the columns of frames. A vector or a matrix that has labels, such as
    a dict or a frame, is read by those names. `output_sd` maps an output to the column that has
    each of its readings' own deviation.

    With dynamics="continuous", A, B and state_offset are rates and Q is a spectral density. The
    step is `dt`, or else comes from each row's time; `time_unit` is the model's unit for dates.
    `dt` and `prior_time` are numbers in that unit, or durations.
    The noise bounds, each (lower, upper), apply to memhe and to smoothing.

    For a nonlinear model, `transition` takes the place of A, B and state_offset, and `observation`
    that of C, D and output_offset. Each is a dict of expressions by name, or a function such as
    f(x, u, p, t), which is traced once. `parameters`, `definitions`, `tables`, `wrap` and
    `integration` are dicts with the keys of the model file. Such a model lacks the attributes of
    the matrices that it does not have. A parameter that is tracked is among its states.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    Q: Array
    R: Array
    state_offset: Array
    output_offset: Array
    prior_mean: Array
    prior_covariance: Array
    lower: Array
    upper: Array
    states: tuple[str, ...]
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    time: str | None
    time_unit: float
    needs_times: bool
    parameters: Mapping[str, float]
    output_sd: Mapping[str, str]
    _method: str
    _prior_date: str | None
    _dt: float | None
    _inner: _core.Model

    def __init__(
        self,
        *,
        A: ArrayLike | None = None,
        C: ArrayLike | None = None,
        Q: ArrayLike,
        R: ArrayLike,
        prior_mean: ArrayLike,
        prior_covariance: ArrayLike,
        B: ArrayLike | None = None,
        D: ArrayLike | None = None,
        state_offset: ArrayLike | None = None,
        output_offset: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        inequality: Pair | None = None,
        equality: Pair | None = None,
        balls: Sequence[tuple[ArrayLike, ArrayLike, float]] = (),
        process_noise_bounds: Pair | None = None,
        measurement_noise_bounds: Pair | None = None,
        states: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        time: str | None = None,
        dynamics: Literal["discrete", "continuous"] = "discrete",
        dt: float | timedelta | np.timedelta64 | None = None,
        time_unit: str | float | timedelta | np.timedelta64 = "s",
        prior_time: float | timedelta | np.timedelta64 | None = None,
        transition: Equations | None = None,
        observation: Equations | None = None,
        parameters: Mapping[str, float | Mapping[str, float]] | None = None,
        definitions: Mapping[str, str] | None = None,
        tables: Mapping[str, Mapping[str, ArrayLike] | Sequence[ArrayLike]] | None = None,
        wrap: Mapping[str, Sequence[float]] | None = None,
        integration: Mapping[str, float] | None = None,
        output_sd: Mapping[str, str] | None = None,
    ) -> None:
        _one_form("transition", transition, A=A, B=B, state_offset=state_offset)
        _one_form("observation", observation, C=C, D=D, output_offset=output_offset)
        if dynamics not in ("discrete", "continuous"):
            raise MinvarError(f'dynamics is {dynamics!r}, but must be "discrete" or "continuous"')
        if dt is not None and dynamics == "discrete":
            raise MinvarError('dt needs dynamics="continuous"')
        if isinstance(time_unit, str) and time_unit not in _SECONDS:
            raise MinvarError(f"time_unit must be one of {list(_SECONDS)}, or a number of seconds")
        seconds = (
            _SECONDS[time_unit] if isinstance(time_unit, str) else span(time_unit, "time_unit")
        )
        step, start = span(dt, "dt", seconds), span(prior_time, "prior_time", seconds)
        names = [[n] if isinstance(n, str) else n for n in (states, outputs, inputs)]
        lists = [None if given is None else list(given) for given in names]
        lists[0] = names_of(transition, lists[0], "transition", "states")
        lists[1] = names_of(observation, lists[1], "observation", "outputs")
        signals = Signals(lists[0] or "x", lists[1] or "y", lists[2] or "u")
        a = np.zeros((len(lists[0] or ()),) * 2)
        a = a if A is None else matrix(part_by_name("A", A, signals), "A")
        x = lists[0] or [f"x{i + 1}" for i in range(len(a))]
        c = np.zeros((len(lists[1] or ()), len(a)))
        if C is not None:
            flat = part_by_name("C", C, signals._replace(states=x))
            c = matrix(flat, "C", np.size(flat) if len(a) == 1 else None)
        d, q = len(a), len(c)
        y = lists[1] or [f"y{i + 1}" for i in range(q)]
        signals = signals._replace(states=x, outputs=y)
        if B is None and lists[2] and (A is None or C is None):
            B = np.zeros((d, len(lists[2])))
        process, measurement, prior = (
            covariance(part_by_name(name, value, signals), name, size)
            for name, value, size in [
                ("Q", Q, d),
                ("R", R, q),
                ("prior_covariance", prior_covariance, d),
            ]
        )
        system = replaced(
            _core.System(a, c, process, measurement),
            {"B": B, "D": D, "state_offset": state_offset, "output_offset": output_offset},
            signals,
        )
        constraints = Constraints(
            lower=lower, upper=upper, inequality=inequality, equality=equality, balls=balls
        )
        noise = [(process_noise_bounds, x, d), (measurement_noise_bounds, y, q)]
        core = _core.Model(
            system,
            (named(prior_mean, "prior_mean", x, d), prior),
            build_set(constraints, x, d),
            [None if pair is None else _bounds(pair, labels, size) for pair, labels, size in noise],
            lists,
            (time, dynamics == "continuous", step, seconds, start),
        )
        for output, column in (output_sd or {}).items():
            if not (isinstance(output, str) and isinstance(column, str)):
                raise MinvarError("output_sd must map outputs to the names of columns")
            core = core.with_output_sd(output, column)
        text = tables_text(
            core.attributes(),
            {"transition": transition, "observation": observation},
            {
                "parameters": parameters,
                "definitions": definitions,
                "tables": tables,
                "wrap": wrap,
                "integration": integration,
            },
        )
        self._adopt(core.with_equations(text) if text else core)

    def _adopt(self, core: _core.Model) -> Model:
        self.__dict__.update(core.attributes(), _inner=core)
        self.__dict__["parameters"] = MappingProxyType(self.parameters)
        self.__dict__["output_sd"] = MappingProxyType(self.output_sd)
        for value in self.__dict__.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        return self

    @classmethod
    def from_toml(cls, path: str | PathLike[str]) -> Model:
        """Reads a model file."""
        return cls.__new__(cls)._adopt(_core.Model.from_file(path))

    @classmethod
    def from_toml_text(cls, text: str) -> Model:
        """Reads the text of a model file."""
        return cls.__new__(cls)._adopt(_core.Model.from_text(text))

    @classmethod
    def from_statespace(cls, system: Any, **rest: Any) -> Model:
        """From a state-space object of python-control or SciPy, discrete or continuous.

        The other arguments are those of `Model`: at least Q, R, prior_mean and prior_covariance.
        """
        if not all(hasattr(system, name) for name in ("A", "B", "C", "D", "dt")):
            raise MinvarError(f"a {type(system).__name__} is not a state-space object")
        if system.dt is None and hasattr(system, "state_labels") and "dynamics" not in rest:
            raise MinvarError("the system's timebase is unspecified; pass dynamics")
        given = {name: getattr(system, name) for name in "ABCD"}
        given["dynamics"] = "discrete" if system.dt else "continuous"
        for key in ("state", "output", "input"):
            given[f"{key}s"] = getattr(system, f"{key}_labels", None)
        # SciPy has no system without an input, so it fills in a column of zeros.
        if not (np.any(system.B) or np.any(system.D)):
            given.update(B=None, D=None, inputs=None)
        return cls(**(given | rest))

    @property
    def defaults(self) -> dict[str, Any]:
        """The keys of the model file's [estimator]. They apply where a call leaves them unset."""
        entries = zip(_DEFAULTS, self._inner.defaults(), strict=True)
        return {key: value for key, value in entries if value is not None}

    def with_defaults(self, **changes: Any) -> Model:
        """A copy with another default method, horizon, metric, gate or soft. None removes one."""
        for key in changes.keys() - _DEFAULTS:
            raise TypeError(f"unknown default {key!r}; the defaults are {', '.join(_DEFAULTS)}")
        method, horizon, metric, gate, soft = map((self.defaults | changes).get, _DEFAULTS)
        horizon = None if horizon is None else count(horizon, "horizon")
        core = self._inner.with_defaults((method, horizon, metric, gate, soft))
        return type(self).__new__(type(self))._adopt(core)

    def to_toml(self) -> str:
        """The text of a model file that reads back as exactly this model."""
        return self._inner.text()

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Model cannot be changed; make another, or use set_matrices")

    # Pickles hold the model file's text, which every later version reads.
    def __getstate__(self) -> str:
        return self.to_toml()

    def __setstate__(self, text: str) -> None:
        self._adopt(_core.Model.from_text(text))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_toml() == other.to_toml()

    def __hash__(self) -> int:
        return hash(self.to_toml())

    def __repr__(self) -> str:
        names = [f"{key}={list(getattr(self, key))}" for key in ("states", "outputs", "inputs")]
        return f"Model({', '.join(names)})"
