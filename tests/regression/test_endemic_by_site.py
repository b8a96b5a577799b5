"""The endemic-epidemic model where sites have few data, and its coefficients given back."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panel_cases import RING, each_pooling, make_covariate, make_panel
from sklearn.exceptions import ConvergenceWarning

from skcount import EndemicEpidemicForecaster, EndemicEpidemicRegressor
from skcount.datasets import load_measles

pytestmark = pytest.mark.filterwarnings("error")

Y = make_panel(120)
X = make_covariate(Y) + 2000  # far from zero, as a year is
TERMS = {"trend": 1, "exog_lags": 1, "own_terms": ["rain"], "n_paths": 50, "random_state": 0}


@pytest.mark.parametrize("dispersion", ["site", "common"])
def test_sites_whose_endemic_part_narrows_to_a_spike_are_named_and_the_fit_converges(dispersion):
    y = load_measles(n_sites=40).counts[:150]
    params = {"pooling": "site", "neighbors": "all", "season": 52.18, "lags": 2, "growth": True}
    with pytest.warns(ConvergenceWarning, match="no finite estimate") as caught:
        model = EndemicEpidemicForecaster(**params, dispersion=dispersion).fit(y)
    assert "did not converge" not in str(caught[0].message)
    summary = model.summary()
    endless = summary[summary["note"] == "no finite estimate"].index.unique("site")
    assert set(endless) == set(model.unidentified_sites_)
    assert 0 < len(endless) < 20
    assert model.predict(1).max().max() < 10 * y.max().max()


def test_a_finite_slope_is_found_however_large_beside_other_sites_covariates():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"site": ["a", "b"] * 300, "z": rng.normal(size=600) * ([1, 100] * 300)})
    table["z"] -= table.groupby("site")["z"].transform("mean")
    counts = rng.poisson(np.exp(1 + table["z"] * ([0.8, 0.005] * 300)))
    model = EndemicEpidemicRegressor(pooling="site", family="poisson").fit(table, counts)
    assert_allclose(model.site_coef_["endemic:z"], [0.8, 0.005], rtol=0.25)
    assert model.unidentified_sites_.empty


@each_pooling
def test_coefficients_with_covariates_go_back(pooling):
    params = TERMS | {"pooling": pooling, "neighbors": RING, "endemic_terms": ["trend", "rain"]}
    model = EndemicEpidemicForecaster(**params).fit(Y, X)
    table = model.coef_.assign(dispersion=model.dispersion_)
    for given in (model.coef_, table, dict(table)):
        again = EndemicEpidemicForecaster.from_coefficients(given, y=Y, X=X, **params)
        assert_allclose(again.predict_var([1, 2]), model.predict_var([1, 2]))
        assert_allclose(again.coef_, model.coef_)
        assert again.coef_.attrs["centres"] == model.coef_.attrs["centres"]


def test_rates_that_have_lost_their_centres_get_a_warning_and_a_remedy():
    rain = X - 1970
    model = EndemicEpidemicForecaster(family="poisson").fit(Y, rain)
    bare, params = model.coef_.to_dict(), {"y": Y, "X": rain, "family": "poisson"}
    with pytest.warns(UserWarning, match="where 'rain' is zero.*pass centres="):
        EndemicEpidemicForecaster.from_coefficients(bare, **params)
    centres = {"rain": rain["rain"][: len(Y)].mean()}
    assert model.coef_.attrs["centres"] == pytest.approx(centres)
    again = EndemicEpidemicForecaster.from_coefficients(bare, centres=centres, **params)
    assert_allclose(again.predict(1), model.predict(1))
    with pytest.raises(ValueError, match="centres names 'snow'"):
        EndemicEpidemicForecaster.from_coefficients(bare, centres={"snow": 1}, **params)
