"""An estimator as plain C."""

from __future__ import annotations

import warnings
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from . import _core, _logs
from ._arrays import count
from ._core import MinvarError
from ._files import read_log
from ._live import HORIZON, METHOD, Options, core_options, horizon_of, method_of
from ._model import Model


def export(
    model: Model,
    output: str | PathLike[str],
    *,
    name: str = "est",
    precision: Literal["single", "double"] = "double",
    estimator: Literal["kf", "saturating", "cmhe"] = METHOD,
    horizon: int = HORIZON,
    metric: Literal["euclidean", "covariance"] | None = None,
    gate: float | None = None,
    iterations: int | None = None,
    self_test: Any = None,
    rows: int | None = None,
) -> list[Path]:
    """Writes an estimator as NAME.h and NAME.c in the folder `output`, as `minvar export` does, and
    gives their paths. It replaces no file but an unedited export.

    self_test: adds NAME_test.c, which replays this log and compares with minvar's estimates. It is
        a path, or what `run` takes as y alone: a frame, an array, or the result of `read_log`.
    rows: the most rows that it holds; 500 by default.

    `Estimator` describes the other options, and those that come from the model.
    """
    if rows is not None and self_test is None:
        raise MinvarError("rows is the length of the self-test, so it needs self_test")
    options: Options = {"gate": gate, "iterations": iterations}
    if metric is not None:
        options["metric"] = metric
    method = method_of(model, estimator)
    if method != "cmhe" and (horizon is not HORIZON or metric is not None):
        warnings.warn(f"horizon and metric have no effect with {method}", stacklevel=2)
    log = None
    if self_test is not None:
        given = read_log(self_test, model) if isinstance(self_test, str | PathLike) else self_test
        logs, shape, _ = _logs.read(model, given, None, None, None, None)
        if len(shape) > 1:
            raise MinvarError("self_test is one series, but it has three axes")
        log = logs[0]
    names, notices = _core.export(
        model._inner,
        core_options(model, method, horizon_of(model, horizon), options),
        (Path(output), name, precision),
        log,
        None if rows is None else count(rows, "rows"),
    )
    if self_test is None and (test := Path(output, f"{name}_test.c")).exists():
        notices.append(f"{test} is not of this export; self_test writes it anew")
    for notice in notices:
        warnings.warn(notice, stacklevel=2)
    return [Path(output, name) for name in names]
