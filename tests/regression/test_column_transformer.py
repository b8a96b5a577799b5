"""A ColumnTransformer renames the columns of a panel, or drops their names."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panel_cases import make_panel
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline

from skcount import PanelLags, PoissonCARRegressor, to_long

TABLE = to_long(make_panel(30, range(4)).reset_index(drop=True))
TABLE["rain"] = np.random.default_rng(0).uniform(1, 2, len(TABLE))


def columns(output):
    kept = make_column_transformer(("passthrough", ["rain"]), remainder="passthrough")
    return kept.set_output(transform=output)


def predictions(*steps):
    return make_pipeline(*steps).fit(TABLE, TABLE["count"]).predict(TABLE)


@pytest.mark.parametrize("options", [{}, {"exposure": "rain"}])
def test_prefixed_names_are_recognised_before_and_after_the_lags(options):
    lags, model = PanelLags(), PoissonCARRegressor(**options)
    expected = predictions(lags, model)
    assert_allclose(predictions(lags, columns("pandas"), model), expected, rtol=1e-6)
    assert_allclose(predictions(columns("pandas"), lags, model), expected, rtol=1e-6)


def test_times_and_sites_without_names_are_not_slopes_in_silence():
    unnamed = make_pipeline(PanelLags(), columns("default")).fit_transform(TABLE)
    with pytest.warns(UserWarning, match="Columns 1 and 2 of X look like times and sites"):
        PoissonCARRegressor().fit(unnamed, TABLE["count"])
    assert np.size(PoissonCARRegressor(time=1, site=2).fit(unnamed, TABLE["count"]).coef_) == 2
