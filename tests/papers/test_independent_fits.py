"""The formulas behind the reference values, checked on bundled or simulated data."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from panel_cases import LOG_LINK, RING, UNBOUNDED, each, forecaster, make_panel, pipeline
from scipy import stats
from scipy.special import expit, logsumexp
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from skcount import (
    SINAR,
    INARRegressor,
    LatticeLags,
    LatticeSplit,
    Neighbors,
    backtest,
    to_cells,
    to_long,
)
from skcount.datasets import load_measles, load_rain

RAIN, MEASLES, PANEL = load_rain().counts, load_measles(n_sites=4).counts[:200], make_panel(120)
LAST = PANEL.to_numpy()[:-1]
AROUND = (np.roll(LAST, 1, axis=1) + np.roll(LAST, -1, axis=1)) / 2  # the mean over RING


def both_faces(name, y, **params):
    table = to_long(y)
    regressor = pipeline(name, **params).fit(table, table["count"])[-1]
    return forecaster(name, **params).fit(y), regressor


def assert_is_maximum(loglik, estimates, reported):
    """Newton's step on an independent likelihood must leave the estimates where they are."""
    estimates = np.asarray(estimates, dtype=float)
    gradient = approx_fprime(estimates, loglik, centered=True)
    hessian = approx_hess(estimates, loglik)
    assert loglik(estimates) == pytest.approx(reported, abs=1e-4)
    assert np.linalg.eigvalsh(hessian).max() < 0
    assert_allclose(np.linalg.solve(hessian, gradient), 0, atol=1e-4)


def test_same_time_poisson_chain_is_a_glm_at_each_site():
    same_time = {"neighbors": "chain", "neighbor_lags": (0,), "aggregate": None}
    others = []
    for place, site in enumerate(RAIN):
        parent = RAIN.iloc[:, max(place - 1, 0) : place]
        design = np.column_stack([np.ones(len(RAIN)), RAIN[site].shift(fill_value=0), parent])
        others.append(sm.Poisson(RAIN[site], design).fit(disp=0))
    for model in both_faces(
        "poisson", RAIN, **same_time, lag_transform="identity", initial="zero", pooling="site"
    ):
        second = model.summary().loc[RAIN.columns[1]]
        assert model.loglik_ == pytest.approx(sum(other.llf for other in others), abs=1e-6)
        assert_allclose(second["estimate"], others[1].params, atol=1e-6)
        assert_allclose(second["std_error"], others[1].bse, rtol=1e-5)


def test_binomial_fit_is_a_glm_and_its_chain_a_matrix():
    y, n_trials = RAIN.to_numpy(), int(RAIN.max(axis=None))
    design = sm.add_constant(RAIN.shift(fill_value=0).to_numpy())
    others = [sm.GLM(np.c_[x, n_trials - x], design, sm.families.Binomial()).fit() for x in y.T]
    model = forecaster(
        "binomial",
        n_trials=n_trials,
        neighbors="all",
        aggregate=None,
        initial="zero",
        pooling="site",
    ).fit(RAIN)
    assert model.loglik_ == pytest.approx(sum(other.llf for other in others), abs=1e-6)

    states = np.array(list(product(range(n_trials + 1), repeat=3)))
    shares = expit(sm.add_constant(states) @ np.array([other.params for other in others]).T)
    matrix = stats.binom.pmf(states, n_trials, shares[:, None]).prod(axis=2)
    law = matrix[(states == y[-1]).all(axis=1)][0] @ matrix
    assert_allclose(model.predict([2]).iloc[0], law @ states, atol=1e-6)
    assert_allclose(model.predict_var([2]).iloc[0], law @ (states - law @ states) ** 2, atol=1e-6)
    mode = model.markov_chain().joint_mode(2)
    assert mode.state.tolist() == states[law.argmax()].tolist()
    assert mode.probability == pytest.approx(law.max(), rel=1e-5)


def test_lognormal_fit_maximises_the_integral():
    y, shocks = PANEL["d"].to_numpy(), np.linspace(-8, 8, 161)

    def loglik(values):
        intercept, slope, variance = values
        rates = np.exp(intercept + slope * np.log1p(y[:-1, None]) + np.sqrt(variance) * shocks)
        logs = stats.poisson.logpmf(y[1:, None], rates) + stats.norm.logpdf(shocks)
        return logsumexp(logs + np.log(0.1), axis=1).sum()

    model = forecaster("lognormal", pooling="global").fit(PANEL[["d"]])
    assert_is_maximum(loglik, model.summary()["estimate"], model.loglik_)


def test_pooled_negative_binomial_matches_statsmodels():
    y = MEASLES.to_numpy()
    other = sm.NegativeBinomial(y[1:].ravel(), sm.add_constant(np.log1p(y[:-1].ravel())))
    other = other.fit(other.fit(disp=0).params, method="newton", disp=0)
    for model in both_faces("negative-binomial", MEASLES, pooling="global"):
        assert_allclose(model.summary()["estimate"], other.params, atol=1e-6)
        assert model.loglik_ == pytest.approx(other.llf, abs=1e-6)


@pytest.mark.filterwarnings("ignore:The Identity link")
def test_endemic_epidemic_errors_are_clustered_by_time():
    design = np.column_stack([np.ones(LAST.size), LAST.ravel(), AROUND.ravel()])
    family = sm.families.Poisson(sm.families.links.Identity())
    clusters = {"groups": np.repeat(np.arange(len(LAST)), 4), "use_correction": False}
    other = sm.GLM(PANEL.to_numpy()[1:].ravel(), design, family)
    other = other.fit([2, 0.5, 0.05], method="newton", cov_type="cluster", cov_kwds=clusters)
    for model in both_faces("endemic", PANEL, family="poisson", neighbors=RING, pooling="global"):
        assert_allclose(model.summary()["estimate"], other.params, atol=1e-6)
        assert_allclose(model.summary()["std_error"], other.bse, rtol=1e-4)


def test_seasonal_endemic_epidemic_fit_with_an_exposure_is_a_maximum():
    people = pd.Series([1.0, 1.5, 2, 3], PANEL.columns)
    angle = 2 * np.pi * np.arange(2, len(PANEL) + 1)[:, None] / 52

    def loglik(values):
        level, sine, cosine, own, dispersion = values
        endemic = people.to_numpy() * level * np.exp(sine * np.sin(angle) + cosine * np.cos(angle))
        success = 1 / (1 + dispersion * (endemic + own * LAST))
        return stats.nbinom.logpmf(PANEL[1:], 1 / dispersion, success).sum()

    for model in both_faces("endemic", PANEL, season={52: 1}, exposure=people, pooling="global"):
        assert_is_maximum(loglik, model.summary()["estimate"], model.loglik_)


def test_binomial_backtest_scores_are_those_of_scipy():
    n_trials, start = int(RAIN.max(axis=None)), len(RAIN) - 5
    model = forecaster("binomial", n_trials=n_trials, lags=0, pooling="global")
    table = backtest(model, RAIN, start=start).summary()
    shares = np.array([[RAIN[:t].mean(axis=None) / n_trials] for t in range(start, len(RAIN))])
    y, k = RAIN[start:].to_numpy(), np.arange(n_trials + 1)[:, None, None]
    law = stats.binom(n_trials, shares)
    assert_allclose(table["log_score"], -law.logpmf(y).mean(), rtol=1e-6)
    assert_allclose(table["rps"], ((law.cdf(k) - (y <= k)) ** 2).sum(axis=0).mean(), rtol=1e-6)


@each(UNBOUNDED)
def test_large_counts_with_gaps_and_an_island_fit_as_they_are(name):
    y = MEASLES.set_axis(list("abcd"), axis=1).astype(float)
    y.iloc[:30, 0] = y.iloc[100:104] = y.iloc[-1, 2] = np.nan
    near = Neighbors.from_matrix(np.pad(1 - np.eye(3), (0, 1)))
    intervals = forecaster(name, neighbors=near).fit(y).predict_interval([1, 4])
    assert np.isfinite(intervals).all(axis=None)
    lower, upper = intervals.iloc[0].to_numpy().reshape(-1, 2).T
    assert ((lower < y.ffill().iloc[-1]) & (y.ffill().iloc[-1] < upper)).all()


@each(LOG_LINK)
def test_rare_outbreaks_explode_in_the_mean_but_not_in_the_median(name):
    terms = {"intercept": -2.5, "log1p_lag1": 3.0}
    model = forecaster(name)
    terms |= {"negative-binomial": {"dispersion": 2}, "lognormal": {"sigma2": 1}}.get(name, {})
    y = pd.DataFrame([[0], [1], [0]])
    model = type(model).from_coefficients(terms, y=y, n_paths=1000, random_state=0)
    with pytest.warns(match="The forecast explodes"):
        means, median = model.predict(range(1, 13)), model.predict_quantiles([12], alpha=0.5)
    assert np.isfinite(means).all(axis=None)
    assert median.iloc[0, 0] == 0


def lattice(dispersion):
    """Draw a lattice cell by cell, with parents above, to the left and on the diagonal."""
    rng, grid = np.random.default_rng(0), np.full((21, 21), 4)
    for i, j in product(range(1, 21), repeat=2):
        parents = grid[i - 1, j], grid[i, j - 1], grid[i - 1, j - 1]
        rate = 2 * rng.gamma(1 / dispersion, dispersion) if dispersion else 2
        grid[i, j] = rng.binomial(parents, [0.2, 0.25, 0.15]).sum() + rng.poisson(rate)
    return grid


def test_sinar_maximises_the_convolution():
    grid = lattice(0)
    y, k = grid[1:, 1:].ravel(), np.arange(grid.max() + 1)
    parents = [grid[:-1, 1:].ravel(), grid[1:, :-1].ravel(), grid[:-1, :-1].ravel()]

    def loglik(values):
        laws = np.tile(stats.poisson.pmf(k, values[3]), (len(y), 1))
        for counts, alpha in zip(parents, values[:3], strict=True):
            survivors = stats.binom.pmf(k, k[:, None], alpha)[counts]
            laws = np.array([np.convolve(*pair) for pair in zip(laws, survivors, strict=True)])
        return np.log(laws[np.arange(len(y)), y]).sum()

    model = SINAR().fit(grid)
    assert_is_maximum(loglik, [*model.alpha_, model.lambda_], model.loglik_)


def test_negative_binomial_innovations_win_on_held_out_clumped_cells():
    cells = to_cells(lattice(2))
    poisson, dispersed = (
        cross_val_score(
            make_pipeline(LatticeLags(), INARRegressor(family=family)),
            cells,
            cells["count"],
            cv=LatticeSplit(3),
            scoring=lambda model, X, y: np.nanmean(
                model[-1].predict_distribution(model[0].transform(X)).log_pmf(y)
            ),
        )
        for family in ("poisson", "negative-binomial")
    )
    assert (dispersed > poisson).all()
