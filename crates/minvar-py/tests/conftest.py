from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import minvar

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture
def root():
    return Path(__file__).parents[3]


@pytest.fixture
def reactor():
    return minvar.Model.from_toml(Path(__file__).parent / "files/reactor.toml")


@pytest.fixture
def walk():
    """Makes x' = x + w, y = x + v, with unit variances."""
    given = {"A": 1, "C": 1, "Q": 1, "R": 1, "prior_mean": 0, "prior_covariance": 1}
    return lambda **changes: minvar.Model(**(given | changes))
