"""Whatever has names is read by them. What plain arrays give is the reference."""

import datetime
import sqlite3
from collections import namedtuple

import dask.dataframe
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import minvar

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PARTS = {
    "A": np.array([[0.9, 0.1], [0, 0.8]]),
    "B": np.array([[1.0, 0.2], [0, 0.5]]),
    "C": np.array([[1.0, 0.3], [0, 2]]),
    "D": np.array([[0.1, 0], [0.3, 0.2]]),
    "Q": np.array([[0.1, 0.02], [0.02, 0.3]]),
    "R": np.array([[1.0, 0.1], [0.1, 2]]),
    "prior_covariance": np.array([[1.0, 0.5], [0.5, 4]]),
}
STATES, OUTPUTS, INPUTS = ["a", "b"], ["pressure", "temp"], ["feed", "heat"]
AXES = {"B": (STATES, INPUTS), "C": (OUTPUTS, STATES), "D": (OUTPUTS, INPUTS), "R": (OUTPUTS,) * 2}
Y = np.array([[1.0, 20], [2, 23], [4, 21]])
U = np.array([[0.5, 3], [0, 2], [1, 7]])
SD = np.array([[0.1, 2], [0.3, 1], [0.2, 5]])


def plant(**changes):
    names = {"states": STATES, "outputs": OUTPUTS, "inputs": INPUTS, "prior_mean": 0}
    return minvar.Model(**(PARTS | names | changes))


def backwards(names, values):
    """Columns by name, in the reverse of the model's order."""
    return {name: values[:, k].tolist() for k, name in reversed(list(enumerate(names)))}


def tuples(columns):
    return list(map(namedtuple("Row", columns), *columns.values()))


def dicts(columns):
    return [row._asdict() for row in tuples(columns)]


def data_array(columns):
    return xr.DataArray(list(columns.values()), {"tag": list(columns)}, ("tag", "row")).T


def records(columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


def database(columns):
    link = sqlite3.connect(":memory:")
    link.row_factory = sqlite3.Row
    query = "select " + ", ".join(f"? as {name}" for name in columns)
    rows = [link.execute(query, row).fetchone() for row in tuples(columns)]
    link.close()
    return rows


# Those that are also arrays, which can be read by position.
ORDERED = {
    "polars": pl.DataFrame,
    "polars struct": lambda columns: pl.DataFrame(columns).to_struct(),
    "arrow": pa.table,
    "arrow batch": pa.record_batch,
    "data array": data_array,
    "named tuples": tuples,
    "database rows": database,
    "pandas rows": lambda columns: [row for _, row in pd.DataFrame(columns).iterrows()],
    "dask": lambda columns: dask.dataframe.from_pandas(pd.DataFrame(columns), 1),
}
TABLES = ORDERED | {
    "pandas": pd.DataFrame,
    "lazy": pl.LazyFrame,
    "arrow struct": lambda columns: pa.array(dicts(columns)),
    "transposed": lambda columns: data_array(columns).T,
    "dataset": lambda columns: xr.Dataset({name: ("row", it) for name, it in columns.items()}),
    "tuple of columns": lambda columns: namedtuple("Columns", columns)(**columns),
    "records": records,
    "list of records": lambda columns: list(records(columns)),
    "dicts": dicts,
}
ROWS = {
    "named tuple": lambda columns: tuples(columns)[0],
    "record": lambda columns: records(columns)[0],
    "data array": lambda columns: data_array(columns)[0],
    "database row": lambda columns: database(columns)[0],
    "pandas row": lambda columns: pd.DataFrame(columns).iloc[0],
    "pandas frame": lambda columns: pd.DataFrame(columns)[:1],
    "polars frame": lambda columns: pl.DataFrame(columns)[:1],
    "arrow table": lambda columns: pa.table(columns)[:1],
    "arrow struct": lambda columns: pa.array(dicts(columns))[0],
    "dict": lambda columns: dicts(columns)[0],
}


def each(name, makers):
    return pytest.mark.parametrize(name, makers.values(), ids=makers)


def assert_same(found, expected):
    assert np.isfinite(expected.mean).all()
    assert_array_equal(found.mean, expected.mean)
    assert_array_equal(found.covariance, expected.covariance)


@each("make", TABLES)
def test_tables(make, tmp_path):
    model, y, u = plant(), backwards(OUTPUTS, Y), backwards(INPUTS, U)
    for call in (minvar.run, minvar.smooth):
        assert_same(call(model, make(y), make(u)), call(model, Y, U))
        assert_same(call(model, make(u | y)), call(model, Y, U))
    expected = minvar.run(model, Y, U, output_sd=SD)
    assert_same(minvar.run(model, Y, U, output_sd=make(backwards(OUTPUTS, SD))), expected)
    own, sd = plant(output_sd={"pressure": "dp", "temp": "dt"}), backwards(["dp", "dt"], SD)
    assert_same(minvar.run(own, make(sd | u | y)), expected)
    assert_same(minvar.run(own, Y, U, output_sd=make(sd)), expected)
    assert_array_equal(minvar.simulate(model, 3, make(u)).u, U)
    panel = expected.plot(truth=make(backwards(STATES, Y))).axes[0]
    assert_array_equal(panel.lines[1].get_ydata(), Y[:, 0])
    assert_same(
        minvar.run(model, Y, U, matrices={"R": make(backwards(OUTPUTS, SD))}),
        minvar.run(model, Y, U, matrices={"R": SD}),
    )
    texts = [
        minvar.export(model, tmp_path / name, self_test=log)[-1].read_text()
        for name, log in [("found", make(u | y)), ("expected", y | u)]
    ]
    assert texts[0] == texts[1]


@pytest.mark.filterwarnings("ignore:the fit has not converged")
@each("make", TABLES)
def test_many_series_and_several_logs(make):
    model, many = plant(), np.stack([Y, 2 * Y])
    logs = [make(backwards(INPUTS, U) | backwards(OUTPUTS, y)) for y in many]
    assert_same(minvar.run(model, logs), minvar.run(model, many, U))
    assert_same(minvar.run(model, [Y, logs[1]], U), minvar.run(model, many, U))
    for found, expected in [(logs, many), (logs[0], Y)]:
        fits = minvar.fit(model, found, scale=True), minvar.fit(model, expected, U, scale=True)
        assert fits[0].log_likelihood == fits[1].log_likelihood


def test_xarray_finds_the_axes_by_their_labels():
    model, many = plant(), np.stack([Y, 2 * Y, 3 * Y])
    labels = {"tag": OUTPUTS, "asset": ["p", "q", "r"], "at": pd.date_range("2024", periods=3)}
    array = xr.DataArray(many, labels, ("asset", "at", "tag")).sel(tag=OUTPUTS[::-1])
    dataset = array.to_dataset("tag")
    for y in (array, array.T, dataset, dataset.assign(temp=dataset.temp.T)):
        assert_same(minvar.run(model, y, U), minvar.run(model, many, U))
    u = xr.DataArray(U, {"at": labels["at"][::-1]}, ("at", "input"))
    with pytest.warns(UserWarning, match="different coordinates"):
        minvar.run(model, array, u)


@each("make", ROWS)
def test_rows_and_vectors(make):
    model, y, u = plant(), make(backwards(OUTPUTS, Y)), make(backwards(INPUTS, U))
    expected = minvar.Estimator(model).step(Y[0], U[0], output_sd=SD[0])
    found = minvar.Estimator(model).step(y, u, output_sd=make(backwards(OUTPUTS, SD)))
    assert_same(found, expected)
    live = minvar.Estimator(plant(output_sd={"pressure": "dp", "temp": "dt"}))
    assert_same(live.update(make(backwards(["dp", "dt"], SD) | backwards(OUTPUTS, Y)), u), expected)
    live.predict(u)
    assert_allclose(live.prediction.mean, model.A @ expected.mean + model.B @ U[0])
    x = make(backwards(STATES, Y))
    assert_array_equal(minvar.simulate(model, 1, initial=x).x[0], Y[0])
    for key in ("prior_mean", "lower", "upper", "state_offset"):
        assert plant(**{key: x}) == plant(**{key: Y[0]})
    assert plant(output_offset=y) == plant(output_offset=Y[0])
    assert plant(inequality=(np.eye(2), x)) == plant(inequality=(np.eye(2), Y[0]))
    assert plant(equality=(x, 1)) == plant(equality=(Y[0], 1))


def test_a_deviation_for_one_output_by_name():
    expected = minvar.run(plant(), Y, U, output_sd=SD * [np.nan, 1])
    assert_same(minvar.run(plant(), Y, U, output_sd=pl.DataFrame({"temp": SD[:, 1]})), expected)
    expected = minvar.run(plant(), Y[:2], U[:2], output_sd=SD[:1])
    sd = pd.Series({"temp": 2, "pressure": 0.1})
    assert_same(minvar.run(plant(), Y[:2], U[:2], output_sd=sd), expected)


@pytest.mark.parametrize("name", PARTS)
def test_matrices(name):
    rows, columns = AXES.get(name, (STATES, STATES))
    frame = pd.DataFrame(PARTS[name], rows, columns)
    turned = frame.iloc[::-1, ::-1]
    forms = [turned, frame.iloc[::-1], frame.iloc[:, ::-1], xr.DataArray(turned)]
    forms += [turned.T] * (rows != columns)
    forms += [pl.from_pandas(turned if rows == columns else frame.iloc[:, ::-1])] * (name != "A")
    for form in forms:
        assert plant(**{name: form}) == plant()
    if name == "prior_covariance":
        return
    other, expected = plant(**{name: 3 * PARTS[name]}), minvar.run(plant(), Y, U)
    for stack in ([turned] * 3, xr.DataArray(turned).expand_dims(row=3)):
        assert_same(minvar.run(other, Y, U, matrices={name: stack}), expected)
    live = minvar.Estimator(other)
    live.set_matrices(**{name: turned})
    assert_array_equal([live.step(y, u).mean for y, u in zip(Y, U, strict=True)], expected.mean)


def test_short_forms_and_constraints_by_name(walk):
    assert plant(Q={"b": 2, "a": 1}, R=pd.Series({"temp": 4, "pressure": 3})) == plant(
        Q=[1, 2], R=[3, 4]
    )
    two, x = {"A": np.eye(2), "states": STATES}, pd.Series({"b": 2, "a": 1})
    assert walk(**two, B=x, C=x) == walk(**two, B=[1, 2], C=[1, 2])
    assert walk(C={"y2": 2, "y1": 1}) == walk(C=[1, 2])
    assert plant(prior_mean=x.to_frame()) == plant(prior_mean=[1, 2])
    rows = pd.DataFrame([[1, 2], [3, 4]], ["p", "q"], ["b", "a"])
    assert plant(inequality=(rows, {"q": 6, "p": 5})) == plant(
        inequality=([[2, 1], [4, 3]], [5, 6])
    )
    with pytest.warns(UserWarning, match="on one axis alone"):
        plant(A=pl.DataFrame(backwards(STATES, PARTS["A"])))
    with pytest.raises(minvar.MinvarError, match="rows or columns"):
        plant(A=backwards(STATES, PARTS["A"]))


def test_equations_by_name(walk):
    rest, pair = {"A": None, "C": [1, 0], "states": STATES}, namedtuple("Pair", "b a")
    expected = walk(**rest, transition=lambda x: [x[1], 2 * x[0]])
    assert walk(**rest, transition=lambda x: pair(a=x[1], b=2 * x[0])) == expected
    assert walk(**rest, transition=pair("2 * a", "b")) == walk(**rest, transition=["b", "2 * a"])
    rest["transition"], points = ["f(a)", "b"], namedtuple("Points", "y x")([2, 5], [0, 1])
    assert walk(**rest, tables={"f": points}) == walk(**rest, tables={"f": points[::-1]})


@each("make", ORDERED)
def test_names_that_are_not_the_models_go_by_position(make):
    model, expected = plant(), minvar.run(plant(), Y, U, output_sd=SD)
    for names in (["p", "q"], ["pressure", "q"]):
        y, sd = (make(dict(zip(names, it.T.tolist(), strict=True))) for it in (Y, SD))
        with pytest.warns(UserWarning, match="is read by position") as caught:
            assert_same(minvar.run(model, y, U, output_sd=sd), expected)
        assert [warning.filename for warning in caught] == [__file__] * 2
        with pytest.raises(minvar.MinvarError, match="u is needed"), pytest.warns(UserWarning):
            minvar.run(model, y)
    with pytest.warns(UserWarning, match="output_sd is not used"):
        found = minvar.run(plant(output_sd={"temp": "dt"}), make(backwards(OUTPUTS, Y)), U)
    assert_same(found, minvar.run(model, Y, U))


def test_vectors_and_matrices_with_other_names_go_by_position():
    model, pair = plant(), namedtuple("Pair", "p q")
    with pytest.warns(UserWarning, match="is read by position") as caught:
        found = minvar.Estimator(model).step(pair(*Y[0]), U[0])
        assert plant(A=pd.DataFrame(PARTS["A"], columns=["p", "q"])) == model
        start = minvar.simulate(model, 1, initial=pd.Series({"p": 1, "q": 2})).x[0]
    assert_same(found, minvar.Estimator(model).step(Y[0], U[0]))
    assert len(caught) == 3 and start.tolist() == [1, 2]
    assert plant(A=pd.DataFrame(PARTS["A"])) == model
    assert plant(prior_mean=pl.DataFrame({"value": Y[0]})) == plant(prior_mean=Y[0])
    assert_same(minvar.run(model, pair(Y, Y), U), minvar.run(model, [Y, Y], U))


@each("make", TABLES)
def test_a_missing_name_is_refused(make):
    for names in (["temp", "q"], ["temp", "q", "r"]):
        with pytest.raises(minvar.MinvarError, match="y has no columns named 'pressure'"):
            minvar.run(plant(), make(dict.fromkeys(names, [1.0, 2.0, 3.0])), U)


def test_nulls_are_gaps(walk):
    values = [1, None, 3]
    expected, arrow = minvar.run(walk(), values), pa.array(values)
    kinds = (pl.Int8, pl.Int128, pl.Float32, pl.Decimal(9, 2))
    columns = [pl.Series(values).cast(kind) for kind in kinds]
    columns += [arrow, pa.chunked_array([arrow.dictionary_encode()])]
    for column in columns:
        make = pl.DataFrame if isinstance(column, pl.Series) else pa.table
        for y in (column, make({"y1": column}), list(column)):
            assert_same(minvar.run(walk(), y), expected)


# With nothing measured, the variance is the time since the prior.
DRIFT = {"A": 0, "prior_covariance": 0, "dynamics": "continuous", "time_unit": "min"}
# The clocks go from 02:00 to 03:00 in between.
SPRING = pd.date_range("2024-03-31 01:30", periods=4, freq="20min", tz="Europe/Berlin", unit="us")
COLUMNS = {
    "polars": lambda index: pl.Series("at", index),
    "arrow": pa.array,
    "chunked": lambda index: pa.chunked_array([pa.array(index).dictionary_encode()]),
    "xarray": lambda index: xr.DataArray(index, dims="row"),
}


@each("make", COLUMNS)
def test_a_column_keeps_its_zone(walk, make):
    model, t, y = walk(**DRIFT), make(SPRING[:3]), [None] * 3
    result = minvar.run(model, y, t=t)
    assert_allclose(result.covariance.ravel(), [0, 20, 40])
    assert result.to_frame().index.equals(SPRING[:3])
    ahead = minvar.run(model, y, t=t, forecast=1)
    assert ahead.to_frame().index.equals(SPRING)
    assert str(ahead.to_frame().index.tz) == "Europe/Berlin"
    assert str(ahead.plot().axes[0].lines[0].get_xdata()[0].tzinfo) == "Europe/Berlin"
    text = model.to_toml().replace("[prior]", "[prior]\ntime = 2024-03-31T01:00:00")
    dated = minvar.Model.from_toml_text(text)
    for rows, times in [(y, t), (np.full((2, 3, 1), np.nan), [t, t])]:
        found = minvar.run(dated, rows, t=times, time_zone="Europe/Berlin")
        assert_allclose(found.covariance.ravel()[-3:], [30, 50, 70])


@pytest.mark.parametrize(
    ("times", "minutes"),
    [
        (list(SPRING[:3].to_pydatetime()), 20),
        ([datetime.date(2024, 2, 28) + datetime.timedelta(k) for k in range(3)], 1440),
        ([datetime.timedelta(seconds=30 * k) for k in range(3)], 0.5),
    ],
)
def test_a_frame_brings_its_times(walk, times, minutes):
    columns = {"y1": [np.nan] * 3, "at": times}
    frames = [make(columns) for make in (pl.DataFrame, pl.LazyFrame, pa.table, tuples, dicts)]
    at = pd.to_timedelta(times) if minutes < 1 else pd.to_datetime(times)
    array = xr.DataArray(columns["y1"], {"at": at}, "at", "y1")
    for y in (*frames, array, array.to_dataset(), array.expand_dims(tag=["y1"])):
        found = minvar.run(walk(**DRIFT, time="at"), y)
        assert_allclose(found.covariance.ravel(), minutes * np.arange(3))


def test_faults_in_the_times_of_other_frames(walk):
    model = walk(**DRIFT, time="at")
    days = pa.table(
        pd.DataFrame({"at": pd.period_range("2024", periods=2, freq="D"), "y1": np.nan})
    )
    assert_allclose(minvar.run(model, days).covariance.ravel(), [0, 1440])
    array = xr.DataArray([[1.0], [2.0]], {"tag": ["y1"], "at": ("row", [0, 3])}, ("row", "tag"))
    assert_same(minvar.run(model, array), minvar.run(model, [1, 2], t=[0, 3]))
    midnight = SPRING[0].normalize().to_pydatetime()
    columns = {"at": [midnight] * 2, "clock": [datetime.time(1), datetime.time(2)], "y1": [1, 2]}
    for make in (pl.DataFrame, pa.table):
        with pytest.raises(minvar.MinvarError, match="column 'clock' has another time of day"):
            minvar.run(model, make(columns))
        with pytest.raises(minvar.MinvarError, match="t is missing at row 1"):
            minvar.run(model, make(columns | {"at": [midnight, None]}))
