"""Forms of input that must work, errors that must name their cause, and saved state."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError

from skcount import SINAR, INARRegressor, LatticeLags, LatticeSplit, to_cells
from skcount.datasets import load_yeast

GRID = load_yeast().counts[:8, :9]
SOIL = np.sin(np.arange(72.0)).reshape(8, 9)
CELLS = to_cells(GRID, {"soil": SOIL})
X, Y = LatticeLags().fit_transform(CELLS), CELLS["count"]


def with_cell(value, grid=GRID):
    changed = grid.astype(object)
    changed[2, 3] = value
    return changed


@pytest.mark.parametrize(
    "form",
    [
        lambda grid: grid.tolist(),
        lambda grid: grid.astype(np.uint8),
        lambda grid: grid.astype(str),
        lambda grid: grid[None],
        lambda grid: pd.DataFrame(grid).astype("Int64"),
        lambda grid: pd.DataFrame(grid).astype(str),
    ],
)
def test_forms_of_a_grid_agree(form):
    assert SINAR().fit(form(GRID)).loglik_ == SINAR().fit(GRID).loglik_


def test_forms_of_a_missing_cell_agree():
    masked = np.ma.masked_array(GRID, with_cell(-1) == -1)
    forms = [with_cell(np.nan), with_cell(None).tolist(), with_cell(""), masked]
    assert {SINAR().fit(form).n_obs_ for form in forms} == {7 * 8 - 4}


def test_covariate_frames_are_aligned_by_label():
    grid, soil = (pd.DataFrame(values).add_prefix("c") for values in (GRID, SOIL))
    model = SINAR().fit(grid, covariates={"soil": soil.iloc[::-1, ::-1]})
    assert model.loglik_ == SINAR().fit(GRID, covariates={"soil": SOIL}).loglik_


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (with_cell(-1), "-1 at row 2, column 3.*cannot be negative"),
        (with_cell(2.5), "2.5 at row 2, column 3, which is not a whole number"),
        (with_cell(np.inf), "infinite value.*row 2, column 3"),
        (with_cell("<5"), "'<5' at row 2, column 3"),
        (with_cell(1e30), "row 2, column 3, which is past the limit"),
        (pd.DataFrame(with_cell(0.5)).add_prefix("p"), "column 'p3'"),
        ([GRID, with_cell(0.5)], "of lattice 1 has 0.5"),
        ([[1, 2, 3], [4, 5], [6, 7, 8]], "ragged: row 1 has 2"),
        ([np.arange(3), np.arange(4)], "ragged: row 1 has 4"),
        (GRID[:2, :2], "too small to fit: it has 1 sample"),
        (GRID[:1], r"offsets=\['left'\]"),
        (np.full((5, 5), np.nan), "too small"),
        (GRID[0], "must have rows and columns"),
        (np.empty((0, 4)), "empty"),
        (CELLS, "table of cells"),
    ],
)
def test_bad_grids(grid, message):
    with pytest.raises(ValueError, match=message):
        SINAR().fit(grid)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"offsets": ["left", "right"]}, "not one-sided"),
        ({"offsets": [(1, 0), (0, 1), (-1, -1)]}, "not one-sided"),
        ({"offsets": [(0, 0)]}, "not one-sided"),
        ({"offsets": ["above", (1, 0)]}, "more than once"),
        ({"offsets": "north"}, "offsets must be a corner"),
        ({"offsets": (1, 0)}, "list of pairs"),
        ({"offsets": None}, "offsets must be"),
        ({"offsets": [(0.5, 1)]}, "whole number"),
        ({"offsets": 10**6}, "at most"),
        ({"method": "ml"}, "method must be one of"),
        ({"family": "nb"}, "family must be one of"),
        ({"margin": -1}, "margin must be"),
        ({"margin": 20}, "narrower margin"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(ValueError, match=message):
        SINAR(**parameters).fit(GRID)


def with_soil():
    return SINAR().fit(GRID, covariates={"soil": SOIL})


def given():
    return SINAR.from_parameters([0.1, 0.1, 0.1], 1.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SINAR().fit(GRID, covariates={"soil": SOIL.T}), r"'soil' has shape \(9, 8\)"),
        (lambda: SINAR().fit(GRID, covariates={"lambda": SOIL}), "names a parameter"),
        (lambda: SINAR().fit([GRID] * 2, covariates={"a": [1, 2, 3]}), "3 entries for 2"),
        (lambda: SINAR(method="yule-walker").fit(GRID, covariates={"a": SOIL}), "no covariates"),
        (lambda: with_soil().predict(GRID), "fitted with the covariate 'soil'"),
        (lambda: with_soil().score(GRID, covariates={"soil": with_cell(None, SOIL)}), "row 2, col"),
        (lambda: with_soil().sample((3, 3)), "covariate 'soil'"),
        (lambda: SINAR.from_parameters([0.5, 0.4, 0.1], 1), "sum to 1"),
        (lambda: SINAR.from_parameters([0.5], 1), "1 value.* 3 offsets"),
        (lambda: SINAR.from_parameters([0.1] * 3, -1), "lambda_ must be"),
        (lambda: given().summary(), "no errors"),
        (lambda: given().sample((10**6, 10**6)), "past the limit"),
        (lambda: given().sample(5), "pair"),
        (lambda: given().score(np.full((3, 3), np.nan)), "no known count"),
        (lambda: SINAR.sample_autocorrelation(np.ones((4, 4))), "do not vary"),
        (lambda: to_cells(GRID, {"row": SOIL}), "Rename that covariate"),
        (lambda: LatticeLags().fit(GRID), "to_cells"),
        (lambda: LatticeLags().fit(CELLS.drop(columns="count")), "no column 'count'"),
        (lambda: LatticeLags().fit(pd.concat([CELLS, CELLS[9:10]])), "row 1, col 0 more than once"),
        (lambda: LatticeLags().fit(CELLS.assign(row=CELLS["row"] / 2)), "0.5 at row 9"),
        (lambda: LatticeLags().fit(CELLS.assign(count=Y / 8)), "not a whole number"),
        (lambda: LatticeLags().fit(CELLS).transform(to_cells(GRID)), "lacks the column 'soil'"),
        (lambda: list(LatticeSplit(100).split(CELLS)), "too small for 100 blocks"),
        (lambda: list(LatticeSplit(1).split(CELLS)), "n_splits must be"),
        (lambda: INARRegressor().fit(CELLS, Y), "holds the counts themselves"),
        (lambda: INARRegressor().fit(X, Y + 0.5), "y has 2.5 at row 0"),
        (lambda: INARRegressor().fit(X, Y[:5]), "72 and 5"),
        (lambda: INARRegressor().fit(X[:9], Y[:9]), "too small to fit"),
        (lambda: INARRegressor().fit(X.abs().to_numpy(), Y), "'x3'.*`parents`"),
        (lambda: INARRegressor(parents=["up"]).fit(X, Y), "'up' must name a column"),
        (lambda: INARRegressor().fit(X.assign(**{"exposure(n)": 2.0}), Y), "takes no exposure"),
        (lambda: INARRegressor().fit(X, Y).predict(X.assign(soil=np.nan)), "row 0, column 'soil'"),
        (lambda: INARRegressor().fit(X, Y).predict(X.drop(columns="soil")), "lacks the column"),
    ],
)
def test_errors_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_errors_of_type_and_order():
    with pytest.raises(TypeError, match="by keyword"):
        SINAR().fit(GRID, {"soil": SOIL})
    with pytest.raises(TypeError, match="must be a dict"):
        SINAR().fit(GRID, covariates=SOIL)
    with pytest.raises(TypeError, match="get_dummies"):
        INARRegressor().fit(X.assign(soil="clay"), Y)
    with pytest.raises(NotFittedError):
        SINAR().sample((3, 3))


@pytest.mark.parametrize("extra", [np.ones_like(SOIL), 3 * SOIL])
def test_a_redundant_covariate_warns_and_changes_nothing(extra):
    with pytest.warns(UserWarning, match="constant, or a combination"):
        model = SINAR().fit(GRID, covariates={"soil": SOIL, "extra": extra})
    assert model.loglik_ == pytest.approx(with_soil().loglik_)


def test_arguments_are_left_alone():
    grid, soil = (with_cell(np.nan, values).astype(float) for values in (GRID, SOIL))
    grid.flags.writeable = soil.flags.writeable = False
    model = SINAR().fit(grid, covariates={"soil": soil})
    assert np.isfinite(model.predict(grid, covariates={"soil": soil})).all()
    cells, features = CELLS.copy(), X.copy()
    out = LatticeLags().fit_transform(cells)
    out.iloc[:, -1] = 0.0
    INARRegressor().fit(features, Y).predict(features)
    assert cells.equals(CELLS)
    assert features.equals(X)


@pytest.mark.parametrize(
    ("fit", "use"),
    [
        (lambda: SINAR().fit(GRID), lambda model: model.predict(GRID)),
        (given, lambda model: model.sample((4, 4), random_state=0)),
        (lambda: INARRegressor().fit(X, Y), lambda model: model.predict(X)),
        (lambda: LatticeLags().fit(CELLS), lambda model: model.transform(CELLS[20:])),
    ],
)
def test_saved_state_is_plain_and_versioned(fit, use):
    model = fit()
    assert_array_equal(use(pickle.loads(pickle.dumps(model))), use(model))
    state = model.__getstate__()
    assert b"skcount." not in pickle.dumps(state)
    with pytest.raises(ValueError, match="newer"):
        type(model)().__setstate__(state | {"_skcount_format": 10**6})


def test_models_saved_in_format_1_still_predict():
    """The file holds a SINAR, and a LatticeLags with its INARRegressor, all fitted to the yeast."""
    sinar, lags, regressor = pickle.loads((Path(__file__).parent / "format_1.pkl").read_bytes())
    yeast = load_yeast().counts
    expected = 0.04027 * yeast[:-1, 1:] + 0.01249 * yeast[1:, :-1] + 4.42664
    from_table = regressor.predict(lags.transform(to_cells(yeast)[["row", "col"]]))
    for mean in (sinar.predict(yeast), from_table.reshape(20, 20)):
        assert mean[1:, 1:] == pytest.approx(expected, abs=2e-4)
    assert sinar.summary().attrs["loglik"] == pytest.approx(-774.86594)
