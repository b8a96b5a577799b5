"""The zero-inflated and beta-binomial laws, against SciPy and finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit

from skcount.core.families import BetaBinomial, Binomial, NegativeBinomial, Poisson, ZeroInflated

Y = np.array([0.0, 0, 1, 2, 5, 12])
ETA = np.array([-1.0, 2.0, 0.3, 1.5, -1.0, 2.0])
# Each family with its known arguments, its parameters, and its probabilities where eta is 0.7.
COUNTS = np.arange(200.0)
MEAN, SHARE = np.exp(0.7), expit(0.7)
CASES = [
    (
        ZeroInflated(Poisson()),
        [],
        [logit(0.3)],
        0.3 * (COUNTS == 0) + 0.7 * stats.poisson.pmf(COUNTS, MEAN),
    ),
    (
        ZeroInflated(NegativeBinomial()),
        [],
        [np.log(0.5), logit(0.3)],
        0.3 * (COUNTS == 0) + 0.7 * stats.nbinom.pmf(COUNTS, 2, 2 / (2 + MEAN)),
    ),
    (
        BetaBinomial(),
        [12.0],
        [np.log(0.25)],
        stats.betabinom.pmf(COUNTS, 12, 4 * SHARE, 4 * (1 - SHARE)),
    ),
]
each_case = pytest.mark.parametrize(("family", "known", "parameters", "pmf"), CASES)


@each_case
def test_derivatives_match_finite_differences(family, known, parameters, pmf):
    def at(shift):
        own = [np.full(6, value) for value in (*known, *(parameters + shift[1:]))]
        return family.derivatives(Y, ETA + shift[0], *own)

    def scores(cells):
        return np.array([cells.score, *cells.parameter_scores])

    size = 1 + len(parameters)
    here = at(np.zeros(size))
    rows = zip(here.cross_curvatures, here.parameter_curvatures, strict=True)
    curvatures = [[here.curvature, *here.cross_curvatures], *([first, *row] for first, row in rows)]
    for k, shift in enumerate(1e-5 * np.eye(size)):
        up, down = at(shift), at(-shift)
        assert_allclose(scores(here)[k], (up.value - down.value) / 2e-5, atol=1e-7)
        assert_allclose(curvatures[k], (scores(down) - scores(up)) / 2e-5, atol=1e-7)


@each_case
def test_every_method_gives_the_same_law_as_scipy(family, known, parameters, pmf):
    arguments = [np.array([value]) for value in (0.7, *known, *parameters)]
    assert_allclose(np.exp(family.log_pmf(COUNTS, *arguments)), pmf, rtol=1e-10, atol=1e-300)
    assert_allclose(family.cdf(COUNTS, *arguments), pmf.cumsum(), rtol=1e-10)
    table = family.pmf_table(200, *(values[:, None] for values in arguments))
    assert_allclose(table[0], pmf, rtol=1e-10, atol=1e-300)
    mean = pmf @ COUNTS
    assert_allclose(np.ravel(family.moments(*arguments)), [mean, pmf @ (COUNTS - mean) ** 2])
    draws = family.sample(np.random.default_rng(0), *(values.repeat(40000) for values in arguments))
    shares = np.bincount(draws.astype(int), minlength=200) / 40000
    assert np.abs(shares.cumsum() - pmf.cumsum()).max() < 0.01


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sampled_from([1, 70, 131, 400, 5000]), st.floats(-8, 8), st.floats(-11, 9))
def test_beta_binomial_cdf_for_any_number_of_trials(trials, eta, log_dispersion):
    counts, size = np.arange(trials + 1.0), np.exp(-log_dispersion)
    expected = stats.betabinom.pmf(counts, trials, expit(eta) * size, expit(-eta) * size).cumsum()
    some = slice(None, None, 1 + trials // 200)
    found = BetaBinomial().cdf(counts[some], *np.array([[eta], [trials], [log_dispersion]]))
    assert_allclose(found, expected[some], atol=1e-8)


def test_no_dispersion_is_the_binomial_law():
    counts, eta, trials = np.arange(301.0), np.array([-0.4]), np.array([300.0])
    for name in ("log_pmf", "cdf"):
        found = getattr(BetaBinomial(), name)(counts, eta, trials, np.log([1e-12]))
        assert_allclose(found, getattr(Binomial(), name)(counts, eta, trials), atol=1e-7)
