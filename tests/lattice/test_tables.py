"""Lattices as tables: to_cells, LatticeLags, LatticeSplit and INARRegressor."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from skcount import SINAR, INARRegressor, LatticeLags, LatticeSplit, to_cells

GRID = SINAR.from_parameters([0.4, 0.3, 0.1], 1.0).sample((20, 25), random_state=0)
CELLS = to_cells(GRID)


def pipeline(**parameters):
    return make_pipeline(LatticeLags(), INARRegressor(**parameters))


def test_the_pipeline_is_sinar_in_any_row_order():
    rng = np.random.default_rng(0)
    grids = [np.where(rng.random(GRID.shape) < 0.1, np.nan, GRID), GRID[:9, :7]]
    covariates = {"soil": [rng.normal(size=grid.shape) for grid in grids]}
    cells = to_cells(grids, covariates).sample(frac=1, random_state=0)
    model = pipeline(family="negative-binomial").fit(cells, cells["count"])
    direct = SINAR(family="negative-binomial").fit(grids, covariates=covariates)
    pd.testing.assert_frame_equal(model[-1].summary(), direct.summary(), atol=1e-6)
    means = direct.predict(grids, covariates=covariates)
    expected = [means[k][i, j] for k, i, j in cells[["lattice", "row", "col"]].to_numpy()]
    assert_allclose(model.predict(cells), expected, rtol=1e-6)


def test_parents_come_from_the_table_and_then_from_fit():
    lags = LatticeLags(offsets=["above", (0, -2)]).fit(CELLS)
    new = pd.DataFrame({"row": [20, 21, 3, 4], "col": [0, 0, 3, 3], "count": [77, 1, np.nan, 2]})
    out = lags.transform(new)
    assert list(out) == list(lags.get_feature_names_out()) == ["parent_above", "parent_0_-2"]
    assert_array_equal(out["parent_above"], [GRID[19, 0], 77, GRID[2, 3], np.nan])
    assert_array_equal(out["parent_0_-2"], [np.nan, np.nan, GRID[3, 5], GRID[4, 5]])
    assert lags.transform(new[["row", "col"]])["parent_above"][3] == GRID[3, 3]
    assert np.isnan(lags.transform(new.assign(lattice="other"))["parent_above"][0])


def test_missing_cells_can_be_kept_and_predicted():
    grid = GRID.astype(float)
    grid[4, 6] = np.nan
    cells = to_cells(grid, keep_missing=True)
    assert len(cells) == len(to_cells(grid)) + 1
    predicted = pipeline().fit(cells, cells["count"]).predict(cells)
    assert_allclose(predicted.reshape(grid.shape), SINAR().fit(grid).predict(grid))


@given(st.integers(4, 15), st.integers(4, 15), st.integers(2, 9))
def test_blocks_are_connected_and_never_features_of_training_rows(rows, columns, n_splits):
    cells = to_cells(np.arange(rows * columns).reshape(rows, columns))  # a count names its cell
    features = LatticeLags().fit_transform(cells).to_numpy()
    folds = list(LatticeSplit(n_splits).split(cells))
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(len(cells)))
    for train, test in folds:
        assert ndimage.label(np.isin(cells["count"], test).reshape(rows, columns))[1] == 1
        tainted = np.isin(features, test).any(axis=1) | np.isin(cells["count"], test)
        assert_array_equal(train, np.flatnonzero(~tainted))


def test_held_out_counts_do_not_move_a_pipelines_fit():
    train, test = next(LatticeSplit(4, offsets=()).split(CELLS))
    assert len(train) + len(test) == len(CELLS)
    features = LatticeLags(offsets="bottom-right").fit_transform(
        to_cells(np.arange(GRID.size).reshape(GRID.shape)).iloc[train]
    )
    assert not np.isin(features, test).any()


def test_each_fold_takes_a_block_of_each_lattice():
    cells = to_cells([GRID, GRID[:8, :8]])
    for _, test in LatticeSplit(4).split(cells):
        sizes = cells["lattice"][test].value_counts()
        assert sizes[1] == 16
        assert 110 <= sizes[0] <= 140


def test_grid_search_finds_the_true_parents():
    truth = SINAR.from_parameters([0.35, 0.35], 1.0, offsets=["above", (0, 2)])
    cells = to_cells(truth.sample((35, 35), random_state=1))
    candidates = [(), ["above"], "top-left", "bottom-right", ["above", (0, 2)]]
    search = GridSearchCV(pipeline(), {"latticelags__offsets": candidates}, cv=LatticeSplit(3))
    search.fit(cells, cells["count"])
    assert search.best_index_ == 4
    assert search.cv_results_["mean_test_score"].argmin() == 0


def test_no_offsets_leave_the_covariates_as_covariates():
    cells = CELLS.assign(half=CELLS["row"] // 10)
    model = make_pipeline(LatticeLags(offsets=()), INARRegressor()).fit(cells, cells["count"])
    assert model[-1].coef_ == pytest.approx([np.log(GRID[10:].mean() / GRID[:10].mean())])


def test_negative_binomial_innovations_win_on_held_out_nematodes(data_folder):
    cells = to_cells(np.loadtxt(data_folder / "nematodes" / "counts.csv", delimiter=","))
    poisson, dispersed = (
        cross_val_score(pipeline(family=family), cells, cells["count"], cv=LatticeSplit(5))
        for family in ("poisson", "negative-binomial")
    )
    assert (dispersed > poisson + 1).all()


def test_lags_combine_with_any_regressor():
    model = make_pipeline(LatticeLags(), HistGradientBoostingRegressor(max_iter=20))
    assert model.fit(CELLS, CELLS["count"]).score(CELLS, CELLS["count"]) > 0.2


def test_columns_are_matched_by_name_or_position():
    X = LatticeLags().fit_transform(CELLS.assign(z=np.sin(CELLS["row"])))
    y = CELLS["count"]
    named = INARRegressor().fit(X, y)
    expected = named.predict(X)
    assert_allclose(named.predict(X.iloc[:, ::-1].assign(extra="a")), expected)
    unnamed = INARRegressor(parents=[0, 1, 2]).fit(X.to_numpy(), y)
    assert_allclose(unnamed.predict(X.to_numpy()), expected)
    own = X.set_axis(["up", "back", "corner", "z"], axis=1)
    assert_allclose(INARRegressor(parents=own.columns[:3]).fit(own, y).predict(own), expected)


def test_score_weighs_rows():
    X, y = LatticeLags().fit_transform(CELLS), CELLS["count"]
    model = INARRegressor().fit(X, y)
    first = np.arange(len(y)) < 100
    assert model.score(X, y, sample_weight=first) == pytest.approx(model.score(X[first], y[first]))


def test_polars_tables():
    polars = pytest.importorskip("polars")
    table = polars.DataFrame({name: column.to_numpy() for name, column in CELLS.items()})
    model = pipeline().fit(table, table["count"])
    assert model[-1].loglik_ == pytest.approx(SINAR().fit(GRID).loglik_)
