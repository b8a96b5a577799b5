"""The scores as scikit-learn scorers."""

from collections.abc import Callable
from dataclasses import dataclass
from inspect import signature
from typing import Any, Self

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

from skcount.core.arrays import ratio
from skcount.inputs.labels import read_sites
from skcount.inputs.messages import name_some
from skcount.inputs.parameters import check_choice
from skcount.inputs.tables.targets import read_target
from skcount.inputs.tables.values import as_frame
from skcount.metrics import _functions as functions
from skcount.metrics._tallies import errors_over_means

_SCORES: dict[str, Callable[..., float]] = {
    "log_score": functions.log_score,
    "rps": functions.ranked_probability_score,
    "dss": functions.dawid_sebastiani_score,
    "wis": functions.weighted_interval_score,
    "wql": functions.weighted_quantile_loss,
    "pit_error": functions.pit_error,
    "coverage_error": functions.coverage_error,
}


def scorer(name: str, **options: Any) -> Callable[..., float]:
    """Return a scorer for `scoring=`. It is the negated score, so that higher is better.

    Under metadata routing it asks for `sample_weight`. Its `set_score_request` changes that.

    Parameters
    ----------
    name : str
        The score: "log_score", "rps", "dss", "wis", "wql", "pit_error", "coverage_error" or
        "relative_error". The last divides by each site's mean in the rows scored.
    **options
        Passed to the score, such as `coverage=0.5`; for "relative_error", the column `site=`.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from sklearn.pipeline import make_pipeline
    >>> from skcount import PanelLags, PanelSplit, PoissonCARRegressor, to_long
    >>> from skcount.datasets import load_rain
    >>> X = to_long(load_rain().counts)
    >>> model = make_pipeline(PanelLags(), PoissonCARRegressor())
    >>> cross_val_score(model, X, X["count"], cv=PanelSplit(2), scoring=scorer("rps")).shape
    (2,)
    """
    name = check_choice("name", name, [*_SCORES, "relative_error"])
    known = signature(_SCORES.get(name, _relative_error)).parameters
    if unknown := [option for option in options if option not in known]:
        raise TypeError(f"The score {name!r} has no option {name_some(unknown)}.")
    return _Scorer(name, options)


@dataclass(eq=False)
class _Scorer:
    name: str
    options: dict[str, Any]
    weight_request: bool | str | None = True

    def __call__(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        options = self.options | ({} if sample_weight is None else {"sample_weight": sample_weight})
        if self.name == "relative_error":
            return -_relative_error(estimator.predict(X), X, y, **options)
        return -_SCORES[self.name](y, _distribution(estimator, X), **options)

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """Take the routed weights (True), ignore them (False), or take those of another name."""
        self.weight_request = sample_weight
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """Tell scikit-learn's routers which weights to send."""
        request = MetadataRequest(owner=f"scorer({self.name!r})")
        request.score.add_request(param="sample_weight", alias=self.weight_request)
        return request

    def _accept_sample_weight(self) -> bool:
        """Without routing, scikit-learn's searches ask this of each of several scorers."""
        return True


def _distribution(estimator: Any, X: Any) -> Any:
    if isinstance(estimator, Pipeline):
        return _distribution(
            estimator[-1], estimator[:-1].transform(X) if len(estimator) > 1 else X
        )
    if hasattr(estimator, "best_estimator_"):
        return _distribution(estimator.best_estimator_, X)
    if not hasattr(estimator, "predict_distribution"):
        raise TypeError(
            f"{type(estimator).__name__} has no predict_distribution, so it has no such score. "
            "Use a point score, such as 'neg_mean_poisson_deviance'."
        )
    return estimator.predict_distribution(X)


def _relative_error(
    points: Any, X: Any, y: Any, site: Any = "site", sample_weight: Any = None
) -> float:
    counts, frame = read_target(y, len(points)), as_frame(X)
    has_sites = frame is not None and site in frame.columns
    codes, sites = read_sites(
        frame[site] if frame is not None and has_sites else np.zeros(len(counts))
    )
    sizes, totals = (
        np.bincount(codes, v, len(sites)) for v in (~np.isnan(counts), np.nan_to_num(counts))
    )
    empty = sites[(totals == 0) & (sizes > 0)]
    tally = errors_over_means(np.abs(points - counts), ratio(totals, sizes)[codes], empty)
    return tally.score(sample_weight)
