"""Each argument has an effect, or a warning."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import minvar

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
Y = [4.0, None, 9.0]


@pytest.mark.parametrize("more", [{}, {"lag": 1}, {"late": 1, "t": [0, 1, 2]}])
def test_a_run_gives_its_innovations(walk, more):
    # The predictions are N(0, 1), N(2, 1.5) and N(2, 2.5), and R is 1.
    result = minvar.run(walk(), Y, innovations=True, forecast=1, interval=0.9, **more)
    assert_allclose(result.innovations.ravel(), [4, np.nan, 7, np.nan])
    assert_allclose(result.innovation_sd.ravel() ** 2, [2, 2.5, 3.5, np.nan])
    frame = result.to_frame()
    assert list(frame)[-3:] == ["x1_upper", "y1_innovation", "y1_innovation_sd"]
    assert_array_equal(frame.iloc[:, -2:], np.hstack([result.innovations, result.innovation_sd]))
    assert minvar.run(walk(), Y, gate=0.9999, **more).innovations is None


def test_innovations_of_many_series_and_of_late_rows(walk):
    many = minvar.run(walk(C=[1, 2]), [[[4, 5]], [[6, 7]]], innovations=True)
    assert_allclose(many.innovations, [[[4, 5]], [[6, 7]]])
    assert_allclose(many.innovation_sd**2, [[[2, 5]]] * 2)
    with pytest.warns(UserWarning, match="too late"):
        late = minvar.run(
            walk(A=0, dynamics="continuous"), [4, 1, 9], t=[5, 0, 6], late=1, innovations=True
        )
    assert_allclose(late.innovations.ravel(), [4, np.nan, 7])


@pytest.mark.parametrize(
    ("estimator", "options", "why"),
    [
        ("kf", {"horizon": 10}, "with kf; it is for mhe, cmhe, memhe"),
        ("saturating", {"metric": "covariance"}, "with saturating"),
        ("truncated", {"backend": "clarabel"}, "with truncated"),
        ("mhe", {"strict": True}, "with mhe"),
        ("memhe", {"tolerance": 1e-6}, "on the native backend"),
        ("cmhe", {"max_iterations": 3}, "on the native backend"),
        ("cmhe", {"time_limit": 3}, "on the native backend"),
        ("memhe", {"iterations": 3}, "as the model is linear"),
        ("memhe", {"strict": True, "soft": 2}, "with soft"),
    ],
)
def test_an_option_that_the_estimator_does_not_use(walk, estimator, options, why):
    model, message = walk(lower=0), f"^{next(iter(options))} has no effect {why}"
    with pytest.warns(UserWarning, match=message) as caught:
        minvar.run(model, Y, estimator=estimator, **options)
        live = minvar.Estimator(model, estimator, **options)
    assert [warning.filename for warning in caught] == [__file__] * 2
    pickle.loads(pickle.dumps(live))


def curved(walk):
    return walk(A=None, states="x", transition="sin(x)", lower=0)


BOX = minvar.Constraints(lower=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda walk: minvar.smooth(walk(), Y, innovations=True), "innovations has no effect"),
        (lambda walk: minvar.smooth(walk(lower=0), Y, metric="covariance"), "metric has no effect"),
        (lambda walk: minvar.smooth(walk(), Y, soft=1), "soft .* no constraints"),
        (lambda walk: minvar.smooth(walk(), Y, constrained=False, constraints=BOX), "constraints"),
        (lambda walk: minvar.run(walk(), Y, None, "kf", constraints=BOX), "constraints has no"),
        (lambda walk: minvar.run(walk(), Y, metric="covariance"), "metric .* no constraints"),
        (lambda walk: minvar.run(walk(), Y, threads=2), "threads has no effect"),
        (lambda walk: minvar.run(curved(walk), Y, iterations=2), "observation is linear"),
        (lambda walk: minvar.run(walk(process_noise_bounds=(0, 1)), Y), "cmhe ignores .* noise"),
        (lambda walk: minvar.simulate(walk(), 2, clip=True), "clip has no effect"),
        (lambda walk: minvar.simulate(walk(), 2, start_inside=True), "start_inside has no effect"),
        (lambda walk: minvar.check(curved(walk), 3), "horizon has no effect"),
        (lambda walk: minvar.Estimator(walk()).step(1, t=3), "t has no effect"),
        (lambda walk: minvar.Estimator(walk()).step(1, {"feed": 3}), "u has no effect"),
        (lambda walk: minvar.Estimator(walk(), "kf").set_constraints(BOX), "set_constraints has"),
    ],
)
def test_other_arguments_that_do_nothing(walk, call, message):
    with pytest.warns(UserWarning, match=message):
        call(walk)


def test_what_has_an_effect_gets_no_warning(walk):
    model = walk(lower=0)
    minvar.run(model, Y, None, "cmhe", 3, metric="covariance", backend="clarabel", tolerance=1e-9)
    minvar.run(model, Y, None, "saturating", lag=1, max_iterations=50, soft=2)
    minvar.run(model.with_defaults(horizon=3), Y, None, "kf", strict=False, backend="native")
    minvar.run(walk(), Y, metric="covariance", constraints=BOX)
    minvar.run(curved(walk), Y, None, "memhe", iterations=30)
    minvar.smooth(walk(process_noise_bounds=(-9, 9)), Y, strict=True, max_iterations=50)
    minvar.Estimator(walk(), metric="covariance").set_constraints(BOX)
    minvar.Estimator(walk(), late=1).step(1, t=0)
