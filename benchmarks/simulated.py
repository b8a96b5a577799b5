"""Simulated panels with the traits of real ones, at any size."""

import numpy as np
import pandas as pd


def daily_sales(n_sites: int, n_rows: int, typical: float = 0.5) -> pd.DataFrame:
    """Return overdispersed daily counts whose levels drift, with a weekly and a yearly cycle.

    The default is like the M5 data: most counts are zero, and a few items sell dozens a day.
    `typical` is the mean of the median site.
    """
    rng = np.random.default_rng(0)
    log_size = rng.normal(np.log(typical), 1.2 if typical < 10 else 0.4, n_sites)
    weekend = rng.normal(0.3, 0.1, n_sites)
    amplitude, phase = rng.uniform(0, 0.3, n_sites), rng.uniform(0, 2 * np.pi, n_sites)
    dates = pd.date_range("2011-01-29", periods=n_rows, freq="D")
    counts, drift = np.empty((n_rows, n_sites), np.int32), np.zeros(n_sites)
    # A row at a time, so that simulating does not set the peak of memory.
    for row, date in enumerate(dates):
        drift = 0.995 * drift + rng.normal(0, 0.04, n_sites)
        yearly = amplitude * np.sin(2 * np.pi * row / 365.25 + phase)
        mean = np.exp(log_size + drift + yearly + weekend * (date.dayofweek >= 5))
        counts[row] = rng.poisson(mean * rng.gamma(4, 1 / 4, n_sites))
    return pd.DataFrame(counts, dates, [f"item{site}" for site in range(n_sites)], copy=False)
