"""What the whole-log calls give back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arrays import Array
from ._columns import for_pandas
from ._core import MinvarError
from ._model import Constraints, Model, build_set
from ._names import table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """One estimate for each row. With many series, each array has a first axis for them.

    mean: (T, d). covariance: (T, d, d). status: (T,), of strings.
    index: the index of a pandas input, or else the times, or None.
    log_likelihood: the Kalman filter's, from `smooth`.
    lower, upper: (T, d), the ends of the intervals of the probability `interval`, or None.
    innovations, innovation_sd: (T, outputs), from `run` with innovations=True, or None: each
        reading less its prediction (NaN if it is missing), and the deviation expected of that.
    """

    model: Model
    mean: Array
    covariance: Array
    status: NDArray[np.str_]
    index: Any = None
    log_likelihood: float | None = None
    lower: Array | None = None
    upper: Array | None = None
    interval: float | None = None
    innovations: Array | None = None
    innovation_sd: Array | None = None
    # For the plot: whether the estimator was constrained, and the first rows' own sets.
    _constrained: bool | None = field(default=None, init=False)
    _sets: Sequence[Constraints] = field(default=(), init=False)

    @property
    def sd(self) -> Array:
        """Each state's standard deviation, in the shape of `mean`."""
        return np.asarray(np.sqrt(np.diagonal(self.covariance, axis1=-2, axis2=-1)))

    def to_frame(self, covariance: bool = False) -> pd.DataFrame:
        """The columns of `minvar run`, on the input's index. Many series get an outer level."""
        import pandas as pd

        states, d = self.model.states, len(self.model.states)
        index = (
            pd.RangeIndex(self.mean.shape[-2], name="step") if self.index is None else self.index
        )
        index = for_pandas(index)
        if self.mean.ndim == 3:
            index = pd.MultiIndex.from_product(
                [pd.RangeIndex(len(self.mean), name="series"), index]
            )
        numbers = np.hstack([self.mean.reshape(-1, d), self.sd.reshape(-1, d)])
        frame = pd.DataFrame(numbers, index, [*states, *(f"{state}_sd" for state in states)])
        frame.insert(2 * d, "status", self.status.ravel(), allow_duplicates=True)
        parts = [frame]
        if covariance:
            i, j = np.triu_indices(d)
            names = [f"cov_{states[a]}_{states[b]}" for a, b in zip(i, j, strict=True)]
            parts.append(pd.DataFrame(self.covariance.reshape(-1, d, d)[:, i, j], index, names))
        if self.lower is not None and self.upper is not None:
            names = [f"{state}_{end}" for state in states for end in ("lower", "upper")]
            parts.append(self._pairs(self.lower, self.upper, index, names))
        if self.innovations is not None and self.innovation_sd is not None:
            names = [f"{y}_innovation{end}" for y in self.model.outputs for end in ("", "_sd")]
            parts.append(self._pairs(self.innovations, self.innovation_sd, index, names))
        return pd.concat(parts, axis=1) if parts[1:] else frame

    def _pairs(self, first: Array, second: Array, index: Any, names: list[str]) -> pd.DataFrame:
        """The columns of two arrays, in turns."""
        import pandas as pd

        for name in set(names) & set(self.model.states):
            raise MinvarError(f"the frame would have two columns named {name!r}; rename a state")
        return pd.DataFrame(
            np.stack([first, second], axis=-1).reshape(-1, len(names)), index, names
        )

    def plot(self, truth: ArrayLike | None = None) -> Figure:
        """A matplotlib figure: each state with its band, its bounds and the truth.

        The band is the result's interval. Without one it is the 95 % interval, or ±2 sd for an
        estimator that ignores the constraints.
        """
        from ._plot import draw

        if self.mean.ndim == 3:
            raise MinvarError("plot draws one series; run that series alone")
        states, rows = self.model.states, len(self.mean)
        true = None if truth is None else table(truth, "truth", states).values
        known = int(np.sum(self.status != "forecast"))
        if true is not None and len(true) not in (rows, known):
            raise MinvarError(f"truth has {len(true)} rows, but the result has {rows}")
        sets = [build_set(given, states, len(states)) for given in self._sets]
        sets = sets or [self.model._inner.set()]
        sets += sets[-1:] * (rows - len(sets))
        lower, upper, band = self._band(sets)
        return draw(
            states,
            self.index,
            self.mean,
            lower=lower,
            upper=upper,
            band=band,
            bounds=np.array([given.bounds() for given in sets]),
            known=known,
            truth=true,
        )

    def _band(self, sets: list[_core.Set]) -> tuple[Array, Array, str]:
        """Its ends, and its name. A result that was not given intervals gets them only now."""
        if self.lower is not None and self.upper is not None:
            name = "interval" if self.interval is None else f"{100 * self.interval:g} %"
            return self.lower, self.upper, name
        # A result from an old pickle, or made by hand, shows its kind only in its statuses.
        constrained = self._constrained
        if constrained is None:
            constrained = bool(np.isin(self.status, ["constrained", "fallback", "relaxed"]).any())
        if not constrained:
            return self.mean - 2 * self.sd, self.mean + 2 * self.sd, "± 2 sd"
        smoothed = self.log_likelihood is not None
        mean, covariance = (np.asarray(a, float).ravel() for a in (self.mean, self.covariance))
        lower, upper = _core.intervals(0.95, sets, mean, covariance, smoothed)
        return lower.reshape(self.mean.shape), upper.reshape(self.mean.shape), "95 %"

    def __repr__(self) -> str:
        names, counts = np.unique(self.status, return_counts=True)
        statuses = "".join(f", {count} {name}" for name, count in zip(names, counts, strict=True))
        return f"<Result of shape {self.mean.shape} for {list(self.model.states)}{statuses}>"


def assemble(
    model: Model,
    parts: Sequence[Sequence[Any]],
    shape: tuple[int, ...],
    *,
    index: Any,
    interval: float | None,
    constrained: bool,
    sets: Constraints | Sequence[Constraints] | None,
    likelihood: float | None = None,
    has_innovations: bool = False,
) -> Result:
    """A result from the library's flat arrays, which come in parts of consecutive rows."""
    if not parts:
        raise MinvarError("y has no series")
    mean, covariance, codes, lower, upper, innovations = (
        parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    )
    d, status = len(model.states), np.array(_core.STATUSES).take(codes).reshape(shape)
    lower, upper = (None if interval is None else end.reshape(*shape, d) for end in (lower, upper))
    mean, covariance = mean.reshape(*shape, d), covariance.reshape(*shape, d, d)
    result = Result(model, mean, covariance, status, index, likelihood, lower, upper, interval)
    if has_innovations:
        values, sd = np.moveaxis(innovations.reshape(*shape, len(model.outputs), 2), -1, 0)
        result = replace(result, innovations=values, innovation_sd=sd)
    own = (sets,) if isinstance(sets, Constraints) else tuple(() if sets is None else sets)
    vars(result).update(_constrained=constrained, _sets=own)
    return result


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated log: outputs y, inputs u, true states x, and times t if it is continuous."""

    y: Array
    u: Array
    x: Array
    t: Array | None


@dataclass(frozen=True, eq=False)
class Fit:
    """The model with fitted noise levels and parameters.

    relative_errors: the standard error of the logarithm of each variance of Q, and then of R.
    gated: how many measurements the gate left out.
    parameter_errors: the standard error of each parameter that was fitted, by name, or None.
    inseparable: each set of parameters that the data cannot tell apart.
    """

    model: Model
    log_likelihood: float
    relative_errors: Array = field(repr=False)
    converged: bool
    gated: int
    parameter_errors: dict[str, float] | None = None
    inseparable: tuple[tuple[str, ...], ...] = ()


class Report(dict[str, Any]):
    """The entries of `minvar check --json`. It prints as the text of `minvar check`."""

    text: str = ""

    def __repr__(self) -> str:
        return self.text
