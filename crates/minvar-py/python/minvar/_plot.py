"""A result as a matplotlib figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from . import _core
from ._arrays import Array, unmasked
from ._columns import cells, decoded, is_column, zone_of
from ._model import build_set

if TYPE_CHECKING:
    from ._results import Result


def _band(result: Result, sets: list[_core.Set]) -> tuple[Array, Array, str]:
    """Its ends, and its name. A result that was not given intervals gets them only now."""
    if result.lower is not None and result.upper is not None:
        name = "interval" if result.interval is None else f"{100 * result.interval:g} %"
        return result.lower, result.upper, name
    # A result from an old pickle, or made by hand, shows its kind only in its statuses.
    constrained = result._constrained
    if constrained is None:
        constrained = bool(np.isin(result.status, ["constrained", "fallback", "relaxed"]).any())
    if not constrained:
        return result.mean - 2 * result.sd, result.mean + 2 * result.sd, "± 2 sd"
    smoothed = result.log_likelihood is not None
    mean, covariance = (np.asarray(a, float).ravel() for a in (result.mean, result.covariance))
    lower, upper = _core.intervals(0.95, sets, mean, covariance, smoothed)
    return lower.reshape(result.mean.shape), upper.reshape(result.mean.shape), "95 %"


def _axis(result: Result) -> Any:
    """The index, if every row has a place on it."""
    index = decoded(result.index)
    if is_column(index):
        return cells(index) if zone_of(index) else unmasked(index)
    if index is None or any(label is None or label != label for label in list(index)[-1:]):
        return np.arange(len(result.mean))
    return index.to_timestamp() if hasattr(index, "to_timestamp") else index


def draw(result: Result, truth: Array | None) -> Figure:
    """`truth` may end before the forecast."""
    model, rows, x = result.model, len(result.mean), _axis(result)
    states = model.states
    sets = [build_set(given, states, len(states)) for given in result._sets] or [model._inner.set()]
    sets += sets[-1:] * (rows - len(sets))
    lower, upper, name = _band(result, sets)
    bounds = np.array([given.bounds() for given in sets])
    # The forecast starts at the last estimate, so that the two join.
    known = int(np.sum(result.status != "forecast"))
    parts = [(slice(known), "estimate", "C0", "-")] if known else []
    if known < rows:
        parts.append((slice(max(known - 1, 0), rows), "forecast", "C1", "--"))

    size = (8, 0.8 + 1.7 * len(states))
    figure, axes = plt.subplots(
        len(states), sharex=True, squeeze=False, figsize=size, layout="constrained"
    )
    for i, panel in enumerate(axes[:, 0]):
        for k, (part, label, color, style) in enumerate(parts):
            ends = lower[part, i], upper[part, i]
            panel.fill_between(
                x[part], *ends, color=color, lw=0, alpha=0.25, label=None if k else name
            )
            panel.plot(x[part], result.mean[part, i], style, color=color, label=label)
        if truth is not None:
            panel.plot(x[: len(truth)], truth[:, i], color="black", linewidth=1, label="truth")
        limits, dashes = panel.get_ylim(), {"color": "tab:red", "linestyle": "--", "linewidth": 1}
        for bound in bounds[:, :, i].T:
            if np.any(bound != bound[0]):
                panel.plot(x, np.where(np.isfinite(bound), bound, np.nan), **dashes)
            elif np.isfinite(bound[0]):
                panel.axhline(bound[0], **dashes)
        panel.set(ylabel=states[i], ylim=limits)
    axes[0, 0].legend()
    is_own = x is result.index or is_column(result.index)
    named = result.index if is_own else x
    axes[-1, 0].set_xlabel(getattr(named, "name", None) or ("" if is_own else "step"))
    return figure
