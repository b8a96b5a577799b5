"""Conversions between long tables and wide panels."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skcount.core.arrays import Floats, Ints
from skcount.inputs.labels import check_unique, read_sites
from skcount.inputs.limits import check_stretch
from skcount.inputs.messages import name_some
from skcount.inputs.tables.panels import Rows, read_panel, spread
from skcount.inputs.tables.values import as_frame, read_counts
from skcount.inputs.time.calendar import Calendar, read_integer_step
from skcount.inputs.time.steps import read_offset
from skcount.inputs.time.times import read_times


def to_panel(
    frame: Any,
    *,
    time: Hashable = "time",
    site: Hashable = "site",
    count: Hashable | None = "count",
    freq: Any = None,
    absent: str = "unknown",
) -> pd.DataFrame:
    """Make a wide panel from a long table, or from a log with one row for each event.

    Parameters
    ----------
    frame : pandas or polars DataFrame
        The table, with its rows in any order.
    time, site : str, default "time" and "site"
        The columns, or index levels, that say when and where.
    count : str or None, default "count"
        The column of counts. With None every row is one event, and a step without any is zero.
    freq : str, pandas offset or int, optional
        The time step, such as "D", "W" or "MS", or an integer for integer times. By default it is
        found from the times. Events are counted in the bins that `DataFrame.resample` makes.
    absent : {"unknown", "zero"}, default "unknown"
        What a site and time without a row means. An empty count is unknown either way.

    Returns
    -------
    pandas.DataFrame
        One row for every step from the first time to the last, and one column for each site: in
        category order, or else sorted. The counts are integers, or floats if any is unknown.

    Examples
    --------
    >>> table = pd.DataFrame({"time": [1, 1, 2], "site": ["a", "b", "a"], "count": [3, 0, 5]})
    >>> to_panel(table)
    site    a    b
    time
    1     3.0  0.0
    2     5.0  NaN
    >>> events = pd.DataFrame({"time": ["2024-01-05", "2024-01-20", "2024-03-02"], "site": "a"})
    >>> to_panel(events, count=None, freq="MS")
    site        a
    time
    2024-01-01  2
    2024-02-01  0
    2024-03-01  1
    """
    if absent not in ("unknown", "zero"):
        raise ValueError(f"absent must be 'unknown' or 'zero', not {absent!r}.")
    table = as_frame(frame)
    if table is None:
        raise TypeError(f"The table has type {type(frame).__name__}. Give a DataFrame.")
    times = read_times(_column(table, time, "time"), f"column {time!r}")
    codes, sites = read_sites(_column(table, site, "site"))
    if count is None:
        rows, values = _count_events(Rows(times, codes, sites), freq)
    else:
        rows = Rows(times, codes, sites)
        values = read_counts(_column(table, count, "count"), f"column {count!r}", rows.describe)
    calendar = Calendar.infer(rows.times, freq)
    positions = calendar.locate(rows.times)
    counts = spread(values[:, None], rows, positions, positions.max() + 1, "The table")
    if count is None or absent == "zero":
        given = np.zeros(counts.shape, dtype=bool)
        given[rows.codes, positions] = True
        counts[~given] = 0
    else:
        used = np.unique(codes)
        counts, sites = counts[used], sites[used]
    index = calendar.times(np.arange(counts.shape[1])).rename(time)
    return pd.DataFrame(_whole_if_possible(counts.T), index, sites.rename(site))


def to_long(panel: Any) -> pd.DataFrame:
    """Make a long table, with one row for each time and site, from a panel.

    Parameters
    ----------
    panel : pandas DataFrame or Series, or NumPy array
        Counts with one row for each time and one column for each site, or indexed by (site, time).

    Returns
    -------
    pandas.DataFrame
        The columns `time`, `site` and `count`, sorted by time and then by site. The site is
        categorical and remembers the order of the columns. An empty cell keeps its row, with NaN.

    Examples
    --------
    >>> to_long(pd.DataFrame({"north": [3, 5], "east": [0, 1]}, index=[2023, 2024]))
       time   site  count
    0  2023  north      3
    1  2023   east      0
    2  2024  north      5
    3  2024   east      1
    """
    layout = read_panel(panel)[1]
    counts, positions = layout.select(panel)
    sites = pd.Index(layout.sites.tolist(), tupleize_cols=False)
    codes = np.tile(np.arange(len(sites)), len(positions))
    return pd.DataFrame(
        {
            "time": layout.calendar.times(positions).repeat(len(sites)),
            "site": pd.Categorical.from_codes(codes, sites),
            "count": _whole_if_possible(counts.T.ravel()),
        }
    )


def _column(table: pd.DataFrame, name: Hashable, role: str) -> Any:
    if name in table.columns:
        check_unique(table.columns[table.columns.isin([name])], "The header of the table")
        return table[name]
    if name is not None and name in table.index.names:
        return table.index.get_level_values(name)
    events = ", or count=None if each row is one event" if role == "count" else ""
    raise ValueError(
        f"The table has no column {name!r}; it has {name_some(table.columns, 10)}. "
        f"Name the right one with {role}=...{events}."
    )


def _count_events(events: Rows, freq: Any) -> tuple[Rows, Floats]:
    """Return one row for each site and bin that has events, and their number."""
    slots, distinct = events.times.factorize(sort=True)
    bins = np.arange(len(distinct))
    if freq is not None and len(distinct):
        bins, distinct = _bin(distinct, freq)
    keys, totals = np.unique(events.codes * len(distinct) + bins[slots], return_counts=True)
    codes, slots = np.divmod(keys, max(len(distinct), 1))
    return Rows(distinct[slots], codes, events.instances), totals.astype(float)


def _bin(times: pd.Index, freq: Any) -> tuple[Ints, pd.Index]:
    """Return the bin of each of some rising times, and the labels of the bins."""
    if isinstance(times, pd.PeriodIndex):
        return times.asfreq(freq).factorize()
    if not isinstance(times, pd.DatetimeIndex):
        return (times - (times - times[0]) % read_integer_step(freq)).factorize()
    offset, start = read_offset(freq), times[0].tz_localize(None)
    length = ((start + 8 * offset) - (start + offset)) / 7
    rough, first = np.unique((times - times[0]) // length, return_index=True)
    check_stretch(rough, lambda k: times[first[k]])
    sizes = pd.Series(0, index=times).resample(offset).size()
    return np.repeat(np.arange(len(sizes)), sizes), sizes.index


def _whole_if_possible(counts: Floats) -> np.ndarray:
    whole = (counts == np.floor(counts)).all() and counts.max(initial=0) < 2**53
    return counts.astype(np.int64) if whole else counts
