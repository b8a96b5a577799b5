"""The bound on what a simulated count feeds back."""

import numpy as np
import pandas as pd
import pytest
from dynamics_cases import LOG_LINEAR, each_of, no_warning, seeded, steady_counts, weekly
from scipy.stats import poisson

from skcount import PoissonCARForecaster, backtest

TWELVE = list(range(1, 13))


def outbreaks():
    """Return sparse seasonal outbreaks, which end at the top of the largest."""
    rng, times = np.random.default_rng(0), np.arange(131)
    wave = np.exp(-(((times % 52 - 26) / 4) ** 2)) * 3.0 ** (times // 52)
    return weekly(rng.poisson(0.01 + wave[:, None] * rng.uniform(2, 12, 8)))


@each_of(LOG_LINEAR)
def test_an_outbreak_is_held_within_ten_times_the_record(kind):
    y = outbreaks()
    record, held, free = y.max().max(), seeded(kind).fit(y), seeded(kind, max_feedback=None).fit(y)
    with pytest.warns(UserWarning, match="explodes"):
        assert free.predict(TWELVE).max().max() > 100 * record
    for method in (held.predict, held.predict_interval):
        with pytest.warns(UserWarning, match="max_feedback='auto' has held"):
            assert method(TWELVE).max().max() < 10 * record
    with pytest.warns(UserWarning, match="has held"):
        assert held.predict_total(TWELVE).mean().max().max() < 10 * record * y.shape[1]
    pd.testing.assert_frame_equal(held.coef_, free.coef_, check_exact=True)


def test_a_backtest_says_that_it_was_held():
    y = outbreaks()
    longer = weekly(np.vstack([y, np.zeros((12, y.shape[1]))]))
    with pytest.warns(UserWarning, match="has held"):
        result = backtest(seeded(PoissonCARForecaster), longer, start=len(y), horizons=12)
    assert result.scores["predicted"].max() < 10 * y.max().max()


@each_of(LOG_LINEAR)
def test_a_stable_forecast_is_untouched(kind):
    y = steady_counts([3, 20, 200])
    held, free = (seeded(kind, max_feedback=bound).fit(y) for bound in ("auto", None))
    with no_warning():
        assert held.predict(TWELVE).equals(free.predict(TWELVE))
        assert held.sample(TWELVE).equals(free.sample(TWELVE))


def test_a_given_stable_model_may_rise_far_above_its_counts():
    model = PoissonCARForecaster.from_coefficients(
        {"intercept": 1.0, "log1p_lag1": 0.8}, y=pd.Series([5] * 20), random_state=0
    )
    with no_warning():
        # The fixed point of m = e (1 + m) ** 0.8 is 152.4.
        assert model.predict([60]).item() == pytest.approx(152.4, rel=0.03)


def test_a_number_bounds_each_lagged_count():
    model = PoissonCARForecaster.from_coefficients(
        {"intercept": 0.2, "log1p_lag1": 1.1},
        y=pd.Series([50]),
        max_feedback=8,
        n_paths=20_000,
        random_state=0,
    )
    first, counts = np.exp(0.2) * 9**1.1, np.arange(200)
    second = poisson.pmf(counts, first) @ (np.exp(0.2) * (1 + np.minimum(counts, 8)) ** 1.1)
    np.testing.assert_allclose(model.predict([1, 2]), [first, second], rtol=0.003)
