"""A forecaster's errors on counts that came true."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcount.core import scores
from skcount.core.arrays import Floats
from skcount.forecasting._predict import PredictingForecaster
from skcount.inputs.messages import warn


@dataclass(kw_only=True, repr=False, eq=False)
class ScoringForecaster(PredictingForecaster):
    """Sets forecasts beside counts."""

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return counts less their point forecasts.

        Parameters
        ----------
        y : Series, DataFrame or array, optional
            The counts; by default all those seen so far, each forecast one step ahead.
        X : DataFrame, optional
            The covariates, as in `predict`.

        Returns
        -------
        Series, DataFrame or array
            In the form of the y that was fitted.
        """
        self.check_is_fitted()
        counts, positions = self._panel.counts, np.arange(self._panel.n_times)
        if y is not None:
            counts, positions = self._layout.select(y)
        return self._layout.like_y(counts - self._points(positions, X), positions)

    def score(self, y: Any, X: Any = None, fh: Any = None) -> float:
        """Return the mean ranked probability score of the forecasts of y. Lower is better.

        Values that are not whole numbers, here or in `fit`, have no such score: they get sktime's
        default, the mean absolute percentage error, and a warning.

        Parameters
        ----------
        y : Series, DataFrame or array
            The counts that came true. An array is taken to follow the last count.
        X : DataFrame, optional
            The covariates, as in `predict`.
        fh : int, list or ForecastingHorizon, optional
            The steps or times to score; by default all those of y.
        """
        self.check_is_fitted()
        counts, positions = self._layout.select(y)
        if isinstance(y, np.ndarray):
            positions = positions + self._panel.n_times if fh is None else self._horizon(fh)
        elif fh is not None:
            kept = np.isin(positions, self._horizon(fh))
            counts, positions = counts[:, kept], positions[kept]
        observed = counts.T.ravel()
        cells = np.flatnonzero(~np.isnan(observed))
        if not cells.size or len(positions) != counts.shape[1]:
            raise ValueError("y must have a row for each time of the horizon, with a known count.")
        if (observed % 1 > 0).any() or (self._panel.counts % 1 > 0).any():
            warn("y is not whole numbers, so the score is sktime's MAPE.")
            return _percentage_error(counts, self._points(positions, X))
        law = self._law(positions, X)
        return float(scores.ranked_probability_score(law, observed[cells], cells).mean())


def _percentage_error(counts: Floats, points: Floats) -> float:
    """Return the mean over sites of each one's mean absolute percentage error."""
    errors = np.abs(counts - points) / np.maximum(counts, np.finfo(float).eps)
    return float(np.nanmean(errors[~np.isnan(errors).all(axis=1)], axis=1).mean())
