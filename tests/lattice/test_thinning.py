"""The conditional law and its derivatives, against direct sums and finite differences."""

from itertools import product
from math import comb, exp, factorial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from skcount.core.thinning import mixture
from skcount.core.thinning.law import ThinnedLaw, find_distinct
from skcount.core.thinning.likelihood import ThinningLikelihood
from skcount.core.thinning.model import Cells
from skcount.core.thinning.sums import Innovation, ThinnedSums


def one_law(parents, alpha, mean, dispersion=0.0):
    innovation = Innovation(np.array([float(mean)]), np.array([dispersion]))
    return ThinnedLaw(ThinnedSums(np.array([parents], dtype=float), np.array(alpha), innovation))


def triple_sum(y, parents, alpha, mean):
    """Ghodsi's Proposition 2.1."""
    total = 0.0
    for kept in product(*(range(n + 1) for n in parents)):
        if (rest := y - sum(kept)) >= 0:
            term = exp(-mean) * mean**rest / factorial(rest)
            for s, n, a in zip(kept, parents, alpha, strict=True):
                term *= comb(n, s) * a**s * (1 - a) ** (n - s)
            total += term
    return total


alphas = st.tuples(*[st.sampled_from([0.0, 1e-4, 0.05, 0.2, 0.33])] * 3)


@given(st.tuples(*[st.integers(0, 7)] * 3), alphas, st.floats(0.01, 20))
def test_law_equals_the_triple_sum(parents, alpha, mean):
    counts = np.arange(30)
    expected = [triple_sum(y, parents, alpha, mean) for y in counts.tolist()]
    law = one_law(parents, alpha, mean)
    assert_allclose(law.pmf(counts), expected, rtol=1e-10)
    assert_allclose(law.cdf(counts), np.cumsum(expected), atol=1e-10)


@pytest.mark.parametrize("dispersion", [0.0, 0.01, 3.0])
@pytest.mark.parametrize(
    ("parents", "mean"), [((520, 480, 505), 100), ((5000, 3, 1), 1), ((2, 0, 4), 0.5)]
)
def test_large_counts_and_far_tails_match_a_convolution_of_logs(parents, mean, dispersion):
    alpha, counts = (0.4, 0.3, 0.1), np.arange(700)
    if dispersion:
        logs = stats.nbinom.logpmf(counts, 1 / dispersion, 1 / (1 + dispersion * mean))
    else:
        logs = stats.poisson.logpmf(counts, mean)
    for n, a in zip(parents, alpha, strict=True):
        kept = np.arange(min(n + 1, len(counts)))
        rest = counts[:, None] - kept
        terms = np.where(rest >= 0, logs[np.maximum(rest, 0)], -np.inf)
        logs = logsumexp(terms + stats.binom.logpmf(kept, n, a), axis=1)
    assert_allclose(one_law(parents, alpha, mean, dispersion).log_pmf(counts), logs, atol=1e-8)


@given(st.tuples(*[st.integers(0, 60)] * 3), alphas, st.floats(0.01, 20), st.floats(0, 1))
def test_probabilities_sum_to_one_and_give_the_moments(parents, alpha, mean, dispersion):
    law, counts = one_law(parents, alpha, mean, dispersion), np.arange(700)
    pmf = law.pmf(counts)
    assert pmf.sum() == pytest.approx(1, abs=1e-9)
    assert pmf @ counts == pytest.approx(law.mean()[0], rel=1e-7)
    assert pmf @ (counts - law.mean()) ** 2 == pytest.approx(law.var()[0], rel=1e-6)
    levels = [0.051, 0.501, 0.951]
    assert_allclose(law.ppf(levels), np.searchsorted(pmf.cumsum(), levels))


@pytest.mark.parametrize("dispersed", [False, True])
@pytest.mark.parametrize("scale", [3, 300])
@pytest.mark.parametrize("alpha", [(0.3, 0.2, 0.1), (0.3, 0.0, 0.1), (0.0, 0.0, 0.0)])
def test_score_and_hessian_match_finite_differences(alpha, scale, dispersed):
    rng = np.random.default_rng(0)
    counts = rng.poisson(scale, (40, 4)).astype(float)
    cells = Cells(counts[:, 0], counts[:, 1:], rng.normal(size=(40, 2)))
    likelihood = ThinningLikelihood(cells, dispersed, rng.integers(1, 4, 40).astype(float))
    x = np.array([*alpha, 0.6 * scale, 0.1, -0.05, *[-1.0] * dispersed])
    here = likelihood.evaluate(x)[0]
    for k, step in enumerate(1e-5 * np.diag(np.maximum(np.abs(x), 1))):
        # One-sided differences of second order stay inside the bounds at alpha = 0.
        near, far = likelihood.evaluate(x + step)[0], likelihood.evaluate(x + 2 * step)[0]
        slope = (4 * near.value - far.value - 3 * here.value) / (2 * step[k])
        bend = (4 * near.gradient - far.gradient - 3 * here.gradient) / (2 * step[k])
        assert here.gradient[k] == pytest.approx(slope, rel=1e-5, abs=1e-5)
        assert_allclose(-here.information[k], bend, rtol=1e-4, atol=1e-4)


@given(st.lists(st.tuples(*[st.sampled_from([0, 1, 2, 0.5, 2**23, 1e11])] * 4), min_size=1))
def test_distinct_rows_are_found(rows):
    table = np.array(rows, dtype=float)
    first, kinds = find_distinct(list(table.T))
    assert len(first) == len(set(rows))
    assert (table[first][kinds] == table).all()


@pytest.mark.parametrize("longest_table", [0, 64, 2**15])
def test_a_mixtures_cdf_adds_up_its_probabilities(longest_table, monkeypatch):
    monkeypatch.setattr(mixture, "_LONGEST_TABLE", longest_table)
    parents = np.random.default_rng(0).poisson([[[0.5]], [[20]]], (2, 200, 2)).astype(float)
    alpha, innovation = np.array([0.5, 0.2]), Innovation(np.array([0.3, 5]), np.array([0, 2.0]))
    law = mixture.ThinnedMixture.from_paths(parents, alpha, innovation, np.array([0.65, 19]))
    counts = np.arange(100)[:, None]
    assert_allclose(law.cdf(counts), law.pmf(counts).cumsum(axis=0), atol=1e-10)
    assert_allclose(law.mean(), [0.65, 19])
