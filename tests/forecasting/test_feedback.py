"""Feedback on past means, against a likelihood written as a plain loop."""

import numpy as np
import pandas as pd
import pytest
from dynamics_cases import UNBOUNDED, each_of, seeded, steady_counts
from scipy.optimize import minimize
from scipy.stats import nbinom, poisson
from statsmodels.tools.numdiff import approx_hess

from skcount import EndemicEpidemicForecaster, NegativeBinomialCARForecaster, PoissonCARForecaster


def simulate(additive, c, a, g, shape, dispersion=0.0):
    rng, counts = np.random.default_rng(0), np.empty((shape[0] + 50, shape[1]))
    state = last = np.ones(shape[1])
    for time in range(len(counts)):
        state = c + a * (last if additive else np.log1p(last)) + g * state
        noise = rng.gamma(1 / dispersion, dispersion, shape[1]) if dispersion else 1
        counts[time] = last = rng.poisson((state if additive else np.exp(state)) * noise)
    return pd.DataFrame(counts[50:])


def loop_means(y, additive, c, a, g):
    """Return the means of y[1:] and of the next count. The first ten counts start them off."""
    level = (y[:10].sum() + 0.5) / 10
    states = [level if additive else np.log(level)]
    for count in y:
        states.append(c + a * (count if additive else np.log1p(count)) + g * states[-1])
    return np.array(states[1:]) if additive else np.exp(states[1:])


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (PoissonCARForecaster(), [0.3, 0.4, 0.4]),
        (NegativeBinomialCARForecaster(), [0.3, 0.4, 0.4, 0.2]),
        (EndemicEpidemicForecaster(family="poisson"), [2, 0.3, 0.5]),
        (EndemicEpidemicForecaster(), [2, 0.3, 0.5, 0.2]),
    ],
)
def test_the_fit_is_the_maximum_of_the_likelihood(model, truth):
    additive = isinstance(model, EndemicEpidemicForecaster)
    y = simulate(additive, *truth[:3], (300, 1), *truth[3:])[0].to_numpy()

    def loss(theta):
        means = loop_means(y, additive, *theta[:3])[:-1]
        if len(theta) == 3:
            return -poisson.logpmf(y[1:], means).sum()
        return -nbinom.logpmf(y[1:], 1 / theta[3], 1 / (1 + theta[3] * means)).sum()

    best = minimize(loss, truth, method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-9})
    model.set_params(feedback=1, pooling="site").fit(pd.Series(y))
    table = model.summary(covariance="model")
    assert model.loglik_ == pytest.approx(-best.fun, abs=1e-5)
    np.testing.assert_allclose(table.iloc[:, 0], best.x, rtol=2e-3)
    errors = np.sqrt(np.diag(np.linalg.inv(approx_hess(best.x, loss))))
    np.testing.assert_allclose(table.iloc[:, 1], errors, rtol=0.02)
    expected = loop_means(y, additive, *best.x[:3])
    np.testing.assert_allclose(model.predict([-1, 0, 1]), expected[-3:], rtol=1e-3)


@pytest.mark.parametrize("pooling", ["partial", "global"])
@each_of([NegativeBinomialCARForecaster, EndemicEpidemicForecaster])
def test_coefficients_are_recovered_through_gaps(kind, pooling):
    additive = kind is EndemicEpidemicForecaster
    y = simulate(additive, 2 if additive else 0.4, 0.3, 0.5, (400, 20), dispersion=0.1)
    y = y.mask(np.random.default_rng(1).random(y.shape) < 0.02)
    found = kind(feedback=1, pooling=pooling).fit(y).coef_.mean()
    np.testing.assert_allclose(found.iloc[1:3], [0.3, 0.5], atol=0.05)


def test_paths_feed_their_own_means_back():
    """An additive model's mean obeys m = c + (a + g) m from step 2 on."""
    y = simulate(True, 2, 0.3, 0.5, (200, 1))[0]
    y.iloc[-1] = 40
    model = EndemicEpidemicForecaster(feedback=1, family="poisson", n_paths=20_000, random_state=0)
    c, a, g = model.fit(y).coef_.iloc[0]
    means = model.predict(list(range(1, 7))).to_numpy()
    np.testing.assert_allclose(means[1:], c + (a + g) * means[:-1], rtol=0.004)


@each_of(UNBOUNDED)
def test_updates_carry_the_recursion_on(kind):
    y = steady_counts([5, 30], n_times=160)
    y.iloc[[90, 150], 0] = np.nan
    model = seeded(kind, feedback=2).fit(y[:80])
    for row in range(80, 160, 20):
        model.update(y[row : row + 20], update_params=False).predict([1])
    at_once = seeded(kind, feedback=2).fit(y[:80]).update(y, update_params=False)
    pd.testing.assert_frame_equal(model.predict([1, 2]), at_once.predict([1, 2]))
