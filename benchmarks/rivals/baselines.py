"""Two forecasts without a count model's dynamics. Each gives a negative binomial law."""

import numpy as np
from panels import Panel
from scipy.optimize import minimize_scalar
from scipy.stats import nbinom
from sklearn.ensemble import HistGradientBoostingRegressor

from skcount import PanelLags, to_long


def boosting(panel: Panel, period: float, train: int) -> tuple[np.ndarray, float]:
    """Return one-step means after `train`, and a dispersion fitted on the last fifth before it."""
    table, n_sites = to_long(panel.counts), panel.counts.shape[1]
    lags = PanelLags(
        lags=4, neighbors=[panel.neighbors, "all"], neighbor_lags=2, memory=(4, 16), growth=True,
        season={period: 2}, keep_site=False,
    )  # fmt: skip
    X, y = lags.fit_transform(table).to_numpy(), table["count"].to_numpy(float)

    def forecast(start: int, stop: int | None) -> np.ndarray:
        rows = np.flatnonzero(~np.isnan(y[: start * n_sites]))
        model = HistGradientBoostingRegressor(loss="poisson", learning_rate=0.05, max_iter=300,
                                              early_stopping=True, random_state=0)  # fmt: skip
        return model.fit(X[rows], y[rows]).predict(X[start * n_sites : stop and stop * n_sites])

    held = round(0.8 * train)
    dispersion = _dispersion(y[held * n_sites : train * n_sites], forecast(held, train))
    return forecast(train, None).reshape(-1, n_sites), dispersion


def seasonal_average(panel: Panel, period: float, train: int) -> tuple[np.ndarray, float]:
    """Return each site's training mean at that time of year, whatever the horizon.

    The mean is over a window of a twelfth of the period. The dispersion is fitted on the training
    rows, each forecast from the other years.
    """
    counts = panel.counts.to_numpy(float)
    past, apart = counts[:train], np.arange(len(counts))[:, None] - np.arange(train)
    alike = np.abs((apart + period / 2) % period - period / 2) <= period / 24
    alike = alike & (np.abs(apart) > period / 2)
    level = (np.nansum(past, axis=0) + 0.5) / ((~np.isnan(past)).sum(axis=0) + 0.5)
    mean = (alike @ np.nan_to_num(past) + level / 2) / (1.0 * alike @ ~np.isnan(past) + 0.5)
    return mean[train:], _dispersion(past.ravel(), mean[:train].ravel())


def _dispersion(y: np.ndarray, mean: np.ndarray) -> float:
    def loss(log: float) -> float:
        return -np.nansum(nbinom.logpmf(y, np.exp(-log), 1 / (1 + np.exp(log) * mean)))

    return float(np.exp(minimize_scalar(loss, bounds=(-12, 6), method="bounded").x))
