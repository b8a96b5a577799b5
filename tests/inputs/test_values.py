import pickle
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from skcount.inputs.labels import Labels, match_sites, read_by_site, read_sites
from skcount.inputs.messages import name_some
from skcount.inputs.tables.values import as_frame, read_counts, read_numbers, warn_fractional


@pytest.mark.parametrize(
    "values",
    [
        [1, None, 0],
        np.array([1, np.nan, 0], dtype="float32"),
        np.array(["1", "", "0"]),
        np.ma.array([1, 7, 0], mask=[False, True, False]),
        pd.Series([1, None, 0], dtype="Int64"),
        pd.Series([1, None, 0], dtype="int64[pyarrow]"),
        pd.Series([True, None, False], dtype="boolean"),
        pd.Series([True, None, False], dtype=object),
        pd.Series([1, None, 0], dtype="category"),
        pd.Series([" 1", None, "00"], dtype="string"),
        pd.Series(["1.0", "NA", "0"]),
        pd.Series([Decimal(1), pd.NA, 0]),
        pl.Series([1, None, 0]),
    ],
)
def test_every_type_of_column_gives_the_same_numbers(values):
    assert_array_equal(read_counts(values, "y"), [1, np.nan, 0])
    if isinstance(values, pd.Series):
        frame = pd.DataFrame({"a": values, "b": 2})
        assert_array_equal(read_counts(frame, "y"), [[1, 2], [np.nan, 2], [0, 2]])


@pytest.mark.parametrize(
    ("bad", "message"),
    [("<5", "'<5'"), ("1,234", "'1,234'"), (np.inf, "infinite"), (-1, "^Negative values in data")],
)
def test_a_bad_cell_is_named(bad, message):
    frame = pd.DataFrame({"a": [1, 2], "b": [3, bad]}, pd.date_range("2024-01-01", periods=2))
    with pytest.raises(ValueError, match=f"{message}.*row 2024-01-02, column 'b'"):
        read_counts(frame, "y")


def test_dates_are_not_numbers():
    with pytest.raises(ValueError, match="not a number"):
        read_numbers(pd.Series(pd.date_range("2024", periods=2)), "X")


@pytest.mark.parametrize("wrap", [np.asarray, pd.Series, pd.DataFrame])
def test_the_result_is_a_writable_copy(wrap):
    values = wrap(np.ones(3))
    read_numbers(values, "y")[:] = 0
    assert np.asarray(values).sum() == 3


def test_only_fractions_warn():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_fractional(np.array([1, np.nan]), "y")
        warn_fractional(np.array([[1.5, 2.5]]), "y")
    assert [warning.category for warning in caught] == [UserWarning]


def test_polars_keeps_zones_and_the_order_of_an_enum():
    times = pd.date_range("2024-01-01", periods=2, tz="Asia/Tokyo")
    table = pl.DataFrame({"t": pl.Series(times), "s": pl.Series(["a", "b"], dtype=pl.Enum("ba"))})
    frame = as_frame(table)
    assert frame["t"].tolist() == times.tolist()
    assert list(read_sites(frame["s"])[1]) == ["b", "a"]
    assert as_frame(np.ones((2, 2))) is None


def test_name_some():
    assert name_some("abcde", limit=2) == "'a', 'b' and 3 more"
    assert name_some(np.array([1, 2])) == "1 and 2"
    assert name_some(["é"]) == "'é'"


@pytest.mark.parametrize(
    ("column", "sites"),
    [
        (["b", "a", "b"], ["a", "b"]),
        (np.array([10, 9, 10]), [9, 10]),
        (["b", 1, "b"], ["b", 1]),
        ([("b", 1), ("a", 2), ("b", 1)], [("a", 2), ("b", 1)]),
        (pd.Categorical(["a", "c", "a"], ["c", "b", "a"]), ["c", "b", "a"]),
    ],
)
def test_read_sites(column, sites):
    codes, found = read_sites(column)
    assert list(found) == sites
    assert list(found[codes]) == list(column)


def test_a_missing_site_is_refused():
    with pytest.raises(ValueError, match="missing in row 1"):
        read_sites(["a", None])


def test_a_label_of_another_type_is_pointed_out():
    sites = pd.Index(["03401", "03402"])
    assert_array_equal(match_sites(["03402", "03401", "03402"], sites, "X"), [1, 0, 1])
    with pytest.raises(ValueError, match="3401 and the site '03401' differ only in type"):
        match_sites([3401], sites, "X")


def test_read_by_site():
    sites = pd.Index(["a", "b"])
    for values in ({"z": "?", "b": 2, "a": 1}, pd.Series([2, 1], ["b", "a"]), [1, 2]):
        assert_array_equal(read_by_site(values, sites, "exposure"), [1, 2])
    assert_array_equal(read_by_site(7, sites, "n_trials"), [7, 7])
    with pytest.raises(ValueError, match="no value for site 'b'"):
        read_by_site({"a": 1}, sites, "exposure")
    with pytest.raises(ValueError, match="2 sites"):
        read_by_site([1, 2, 3], sites, "exposure")


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(["b", "a"], name="site"),
        pd.Index([3, 1], dtype="int32"),
        pd.Index([3, 1], dtype="Int64"),
        pd.Index(["b", "a"], dtype="string"),
        pd.Index([("a", 1), "b"], tupleize_cols=False),
        pd.CategoricalIndex(["b", "a"], ["c", "b", "a"]),
        pd.MultiIndex.from_tuples([("a", 1), ("a", 0)], names=["x", None]),
        pd.interval_range(0, 2),
    ],
)
def test_labels_restore_the_index(index):
    pd.testing.assert_index_equal(Labels.of(index).index, index)
    if index.dtype != "interval":
        assert b"pandas" not in pickle.dumps(Labels.of(index))


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2024-03-30", periods=3, tz="Europe/Berlin"),
        pd.to_datetime(["2024-01-01 00:00", "2024-01-01 09:30"]),
        pd.period_range("2024", periods=3, freq="W-SAT"),
    ],
)
def test_dated_labels_are_saved_without_pandas(labels):
    saved = Labels.of(labels)
    assert b"pandas" not in pickle.dumps(saved)
    pd.testing.assert_index_equal(saved.index, labels)
