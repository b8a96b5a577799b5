import numpy as np
import pandas as pd
import pytest

from skcount.datasets import load_home_sales, load_measles, load_rain
from skcount.inputs.tables.panels import read_panel


def test_measles_matches_the_source_table():
    data = load_measles()
    assert data.counts.shape == (1108, 1422)
    assert data.counts.to_numpy().sum() == 8_461_634
    assert data.counts.to_numpy().max() == 4103
    assert data.counts.index[-1] == pd.Timestamp("1965-03-26")
    assert data.counts.index.freq == "W-FRI"
    assert data.coordinates.loc["York"].tolist() == [-1.093, 53.955]
    assert data.population["London"] == 3_245_000
    assert data.population.is_monotonic_decreasing


def test_n_sites_keeps_the_most_populous():
    data = load_measles(np.int64(3))
    for labels in (data.counts.columns, data.coordinates.index, data.population.index):
        assert list(labels) == ["London", "Birmingham", "Liverpool"]


@pytest.mark.parametrize("n_sites", [0, 1423, 2.5, "3", True])
def test_invalid_n_sites(n_sites):
    with pytest.raises(ValueError, match="from 1 to 1422"):
        load_measles(n_sites)


def test_rain():
    data = load_rain()
    assert data.counts.sum().to_dict() == {"EWR": 116, "JFK": 116, "LGA": 122}
    assert data.counts.isin(range(8)).all(axis=None)
    assert data.counts.index.equals(pd.date_range("2013-01-01", "2013-12-24", freq="7D"))
    np.testing.assert_allclose(data.coordinates.loc["JFK"], [-73.78, 40.64], atol=0.01)


def test_home_sales_match_the_source_table():
    counts = load_home_sales().counts
    assert counts.shape == (187, 46)
    assert counts.sum().sum() == 4_415_202
    assert counts["South Padre Island"].isna().sum() == 116
    assert counts.index.equals(pd.date_range("2000-01-01", "2015-07-01", freq="MS"))
    assert list(load_home_sales(2).counts) == ["Houston", "Dallas"]
    with pytest.raises(ValueError, match="from 1 to 46"):
        load_home_sales(47)


def test_towns_of_one_name_are_not_taken_for_a_renamed_column(recwarn):
    counts = load_measles().counts[["Newport.1", "Newport", "London"]][:60]
    read_panel(counts)
    assert not recwarn.list
    counts.attrs = {}
    with pytest.warns(UserWarning, match="has renamed"):
        read_panel(counts)
