"""Overdispersed shares on both faces, against SciPy's beta-binomial law."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panel_cases import each_pooling
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit

from skcount import (
    BetaBinomialCARForecaster,
    BetaBinomialCARRegressor,
    BinomialCARForecaster,
    PanelLags,
    backtest,
    to_long,
)

pytestmark = pytest.mark.filterwarnings("error")

TRUTH = {"intercept": -1.0, "lag1": 0.12, "dispersion": 0.3}


def law(trials, eta, dispersion):
    return stats.betabinom(trials, expit(eta) / dispersion, expit(-eta) / dispersion)


@pytest.fixture(scope="module")
def y():
    truth = BetaBinomialCARForecaster.from_coefficients(TRUTH, sites=4, n_trials=10)
    return truth.sample(range(1, 201), n_paths=1, random_state=0).loc[0]


def test_the_fit_is_the_maximum_of_scipys_likelihood():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"dose": rng.normal(size=400), "n": rng.integers(1, 300, 400)})
    counts = law(X["n"], 0.5 * X["dose"] - 1, 0.1).rvs(random_state=rng)

    def loss(theta):
        return -law(X["n"], theta[0] + theta[1] * X["dose"], np.exp(theta[2])).logpmf(counts).sum()

    best = minimize(loss, [0, 0, -1])
    model = BetaBinomialCARRegressor(n_trials="n").fit(X, counts)
    assert model.loglik_ == pytest.approx(-best.fun)
    assert_allclose([model.intercept_, *model.coef_, np.log(model.dispersion_)], best.x, atol=1e-4)


@each_pooling
def test_both_faces_recover_the_coefficients(y, pooling):
    y = y.mask(np.random.default_rng(0).random(y.shape) < 0.03)
    model, table = BetaBinomialCARForecaster(n_trials=10, pooling=pooling).fit(y), to_long(y)
    X = PanelLags(lag_transform="identity").fit_transform(table)
    other = BetaBinomialCARRegressor(n_trials=10, pooling=pooling).fit(X, table["count"])
    assert_allclose(other.summary()["estimate"], model.summary()["estimate"], rtol=1e-6)
    assert model.wald_test(TRUTH, covariance="model").p_value > 0.01


def test_later_steps_follow_the_transition_matrix():
    counts = np.arange(11)
    moves = law(10, -1 + 0.12 * counts[:, None], 0.3).pmf(counts)
    expected = np.linalg.matrix_power(moves, 3)[9]
    model = BetaBinomialCARForecaster.from_coefficients(TRUTH, y=pd.DataFrame([[9]]), n_trials=10)
    assert model.predict([3]).iloc[0, 0] == pytest.approx(expected @ counts)
    quantiles = model.predict_quantiles([3], alpha=[0.1, 0.5, 0.9]).iloc[0]
    assert_allclose(quantiles, np.searchsorted(expected.cumsum(), [0.1, 0.5, 0.9]))


@each_pooling
@pytest.mark.parametrize("trials", [1, 10])
def test_without_overdispersion_it_is_the_binomial_model(pooling, trials):
    # One trial shows no dispersion, and draws without replacement vary less than binomial ones.
    y = pd.DataFrame(np.random.default_rng(0).hypergeometric(10, 10, trials, (100, 3)))
    model = BetaBinomialCARForecaster(n_trials=trials, pooling=pooling).fit(y)
    plain = BinomialCARForecaster(n_trials=trials, pooling=pooling).fit(y)
    assert not np.any(model.dispersion_)
    assert_allclose(model.coef_, plain.coef_, atol=2e-3)


def test_a_backtest_prefers_it_to_the_binomial_model(y):
    binomial, beta = (
        backtest(kind(n_trials=10), y, start=150, step=5).summary()["log_score"].iloc[0]
        for kind in (BinomialCARForecaster, BetaBinomialCARForecaster)
    )
    assert beta < binomial
