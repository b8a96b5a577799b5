"""Each score as some figures for every count, and a last step that takes their means to the score.

In that form one piece of code gives any score weighted, by column, by row or by site.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcount.core import scores
from skcount.core.arrays import Floats, Ints, Mask, ratio
from skcount.inputs.labels import read_by_site
from skcount.inputs.messages import name_some, warn
from skcount.inputs.parameters import check_number, check_probabilities
from skcount.inputs.tables.panels import read_panel
from skcount.inputs.tables.targets import read_weights
from skcount.metrics._pairs import find_entries, labelled, pair, read_observed
from skcount.metrics._quantiles import score_quantiles


def _the_mean_itself(means: Floats) -> Floats:
    return means[0]


class Tally(NamedTuple):
    """The figures behind a score."""

    figures: Floats  # (figures, known counts)
    known: Mask  # which entries of y_true those counts are
    finish: Callable[[Floats], Floats] = _the_mean_itself  # from (figures, groups) to (groups,)

    def weights(self, sample_weight: Any) -> Floats:
        """Return the weight of each known count, which is that of its row."""
        by_row = read_weights(sample_weight, len(self.known))
        if by_row is None:
            return np.ones(self.figures.shape[1])
        weights = by_row[np.nonzero(self.known)[0]]
        if not weights.any():
            raise ValueError("Every row with a known count has a sample weight of zero.")
        return weights

    def means(self, weights: Floats, groups: Ints, n_groups: int) -> Floats:
        """Return the mean of each figure in each group, or NaN for a group without weight."""
        used = weights > 0  # an infinite score with no weight must not become NaN
        groups, weights = groups[used], weights[used]
        sums = [np.bincount(groups, weights * figure[used], n_groups) for figure in self.figures]
        return ratio(np.array(sums), np.bincount(groups, weights, n_groups), np.nan)

    def overall_means(self, sample_weight: Any) -> Floats:
        """Return the mean of each figure over all counts."""
        weights = self.weights(sample_weight)
        return self.means(weights, np.zeros(len(weights), dtype=np.intp), 1)[:, 0]

    def score(self, sample_weight: Any = None) -> float:
        """Return the score of all the counts together."""
        return float(self.finish(self.overall_means(sample_weight)[:, None])[0])


def log_score(y_true: Any, y_pred: Any) -> Tally:
    law, y, cells, known = pair(y_true, y_pred)
    values = scores.log_score(law, y, cells)
    if np.isinf(values).any():
        count = y[np.isinf(values)][0]
        warn(f"The count {count:g} is impossible under its forecast, so its log score is infinite.")
    return Tally(values[None], known)


def rps(y_true: Any, y_pred: Any) -> Tally:
    law, y, cells, known = pair(y_true, y_pred)
    return Tally(scores.ranked_probability_score(law, y, cells)[None], known)


def dss(y_true: Any, y_pred: Any) -> Tally:
    law, y, cells, known = pair(y_true, y_pred)
    return Tally(scores.dawid_sebastiani_score(law, y, cells)[None], known)


def wis(y_true: Any, y_pred: Any, levels: Any = None) -> Tally:
    values, _, known = score_quantiles(y_true, y_pred, levels)
    return Tally(values[None], known)


def wql(y_true: Any, y_pred: Any, levels: Any = None) -> Tally:
    values, y, known = score_quantiles(y_true, y_pred, levels)
    return Tally(np.array([values, y]), known, lambda means: relative_loss(*means))


def relative_loss(mean_scores: Floats, mean_counts: Floats) -> Floats:
    """Return the weighted quantile loss of groups of counts, from their mean interval scores."""
    if (mean_counts == 0).any():
        warn("The weighted quantile loss is NaN where all counts are zero. Use wis there.")
    return ratio(mean_scores, mean_counts, np.nan)


def interval_coverage(y_true: Any, y_pred: Any, coverage: float, through_pit: bool) -> Tally:
    (width,) = check_probabilities("coverage", coverage)
    law, y, cells, known = pair(y_true, y_pred)
    lower, upper = scores.pit_bounds(law, y, cells)
    if through_pit:
        return Tally(scores.pit_share(lower, upper, (1 - width) / 2, (1 + width) / 2)[None], known)
    return Tally(scores.in_interval(lower, upper, width)[None], known)


def coverage_error(y_true: Any, y_pred: Any, coverage: float = 0.9) -> Tally:
    covered = interval_coverage(y_true, y_pred, coverage, through_pit=True)
    return covered._replace(finish=lambda means: np.abs(means[0] - coverage))


def pit_error(y_true: Any, y_pred: Any, bins: int = 10) -> Tally:
    """The figures are each count's part in the density of each bin."""
    bins = check_number("bins", bins, low=1, whole=True)
    law, y, cells, known = pair(y_true, y_pred)
    lower, upper = scores.pit_bounds(law, y, cells)
    shares = [scores.pit_share(lower, upper, k / bins, (k + 1) / bins) for k in range(bins)]
    return Tally(bins * np.array(shares), known, lambda density: np.abs(density - 1).mean(axis=0))


def relative_error(y_true: Any, y_pred: Any, y_train: Any = None) -> Tally:
    y_true, y_pred = labelled(y_true), labelled(y_pred)
    y_true, y_pred = (y if hasattr(y, "iloc") else np.asarray(y) for y in (y_true, y_pred))
    counts, layout = read_panel(y_true)
    points, positions = layout.select(y_pred)
    inside = (positions >= 0) & (positions < counts.shape[1])
    forecast = np.full(counts.shape, np.nan)
    forecast[:, positions[inside]] = points[:, inside]
    if (holes := np.isnan(forecast) & ~np.isnan(counts)).any():
        raise ValueError(f"y_pred has no forecast for {layout.describe(*np.argwhere(holes)[0])}.")
    history, seen = (counts, layout) if y_train is None else read_panel(y_train)
    means = ratio(np.nansum(history, axis=1), (~np.isnan(history)).sum(axis=1))
    if len(means) > 1:
        means = read_by_site(pd.Series(means, seen.sites), layout.sites, "y_train")
    # The panel is sorted and has no gaps, but weights and results follow the rows of y_true.
    index, columns, cells = layout.frame(range(counts.shape[1]))
    cells = cells.ravel()[find_entries(y_true, read_observed(y_true)[0], index, columns)]
    times, sites = np.divmod(cells, len(counts))
    errors = np.abs(forecast - counts)[sites, times]
    return errors_over_means(errors, means[sites], layout.sites[means == 0])


def errors_over_means(errors: Floats, means: Floats, empty_sites: pd.Index) -> Tally:
    """Divide the known errors by their sites' means."""
    relative = ratio(errors, means, np.nan)
    known = ~np.isnan(relative)
    if not known.any():
        raise ValueError("Every site's mean count is zero, so κ is undefined. Use another score.")
    if len(empty_sites):
        warn(f"κ leaves out site {name_some(empty_sites)}: its mean is zero.")
    return Tally(relative[known][None], known)
