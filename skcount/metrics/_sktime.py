"""The scores as metrics for sktime's `evaluate` and grid search."""

from collections.abc import Callable
from inspect import cleandoc
from typing import Any, ClassVar

from sktime.performance_metrics.base import BaseMetric

from skcount.metrics import _functions as functions

_EXAMPLE = """

Examples
--------
>>> from sktime.forecasting.model_evaluation import evaluate
>>> from sktime.split import ExpandingWindowSplitter
>>> from skcount import PoissonCARForecaster
>>> from skcount.datasets import load_rain
>>> from skcount.metrics import {name}
>>> cv, metric = ExpandingWindowSplitter(initial_window=50), {name}()
>>> folds = evaluate(PoissonCARForecaster(), cv, load_rain().counts, scoring=metric)
>>> folds["test_" + metric.name].shape
(2,)
"""


class _CountMetric(BaseMetric):
    _tags = {"scitype:y_pred": "pred_proba", "lower_is_better": True}
    _function: ClassVar[Callable[..., float]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.__doc__ = cleandoc(cls.__doc__ or "") + _EXAMPLE.format(name=cls.__name__)

    @property
    def name(self) -> str:
        """The name of the result's column, after "test_"."""
        return "_".join([type(self).__name__, *map(str, self.get_params().values())])

    def evaluate(self, y_true: Any, y_pred: Any, **kwargs: Any) -> float:
        """Return the score of a forecast."""
        return type(self)._function(y_true, y_pred, **self.get_params())


class LogScore(_CountMetric):
    """The mean of -log P(X = y): `log_score` as an sktime metric."""

    _function = functions.log_score


class RankedProbabilityScore(_CountMetric):
    """The mean of Σ (P(X ≤ k) - 1{y ≤ k})²: `ranked_probability_score` as an sktime metric."""

    _function = functions.ranked_probability_score


class DawidSebastianiScore(_CountMetric):
    """The mean of (y - mean)² / variance + log variance, as an sktime metric."""

    _function = functions.dawid_sebastiani_score


class PITError(_CountMetric):
    """The mean distance of the PIT histogram from 1: `pit_error` as an sktime metric."""

    _function = functions.pit_error

    def __init__(self, bins: int = 10) -> None:
        self.bins = bins
        super().__init__()

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return instances for sktime's checks."""
        return [{}, {"bins": 4}]


class CoverageError(_CountMetric):
    """The distance of the coverage from its level: `coverage_error` as an sktime metric."""

    _function = functions.coverage_error

    def __init__(self, coverage: float = 0.9) -> None:
        self.coverage = coverage
        super().__init__()

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return instances for sktime's checks."""
        return [{}, {"coverage": 0.5}]


class RelativeError(_CountMetric):
    """κ, the mean of `|forecast - y|` / the site's training mean, as an sktime metric."""

    _tags = {"scitype:y_pred": "pred"}

    def evaluate(self, y_true: Any, y_pred: Any, **kwargs: Any) -> float:
        """Return the score of a point forecast."""
        return functions.relative_error(y_true, y_pred, kwargs.get("y_train"))
