"""What the package takes, and what it refuses."""

import subprocess
import sys
from collections import deque

import control
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import minvar


def test_any_layout_and_numeric_type(walk):
    model = walk(C=[1, 2], R=[1, 3])
    y = np.array([[4.0, 1.0], [2.0, 0.0], [7.0, 5.0]])
    expected = minvar.run(model, y).mean
    unaligned = np.frombuffer(b"\0" + y.tobytes(), offset=1).reshape(3, 2)
    frame = pd.DataFrame({" Y2": y[:, 1], "note": "x", "y1": y[:, 0]})
    forms = [y.astype(kind) for kind in ("f2", "f4", ">f8", "i8", "u1", object)]
    forms += [np.asfortranarray(y), y[::-1, ::-1].copy()[::-1, ::-1], unaligned, y.tolist()]
    for form in forms:
        assert_array_equal(minvar.run(model, form).mean, expected)
        live = minvar.Estimator(model)
        assert_array_equal([live.step(row).mean for row in form], expected)
    assert_array_equal(minvar.run(model, frame).mean, expected)
    assert_array_equal(minvar.Estimator(model).step(frame.iloc[0]).mean, expected[0])


def test_every_kind_of_missing_value(walk):
    masked = np.ma.masked_equal([4, -9999], -9999)
    for y in ([4, np.nan], [4, None], masked, pd.Series([4, pd.NA], dtype="Int64"), [4, pd.NA]):
        assert_array_equal(minvar.run(walk(), y).covariance.ravel(), [0.5, 1.5])
        live = minvar.Estimator(walk())
        assert [live.step(value).covariance.item() for value in y] == [0.5, 1.5]


def test_masks_hold_at_any_depth(walk):
    rows = [np.ma.masked_equal([value], -9999) for value in (1, -9999, 2)]
    series, words = np.ma.stack(rows), np.ma.masked_equal(np.array([1, "Bad", 2], object), "Bad")
    scalars = [1, np.ma.masked, np.ma.array(2)]
    boxed = pd.Series([np.ma.array(1), np.ma.array(-9999, mask=True), np.ma.array(2)], dtype=object)
    for y in (
        rows,
        tuple(rows),
        deque(rows),
        [rows, tuple(rows)],
        (series, series),
        {"y1": scalars},
        scalars,
        words,
        boxed,
    ):
        # The gains are 1/2, none, and 5/7.
        for mean in minvar.run(walk(), y).mean.reshape(-1, 3):
            assert_allclose(mean, [0.5, 0.5, 11 / 7], equal_nan=False)
    live = minvar.Estimator(walk(C=[1, 1]))
    assert live.step([np.ma.array(4), np.ma.array(-9999, mask=True)]).mean == [2]
    with pytest.raises(minvar.MinvarError, match="NaN"):
        minvar.run(walk(B=1), [1, 1, 1], rows)


def test_frames_keep_their_index_and_give_the_times(walk):
    model = walk(A=0, B=1, dynamics="continuous", time_unit="min", time="at")
    at = pd.to_datetime(["2024-03-31 00:58Z", "2024-03-31 01:01Z"]).tz_convert("Europe/Berlin")
    frame = pd.DataFrame({"y1": [4, np.nan], "u1": [2, 0]}, at)
    for data in (frame, frame.rename_axis("at"), frame.reset_index(names="at")):
        result = minvar.run(model, data).to_frame()
        assert result.index.equals(data.index)
        assert_allclose(result[["x1", "x1_sd"]], [[2, 0.5**0.5], [8, 3.5**0.5]])
    assert_allclose(minvar.run(model, [4, None], [2, 0], t=[7, 10]).mean.ravel(), [2, 8])


def test_state_space_objects():
    noise = {"Q": 0, "R": 1, "prior_mean": 1, "prior_covariance": 1}
    parts = ([[-0.5]], [[1.0]], [[1.0]], [[0.0]])
    settle = np.exp(-1) + 2 * (1 - np.exp(-1))
    for system, more, expected in [
        (control.ss(*parts, dt=0.1), {}, 0.5),
        (signal.StateSpace(*parts, dt=0.1), {}, 0.5),
        (control.ss(*parts), {"dt": 2}, settle),
        (signal.StateSpace(*parts), {"dt": 2}, settle),
    ]:
        model = minvar.Model.from_statespace(system, **noise, **more)
        assert_allclose(minvar.run(model, [None, None], [1, 0]).mean[1], expected)
    named = control.ss(*parts, dt=1, states=["level"], outputs=["gauge"], inputs=["feed"])
    assert minvar.Model.from_statespace(named, **noise).states == ("level",)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda walk: walk(Q=-1), "Q is not positive semidefinite"),
        (lambda walk: walk(A=np.eye(2), C=[1, 0, 0]), "C is 1×3, but must be 1×2"),
        (lambda walk: walk(lower=1, upper=0), "the constraint set is empty"),
        (lambda walk: minvar.run(walk(), [1, np.inf]), "row 1 .* y has inf"),
        (lambda walk: minvar.run(walk(), [[[1]], [[np.inf]]]), "series 1, row 0"),
        (lambda walk: minvar.run(walk(), [1j]), "real numbers"),
        (lambda walk: minvar.run(walk(), np.ones((3, 2))), r"must be \(rows, 1\)"),
        (lambda walk: minvar.run(walk(), pd.DataFrame({"z": [1]})), "no columns named 'y1'"),
        (lambda walk: minvar.run(walk(B=1), [1]), "u is needed"),
        (lambda walk: minvar.run(walk(B=1), [1, 2], [1]), "u has rows"),
        (lambda walk: minvar.run(walk(), [1], horizon=-1), "whole number"),
        (lambda walk: minvar.run(walk(), [1], estimator="ekf"), "choose from kf"),
        (lambda walk: minvar.run(walk(dynamics="continuous"), [1]), "pass t"),
        (lambda walk: minvar.run(walk(), [1, 2], matrices={"R": [1, -1]}), "row 1: R is not"),
        (
            lambda walk: minvar.Estimator(walk()).step(1, t=np.timedelta64(1, "ns")),
            "t must be a number",
        ),
        (
            lambda walk: minvar.run(walk(dynamics="continuous"), pd.Series([1, None, 2]).dropna()),
            "pass t",
        ),
        (lambda walk: minvar.run(walk(), [1], constraints=[None]), "must be a Constraints"),
        (lambda walk: minvar.Estimator(walk(B=1e300)).step(1, 1e300), "B u has inf"),
        (lambda walk: minvar.Model.from_toml("absent.toml"), "absent.toml"),
    ],
)
def test_errors_are_value_errors_with_the_cause(walk, call, message):
    with pytest.raises(ValueError, match=message):
        call(walk)


def test_only_numpy_is_needed():
    code = """
import sys
sys.modules.update(dict.fromkeys(["pandas", "scipy", "matplotlib", "control", "typing_extensions"]))
sys.modules.update(dict.fromkeys(["polars", "pyarrow", "xarray"]))
import minvar
model = minvar.Model(A=1, C=1, Q=1, R=1, prior_mean=0, prior_covariance=1)
assert minvar.run(model, [4, None]).mean.tolist() == [[2], [2]]
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_labels_are_respected(walk):
    model = walk(A=np.eye(2), C=np.eye(2), states=["a", "b"], lower=pd.Series({"b": 1, "a": -5}))
    assert model.lower.tolist() == [-5, 1]
    assert minvar.run(model, {"y1": np.ones((3, 5)), "y2": np.ones((3, 5))}).mean.shape == (3, 5, 2)
    with pytest.warns(UserWarning, match="uneven"):
        minvar.run(walk(), [1, 2, 3], t=[0, 1, 50])
    live = minvar.Estimator(walk(), gate=0.999)
    assert live.step(90).status == "gated" and live.innovations == [(90, 2, True)]
