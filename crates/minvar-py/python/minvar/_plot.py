"""Estimates as a matplotlib figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from ._arrays import Array, unmasked
from ._columns import cells, decoded, is_column, zone_of


def _axis(given: Any, rows: int) -> Any:
    """The index, if every row has a place on it."""
    index = decoded(given)
    if is_column(index):
        return cells(index) if zone_of(index) else unmasked(index)
    if index is None or any(label is None or label != label for label in list(index)[-1:]):
        return np.arange(rows)
    return index.to_timestamp() if hasattr(index, "to_timestamp") else index


def draw(
    states: Sequence[str],
    index: Any,
    mean: Array,
    *,
    lower: Array,
    upper: Array,
    band: str,
    bounds: Array,
    known: int,
    truth: Array | None,
) -> Figure:
    """`band` names what lies between `lower` and `upper`, and `bounds` is (T, 2, d). The rows
    after the first `known` are a forecast, before which `truth` may end."""
    rows, x = len(mean), _axis(index, len(mean))
    # The forecast starts at the last estimate, so that the two join.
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
                x[part], *ends, color=color, lw=0, alpha=0.25, label=None if k else band
            )
            panel.plot(x[part], mean[part, i], style, color=color, label=label)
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
    is_own = x is index or is_column(index)
    named = index if is_own else x
    axes[-1, 0].set_xlabel(getattr(named, "name", None) or ("" if is_own else "step"))
    return figure
