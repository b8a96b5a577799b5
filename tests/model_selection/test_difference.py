"""The interval for a difference covers the truth when origins and sites depend on each other."""

import numpy as np
import pytest
from scipy.signal import lfilter

from skcount.model_selection._difference import margin_of_mean


@pytest.mark.parametrize(
    ("n_origins", "overlap", "memory"), [(10, 1, 0), (50, 1, 0.6), (30, 4, 0), (100, 12, 0.3)]
)
def test_the_interval_covers_a_true_difference_of_zero(n_origins, overlap, memory):
    rng = np.random.default_rng(0)
    shocks = lfilter(np.ones(overlap), [1, -memory], rng.normal(size=(1000, n_origins + 50)))
    sizes = rng.integers(20, 40, n_origins)
    sums = sizes * shocks[:, 50:] + rng.normal(0, np.sqrt(sizes), (1000, n_origins))
    margins = np.array([margin_of_mean(one, sizes, overlap, 0.95) for one in sums])
    assert 0.92 < (np.abs(sums.sum(axis=1) / sizes.sum()) < margins).mean() < 0.97


def test_origins_that_span_under_two_horizons_give_no_interval():
    assert np.isnan(margin_of_mean(np.arange(7.0), np.ones(7), 4, 0.95))
