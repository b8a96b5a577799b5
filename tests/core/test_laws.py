import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from skcount.core import scores
from skcount.core.families import Conditionals, NegativeBinomial, Poisson
from skcount.core.laws import Averaged, Mixture, Stacked, Tabulated


def negative_binomial(mean, dispersion):
    law = Mixture.exact(NegativeBinomial(), np.log([mean]), np.log([dispersion]))
    return law, stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))


@given(st.floats(0.01, 3000), st.floats(0.001, 5), st.floats(0, 4))
def test_scores_and_quantiles_match_brute_force(mean, dispersion, surprise):
    law, reference = negative_binomial(mean, dispersion)
    y, cell = np.floor([mean * surprise]), np.array([0])
    k = np.arange(max(reference.isf(1e-13), y[0]) + 1)
    cdf = reference.cdf(k)
    assert scores.ranked_probability_score(law, y, cell)[0] == pytest.approx(
        ((cdf - (k >= y)) ** 2).sum(), rel=1e-6, abs=1e-9
    )
    assert scores.mean_difference(law, cell)[0] == pytest.approx(
        2 * (cdf * (1 - cdf)).sum(), rel=1e-6
    )
    levels = np.array([0.011, 0.31, 0.77, 0.9999])
    np.testing.assert_array_equal(law.ppf(levels[:, None])[:, 0], reference.ppf(levels))
    assert law.pmf(law.mode())[0] == pytest.approx(reference.pmf(k).max(), rel=1e-6)


def test_counts_near_a_million_are_scored_exactly():
    law = Mixture.exact(Poisson(), np.log([1e6]))
    k = np.arange(990_000, 1_010_000)
    expected = ((stats.poisson.cdf(k, 1e6) - (k >= 1_000_700)) ** 2).sum()
    found = scores.ranked_probability_score(law, np.array([1_000_700.0]), np.array([0]))
    assert found[0] == pytest.approx(expected, rel=1e-6)


def test_merging_paths_keeps_the_mixture():
    eta = np.random.default_rng(0).normal(2, 1, size=(2, 1000))
    law = Mixture.merged(Conditionals.of(Poisson(), eta), width=0.2)
    k = np.arange(300)[:, None]
    full = stats.poisson.cdf(k[:, :, None], np.exp(eta)).mean(axis=2)
    assert len(law.components.eta) < 300
    np.testing.assert_allclose(law.mean(), np.exp(eta).mean(axis=1))
    np.testing.assert_allclose(law.cdf(k), full, atol=5e-4)


def test_stacked_and_averaged_laws():
    coin, die = Tabulated(np.array([[0.5, 0.5]])), Tabulated(np.full((1, 4), 0.25))
    stacked, averaged = Stacked([coin, die]), Averaged([coin, die], np.array([0.5, 0.5]))
    np.testing.assert_allclose(stacked.cdf(1), [1, 0.5])
    np.testing.assert_allclose(stacked.var(), [0.25, 1.25])
    np.testing.assert_allclose(averaged.pmf(np.arange(5)), [3 / 8, 3 / 8, 1 / 8, 1 / 8, 0])
    np.testing.assert_allclose(averaged.moments(), [[1], [1]])
    np.testing.assert_array_equal(averaged.pmf([-1, 0.5]), 0)


def test_pit_of_the_true_law_is_flat():
    law = Tabulated(np.array([[0.7, 0.2, 0.1]]))
    y = np.repeat([0.0, 1, 2], [7, 2, 1])
    bounds = scores.pit_bounds(law, y, np.zeros(10, dtype=int))
    np.testing.assert_allclose(scores.pit_histogram(*bounds, bins=8), 1)


def test_an_average_may_weigh_each_cell_differently():
    means = np.array([[1.0, 40, 900], [5, 700, 3]])
    weights = np.array([[1, 0.3, 0], [0, 0.7, 1]])
    law = Averaged([Mixture.exact(Poisson(), np.log(row)) for row in means], weights)
    k = np.arange(1200.0)[:, None]
    pmf = (stats.poisson.pmf(k[:, None], means) * weights).sum(axis=1)
    mean = (k * pmf).sum(axis=0)
    np.testing.assert_allclose(law.pmf(k), pmf, atol=1e-200)
    np.testing.assert_allclose(law.cdf(k), pmf.cumsum(axis=0), atol=1e-11)
    np.testing.assert_allclose(law.moments(), [mean, ((k - mean) ** 2 * pmf).sum(axis=0)])
    for level in (0.1, 0.8):
        np.testing.assert_array_equal(law.ppf(level), (pmf.cumsum(axis=0) < level).sum(axis=0))
    assert law.log_pmf(5000)[0] == pytest.approx(stats.poisson.logpmf(5000, 1))


def test_an_average_refuses_weights_of_the_wrong_shape():
    law = Mixture.exact(Poisson(), np.zeros(3))
    with pytest.raises(ValueError, match=r"shape \(3, 2\)"):
        Averaged([law, law], np.full((3, 2), 0.5))


def test_draws_follow_the_law():
    eta = np.log([2.0, 30, 9, 1, 500, 12])
    components = Conditionals.of(NegativeBinomial(), eta, np.log([0.2]))
    mixture = Mixture(components, np.array([0.7, 0.3, 1, 0.5, 0, 0.5]), np.array([0, 2, 3, 6]))
    table = Tabulated(np.array([[0.2, 0, 0.8], [1, 0, 0], [0.1, 0.4, 0.5]]))
    by_cell = Averaged([mixture, table], np.array([[0, 0.4, 1], [1, 0.6, 0]]))
    nested = Averaged(
        [Stacked([mixture, table]), Stacked([by_cell, mixture])], np.array([0.2, 0.8])
    )
    law, k = Stacked([mixture, table, by_cell, nested]), np.arange(200)
    draws = law.draw(np.random.default_rng(0), 20_000)
    assert draws.shape == (15, 20_000)
    assert (law.pmf(draws[:, :500].T) > 1e-9).all()
    found = np.array([np.searchsorted(np.sort(row), k, side="right") for row in draws]) / 20_000
    np.testing.assert_allclose(found, law.cdf(k[:, None]).T, atol=0.015)
    assert abs(np.corrcoef(draws[0], draws[1])[0, 1]) < 0.03
