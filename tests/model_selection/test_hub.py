"""The hub's table holds the forecaster's own quantiles, under the right labels."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from panel_cases import forecaster, make_panel, stacked
from sktime.forecasting.naive import NaiveForecaster

from skcount import to_hub

Y = make_panel(30, ["US", "06", "01"])
MODEL = forecaster("negative-binomial").fit(Y)


def assert_holds_the_quantiles(table, quantiles):
    assert len(table) == quantiles.size
    for row in table.itertuples():
        assert row.value == quantiles.loc[row.target_end_date, (row.location, row.output_type_id)]
    weeks = pd.to_timedelta(7 * table["horizon"], "D")
    assert (table["reference_date"] + weeks).equals(table["target_end_date"])


def test_a_submission_to_flusight():
    table = to_hub(MODEL, [1, 2, 4], target="wk inc flu hosp", reference_date="2020-08-02")
    levels = table["output_type_id"].unique().tolist()
    assert levels == [0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99]
    assert table["horizon"].unique().tolist() == [0, 1, 3]
    assert table["value"].dtype == np.int64
    assert_holds_the_quantiles(table, MODEL.predict_quantiles([1, 2, 4], alpha=levels))


@pytest.mark.parametrize("y", [stacked(Y), Y.to_period(), Y.tz_localize("US/Eastern")])
def test_other_forms_of_the_panel_give_the_same_table(y):
    model = forecaster("negative-binomial").fit(y)
    assert_frame_equal(to_hub(model, [1]), to_hub(MODEL, [1]))


def test_a_forecaster_of_another_library():
    model = NaiveForecaster().fit(Y.astype(float))
    with pytest.warns(UserWarning, match="negative or out of order"):
        table = to_hub(model, [2, 4], levels=[0.01, 0.5])
    assert_holds_the_quantiles(table, model.predict_quantiles([2, 4], alpha=[0.01, 0.5]).clip(0))


def test_numbered_steps_and_sites_of_two_parts():
    y = pd.concat({"north": Y.reset_index(drop=True)}, axis=1)
    table = to_hub(forecaster("poisson").fit(y), [2], levels=0.5)
    assert table["location"].tolist() == ["north/01", "north/06", "north/US"]
    assert table.loc[0, ["reference_date", "horizon", "target_end_date"]].tolist() == [29, 2, 31]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference_date": "2020-08-03"}, "reference_date must be a whole number of steps"),
        ({"levels": [5, 95]}, "levels"),
        ({"target": None}, "target"),
        ({"forecaster": Y}, "not a DataFrame"),
        ({"forecaster": forecaster("poisson")}, "not been fitted"),
    ],
)
def test_faults(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        to_hub(**{"forecaster": MODEL, "fh": [1]} | options)
