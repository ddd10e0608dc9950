"""What the whole-log calls give back."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Array, table
from ._core import MinvarError
from ._model import Model

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """One estimate for each row. With many series, each array has a first axis for them.

    mean: (T, d). covariance: (T, d, d). status: (T,), of strings.
    index: the index of a pandas input, or else the times, or None.
    log_likelihood: the Kalman filter's, from `smooth`.
    """

    model: Model
    mean: Array
    covariance: Array
    status: NDArray[np.str_]
    index: Any = None
    log_likelihood: float | None = None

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
        if self.mean.ndim == 3:
            index = pd.MultiIndex.from_product(
                [pd.RangeIndex(len(self.mean), name="series"), index]
            )
        numbers = np.hstack([self.mean.reshape(-1, d), self.sd.reshape(-1, d)])
        frame = pd.DataFrame(numbers, index, [*states, *(f"{state}_sd" for state in states)])
        frame.insert(2 * d, "status", self.status.ravel(), allow_duplicates=True)
        if not covariance:
            return frame
        i, j = np.triu_indices(d)
        names = [f"cov_{states[a]}_{states[b]}" for a, b in zip(i, j, strict=True)]
        entries = pd.DataFrame(self.covariance.reshape(-1, d, d)[:, i, j], index, names)
        return pd.concat([frame, entries], axis=1)

    def plot(self, truth: ArrayLike | None = None) -> Figure:
        """A matplotlib figure: each state with its ±2 sd band, its bounds and the truth."""
        import matplotlib.pyplot as plt

        if self.mean.ndim == 3:
            raise MinvarError("plot draws one series; run that series alone")
        states, sd = self.model.states, self.sd
        true = None if truth is None else table(truth, "truth", states)
        x = np.arange(len(self.mean)) if self.index is None else self.index
        size = (8, 0.8 + 1.7 * len(states))
        figure, axes = plt.subplots(
            len(states), sharex=True, squeeze=False, figsize=size, layout="constrained"
        )
        for i, panel in enumerate(axes[:, 0]):
            mean = self.mean[:, i]
            panel.fill_between(
                x, mean - 2 * sd[:, i], mean + 2 * sd[:, i], alpha=0.25, label="± 2 sd"
            )
            panel.plot(x, mean, label="estimate")
            if true is not None:
                panel.plot(x, true[:, i], color="black", linewidth=1, label="truth")
            limits = panel.get_ylim()
            for bound in filter(np.isfinite, (self.model.lower[i], self.model.upper[i])):
                panel.axhline(bound, color="tab:red", linestyle="--", linewidth=1)
            panel.set(ylabel=states[i], ylim=limits)
        axes[0, 0].legend()
        axes[-1, 0].set_xlabel(getattr(x, "name", None) or ("step" if self.index is None else ""))
        return figure

    def __repr__(self) -> str:
        names, counts = np.unique(self.status, return_counts=True)
        statuses = "".join(f", {count} {name}" for name, count in zip(names, counts, strict=True))
        return f"<Result of shape {self.mean.shape} for {list(self.model.states)}{statuses}>"


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated log: outputs y, inputs u, true states x, and times t if it is continuous."""

    y: Array
    u: Array
    x: Array
    t: Array | None


@dataclass(frozen=True, eq=False)
class Fit:
    """The model with fitted noise levels.

    relative_errors: the standard error of the logarithm of each variance of Q, and then of R.
    gated: how many measurements the gate left out.
    """

    model: Model
    log_likelihood: float
    relative_errors: Array = field(repr=False)
    converged: bool
    gated: int


class Report(dict[str, Any]):
    """The entries of `minvar check --json`. It prints as the text of `minvar check`."""

    text: str = ""

    def __repr__(self) -> str:
        return self.text
