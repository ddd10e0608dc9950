"""The calls that take a whole log or a whole model. They release the GIL, and Ctrl-C ends them."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core, _logs
from ._arrays import count, vector
from ._core import MinvarError
from ._files import Log
from ._frames import of_table
from ._live import (
    HORIZON,
    METHOD,
    Method,
    Options,
    check_options,
    core_options,
    horizon_of,
    late_of,
    method_of,
)
from ._model import Constraints, Model
from ._names import in_order, table
from ._onward import continued
from ._results import Fit, Report, Result, Simulation, assemble
from ._unused import NO_CONSTRAINTS, Chosen, no_effect

if TYPE_CHECKING:
    from typing_extensions import Unpack


def _only(logs: list[_core.Log], shape: tuple[int, ...], call: str) -> _core.Log:
    if len(shape) > 1:
        raise MinvarError(f"{call} takes one series, but y has three axes")
    return logs[0]


def run(
    model: Model,
    y: Any,
    u: Any = None,
    estimator: Method = METHOD,
    horizon: int = HORIZON,
    *,
    t: Any = None,
    time_zone: str | tzinfo | None = None,
    output_sd: Any = None,
    matrices: Mapping[str, ArrayLike] | None = None,
    constraints: Sequence[Constraints] | None = None,
    threads: int | None = None,
    forecast: int = 0,
    **options: Unpack[Options],
) -> Result:
    """Estimates each state from the rows up to it.

    y: (T, outputs), with NaN for a missing value, a frame with the model's columns, or what
        `read_log` gives. With the shape (series, T, outputs), the series run across `threads`
        (by default, all cores).
    u: (T, inputs), or one for each series. By default it is taken from a frame y.
    t: each row's time or date, for uneven steps. By default, a frame's time column or index.
        Where each row is one step, the times are only checked.
    time_zone: the zone of dates with no UTC offset, the prior's too, such as "Europe/Berlin".
    output_sd: each reading's own deviation, in the shape of y, with NaN for R's. By default it is
        taken from the columns of a frame y that the model names.
    matrices: per-row values, such as {"A": array of shape (T, d, d)}. Row t holds the C, D and R
        of y[t], and the A, B and Q of the step after it.
    constraints: a set for each row.
    forecast: this many further rows, with the status "forecast". The last input, matrices and set
        are held. Uneven times go on by their last positive step.

    With `lag=L`, each row is estimated from the rows up to L after it. With `innovations=True`,
    the result has each reading's innovation.

    `Estimator` describes the other options, and those that come from the model.
    """
    method = method_of(model, estimator)
    choices = core_options(model, method, horizon_of(model, horizon), options)
    late = late_of(model, options)
    logs, shape, index = _logs.read(
        model, y, u, t, output_sd, time_zone, matrices, constraints, late
    )
    ahead, threads = count(forecast, "forecast"), count(threads or 0, "threads", 10)
    series, notices = _core.run(model._inner, choices, logs, ahead, threads)
    chosen = check_options(model, method, horizon, options, has_sets=constraints is not None)
    if constraints is not None:
        chosen.check_sets("constraints")
    if threads > 1 and len(shape) == 1:
        no_effect("threads", "on one series")
    for notice in notices:
        warnings.warn(notice, stacklevel=2)
    return assemble(
        model,
        [part for parts in series for part in parts],
        (*shape[:-1], shape[-1] + ahead),
        index=continued(model, index, ahead, is_sorted=late is None),
        interval=options.get("interval"),
        constrained=choices.constrained,
        sets=constraints,
        has_innovations=bool(options.get("innovations")),
    )


def smooth(
    model: Model,
    y: Any,
    u: Any = None,
    *,
    constrained: bool = True,
    t: Any = None,
    time_zone: str | tzinfo | None = None,
    output_sd: Any = None,
    matrices: Mapping[str, ArrayLike] | None = None,
    constraints: Sequence[Constraints] | None = None,
    **options: Unpack[Options],
) -> Result:
    """Estimates each state from the whole log. The arguments are those of `run`.

    The means are the most likely trajectory within the constraints, or with constrained=False the
    Rauch-Tung-Striebel smoother's. The covariances are always the latter's, but the intervals of
    the former know of the constraints. Of the model's defaults, gate and soft apply.
    """
    if options.get("lag"):
        raise MinvarError("smooth uses the whole log for every row; lag is for run")
    if options.get("late") is not None:
        raise MinvarError("late is for run; sort a log to smooth it")
    logs, shape, index = _logs.read(model, y, u, t, output_sd, time_zone, matrices, constraints)
    method, named = ("memhe", "smooth") if constrained else ("kf", "constrained=False")
    choices = core_options(model, method, 0, options)
    part, likelihood, notices = _core.smooth(model._inner, choices, _only(logs, shape, "smooth"))
    chosen = Chosen(model, method, named, smooths=True, has_sets=constraints is not None)
    chosen.check(options)
    if constraints is not None:
        chosen.check_sets("constraints")
    if options.get("innovations"):
        no_effect("innovations", "with smooth; they are the filter's, so run gives them")
    for notice in notices:
        warnings.warn(notice, stacklevel=2)
    return assemble(
        model,
        [part],
        shape,
        index=index,
        interval=options.get("interval"),
        constrained=choices.constrained,
        sets=constraints,
        likelihood=likelihood,
    )


def check(model: Model, horizon: int = HORIZON) -> Report:
    """Says which of the paper's guarantees hold for this model at this horizon, or at its own.

    Of a model with equations it gives the local observability, and under "unseen" the states that
    can change together without a change in the outputs.
    """
    entries, text = _core.check(model._inner, count(horizon_of(model, horizon), "horizon"))
    if horizon is not HORIZON and not (hasattr(model, "A") and hasattr(model, "C")):
        no_effect("horizon", "as the theorems are for matrices")
    report = Report(json.loads(entries))
    report.text = text
    return report


def simulate(
    model: Model,
    steps: int,
    u: Any = None,
    *,
    seed: int = 0,
    initial: ArrayLike | None = None,
    clip: bool = False,
    start_inside: bool = False,
) -> Simulation:
    """Draws a log with its true states.

    u: (steps, inputs); zero by default.
    initial: the first state; by default it is drawn from the prior.
    clip: moves each true state to the nearest point of the set.
    start_inside: draws the first state from the prior restricted to the set.
    """
    if start_inside and initial is not None:
        raise MinvarError("give initial or start_inside, not both")
    shape = (count(steps, "steps"), len(model.inputs))
    inputs = np.zeros(shape) if u is None else table(u, "u", model.inputs).values
    if inputs.shape != shape:
        raise MinvarError(f"u has the shape {inputs.shape}, but must have {shape}")
    for argument, given in (("clip", clip), ("start_inside", start_inside)):
        if given and not model._inner.has_constraints():
            no_effect(argument, NO_CONSTRAINTS)
    initial = in_order(initial, "initial", model.states)
    start = None if initial is None else vector(initial, "initial", len(model.states)).tolist()
    y, x, t = _core.simulate(
        model._inner, inputs, count(seed, "seed", 64), start, clip, start_inside
    )
    return Simulation(
        y.reshape(-1, len(model.outputs)), inputs, x, None if t is None else np.array(t)
    )


def fit(
    model: Model,
    y: Any,
    u: Any = None,
    *,
    t: Any = None,
    time_zone: str | tzinfo | None = None,
    output_sd: Any = None,
    scale: bool = False,
    gate: float | None = None,
) -> Fit:
    """Estimates the diagonals of Q and R, and the parameters with fit=True, by maximum likelihood.
    Zeros in Q and R stay zeros.

    y: one log, or several of one plant: (series, T, outputs), or a list of frames or of arrays of
        the shape (T, outputs), with lists for u and t. Each starts from the prior.
    scale: fits only one factor for Q and one for R.
    gate: leaves out measurements outside the interval of this probability; by default, the model's.
    """
    logs = []
    for one in _each_log(model, y, u, t, output_sd):
        logs += _logs.read(model, *one, time_zone)[0]
    core, likelihood, errors, converged, gated, own, groups = _core.fit(
        model._inner, logs, scale, gate
    )
    if not converged:
        warnings.warn("the fit has not converged: it did not end at a maximum", stacklevel=2)
    for group in groups:
        words = "cannot tell {} apart" if group[1:] else "say nothing of {}"
        warnings.warn("the data " + words.format(", ".join(group)), stacklevel=2)
    fitted, inseparable = Model.__new__(Model)._adopt(core), tuple(map(tuple, groups))
    return Fit(fitted, likelihood, np.array(errors), converged, gated, own or None, inseparable)


def _each_log(
    model: Model, y: Any, u: Any, t: Any, output_sd: Any
) -> list[tuple[Any, Any, Any, Any]]:
    def is_log(entry: Any) -> bool:
        if isinstance(entry, Log):
            return True
        frame = of_table(entry, model.outputs)
        if frame is None:
            return np.ndim(entry) == 2
        return any(np.ndim(frame.column(label)) for label in frame.labels)

    if not (isinstance(y, list | tuple) and y and all(map(is_log, y))):
        return [(y, u, t, output_sd)]
    for name, given in (("u", u), ("t", t), ("output_sd", output_sd)):
        if given is not None and len(given) != len(y):
            raise MinvarError(f"y has {len(y)} logs, so {name} must be a list of as many")
    u, t, output_sd = ([None] * len(y) if given is None else given for given in (u, t, output_sd))
    return list(zip(y, u, t, output_sd, strict=True))
