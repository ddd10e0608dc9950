"""An estimator as plain C."""

import ctypes
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import minvar

needs_cc = pytest.mark.skipif(sys.platform == "win32", reason="it calls cc")


@needs_cc
def test_the_c_of_traced_functions_gives_the_estimates_of_run(tmp_path):
    model = minvar.Model(
        states=["level"],
        outputs=["gauge"],
        inputs=["feed"],
        transition=lambda x, u: [x[0] - 0.2 * np.tanh(x[0]) + u[0]],
        observation=lambda x: [np.exp(x[0])],
        Q=1e-3,
        R=0.01,
        prior_mean=0.3,
        prior_covariance=0.1,
        lower=0,
    )
    y, u = np.array([[1.2], [np.nan], [0.9], [9.0], [1.1]]), np.full((5, 1), 0.01)
    expected = minvar.run(model, y, u, gate=0.999)
    assert minvar.export(model, tmp_path, gate=0.999) == [tmp_path / "est.h", tmp_path / "est.c"]
    subprocess.run(
        ["cc", "-shared", "-fPIC", "est.c", "-lm", "-o", "est.so"], cwd=tmp_path, check=True
    )
    c, state, found = ctypes.CDLL(str(tmp_path / "est.so")), np.zeros(100), np.zeros((5, 2, 1))
    c.est_init(state.ctypes)
    statuses = [
        c.est_step(state.ctypes, y[k].ctypes, u[k].ctypes, found[k, 0].ctypes, found[k, 1].ctypes)
        for k in range(5)
    ]
    assert min(statuses) >= 0 and statuses[3] == 3
    np.testing.assert_allclose(found[:, 0], expected.mean, rtol=1e-9, equal_nan=False)
    np.testing.assert_allclose(found[:, 1], expected.covariance[:, 0], rtol=1e-9, equal_nan=False)


@needs_cc
@pytest.mark.parametrize("load", [str, pd.read_csv])
def test_the_self_test_takes_a_path_or_a_frame(root, tmp_path, load):
    model = minvar.Model.from_toml(root / "examples/battery/model.toml")
    log = load(root / "examples/battery/log.csv")
    paths = minvar.export(model, tmp_path, name="soc", precision="single", self_test=log, rows=70)
    subprocess.run(["cc", *paths[1:], "-lm", "-o", tmp_path / "test"], check=True)
    assert subprocess.check_output(tmp_path / "test").startswith(b"passed 70 rows")


def test_refusals_and_warnings(tmp_path):
    model = minvar.Model(A=1, C=1, Q=1e-6, R=1e-4, prior_mean=1e6, prior_covariance=1, lower=0)
    for options, cause in [
        ({"estimator": "memhe"}, "the nearest is saturating"),
        ({"precision": "half"}, "single, double"),
        ({"name": "a b"}, "the name"),
        ({"rows": 3}, "needs self_test"),
    ]:
        with pytest.raises(minvar.MinvarError, match=cause):
            minvar.export(model, tmp_path, **options)
    assert not list(tmp_path.iterdir())
    with pytest.warns(match="too wide for single precision"):
        minvar.export(model, tmp_path, precision="single")
    with pytest.warns(match="iterations has no effect"):
        minvar.export(model, tmp_path, iterations=3, self_test=[1e6])
    with pytest.warns(match="est_test.c is not of this export"):
        minvar.export(model, tmp_path)
    (tmp_path / "est_test.c").unlink()
    (tmp_path / "est.c").write_text("int mine;")
    with pytest.raises(minvar.MinvarError, match="did not write it"):
        minvar.export(model, tmp_path)
