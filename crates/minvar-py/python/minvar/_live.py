"""A running estimator, and the options that all estimators take."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, TypedDict

from numpy.typing import ArrayLike

from . import _core
from ._arrays import count
from ._model import Constraints, Model, build_set, in_full

if TYPE_CHECKING:
    from typing_extensions import Unpack

Method = Literal["kf", "fie", "mhe", "cfie", "cmhe", "memhe", "truncated"]


class Options(TypedDict, total=False):
    """The less common options. `Estimator` describes them."""

    backend: Literal["native", "clarabel", "osqp", "scs"]
    metric: Literal["euclidean", "covariance"]
    strict: bool
    innovations: bool
    gate: float | None
    soft: float | None
    tolerance: float | None
    max_iterations: int | None
    time_limit: float | None


def core_options(estimator: str, horizon: int, options: Options) -> _core.Options:
    known = Options.__annotations__
    for name in options.keys() - known.keys():
        raise TypeError(f"unknown option {name!r}; the options are {', '.join(known)}")
    iterations = options.get("max_iterations")
    return _core.Options(
        [estimator, options.get("backend", "native"), options.get("metric", "euclidean")],
        count(horizon, "horizon"),
        [bool(options.get("strict")), bool(options.get("innovations"))],
        [
            options.get("gate"),
            options.get("soft"),
            options.get("tolerance"),
            options.get("time_limit"),
        ],
        None if iterations is None else count(iterations, "max_iterations", 32),
    )


class Estimator(_core.Estimator):
    """An estimator that takes one row at a time. It can be pickled at any point.

    Each instant is an `update` with its measurement and then a `predict` with its input; `step`
    does both. A call that fails leaves the estimator as it was. Threads take turns, call by call.

    estimator: "cmhe", "memhe", "truncated", "cfie", "kf", "mhe" or "fie".
    horizon: the window holds this many measurements, and one more.
    metric: "euclidean", or "covariance", which does not depend on the states' units.
    gate: measurements outside the interval of this probability count as missing.
    soft: for memhe, breaking a constraint by s is allowed, and costs soft · s².
    strict: an infeasible window is an error, not the status "fallback".
    innovations: keeps each update's innovations, as a gate also does.
    backend: "native", or a general solver, with tolerance, max_iterations and time_limit.
    """

    model: Model
    _choices: tuple[str, int, Options]

    def __new__(
        cls, model: Model, estimator: Method = "cmhe", horizon: int = 10, **options: Unpack[Options]
    ) -> Estimator:
        self: Estimator = super().__new__(
            cls, model._inner, core_options(estimator, horizon, options)
        )
        self.model, self._choices = model, (estimator, horizon, options)
        return self

    def set_matrices(self, **parts: ArrayLike) -> None:
        """Replaces any of A, B, C, D, Q, R, state_offset and output_offset from now on."""
        self._replace(in_full(self._system(), parts))

    def set_constraints(self, constraints: Constraints) -> None:
        """Replaces the whole set from the next update on."""
        self._set_constraints(build_set(constraints, self.model.states, len(self.model.states)))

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
