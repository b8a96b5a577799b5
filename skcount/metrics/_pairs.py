"""Observed counts, matched by label to their forecasts."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcount.core.arrays import Floats, Ints, Mask
from skcount.core.laws import Law
from skcount.inputs.labels import find_sites
from skcount.inputs.messages import name_some
from skcount.inputs.tables.foreign import as_pandas
from skcount.inputs.tables.rows import Rows, read_rows
from skcount.inputs.tables.values import read_counts
from skcount.metrics._foreign import own_law, rounded_law


class Pairs(NamedTuple):
    """The known counts with their cells in a law, and which entries of y they are."""

    law: Law
    y: Floats
    cells: Ints
    known: Mask


def pair(y_true: Any, y_pred: Any) -> Pairs:
    """Match counts to a regressor's law by position, or to a distribution by label."""
    y_true = labelled(y_true)
    y, known = read_observed(y_true)
    if (fractional := y % 1 > 0).any():
        raise ValueError(f"y_true holds {y[fractional][0]:g}. Only whole numbers have a score.")
    if isinstance(y_pred, Law):
        return Pairs(y_pred, y[known], _shaped_like(y, np.arange(len(y_pred)))[known], known)
    if not (hasattr(y_pred, "cdf") and hasattr(y_pred, "columns")):
        raise TypeError(
            f"y_pred has type {type(y_pred).__name__}, but this score needs a distribution. Use a "
            "forecaster's predict_proba, or a regressor's predict_distribution."
        )
    if y_pred.ndim:
        entries = find_entries(y_true, y, y_pred.index, y_pred.columns)
    else:
        entries = _shaped_like(y, np.arange(1))
    if (found := own_law(y_pred)) is None:
        observed = np.zeros(np.prod(y_pred.shape, dtype=int))
        observed[entries] = y
        found = rounded_law(y_pred, observed)
    law, cells = found
    return Pairs(law, y[known], np.ravel(cells)[entries][known], known)


def labelled(y: Any) -> Any:
    """Return a table or xarray array of another library in pandas, with its times in the index."""
    return as_pandas(y, "y_true")


def read_observed(y_true: Any) -> tuple[Floats, Mask]:
    """Return the counts to score, and which of them are known."""
    y = read_counts(y_true, "y_true")
    known = ~np.isnan(y)
    if not known.any():
        raise ValueError("y_true holds only NaN. At least one count must be known.")
    return y, known


def find_entries(y_true: Any, y: Floats, index: pd.Index, columns: pd.Index) -> Ints:
    """Return each count's place in a forecast with these labels, numbered row by row."""
    entries = np.arange(len(index) * len(columns)).reshape(len(index), len(columns))
    if not isinstance(y_true, pd.Series | pd.DataFrame):
        return _shaped_like(y, entries)
    rows = y_true.index
    if (
        rows.nlevels != index.nlevels
        or rows.get_level_values(-1).dtype != index.get_level_values(-1).dtype
    ):
        rows = with_read_times(read_rows(rows, "y_true"))
    header = pd.DataFrame(y_true).columns
    if max(len(columns), len(header)) > 1:
        entries = entries[:, _find(header, columns, "column")]
    return _shaped_like(y, entries[_find(rows, index, "row")])


def with_read_times(rows: Rows) -> pd.Index:
    """Return the index of some rows, with the times as they were read in one last level."""
    if rows.instances is None:
        return rows.times
    sites = rows.instances[rows.codes]
    levels = [sites.get_level_values(k) for k in range(sites.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, rows.times])


def _shaped_like(y: Floats, entries: Ints) -> Ints:
    if entries.size != y.size or (y.ndim == entries.ndim == 2 and y.shape != entries.shape):
        raise ValueError(f"y_true has shape {y.shape}, but the forecast has shape {entries.shape}.")
    return entries.reshape(y.shape)


def _find(labels: pd.Index, among: pd.Index, what: str) -> Ints:
    found = np.arange(len(labels)) if labels.equals(among) else find_sites(labels, among)
    if (found < 0).any():
        raise ValueError(
            f"The forecast has no {what} {name_some(labels[found < 0])} of y_true. Forecast those "
            "too, or leave them out."
        )
    return found
