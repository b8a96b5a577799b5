"""The chain and the information of the models that go beyond the papers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from skcount import PoissonCARForecaster
from skcount.forecasting._car import BetaBinomialCARForecaster

INFLATED = {
    "intercept": 1.0,
    "log1p_lag1": 0.3,
    "zero_inflation": 0.2,
    "zero_inflation:zero_run_started": 0.8,
    "zero_inflation:zero_run_log_length": 0.3,
}


def test_the_beta_binomial_chain_and_information_against_scipy():
    x, theta = np.arange(8), np.array([-1.0, 0.25, 0.3])

    def transitions(intercept, slope, dispersion):
        p = expit(intercept + slope * x[:, None])
        return stats.betabinom.pmf(x, 7, p / dispersion, (1 - p) / dispersion)

    known = dict(zip(["intercept", "lag1", "dispersion"], theta, strict=True))
    model, matrix = (
        BetaBinomialCARForecaster.from_coefficients(known, n_trials=7),
        transitions(*theta),
    )
    law = np.linalg.matrix_power(matrix, 200)[0]
    assert_allclose(model.markov_chain().transition_matrix(), matrix)
    assert_allclose(model.markov_chain().stationary_law(), law)
    steps = 1e-5 * np.eye(3)
    scores = [np.log(transitions(*theta + h) / transitions(*theta - h)) / 2e-5 for h in steps]
    expected = np.einsum("i,ij,kij,lij->kl", law, matrix, scores, scores)
    assert_allclose(model.fisher_information(), expected, rtol=1e-5)


def test_zero_inflation_has_no_chain_but_has_an_information():
    truth = PoissonCARForecaster.from_coefficients(
        INFLATED, zero_inflation=True, sites=40, pooling="global", n_paths=20, random_state=0
    )
    with pytest.raises(ValueError, match="zero inflation"):
        truth.markov_chain()
    y = truth.sample(range(1, 501), n_paths=1).loc[0]
    fitted = truth.clone().fit(y)
    expected, observed = (fitted.summary(kind)["std_error"] for kind in ("stationary", "model"))
    assert_allclose(expected, observed, rtol=0.05)
