"""Logs from files, readings with their own deviations, and late rows."""

import pickle

import numpy as np
import pandas as pd
import pytest

import minvar


@pytest.fixture
def cases(root):
    return root / "crates/minvar-cli/tests/files/logs"


@pytest.mark.filterwarnings("ignore:line 2")
@pytest.mark.parametrize(
    ("name", "data", "options"),
    [
        ("gzip", "data.csv.gz", {}),
        ("logger", "data.dat", {}),
        ("row_names", "data.csv", {}),
        ("parquet", "pyarrow.parquet", {}),
        ("long", "data.csv", {"long": ("tag", "value")}),
        ("nanoseconds", "data.csv", {"time_unit": "ns"}),
        ("no_header", "data.dat", {"no_header": True, "column": {"t": 1, "y": 2}}),
        ("unnamed_index", "data.csv", {"column": {"t": 1}}),
        ("unsorted", "data.csv", {"sort": True}),
    ],
)
def test_each_case_gives_the_estimates_of_pandas_on_the_clean_log(cases, name, data, options):
    model = minvar.Model.from_toml(cases / name / "model.toml")
    clean = pd.read_csv(cases / name / "clean.csv", na_values="NAN")
    if model.time and clean[model.time].dtype.kind not in "if":
        clean[model.time] = pd.to_datetime(clean[model.time])
    log = pickle.loads(pickle.dumps(minvar.read_log(cases / name / data, model, **options)))
    for call in (minvar.run, minvar.smooth):
        found, expected = call(model, log), call(model, clean)
        np.testing.assert_allclose(found.mean, expected.mean, rtol=1e-12, equal_nan=False)
        np.testing.assert_allclose(found.sd, expected.sd, rtol=1e-12, equal_nan=False)
    if name in ("logger", "long"):
        assert list(minvar.run(model, log, forecast=1).to_frame().index[:-1]) == list(
            clean[model.time]
        )


def test_a_heading_wraps(cases):
    wrapped, plain = (
        minvar.Model.from_toml(cases / f"heading/{it}.toml") for it in ("model", "clean")
    )
    found = minvar.run(wrapped, minvar.read_log(cases / "heading/data.csv", wrapped))
    clean = minvar.run(plain, pd.read_csv(cases / "heading/clean.csv"))
    np.testing.assert_allclose(found.mean, clean.mean % 360, rtol=1e-12, equal_nan=False)


def test_deviations_come_from_a_file_a_frame_an_array_or_a_row(cases, walk):
    path, model = (
        cases / "accuracy_column/data.csv",
        walk(Q=0.01, outputs="y", output_sd={"y": "accuracy"}),
    )
    frame, live, bare = pd.read_csv(path), minvar.Estimator(model), minvar.Estimator(model)
    with pytest.warns(UserWarning, match="empty rows"):
        log = minvar.read_log(path, model)
    for _, row in frame.iterrows():
        live.step(row)
        bare.step(row.y, output_sd=row.accuracy)
    results = [
        minvar.run(model, log),
        minvar.smooth(model, frame),
        minvar.run(model, frame.y.to_numpy(), output_sd=frame.accuracy),
    ]
    ends = [(it.mean[-1, 0], it.sd[-1, 0]) for it in results] + [
        (it.estimate.mean[0], it.estimate.sd[0]) for it in (live, bare)
    ]
    np.testing.assert_allclose(ends, [(1.07834, 0.089398)] * 5, rtol=5e-6)
    assert pickle.loads(pickle.dumps(model)).output_sd == {"y": "accuracy"}
    with pytest.warns(UserWarning, match="output_sd is not used"):
        minvar.run(model, [1.0])
    with pytest.raises(minvar.MinvarError, match="row 1.*output_sd|output_sd.*row 1"):
        minvar.run(model, [1.0, 2.0], output_sd=[1, -1])


def test_the_models_table_applies_and_messages_name_arguments(cases, walk):
    text, path = (cases / "unsorted/model.toml").read_text(), cases / "unsorted/data.csv"
    model = minvar.Model.from_toml_text(text + "[log]\nsort = true")
    log = minvar.read_log(path, pickle.loads(pickle.dumps(model)))
    assert log.t.tolist() == [0, 60, 120, 180] and minvar.fit(model, [log, log]).converged
    for options in ({"sort": False}, {"no_log_table": True}):
        with pytest.raises(minvar.MinvarError, match="as sort=True does.*line 4"):
            minvar.read_log(path, model, **options)
    with pytest.raises(minvar.MinvarError, match="differs in its outputs"):
        minvar.run(walk(), log)
    with pytest.raises(minvar.MinvarError, match="brings its own t"):
        minvar.run(model, log, t=log.t)


@pytest.mark.parametrize("dynamics", ["discrete", "continuous"])
def test_late_rows_are_put_in_their_place(walk, dynamics):
    model, y, order = (
        walk(A=0.5, lower=0, dynamics=dynamics),
        np.array([1.0, -2, 3, 1, 2]),
        [0, 2, 1, 4, 3],
    )
    t = np.arange(5.0)
    expected = minvar.run(model, y, t=t, forecast=1)
    found = minvar.run(model, y[order], t=t[order], late=1, forecast=1)
    assert found.mean[-1] == expected.mean[-1] and found.index[-1] == 5
    live = minvar.Estimator(model, late=np.timedelta64(1, "s"))
    for k in order:
        live = pickle.loads(pickle.dumps(live))
        live.step(y[k], t=t[k])
    assert live.step(9.0, t=0.5).status == "late" and live.estimate.mean == expected.mean[4]
    with pytest.raises(minvar.MinvarError, match="pass t"):
        live.step(1.0)


def test_a_marker_matches_in_a_column_of_32_bit_floats(cases, tmp_path):
    model = minvar.Model.from_toml(cases / "nanoseconds/model.toml")
    frame = pd.DataFrame({"stamp": [0, 1, 2], "range": np.array([1, -999.9, 3], "float32")})
    frame.to_parquet(tmp_path / "log.parquet")
    log = minvar.read_log(tmp_path / "log.parquet", model, missing={-999.9, 3})
    np.testing.assert_array_equal(log.y[:, 0], [1, np.nan, np.nan])


def test_stamps_get_a_warning_that_names_the_cure(cases):
    model, path = (
        minvar.Model.from_toml(cases / "nanoseconds/model.toml"),
        cases / "nanoseconds/data.csv",
    )
    with pytest.warns(match='time_unit="ns" or dates="none"'):
        minvar.read_log(path, model)
    with pytest.warns(match=r"datetime64\[ns\]"):
        minvar.run(model, pd.read_csv(path))


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (
            "t,y\n0,--sort\n",
            {},
            '"--sort" in column "y" is not a number, or not finite; '
            'if it marks a gap, add missing="--sort"',
        ),
        (
            "t,--column,--dates none\n0,1,2\n",
            {},
            'there is no column "y" in "t,--column,--dates none"; '
            'column="NAME=HEADER" reads another',
        ),
        (
            "t,y\n0,1\n",
            {"clock": "--time-zone"},
            'clock needs exactly one column named "--time-zone", or a column\'s number',
        ),
        (
            "t,y,y\n0,1,2\n",
            {},
            'columns 2 and 3 are both named "y"; choose with column="y=2" in "t,y,y"',
        ),
        (
            "t,y\n1,1\n0,1\n",
            {},
            'time runs backwards at "0"; sort the rows, as sort=True does; '
            'or dates="labels" takes the rows as they come',
        ),
    ],
)
def test_errors_spell_options_as_arguments_and_leave_other_text_alone(
    walk, tmp_path, text, options, expected
):
    path = tmp_path / "--hold-inputs.csv"
    path.write_text(text)
    with pytest.raises(minvar.MinvarError) as caught:
        minvar.read_log(path, walk(outputs="y", time="t"), **options)
    assert str(caught.value).startswith(f"{expected} ({path}")


def test_a_warning_leaves_a_cell_that_looks_like_a_flag_alone(walk, tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("t,y\n--no-header,1\n")
    expected = '^time_zone has no effect, as the time "--no-header" is taken as a label$'
    with pytest.warns(UserWarning, match=expected):
        minvar.read_log(path, walk(outputs="y", time="t"), time_zone="UTC")


def test_messages_about_arrays_offer_only_what_run_takes(walk):
    expected = r'^time runs backwards at "0"; sort the rows, or give run the option late \(t, row 1'
    with pytest.raises(minvar.MinvarError, match=expected):
        minvar.run(walk(dynamics="continuous"), [1, 1], t=[1, 0])
    with pytest.warns(UserWarning, match="^t is uneven: it jumps by 3 .* add rows with NaN, or"):
        minvar.run(walk(), [1, 1, 1], t=[0, 1, 4])
    with pytest.raises(minvar.MinvarError, match='^"--time-zone" is not a time zone'):
        minvar.run(walk(), [1], t=[0], time_zone="--time-zone")
