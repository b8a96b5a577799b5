"""Observed counts, matched by label to their forecasts."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcount.core.arrays import Floats, Ints, Mask
from skcount.core.laws import Law, Tabulated
from skcount.inputs.labels import find_sites
from skcount.inputs.messages import name_some
from skcount.inputs.tables.values import read_counts
from skcount.inputs.time.times import read_times

_LARGEST_TABLE = 20_000


class Pairs(NamedTuple):
    """The known counts with their cells in a law, and which entries of y they are."""

    law: Law
    y: Floats
    cells: Ints
    known: Mask


def pair(y_true: Any, y_pred: Any) -> Pairs:
    """Match counts to a regressor's law by position, or to a distribution by label."""
    y = read_counts(y_true, "y_true")
    if isinstance(y_pred, Law):
        law, cells = y_pred, np.arange(len(y_pred))
    elif hasattr(y_pred, "cdf") and hasattr(y_pred, "columns"):
        law, cells = (y_pred.law, y_pred.cells) if hasattr(y_pred, "law") else _tabulate(y_pred)
        cells = cells[np.ix_(*places(y_true, y_pred))] if y_pred.ndim else np.ravel(cells)
    else:
        raise TypeError(
            f"y_pred has type {type(y_pred).__name__}, but this score needs a distribution. Use a "
            "forecaster's predict_proba, or a regressor's predict_distribution."
        )
    if cells.size != y.size or (y.ndim == cells.ndim == 2 and y.shape != cells.shape):
        raise ValueError(f"y_true has shape {y.shape}, but the forecast has shape {cells.shape}.")
    known = ~np.isnan(y)
    if not known.any():
        raise ValueError("y_true holds only NaN. At least one count must be known.")
    if (fractional := y % 1 > 0).any():
        raise ValueError(f"y_true holds {y[fractional][0]:g}. Only whole numbers have a score.")
    return Pairs(law, y[known], cells.reshape(y.shape)[known], known)


def places(y_true: Any, y_pred: Any) -> tuple[Ints, Ints]:
    """Return the forecast's row and column for each of the counts'."""
    rows, columns = np.arange(len(y_pred.index)), np.arange(len(y_pred.columns))
    if not isinstance(y_true, pd.Series | pd.DataFrame):
        return rows, columns
    index = y_true.index
    *sites, times = (index.get_level_values(k) for k in range(index.nlevels))
    if times.dtype != y_pred.index.get_level_values(-1).dtype:
        times = read_times(times, "y_true")
        index = pd.MultiIndex.from_arrays([*sites, times]) if sites else times
    header = pd.DataFrame(y_true).columns
    if max(len(columns), len(header)) > 1:
        columns = _find(header, y_pred.columns, "column")
    return _find(index, y_pred.index, "row"), columns


def _find(labels: pd.Index, among: pd.Index, what: str) -> Ints:
    found = np.arange(len(labels)) if labels.equals(among) else find_sites(labels, among)
    if (found < 0).any():
        raise ValueError(
            f"The forecast has no {what} {name_some(labels[found < 0])} of y_true. Forecast those "
            "too, or leave them out."
        )
    return found


def _tabulate(distribution: Any) -> tuple[Law, Ints]:
    """Read any skpro distribution as the law of its values rounded to counts."""
    below = [np.zeros(np.prod(distribution.shape, dtype=int))]
    while below[-1].min() < 1 - 1e-13:
        if len(below) > _LARGEST_TABLE:
            raise ValueError(
                f"A distribution of another library must stay below {_LARGEST_TABLE:,}."
            )
        edge = len(below) - (1 if distribution.get_tag("distr:measuretype") == "discrete" else 0.5)
        below.append(np.ravel(distribution.cdf(edge)))
    cells = np.arange(len(below[0])).reshape(distribution.shape)
    return Tabulated(np.maximum(np.diff(below, axis=0).T, 0)), cells
