"""A running estimator, and the options that all estimators take."""

from __future__ import annotations

from datetime import timedelta
from typing import TYPE_CHECKING, Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arrays import count
from ._durations import span
from ._model import Constraints, Model, build_set, in_full, signals_of
from ._results import Result, assemble
from ._unused import Chosen

if TYPE_CHECKING:
    from typing_extensions import Unpack

Method = Literal["kf", "fie", "mhe", "cfie", "cmhe", "memhe", "truncated", "saturating"]


class _BuiltInMethod(str):
    """A default that gives way to the model's, unlike an equal value that the caller passes."""


class _BuiltInHorizon(int):
    """Likewise."""


METHOD: Any = _BuiltInMethod("cmhe")
HORIZON: int = _BuiltInHorizon(10)


def method_of(model: Model, estimator: str) -> str:
    return model._method if estimator is METHOD else estimator


def horizon_of(model: Model, horizon: int) -> int:
    return int(model.defaults.get("horizon", horizon)) if horizon is HORIZON else horizon


class Options(TypedDict, total=False):
    """The less common options. `Estimator` describes them."""

    backend: Literal["native", "clarabel", "osqp", "scs"]
    metric: Literal["euclidean", "covariance"]
    strict: bool
    innovations: bool
    gate: float | None
    soft: float | None
    interval: float | None
    lag: int
    late: float | timedelta | np.timedelta64 | None
    tolerance: float | None
    max_iterations: int | None
    time_limit: float | None
    iterations: int | None


def late_of(model: Model, options: Options) -> float | None:
    late: float | None = span(options.get("late"), "late", model.time_unit)
    return late


def core_options(model: Model, estimator: str, horizon: int, options: Options) -> _core.Options:
    known = Options.__annotations__
    for name in options.keys() - known.keys():
        raise TypeError(f"unknown option {name!r}; the options are {', '.join(known)}")
    limits = {key: options.get(key) for key in ("max_iterations", "iterations")}
    return _core.Options(
        (estimator, options.get("backend", "native"), options.get("metric")),
        count(horizon, "horizon"),
        [bool(options.get("strict")), bool(options.get("innovations"))],
        [
            options.get("gate"),
            options.get("soft"),
            options.get("interval"),
            options.get("tolerance"),
            span(options.get("time_limit"), "time_limit"),
            late_of(model, options),
        ],
        [None if most is None else count(most, key, 32) for key, most in limits.items()],
        count(options.get("lag") or 0, "lag"),
    )


def check_options(
    model: Model, method: str, horizon: int, options: Options, has_sets: bool
) -> Chosen:
    """Warns of what this estimator will not use."""
    chosen = Chosen(model, method, method, bool(options.get("lag")), has_sets)
    chosen.check({"horizon": None if isinstance(horizon, _BuiltInHorizon) else horizon, **options})
    chosen.check_noise_bounds()
    return chosen


class Estimator(_core.Estimator):
    """An estimator that takes one row at a time. It can be pickled at any point.

    Each instant is an `update` with its measurement and then a `predict` with its input; `step`
    does both. A call that fails leaves the estimator as it was. Threads take turns, call by call.

    estimator: "cmhe", "saturating", "memhe", "truncated", "cfie", "kf", "mhe" or "fie".
    horizon: the window holds this many measurements, and one more.
    metric: "euclidean", or "covariance", which does not depend on the states' units.
    gate: measurements outside the interval of this probability count as missing.
    soft: for memhe, breaking a constraint by s is allowed, and costs soft · s².
    interval: gives `lower` and `upper`, which hold this probability, within the bounds.
    lag: also estimates each row once this many more have come: see `lagged` and `pending`.
    late: a row that is up to this much older than the newest, in the model's time, is put in its
        place. `step` then needs t, and gives the row's own estimate; `estimate` is the newest. An
        older row is not used, and gets the newest estimate with the status "late".
    strict: an infeasible window is an error, not the status "fallback".
    innovations: keeps each update's innovations, as a gate also does.
    backend: "native", or a general solver, with its tolerance.
    max_iterations, time_limit: for each solve. Native memhe then gives the status "limited".
    iterations: the most times that equations are linearised for one estimate.

    Of the first five, any that is not passed comes from `model.defaults`, if it is there. A model
    with equations that names no estimator gets "saturating".
    """

    model: Model
    _choices: tuple[str, int, Options]
    _constraints: Constraints | None = None

    def __new__(
        cls,
        model: Model,
        estimator: Method = METHOD,
        horizon: int = HORIZON,
        **options: Unpack[Options],
    ) -> Estimator:
        choices = method_of(model, estimator), horizon_of(model, horizon), options
        self: Estimator = super().__new__(cls, model._inner, core_options(model, *choices))
        self.model, self._choices = model, choices
        return self

    # Unpickling calls `__new__` alone, with the horizon filled in, and must not warn of that.
    if not TYPE_CHECKING:

        def __init__(self, model=None, estimator=METHOD, horizon=HORIZON, *rest, **options):
            method, _, chosen = self._choices
            check_options(self.model, method, horizon, chosen, has_sets=True)

    def forecast(self, rows: int, step: float | None = None) -> Result:
        """The estimates of the next rows, with the last input held. The estimator does not change.

        step: the time between them, for a model with uneven steps.
        """
        part, first = self._forecast(count(rows, "rows"), step)
        return assemble(
            self.model,
            [part],
            (rows,),
            index=first + np.arange(rows),
            interval=self._choices[2].get("interval"),
            constrained=core_options(self.model, *self._choices).constrained,
            sets=self._constraints,
        )

    def set_matrices(self, **parts: ArrayLike) -> None:
        """Replaces any of A, B, C, D, Q, R, state_offset and output_offset from now on."""
        self._replace(in_full(self._system(), parts, signals_of(self.model)))

    def set_constraints(self, constraints: Constraints) -> None:
        """Replaces the whole set from the next update on."""
        self._set_constraints(build_set(constraints, self.model.states, len(self.model.states)))
        self._constraints = constraints
        method = self._choices[0]
        Chosen(self.model, method, method, False, True).check_sets("set_constraints")

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], Options]:
        estimator, horizon, options = self._choices
        return (self.model, estimator, horizon), options

    # The checkpoint has a format version of its own.
    def __getstate__(self) -> tuple[bytes, dict[str, Any]]:
        own = {key: value for key, value in vars(self).items() if key not in ("model", "_choices")}
        return self._save(), own

    def __setstate__(self, state: tuple[bytes, dict[str, Any]]) -> None:
        self._restore(state[0])
        vars(self).update(state[1])

    def __repr__(self) -> str:
        estimator, horizon, options = self._choices
        more = "".join(f", {name}={value!r}" for name, value in options.items())
        return f"<Estimator {estimator}, horizon={horizon}{more}, after {self.steps} steps>"
