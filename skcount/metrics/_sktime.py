"""The scores as metrics for sktime's `evaluate` and grid search."""

from collections.abc import Callable
from inspect import cleandoc
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sktime.performance_metrics.base import BaseMetric

from skcount.core.arrays import Floats, Ints
from skcount.inputs.labels import read_by_site, read_sites
from skcount.inputs.parameters import check_choice
from skcount.metrics import _tallies as tallies
from skcount.metrics._pairs import labelled
from skcount.metrics._quantiles import read_levels

_POOLED = "uniform_average"
_SHARED_DOC = """

Parameters
----------{own}
multioutput : "uniform_average", "raw_values" or array, default "uniform_average"
    Score all columns together, score each, or average their scores with these weights.
multilevel : "uniform_average" or "raw_values", default "uniform_average"
    For an index of (site, time), score all sites together, or each.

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
    _tally: ClassVar[Callable[..., tallies.Tally]]
    _own_doc = ""
    multioutput: Any = _POOLED
    multilevel: str = _POOLED

    def __init__(self, multioutput: Any = _POOLED, multilevel: str = _POOLED) -> None:
        self.multioutput, self.multilevel = multioutput, multilevel
        super().__init__()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__doc__:
            shared = _SHARED_DOC.format(name=cls.__name__, own=cls._own_doc)
            cls.__doc__ = cleandoc(cls.__doc__) + shared

    @property
    def name(self) -> str:
        """The name of the result's column, after "test_"."""
        return "_".join([type(self).__name__, *map(str, self._options().values())])

    def evaluate(self, y_true: Any, y_pred: Any, **kwargs: Any) -> Any:
        """Return the score of a forecast. `sample_weight` gives each row of `y_true` a weight.

        It is a number, unless `multioutput` or `multilevel` asks for a score for each column or
        site. Then it is a Series, or with both a DataFrame.
        """
        check_choice("multilevel", self.multilevel, [_POOLED, "raw_values"])
        y_true = labelled(y_true)
        tally, weights = self._weighted_tally(y_true, y_pred, kwargs)
        index = pd.DataFrame(y_true).index
        if self.multilevel == "raw_values" and index.nlevels > 1:
            return self._by_group(tally, weights, y_true, *read_sites(index.droplevel(-1)))
        found = self._by_group(tally, weights, y_true, np.zeros(len(index), int), pd.Index([0]))
        return float(found.iloc[0]) if found.ndim == 1 else found.iloc[0].rename(self.name)

    def evaluate_by_index(self, y_true: Any, y_pred: Any, **kwargs: Any) -> Any:
        """Return the score of each row of `y_true` alone, or NaN if it has no known count.

        With `sample_weight`, each is multiplied by its row's weight over the mean weight.
        """
        y_true = labelled(y_true)
        tally, weights = self._weighted_tally(y_true, y_pred, kwargs)
        index = pd.DataFrame(y_true).index
        found = self._by_group(tally, np.ones(len(weights)), y_true, np.arange(len(index)), index)
        factors = np.ones(len(index))
        factors[np.nonzero(tally.known)[0]] = weights / weights.mean()
        return found.mul(factors, axis=0)

    def _options(self) -> dict[str, Any]:
        """Return the parameters of the score itself."""
        return {k: v for k, v in self.get_params().items() if not k.startswith("multi")}

    def _weighted_tally(
        self, y_true: Any, y_pred: Any, given: dict[str, Any]
    ) -> tuple[tallies.Tally, Floats]:
        history = (
            {"y_train": given.get("y_train")}
            if self.get_tag("requires-y-train", False, False)
            else {}
        )
        tally = type(self)._tally(y_true, y_pred, **self._options(), **history)
        weight = given.get("sample_weight")
        return tally, tally.weights(weight(y_true, y_pred) if callable(weight) else weight)

    def _by_group(
        self, tally: tallies.Tally, weights: Floats, y_true: Any, groups: Ints, labels: pd.Index
    ) -> pd.Series | pd.DataFrame:
        """Score each group of rows, and treat the columns as `multioutput` says."""
        header = pd.DataFrame(y_true).columns
        rows, columns = np.nonzero(tally.known.reshape(len(groups), len(header)))
        is_named = isinstance(self.multioutput, str)
        if (
            is_named
            and check_choice("multioutput", self.multioutput, [_POOLED, "raw_values"]) == _POOLED
        ):
            means = tally.means(weights, groups[rows], len(labels))
            return pd.Series(tally.finish(means), labels, name=self.name)
        means = tally.means(
            weights, groups[rows] * len(header) + columns, len(labels) * len(header)
        )
        table = pd.DataFrame(tally.finish(means).reshape(len(labels), -1), labels, header)
        if is_named:
            return table
        shares = read_by_site(self.multioutput, header, "multioutput")
        if not ((shares >= 0).all() and shares.any()):
            raise ValueError("The weights in multioutput must be 0 or more, and not all 0.")
        return (table.mul(shares).sum(axis=1) / table.notna().mul(shares).sum(axis=1)).rename(
            self.name
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return instances for sktime's checks."""
        return [{}, {"multioutput": "raw_values"}]


class LogScore(_CountMetric):
    """The mean of -log P(X = y): `log_score` as an sktime metric."""

    _tally = tallies.log_score


class RankedProbabilityScore(_CountMetric):
    """The mean of Σ (P(X ≤ k) - 1{y ≤ k})²: `ranked_probability_score` as an sktime metric."""

    _tally = tallies.rps


class DawidSebastianiScore(_CountMetric):
    """The mean of (y - mean)² / variance + log variance, as an sktime metric."""

    _tally = tallies.dss


class _QuantileMetric(_CountMetric):
    _tags = {"scitype:y_pred": "pred_quantiles"}
    _own_doc = """
levels : list of float, "deciles" or "hub", default "deciles"
    The levels of the quantiles; "hub" is the 23 that forecast hubs take."""

    def __init__(
        self, levels: Any = "deciles", multioutput: Any = _POOLED, multilevel: str = _POOLED
    ) -> None:
        self.levels = levels
        super().__init__(multioutput, multilevel)

    @property
    def name(self) -> str:
        """The name of the result's column, after "test_"."""
        return type(self).__name__

    @property
    def alpha(self) -> list[float]:
        """The levels, under the name by which sktime asks a forecaster for them."""
        return read_levels(self.levels).tolist()


class WeightedIntervalScore(_QuantileMetric):
    """`weighted_interval_score` as an sktime metric, for any forecaster that has quantiles."""

    _tally = tallies.wis


class WeightedQuantileLoss(_QuantileMetric):
    """`weighted_quantile_loss` as an sktime metric, for any forecaster that has quantiles."""

    _tally = tallies.wql


class PITError(_CountMetric):
    """The mean distance of the PIT histogram from 1: `pit_error` as an sktime metric."""

    _tally = tallies.pit_error
    _own_doc = """
bins : int, default 10
    The number of bins."""

    def __init__(
        self, bins: int = 10, multioutput: Any = _POOLED, multilevel: str = _POOLED
    ) -> None:
        self.bins = bins
        super().__init__(multioutput, multilevel)


class CoverageError(_CountMetric):
    """The distance of the coverage from its level: `coverage_error` as an sktime metric."""

    _tally = tallies.coverage_error
    _own_doc = """
coverage : float, default 0.9
    The level of the central interval."""

    def __init__(
        self, coverage: float = 0.9, multioutput: Any = _POOLED, multilevel: str = _POOLED
    ) -> None:
        self.coverage = coverage
        super().__init__(multioutput, multilevel)


class RelativeError(_CountMetric):
    """κ, the mean of `|forecast - y|` / the site's training mean, as an sktime metric."""

    _tags = {"scitype:y_pred": "pred", "requires-y-train": True}
    _tally = tallies.relative_error
