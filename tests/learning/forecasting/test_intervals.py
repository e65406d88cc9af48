import pytest
from scipy.stats import binomtest

from stream_engine.learning.forecasting.intervals import UNKNOWN, Interval, any_of, wilson


@pytest.mark.parametrize(("successes", "trials"), [(0, 1), (1, 1), (3, 10), (0, 40), (764, 27616)])
def test_wilson_agrees_with_scipy(successes, trials):
    expected = binomtest(successes, trials).proportion_ci(method="wilson")
    assert wilson(successes, trials) == pytest.approx(tuple(expected), abs=1e-6)


def test_no_trials_say_nothing():
    assert wilson(0, 0) == UNKNOWN


@pytest.mark.parametrize(
    ("strategy", "expected"),
    [
        ("independence", (0.6, 0.82)),
        ("positive-correlation", (0.5, 0.7)),
        ("mutual-exclusion", (0.7, 1.0)),
        ("ignorance", (0.5, 1.0)),
    ],
)
def test_each_strategy(strategy, expected):
    assert any_of([Interval(0.2, 0.4), Interval(0.5, 0.7)], strategy) == pytest.approx(expected)
    assert any_of([Interval(0.2, 0.4)], strategy) == pytest.approx((0.2, 0.4))
    assert any_of([], strategy) == (0, 0)
