"""The autoregressive forecasters, and simulators that share no code with them."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

from skcount import (
    BetaBinomialCARForecaster,
    BinomialCARForecaster,
    EndemicEpidemicForecaster,
    NegativeBinomialCARForecaster,
    PoissonCARForecaster,
    PoissonLognormalCARForecaster,
)

LOG_LINEAR = [PoissonCARForecaster, NegativeBinomialCARForecaster, PoissonLognormalCARForecaster]
UNBOUNDED = [*LOG_LINEAR, EndemicEpidemicForecaster]
BOUNDED = [BinomialCARForecaster, BetaBinomialCARForecaster]


def each_of(kinds):
    return pytest.mark.parametrize("kind", kinds, ids=lambda kind: kind.__name__[:-10])


def seeded(kind, **params):
    trials = {"n_trials": 1000} if kind in BOUNDED else {}
    return kind(**{"n_paths": 200, "random_state": 0} | trials | params)


def weekly(counts):
    return pd.DataFrame(counts, pd.date_range("2020-01-05", periods=len(counts), freq="W"))


def steady_counts(levels, n_times=104, seed=0):
    """Return Poisson counts that keep 0.6 of each departure from their level."""
    rng, levels = np.random.default_rng(seed), np.asarray(levels, dtype=float)
    counts, last = np.empty((n_times, len(levels))), levels
    for time in range(n_times):
        counts[time] = last = rng.poisson(0.4 * levels + 0.6 * last)
    return weekly(counts)


def share_in_interval(distribution, observed):
    """Return each count's chance that its randomized PIT lies between 0.05 and 0.95."""
    low, high = (distribution.cdf(observed + shift).to_numpy() for shift in (-1, 0))
    return (high.clip(0.05, 0.95) - low.clip(0.05, 0.95)) / np.maximum(high - low, 1e-300)


@contextmanager
def no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield
