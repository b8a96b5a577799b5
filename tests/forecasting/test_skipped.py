"""sktime's evaluate sends X only at the steps of the horizon."""

import pytest
from panel_cases import forecaster, make_covariate, make_panel
from sktime.forecasting.model_evaluation import evaluate
from sktime.split import ExpandingWindowSplitter

from skcount.metrics import LogScore, log_score


@pytest.mark.parametrize("fh", [[1, 3], [3]])
def test_evaluate_with_covariates_and_a_gapped_horizon(fh):
    y, model = make_panel(44), forecaster("poisson", exog_lags=(0, 1))
    X, times = make_covariate(y, 0), y.index[[40 + step for step in fh]]
    with pytest.warns(UserWarning, match="'rain' only at the steps of the horizon"):
        fold = evaluate(
            model, ExpandingWindowSplitter(fh, 41), y, X, scoring=LogScore(), error_score="raise"
        )
    carried = X.loc[y.index[:41].union(times)].reindex(y.index).ffill()
    expected = log_score(y.loc[times], model.fit(y[:41], carried).predict_proba(fh))
    assert fold["test_LogScore"].item() == pytest.approx(expected)
