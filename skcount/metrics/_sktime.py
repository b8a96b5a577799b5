"""The scores as metrics for sktime's `evaluate` and grid search."""

from collections.abc import Callable
from typing import Any, ClassVar

from sktime.performance_metrics.base import BaseMetric

from skcount.metrics import _functions as functions


class _CountMetric(BaseMetric):
    _tags = {"scitype:y_pred": "pred_proba", "lower_is_better": True}
    _function: ClassVar[Callable[..., float]]

    @property
    def name(self) -> str:
        """The name of the result's column, after "test_"."""
        return "_".join([type(self).__name__, *map(str, self.get_params().values())])

    def evaluate(self, y_true: Any, y_pred: Any, **kwargs: Any) -> float:
        """Return the score of a forecast."""
        return type(self)._function(y_true, y_pred, **self.get_params())


class LogScore(_CountMetric):
    """The mean of -log P(X = y): `log_score` as an sktime metric.

    Examples
    --------
    >>> from sktime.forecasting.model_evaluation import evaluate
    >>> from sktime.split import ExpandingWindowSplitter
    >>> from skcount import PoissonCARForecaster
    >>> from skcount.datasets import load_rain
    >>> cv = ExpandingWindowSplitter(initial_window=50)
    >>> folds = evaluate(PoissonCARForecaster(), cv, load_rain().counts, scoring=LogScore())
    >>> folds["test_LogScore"].shape
    (2,)
    """

    _function = functions.log_score


class RankedProbabilityScore(_CountMetric):
    """The mean of Σ (P(X ≤ k) - 1{y ≤ k})²: `ranked_probability_score`, used as `LogScore` is."""

    _function = functions.ranked_probability_score


class DawidSebastianiScore(_CountMetric):
    """The mean of (y - mean)² / variance + log variance, used as `LogScore` is."""

    _function = functions.dawid_sebastiani_score


class PITError(_CountMetric):
    """The mean distance of the PIT histogram from 1: `pit_error`, used as `LogScore` is."""

    _function = functions.pit_error

    def __init__(self, bins: int = 10) -> None:
        self.bins = bins
        super().__init__()


class CoverageError(_CountMetric):
    """The distance of the coverage from its level: `coverage_error`, used as `LogScore` is."""

    _function = functions.coverage_error

    def __init__(self, coverage: float = 0.9) -> None:
        self.coverage = coverage
        super().__init__()


class RelativeError(_CountMetric):
    """κ, the mean of |forecast - y| / the site's training mean, used as `LogScore` is."""

    _tags = {"scitype:y_pred": "pred"}

    def evaluate(self, y_true: Any, y_pred: Any, **kwargs: Any) -> float:
        """Return the score of a point forecast."""
        return functions.relative_error(y_true, y_pred, kwargs.get("y_train"))
