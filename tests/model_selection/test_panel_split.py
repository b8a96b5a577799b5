"""PanelSplit is scikit-learn's TimeSeriesSplit on whole dates."""

import numpy as np
import polars as pl
import pytest
from panel_cases import make_panel
from sklearn.model_selection import TimeSeriesSplit

from skcount import PanelSplit, to_long

Y = make_panel(31)
TABLE = to_long(Y).sample(frac=0.9, random_state=0)


@pytest.mark.parametrize(
    "params", [{}, {"test_size": 4}, {"gap": 2}, {"test_size": 3, "gap": 1, "max_train_size": 5}]
)
def test_folds_are_whole_dates(params):
    ours, theirs = PanelSplit(4, **params).split(TABLE), TimeSeriesSplit(4, **params).split(Y)
    for fold, expected in zip(ours, theirs, strict=True):
        for rows, times in zip(fold, expected, strict=True):
            assert rows.tolist() == np.flatnonzero(TABLE["time"].isin(Y.index[times])).tolist()


def test_every_way_of_giving_the_times():
    def folds(*args, **options):
        return [test.tolist() for _, test in PanelSplit(3, **options).split(*args)]

    expected = folds(TABLE)
    assert folds(TABLE.set_index(["site", "time"])) == expected
    assert folds(TABLE.rename(columns={"time": "week"}), time="week") == expected
    assert folds(TABLE.assign(time=TABLE["time"].dt.strftime("%d/%m/%Y"))) == expected
    assert folds(pl.from_pandas(TABLE)) == expected
    assert folds(np.zeros((len(TABLE), 1)), None, TABLE["time"]) == expected


@pytest.mark.parametrize(
    ("params", "table", "message"),
    [
        ({"n_splits": 0}, TABLE, "n_splits"),
        ({"gap": -1}, TABLE, "gap"),
        ({"test_size": 0.2}, TABLE, "test_size"),
        ({"test_size": 7}, TABLE, "none of the 31 time steps"),
        ({"time": "week"}, TABLE, "no column 'week'"),
        ({"test_size": 1}, TABLE[TABLE["time"] != Y.index[-2]], "2020-07-26 has no rows to test"),
    ],
)
def test_faults(params, table, message):
    with pytest.raises(ValueError, match=message):
        list(PanelSplit(**params).split(table))
