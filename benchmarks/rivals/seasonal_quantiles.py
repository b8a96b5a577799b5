"""The empirical quantiles of each site's counts at the same phase of earlier cycles."""

import numpy as np
from windows import Window

N_CYCLES, OLDEST_CYCLE = 8, 39


def forecast(window: Window) -> np.ndarray:
    counts = window.history.to_numpy(float)
    n_rows, period = len(counts), _period(window)
    # A year has few repeats, so a week borrows two weeks on each side, and a month one month.
    half_width = 2 if 50 < period < 55 else int(period == 12)
    shifts = np.arange(-half_width, half_width + 1)
    quantiles = np.empty((window.horizon, counts.shape[1], len(window.levels)))
    for ahead in range(window.horizon):
        same_phase = np.rint(n_rows + ahead - period * np.arange(1, OLDEST_CYCLE + 1)).astype(int)
        rows = np.add.outer(same_phase, shifts).ravel()
        latest = rows[(rows >= 0) & (rows < n_rows)][: N_CYCLES * len(shifts)]
        quantiles[ahead] = np.nanquantile(counts[latest], window.levels, axis=0).T
    return np.nan_to_num(quantiles)


def _period(window: Window) -> float:
    """Return the longest period that the history holds twice, other than a year of days."""
    usable = [p for p in window.periods if p < 300 and 2 * p <= len(window.history)]
    return max(usable) if usable else window.periods[0]
