"""Scores for count forecasts: as functions, as scikit-learn scorers, and as sktime metrics."""

from typing import TYPE_CHECKING, Any

from skcount.metrics._functions import (
    coverage_error,
    dawid_sebastiani_score,
    interval_coverage,
    log_score,
    pit_error,
    pit_histogram,
    ranked_probability_score,
    relative_error,
    weighted_interval_score,
    weighted_quantile_loss,
)
from skcount.metrics._scorers import scorer

if TYPE_CHECKING:
    from skcount.metrics._sktime import (
        CoverageError,
        DawidSebastianiScore,
        LogScore,
        PITError,
        RankedProbabilityScore,
        RelativeError,
        WeightedIntervalScore,
        WeightedQuantileLoss,
    )

__all__ = [
    "CoverageError",
    "DawidSebastianiScore",
    "LogScore",
    "PITError",
    "RankedProbabilityScore",
    "RelativeError",
    "WeightedIntervalScore",
    "WeightedQuantileLoss",
    "coverage_error",
    "dawid_sebastiani_score",
    "interval_coverage",
    "log_score",
    "pit_error",
    "pit_histogram",
    "ranked_probability_score",
    "relative_error",
    "scorer",
    "weighted_interval_score",
    "weighted_quantile_loss",
]


def __getattr__(name: str) -> Any:
    """Load the classes on first use, since they import sktime."""
    if name not in __all__:
        raise AttributeError(f"module 'skcount.metrics' has no attribute {name!r}")
    from skcount.metrics import _sktime

    return getattr(_sktime, name)
