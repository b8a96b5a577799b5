"""Means and variances that are infinite, or that simulation leaves in doubt."""

import numpy as np
import pandas as pd
import pytest
from dynamics_cases import no_warning, seeded, steady_counts

from skcount import (
    EndemicEpidemicForecaster,
    NegativeBinomialCARForecaster,
    PoissonCARForecaster,
    PoissonLognormalCARForecaster,
    backtest,
)


def raw(kind, coefficients, counts=((5,),), **params):
    y = pd.DataFrame(list(counts))
    return kind.from_coefficients(
        coefficients, y=y, lag_transform="identity", random_state=0, **params
    )


def negative_binomial(slope, **params):
    coefficients = {"intercept": 1, "lag1": slope, "dispersion": 2}
    return raw(NegativeBinomialCARForecaster, coefficients, **params)


@pytest.mark.parametrize("engine", ["auto", "simulation"])
def test_a_finite_mean_is_that_of_the_generating_function(engine):
    expected = np.e * (1 - 2 * np.exp(1.5) * np.expm1(0.1)) ** -0.5
    assert expected == pytest.approx(11.354, abs=5e-4)
    with no_warning():
        assert negative_binomial(0.1, engine=engine).predict([2]).iloc[0, 0] == pytest.approx(
            expected
        )


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.predict([2]),
        lambda model: model.predict_var([2]),
        lambda model: model.predict_proba([1, 2]).mean(),
        lambda model: model.predict_proba([1, 2]).iat[1, 0].mean(),
        lambda model: model.predict_total([2], cumulative=True),
    ],
)
def test_an_infinite_mean_is_never_returned_in_silence(ask):
    with pytest.warns(UserWarning, match="infinite"):
        ask(negative_binomial(0.12))


def test_what_is_finite_comes_without_a_warning():
    model = negative_binomial(0.12)
    with no_warning():
        assert model.predict([1]).iloc[0, 0] == pytest.approx(np.exp(1.6))
        assert model.predict_proba([1, 2]).iloc[[0]].mean().iloc[0, 0] == pytest.approx(np.exp(1.6))
        model.predict_interval([2])


def test_a_variance_may_be_infinite_alone():
    model = negative_binomial(0.1)
    total = model.predict_total([2], cumulative=True)
    for ask in (lambda: model.predict_var([2]), model.predict_proba([2]).var, total.var):
        with pytest.warns(UserWarning, match="variance explodes"):
            ask()


@pytest.mark.parametrize(("counts", "step"), [([5], 2), ([5, np.nan], 1)])
def test_no_exponential_of_a_lognormal_count_has_a_mean(counts, step):
    coefficients = {"intercept": 1, "lag1": 0.01, "sigma2": 0.1}
    with pytest.warns(UserWarning, match="infinite"):
        raw(PoissonLognormalCARForecaster, coefficients, counts).predict([step])
    with no_warning():
        raw(PoissonLognormalCARForecaster, coefficients | {"lag1": -0.01}, counts).predict([step])


@pytest.mark.parametrize("step", [1, 0])
def test_the_third_site_of_a_same_time_chain_has_no_mean(step):
    chain = {"lags": 0, "neighbors": "chain", "neighbor_lags": (0,)}
    model = raw(
        PoissonCARForecaster, {"intercept": 0, "neighbors_lag0": 0.1}, np.ones((3, 3)), **chain
    )
    with pytest.warns(UserWarning, match="at site 2: its mean is infinite"):
        means = model.predict([step])
    np.testing.assert_allclose(means.iloc[0, :2], [1, np.exp(np.expm1(0.1))])


@pytest.mark.parametrize(("point", "message"), [("mean", "mean is infinite"), ("median", "dss")])
def test_a_backtest_warns_of_infinite_moments(point, message):
    model = seeded(PoissonCARForecaster, lag_transform="identity", point=point)
    with pytest.warns(UserWarning, match=message):
        backtest(model, steady_counts([6]), start=100, horizons=3)


@pytest.mark.parametrize(("dispersion", "doubtful"), [(0.01, False), (0.6, True)])
def test_a_simulated_variance_is_close_or_comes_with_its_error(dispersion, doubtful):
    mean, variance = 10.0, 0.0
    for _ in range(8):  # the law of total variance, for the mean 2 + 0.8 x
        mean, between = 2 + 0.8 * mean, 0.8**2 * variance
        variance = mean + dispersion * (mean**2 + between) + between
    model = EndemicEpidemicForecaster.from_coefficients(
        {"endemic": 2, "lag1": 0.8, "dispersion": dispersion},
        y=pd.Series([10]),
        engine="simulation",
        n_paths=1000 if doubtful else 10_000,
        random_state=0,
    )
    if doubtful:
        with pytest.warns(UserWarning, match=r"uncertain by up to \d+%"):
            model.predict_var([8])
    else:
        with no_warning():
            assert model.predict_var([8]).iloc[0, 0] == pytest.approx(variance, rel=0.1)
