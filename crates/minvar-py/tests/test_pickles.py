"""Pickles of the second release open whole, and go on as they did there.

`v2.pickle` maps names to pickles. `v2.json` has what that release showed of each object, and for an
estimator the rest of its log with the estimates that followed. Neither file is ever made again.
"""

import dataclasses
import datetime
import json
import pickle
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_less

import minvar

pytestmark = pytest.mark.filterwarnings("ignore:.*contradicted")
FILES = Path(__file__).parent / "files"
RELEASED = json.loads((FILES / "v2.json").read_text())
# `saturating` approximates a density, and a release may do that better. This is how far it may
# then move, in deviations.
APPROXIMATION = 0.3


@cache
def pickles():
    return pickle.loads((FILES / "v2.pickle").read_bytes())


def plain(value):
    """An object's contents, as JSON holds them."""
    if isinstance(value, minvar.Model | minvar.Estimate):
        shown = {name: getattr(value, name) for name in dir(value) if not name.startswith("_")}
        return plain({name: part for name, part in shown.items() if not callable(part)})
    if dataclasses.is_dataclass(value):
        return plain(
            {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        )
    if isinstance(value, minvar.Report):
        return {"entries": plain(dict(value)), "text": value.text}
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray):
        return plain((value.astype(str) if value.dtype.kind == "M" else value).tolist())
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, datetime.datetime):
        return f"{value.isoformat()} {value.tzinfo}"
    if isinstance(value, Exception):
        return repr(value)
    return repr(value) if isinstance(value, float) and not np.isfinite(value) else value


def described(live):
    names = ("model", "steps", "estimate", "lagged", "innovations")
    return plain({name: getattr(live, name) for name in names}) | {"repr": repr(live)}


def after_step(live, row):
    own = live.step(**row)
    lagged = live.lagged if live.pending() else None
    return plain({"estimate": own, "lagged": lagged, "innovations": live.innovations})


def assert_holds(found, released, place):
    """Everything that the release showed is there, to rounding. There may be more."""
    if isinstance(released, dict):
        for key, entry in released.items():
            assert_holds(found[key], entry, f"{place}.{key}")
    elif isinstance(released, list):
        for k, pair in enumerate(zip(found, released, strict=True)):
            assert_holds(*pair, f"{place}[{k}]")
    elif isinstance(released, float):
        assert_allclose(found, released, rtol=1e-8, atol=1e-11, equal_nan=False, err_msg=place)
    else:
        assert found == released, place


def assert_near(found, released):
    assert (found is None) == (released is None)
    for part in ("mean", "sd") if released else ():
        distance = np.abs(np.subtract(found[part], released[part])) / released["sd"]
        assert_array_less(distance, APPROXIMATION)


@pytest.mark.parametrize("name", RELEASED["others"])
def test_an_object_opens_whole(name):
    assert_holds(plain(pickle.loads(pickles()[name])), RELEASED["others"][name], name)


@pytest.mark.parametrize("name", RELEASED["estimators"])
def test_an_estimator_goes_on_from_mid_log(name):
    live, released = pickle.loads(pickles()[name]), RELEASED["estimators"][name]
    assert_holds(described(live), released["stopped"], name)
    if "input" in released:
        live.predict(released["input"])
    for k, (row, expected) in enumerate(zip(released["rows"], released["continued"], strict=True)):
        found = after_step(live, row)
        if "saturating" in name:
            assert_near(found["estimate"], expected["estimate"])
            assert_near(found["lagged"], expected["lagged"])
            gated = ([sensor[2] for sensor in it["innovations"]] for it in (found, expected))
            assert next(gated) == next(gated)
        else:
            assert_holds(found, expected, f"{name}, row {k}")


def test_opened_objects_can_be_used():
    opened = {name: pickle.loads(pickles()[name]) for name in RELEASED["others"]}
    for name in ("result", "smoothed", "zoned result"):
        result = opened[name]
        assert len(result.to_frame()) == len(result.mean)
        assert len(result.plot().axes) == len(result.model.states)
    again = minvar.smooth(opened["smoothed"].model, opened["log"])
    assert_holds(plain(again), RELEASED["others"]["smoothed"], "smoothed")
