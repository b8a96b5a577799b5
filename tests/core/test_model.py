"""Every model's derivatives against finite differences, and the solver against its conditions."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import softmax

from skcount import (
    BinomialCARForecaster,
    EndemicEpidemicForecaster,
    NegativeBinomialCARForecaster,
    Neighbors,
    PoissonCARForecaster,
    PoissonLognormalCARForecaster,
)
from skcount.core.blocks import panel_blocks
from skcount.core.stacking import stacking_weights

RNG = np.random.default_rng(0)
COUNTS = pd.DataFrame(RNG.negative_binomial(2, 0.3, (60, 6)).astype(float)).mask(
    RNG.random((60, 6)) < 0.03
)
X = pd.DataFrame({"heat": RNG.normal(5, 1, 60)})
GRID = Neighbors.grid(2, 3)
RATES = {"own_terms": ["season", "growth"], "neighbor_terms": ["heat"], "growth": True}


@pytest.mark.parametrize(
    "forecaster",
    [
        PoissonCARForecaster(exposure=pd.Series(np.arange(1.0, 7))),
        BinomialCARForecaster(n_trials=50),
        NegativeBinomialCARForecaster(dispersion="mean"),
        PoissonLognormalCARForecaster(dispersion="mean"),
        EndemicEpidemicForecaster(family="poisson", neighbors=GRID, pooling="global"),
        EndemicEpidemicForecaster(lags=2, neighbors=[GRID, "all"], dispersion="mean", **RATES),
        EndemicEpidemicForecaster(neighbors=GRID.power_law(), neighbor_lags=2, **RATES),
        EndemicEpidemicForecaster(neighbors=[GRID.power_law()] * 2, aggregate="sum", **RATES),
    ],
)
def test_derivatives_match_finite_differences(forecaster):
    fitted = forecaster.clone().set_params(season=12).fit(COUNTS, X)
    model = fitted._process.fit.model
    (block,) = panel_blocks(fitted._process.design, fitted._panel)
    theta = np.tile(np.random.default_rng(1).uniform(0.05, 0.2, len(model.parameters)), (6, 1))
    here = model.expand(theta, block, model.family)
    for k, shift in enumerate(1e-6 * np.eye(theta.shape[1])):
        up, down = (model.expand(theta + s, block, model.family) for s in (shift, -shift))
        np.testing.assert_allclose((up.value - down.value) / 2e-6, here.gradient[:, k], 1e-5, 1e-5)
        bend = (down.gradient - up.gradient) / 2e-6
        np.testing.assert_allclose(bend, here.information[:, k], 1e-4, 1e-4)


def test_partial_pooling_is_a_ridge_on_dummies_and_learns_the_spread_of_the_sites():
    rng = np.random.default_rng(2)
    truth = {"intercept": rng.normal(1, 0.3, 150), "log1p_lag1": rng.normal(0.3, 0.08, 150)}
    counts = PoissonCARForecaster.from_coefficients(truth).sample(range(1, 301), None, 1, 0).loc[0]
    fit = PoissonCARForecaster().fit(counts)._process.fit
    np.testing.assert_allclose(fit.precision**-0.5, [0.3, 0.08], rtol=0.2)
    y, lag = counts.to_numpy()[1:], np.log1p(counts.to_numpy()[:-1])
    residual = y - np.exp(fit.theta[:, 0] + fit.theta[:, 1] * lag)
    score = np.column_stack([residual.sum(axis=0), (residual * lag).sum(axis=0)])
    np.testing.assert_allclose(score, fit.precision * (fit.theta - fit.common), atol=1e-3)
    np.testing.assert_allclose(score.sum(axis=0), 0, atol=1e-3)


def test_stacking_matches_a_general_optimiser():
    rng = np.random.default_rng(3)
    logs, importance = rng.normal(-2, [[0.2], [0.5], [1]], (3, 200)), rng.uniform(1, 2, 200)

    def loss(free):
        weights = softmax(free)
        mean = np.average(np.log(weights @ np.exp(logs)), weights=importance)
        return -50 * mean - np.log(weights).sum()

    expected = softmax(minimize(loss, np.zeros(3), tol=1e-9).x)
    np.testing.assert_allclose(stacking_weights(logs, importance, 50), expected, atol=1e-5)
