"""The picture of a comparison shows its summary."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panel_cases import forecaster, make_panel
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster

from skcount import compare
from skcount.plotting import plot_scores


def test_skill_with_its_intervals_and_the_other_scores():
    models = {"ours": forecaster("poisson"), "trend": TrendForecaster()}
    table = compare(models, make_panel(40, ["a"]), start=35, horizons=[1, 2], season=4)
    summary, ax = table.summary(), plot_scores(table, "skill")
    assert [line.get_label() for line in ax.lines] == ["ours", "trend", "baseline"]
    assert_allclose(np.ravel([line.get_ydata() for line in ax.lines]), summary["skill"])
    ends = summary.loc["ours", ["difference_upper", "difference_lower"]]
    bars = np.array(ax.collections[0].get_segments())[:, :, 1]
    assert_allclose(bars, -ends.div(summary.loc["baseline", "wis"], axis=0))
    assert_allclose(plot_scores(table, "wql").lines[1].get_ydata(), summary.loc["trend", "wql"])
    with pytest.warns(UserWarning, match="'trend' has no log_score"):
        assert len(plot_scores(table, "log_score").lines) == 2
    with pytest.raises(ValueError, match="Use compare"):
        plot_scores(table.results["ours"], "skill")


def test_a_model_with_only_quantiles_puts_all_on_the_interval_score():
    table = compare({"last": NaiveForecaster()}, make_panel(40, ["a"]), start=36, season=4)
    ax = plot_scores(table)
    assert ax.get_ylabel() == "Weighted interval score"
    assert_allclose(np.ravel([line.get_ydata() for line in ax.lines]), table.summary()["wis"])
