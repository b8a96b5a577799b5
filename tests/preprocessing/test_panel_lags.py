"""PanelLags against pandas, and its promise not to look ahead."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from panel_cases import RING, SITES, make_covariate, make_panel

from skcount import PanelLags, to_long

Y = make_panel(30)
RAIN = make_covariate(Y, 0)
TABLE = to_long(Y).join(RAIN, on="time")
W = RING.weights.toarray()
RICH = {"lags": 3, "neighbors": [RING, "all"], "neighbor_lags": 2, "memory": 2, "growth": True}
RICH |= {"season": 6, "trend": 2, "exog_lags": (0, 1)}
T = pd.DataFrame(dict.fromkeys(SITES, np.arange(1, 31)))


@pytest.mark.parametrize(
    ("params", "column", "expected"),
    [
        ({"lags": (3,)}, "log1p_lag3", np.log1p(Y).shift(3)),
        ({"lags": 2, "horizon": 4}, "log1p_lag5", np.log1p(Y).shift(5)),
        ({"initial": "zero", "lag_transform": "identity"}, "lag1", Y.shift(fill_value=0)),
        ({"lags": {"a": 1, "b": 0, "c": 1, "d": 1}}, "log1p_lag1", np.log1p(Y).shift().assign(b=0)),
        ({"neighbors": RING}, "log1p_neighbors_lag1", np.log1p(Y).shift() @ W.T / 2),
        (
            {"neighbors": RING, "aggregate": "sum"},
            "log1p_neighbors_lag1",
            np.log1p(Y).shift() @ W.T,
        ),
        (
            {"neighbors": "chain", "neighbor_lags": (0,), "aggregate": None},
            "log1p_neighbors_1_lag0",
            np.log1p(Y).shift(axis=1, fill_value=0),
        ),
        ({"memory": 3}, "log1p_memory_3", np.log1p(Y.ewm(halflife=3).mean()).shift()),
        ({"season": {12: 2}}, "season_2_cos_12", np.cos(4 * np.pi * T / 12)),
        ({"trend": 2}, "trend_2", T**2),
        ({"trend": [np.sqrt]}, "trend_1", np.sqrt(T)),
        ({"exog_lags": (2,)}, "rain_lag2", RAIN.shift(2).to_numpy().repeat(4, axis=1)),
    ],
)
def test_features(params, column, expected):
    lags = PanelLags(**params)
    found = lags.fit_transform(TABLE)
    assert list(found) == list(lags.get_feature_names_out())
    assert_allclose(found[column].to_numpy().reshape(Y.shape), expected)


@pytest.mark.parametrize("horizon", [1, 4])
@pytest.mark.parametrize("aggregate", ["mean", "scaled", None])
@pytest.mark.parametrize("seen", [10, 30])
def test_no_feature_reads_a_count_newer_than_the_horizon(horizon, aggregate, seen):
    changed = TABLE.assign(count=TABLE["count"].mask(TABLE["time"] >= Y.index[20], 99))
    lags = PanelLags(horizon=horizon, aggregate=aggregate, **RICH)
    before, after = (lags.fit(table[: 4 * seen]).transform(table) for table in (TABLE, changed))
    safe = 4 * (20 + horizon)
    assert_frame_equal(before[:safe], after[:safe])
    assert not before[: safe + 4].equals(after[: safe + 4])


@pytest.mark.parametrize("fitted", [slice(0, 80), slice(40, 80)])
def test_lags_come_from_the_table_or_from_the_history(fitted):
    options = {key: RICH[key] for key in ("lags", "neighbors", "neighbor_lags", "exog_lags")}
    whole, lags = PanelLags(**options).fit_transform(TABLE), PanelLags(**options).fit(TABLE[fitted])
    assert_frame_equal(lags.transform(TABLE[80:]), whole[80:])
    assert_frame_equal(lags.transform(TABLE[80:84].drop(columns="count")), whole[80:84])
    assert_frame_equal(lags.transform(TABLE), whole)
    assert lags.transform(TABLE[84:88])["log1p_lag1"].isna().all()  # nothing was remembered


def test_the_season_and_the_trend_run_back_before_the_fit():
    found = PanelLags(trend=1, season=4).fit(TABLE[40:]).transform(TABLE)[::4]
    assert_allclose(found["trend_1"], np.arange(-9, 21))
    assert_allclose(found["season_1_sin_4"], np.sin(np.arange(-9, 21) * np.pi / 2), atol=1e-12)


def test_rows_keep_their_order_and_index():
    mixed = TABLE.sample(frac=1, random_state=0)
    lags = PanelLags(**RICH)
    assert_frame_equal(lags.fit_transform(mixed), lags.fit_transform(TABLE).loc[mixed.index])


def test_columns_with_other_names_or_none():
    expected = PanelLags(keep_site=False).fit_transform(TABLE)
    assert list(expected) == ["log1p_lag1", "rain"]
    renamed = TABLE.set_axis(["week", "town", "cases", "rain"], axis=1)
    lags = PanelLags(time="week", site="town", count="cases", keep_site=False)
    assert_frame_equal(lags.fit_transform(renamed), expected)
    array = np.c_[T.to_numpy().ravel(), TABLE["site"].cat.codes, TABLE[["count", "rain"]]]
    assert_allclose(lags.set_params(time=0, site=1, count=2).fit_transform(array), expected)


def test_one_series_needs_no_site():
    found = PanelLags().fit_transform(TABLE.query("site == 'b'").drop(columns="site"))
    assert_allclose(found["log1p_lag1"], np.log1p(Y["b"]).shift())


def test_a_new_site_has_its_own_lags_and_no_neighbours():
    lags = PanelLags(neighbors=RING).fit(TABLE)
    found = lags.transform(pd.concat([TABLE, TABLE[1::4].assign(site="new")]))
    assert_allclose(found[: len(TABLE)].iloc[:, 2:], lags.transform(TABLE).iloc[:, 2:])
    assert_allclose(found[len(TABLE) :]["log1p_lag1"], np.log1p(Y["b"]).shift())
    assert (found[len(TABLE) :]["log1p_neighbors_lag1"] == 0).all()
    with pytest.raises(ValueError, match="differ only in case"):
        lags.transform(TABLE[:1].assign(site="A"))
    with pytest.raises(ValueError, match="'new' was not in fit, and lags is set by site"):
        PanelLags(lags=dict.fromkeys(SITES, 1)).fit(TABLE).transform(TABLE[:1].assign(site="new"))


def test_a_panel_is_not_taken_for_one_series_in_silence():
    with pytest.raises(ValueError, match="'time' in its index"):
        PanelLags().fit(TABLE.set_index(["site", "time"]))
    with pytest.warns(UserWarning, match="read as one series"):
        PanelLags().fit(TABLE[["count", "rain"]])
