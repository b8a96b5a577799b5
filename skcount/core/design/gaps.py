"""Unknown values in a series, and the sites that have too many to do without."""

from collections.abc import Callable, Collection
from typing import TypeAlias

import numpy as np

from skcount.core.arrays import Floats, Mask, last_known
from skcount.core.panel import Panel

Series: TypeAlias = Callable[[int, int], Floats]  # the values (rows, times) from start to stop

_NEARBY = 32  # steps in which the last known value is looked for first
_LEAST_SHARE = 0.2  # of a site's known counts that must have all their lags
_REGULAR_CLOSURES = 4


def carried(
    series: Series, panel: Panel, start: int, stop: int, owner: object, name: str
) -> Floats:
    """Return a series with each gap holding the last known value, however long ago that was.

    `owner` and `name` are those under which the panel keeps what it finds in the distant past.
    """

    def latest(before: Floats | None, first: int, end: int) -> Floats:
        return last_known(series(first, end), before)[:, -1:].copy()

    values, before = series(start, stop), None
    if start > 0 and np.isnan(values[:, :1]).any():
        before = latest(None, max(start - _NEARBY, 0), start)
        if np.isnan(before).any() and start > _NEARBY:
            before = panel.summaries.before(start, latest, owner, name, reads_covariates=True)
    return last_known(values, before)


def filled(series: Series, panel: Panel, start: int, stop: int, owner: object, name: str) -> Floats:
    """Return `carried`, with the series' mean where nothing earlier is known."""
    values = carried(series, panel, start, stop, owner, name)
    if not np.isnan(values).any():
        return values
    # A row that still has a gap has no value before `start`, so its mean is that of the rest.
    seen = panel.n_times or max((v.shape[1] for v in panel.covariates.values()), default=0)
    rest = series(start, max(stop, seen))
    means = np.nansum(rest, axis=1) / np.maximum((~np.isnan(rest)).sum(axis=1), 1)
    return np.where(np.isnan(values), means[:, None], values)


def patchy_sites(known: Mask, lags: Collection[int]) -> Mask:
    """Return the sites whose known counts nearly all lack a lag, as when they report by turns."""
    depth, n_times = max(lags, default=0), known.shape[1]
    if not 0 < depth < n_times:
        return np.zeros(len(known), dtype=bool)
    # The first counts of a site lack their lags whatever is done, so they are not held against it.
    started = np.logical_or.accumulate(known, axis=1)[:, :-depth]
    wanted = known[:, depth:] & started
    complete = wanted.copy()
    for lag in lags:
        complete &= known[:, depth - lag : n_times - lag]
    return complete.sum(axis=1) < _LEAST_SHARE * wanted.sum(axis=1)


def regularly_closed(closed: Mask) -> Mask:
    """Return the rows that close at a steady interval, as a shop does on Sundays.

    Without the times that follow, a fit would never see a Monday.
    """
    closes = closed[:, 1:] & ~closed[:, :-1]
    regular = np.zeros(len(closed), dtype=bool)
    for row in np.flatnonzero(closes.sum(axis=1) >= _REGULAR_CLOSURES):
        intervals = np.diff(np.flatnonzero(closes[row]))
        regular[row] = np.bincount(intervals).max() > len(intervals) / 2
    return regular
