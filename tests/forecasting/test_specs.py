"""What reaches a fit: the parameters as specs, and the steps that will be forecast."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from panel_cases import forecaster, make_panel
from sklearn.exceptions import NotFittedError

from skcount import (
    NegativeBinomialCARForecaster,
    NegativeBinomialCARRegressor,
    PanelLags,
    PoissonCARForecaster,
    PoissonCARRegressor,
    backtest,
    to_long,
)
from skcount.core.families import NegativeBinomial

Y = make_panel()


@pytest.fixture
def steps_seen(monkeypatch):
    seen, fit_process = [], PoissonCARForecaster._fit_process

    def spy(self, spec, training, **options):
        seen.append(None if training.steps is None else training.steps.tolist())
        return fit_process(self, spec, training, **options)

    monkeypatch.setattr(PoissonCARForecaster, "_fit_process", spy)
    return seen


@pytest.mark.parametrize(
    ("fh", "steps"),
    [(None, None), ([4, 1], [1, 4]), ([-1, 0, 2], [2]), ([0], None), (Y.index[[41, 44]], [2, 5])],
)
def test_a_fit_and_its_refits_learn_the_future_steps_of_the_horizon(steps_seen, fh, steps):
    model = forecaster("poisson").fit(Y[:40], fh=fh)
    model.predict([7])
    pickle.loads(pickle.dumps(model)).update(Y[40:])
    assert steps_seen == [steps, steps]


def test_a_backtest_fits_for_its_horizons(steps_seen):
    backtest(forecaster("poisson"), Y, start=47, horizons=[3, 1])
    assert steps_seen == [[1, 3]] * 3


@pytest.mark.parametrize("periods", [[4, 12], (4, 12), np.array([4, 12])])
def test_each_period_in_a_list_has_one_harmonic(periods):
    features = PanelLags(lags=0, season=periods).fit_transform(to_long(Y[["a"]]))
    t = np.arange(1, len(Y) + 1)
    waves = [wave(2 * np.pi * t / period) for period in (4, 12) for wave in (np.sin, np.cos)]
    assert_allclose(features.filter(like="season"), np.transpose(waves), atol=1e-12)
    listed, spelt_out = (forecaster("endemic", season=s).fit(Y) for s in (periods, {4: 1, 12: 1}))
    assert_frame_equal(listed.coef_, spelt_out.coef_)


def test_a_list_of_periods_is_checked():
    with pytest.raises(ValueError, match=r"period of season.*'weekly'"):
        forecaster("poisson", season=[7, "weekly"]).fit(Y)


def test_a_subclass_chooses_its_family():
    class Forecaster(PoissonCARForecaster):
        count_family = NegativeBinomial()

    class Regressor(PoissonCARRegressor):
        count_family = NegativeBinomial()

    assert Forecaster().fit(Y).loglik_ == NegativeBinomialCARForecaster().fit(Y).loglik_
    table = to_long(Y)
    data = PanelLags().fit_transform(table), table["count"]
    assert Regressor().fit(*data).loglik_ == NegativeBinomialCARRegressor().fit(*data).loglik_


def test_an_absent_attribute_says_why():
    with pytest.raises(NotFittedError):
        _ = PoissonCARRegressor().coef_
    model = forecaster("poisson").fit(Y)
    with pytest.raises(AttributeError, match="This model has no dispersion_"):
        _ = model.dispersion_
    assert not hasattr(model, "intercept_")
