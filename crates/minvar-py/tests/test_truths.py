"""Traced truth values give what NumPy gives on the same numbers, or get a warning."""

import itertools
import operator
import random
import warnings
from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose

import minvar

POINTS = list(itertools.product([-2.0, -0.5, 0.75], repeat=2))


def traced(function, size):
    """The function's values at each point, through a model whose inputs are its argument."""
    model = minvar.Model(
        states=[f"s{k}" for k in range(size)],
        inputs=["a", "b"],
        transition=lambda u: function(u),
        C=np.ones(size),
        Q=0,
        R=1,
        prior_mean=0,
        prior_covariance=1,
    )
    return minvar.run(model, [None] * (len(POINTS) + 1), [*POINTS, (0, 0)], "kf").mean[1:]


def by_numpy(function):
    return np.array([np.ravel(function(np.array(point))) for point in POINTS], float)


def assert_as_numpy(function):
    expected = by_numpy(function)
    assert_allclose(traced(function, expected.shape[1]), expected, rtol=1e-12, equal_nan=False)


def stored(x):
    out = np.zeros_like(x)
    out[0], out[1:] = x[0] > 0, x[1:] > -1
    return out + out[::-1]


def gathered(x):
    mask = np.zeros_like(x > 0)
    mask += x > 0
    mask += x > -1
    mask[0] = x[1] + 2
    return mask + (x < 0)


@pytest.mark.parametrize(
    "text",
    [
        "(x > 0) + (x > -1)",
        "(x[0] > 0) + (x[1] > -1)",
        "(x[0] > 0) + True",
        "np.array([True, False]) + (x > 0)",
        "(x > 0) * (x > -1) + (x < 1)",
        "1 * (x > 0) + (x > -1)",
        "1 - (x > 0) - 0.5 * (x < 0)",
        "~(x > 0) + ~(x > -1)",
        "~(1 * (x > 0))",
        "(2 * (x > 0)) | (x > -1)",
        "(2 * (x > 0)) & (x > -1)",
        "np.where(x > 0, 1, 0) & np.where(x[::-1] > 0, 1, 0)",
        "((x > 0) ^ (x > -1)) + (x < 0)",
        "((x > 0) == (x > -1)) + (x > 0)",
        "abs(x > 0) + np.maximum(x > -1, x > 0)",
        "np.clip(x > 0, None, True) + (x > -1)",
        "np.clip(x > 0, 0, 1) + (x > -1)",
        "np.square(x > 0) + (x > -1) ** 2 + np.exp(x > 0)",
        "np.logical_and(1e-200 * x, 1e-200 * x) + np.logical_not(x + 2)",
        "np.where(x < 0, x > -1, True) + (x > -1)",
        "np.where(x < 0, x > -1, 0) + (x > -1)",
        "np.where([True, False], x > 0, x) + (x > -1)",
        "np.select([x < -1], [x < 0]) + (x < 0)",
        "np.add(x > 0, x > -1, dtype=float)",
        "sum(x > -1) + sum([x[0] > 0, x[1] > 0])",
        "np.sum(x > -1)",
        "(x > -1).sum()",
        "np.sum(x[:1] > -1) + (x[1] > -1)",
        "np.sum([x[0] > -1, x[1] > -1])",
        "np.array([x[0] > -1, x[1] > -1]).sum()",
        "np.mean([x[0] > -1, x[1] > -1]) + np.mean(x > -1) + (x > -1).mean()",
        "np.cumsum(x > -1) + (x > -1).cumsum() + np.add.reduce(x > -1)",
        "np.prod(x > -1) + (x > -1)",
        "np.prod([x[0] > -1, x[1] > -1]) + (x > -1)",
        "np.max(x > 0) + (x > -1).min()",
        "np.any(x > 0) + (x > -1).all() + (x[:1] + 2).any()",
        "(x > -1) @ (x > -1)",
        "np.dot(x > -1, x > -1)",
        "(x > -1) @ np.array([1, 1])",
        "np.array([[True, True], [False, True]]) @ (x > -1)",
        "np.trace(np.outer(x > -1, x > -1))",
        "np.linalg.norm(x > -1) + np.linalg.det(np.outer(x > 0, x > -1))",
        "np.stack([x[0] > -1, x[1] > -1]) + (x > 0)",
        "np.stack([x[0] > -1, x[1]]) + (x > 0)",
        "np.concatenate([x[:1] > -1, [0.5]]) + (x > 0)",
        "np.array([x[0] > -1, x[1]]) + (x > 0)",
        "(x > 0) / (x > -3) + (x > -1)",
        "np.add([x[0] > -1, x[1] > -1], x > 0)",
        "np.where(x < 0, [x[0] > -1, x[1] > -1], True) + (x > -1)",
        "(a := x[0] > 0) * np.float64(2) + np.float64(3) * (b := x[1] > 0) + (a + b)",
        "np.True_ + (x[0] > 0)",
        "np.ones(2) * (a := x[0] > 0) + np.exp(b := x[1] > 0) + (a + b)",
        "stored(x)",
        "gathered(x)",
    ],
)
def test_truth_values_as_numpy_has_them(text):
    assert_as_numpy(eval(f"lambda x: {text}"))


def widened(x):
    mask = x > 0
    mask += 1.5
    return mask


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("(x > 0) - (x < 0)", "np.sign(x)"),
        ("-(x[0] > 0) * x", "-1.0 * (x[0] > 0) * x"),
        ("+(x > 0)", "1.0 * (x > 0)"),
        ("~x", "1.0 * (x == 0)"),
        ("x & (x > 0)", "1.0 * (x > 0)"),
        ("widened(x)", "1.5 + (x > 0)"),
        ("np.array([x[0] > 0, 1.0]) + np.array([x[1] > 0, 1.0])", None),
        ("np.array([x[0] > 0, x[1] > 0]).cumsum()", None),
        ("np.diff(x > 0) * x", "np.diff(1.0 * (x > 0)) * x"),
    ],
)
def test_what_numpy_refuses_or_may_take_either_way_counts_with_a_warning(text, meant):
    with pytest.warns(UserWarning, match=r"1\.0 \* \(x > 0\)"):
        found = traced(eval(f"lambda x: {text}"), 2)
    assert_allclose(found, by_numpy(eval(f"lambda x: {meant or text}")), equal_nan=False)


def test_random_expressions_against_numpy():
    leaves = ["(x > 0)", "(x > -1)", "(x[::-1] < 0)", "(x[0] > -1)", "x", "True", "2", "0.5"]
    forms = [f"({{}} {sign} {{}})" for sign in "+++**-&|^<"] + ["(~{})", "(-{})", "abs({})"]
    forms += ["np.sum({})", "np.max({})", "np.minimum({}, {})", "np.where({}, {}, {})"]
    draw, agreed = random.Random(0), 0

    def expression(depth):
        if depth == 0:
            return draw.choices(leaves, [4, 4, 4, 4, 1, 1, 1, 1])[0]
        return draw.choice(forms).format(*(expression(draw.randrange(depth)) for _ in range(3)))

    for _ in range(400):
        text = expression(3).replace("~True", "False")
        function = eval(f"lambda x: np.ones(2) * {text}")
        try:
            expected = by_numpy(function)
        except TypeError:
            with warnings.catch_warnings(), pytest.raises((UserWarning, minvar.MinvarError)):
                warnings.simplefilter("error")
                traced(function, 2)
            continue
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            found = traced(function, 2)
        if said:
            assert "are for truth values" in str(said[0].message), text
            continue
        assert_allclose(found, expected, rtol=1e-12, equal_nan=False, err_msg=text)
        agreed += 1
    assert agreed > 250


def test_a_long_chain_of_truth_values():
    assert_as_numpy(lambda x: reduce(operator.or_, (x > k / 100 for k in range(300))))
