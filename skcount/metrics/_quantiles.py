"""Forecasts given as quantiles: their levels, their tables and their loss."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcount.core.arrays import Floats, Mask
from skcount.inputs.messages import name_some
from skcount.inputs.parameters import check_choice, check_probabilities
from skcount.metrics._pairs import find_entries, labelled, pair, read_observed

_NAMED_LEVELS = {
    "deciles": np.arange(1, 10) / 10,
    "hub": np.r_[0.01, 0.025, np.arange(1, 20) / 20, 0.975, 0.99],
}
_DIGITS = 12  # levels that agree this far are one, such as 0.3 and 3 * 0.1


class QuantileTable(NamedTuple):
    """What a forecaster's `predict_quantiles` returns, with the levels on an axis of their own."""

    index: pd.Index
    columns: pd.Index
    levels: Floats
    values: Floats  # (entries, levels), with the entries numbered row by row

    @classmethod
    def read(cls, frame: pd.DataFrame, levels: Floats | None = None) -> "QuantileTable":
        """Pick out some levels, or all, by their labels: the columns may come in any order."""
        given = frame.columns.get_level_values(-1)
        if frame.columns.nlevels < 2 or given.dtype.kind != "f":
            raise TypeError(
                "y_pred is a table without quantile levels in its header. Use a forecaster's "
                "predict_quantiles or predict_proba."
            )
        given = given.to_numpy().round(_DIGITS)
        levels = read_levels(np.unique(given)) if levels is None else levels
        variables = frame.columns.droplevel(-1)
        columns = variables.unique()
        wanted = pd.MultiIndex.from_product([range(len(columns)), levels])
        at = pd.MultiIndex.from_arrays([columns.get_indexer(variables), given]).get_indexer(wanted)
        if (at < 0).any():
            absent = name_some(wanted[at < 0].get_level_values(1).unique())
            raise ValueError(f"The forecast has no quantile at {absent}. Ask for it with alpha=.")
        values = frame.to_numpy(dtype=float)[:, at].reshape(-1, len(levels))
        return cls(frame.index, columns, levels, values)


def read_levels(levels: Any) -> Floats:
    """Return rising levels, from a list of them or from the name of a usual set."""
    if isinstance(levels, str):
        return _NAMED_LEVELS[check_choice("levels", levels, _NAMED_LEVELS)].copy()
    return np.unique(np.round(check_probabilities("levels", levels), _DIGITS))


def interval_score(quantiles: Floats, y: Floats, levels: Floats) -> Floats:
    """Return twice the mean pinball loss of each count's quantiles (counts, levels).

    For a median and pairs of levels around it, this is the weighted interval score.
    """
    miss = y[:, None] - quantiles
    return 2 * np.maximum(levels * miss, (levels - 1) * miss).mean(axis=1)


def score_quantiles(y_true: Any, y_pred: Any, levels: Any) -> tuple[Floats, Floats, Mask]:
    """Return the interval score of each known count, those counts, and which entries they are."""
    if not isinstance(y_pred, pd.DataFrame):
        levels = read_levels("deciles" if levels is None else levels)
        law, y, cells, known = pair(y_true, y_pred)
        return interval_score(law.ppf(levels, cells[:, None]), y, levels), y, known
    table = QuantileTable.read(y_pred, None if levels is None else read_levels(levels))
    y_true = labelled(y_true)
    y, known = read_observed(y_true)
    entries = find_entries(y_true, y, table.index, table.columns)[known]
    quantiles = table.values[entries]
    if (holes := ~np.isfinite(quantiles).all(axis=1)).any():
        row, column = divmod(entries[holes][0], len(table.columns))
        raise ValueError(
            f"y_pred has a NaN or infinite quantile in row {name_some(table.index[[row]])}, column "
            f"{name_some(table.columns[[column]])}. Set that count to NaN to leave it out."
        )
    return interval_score(quantiles, y[known], table.levels), y[known], known
