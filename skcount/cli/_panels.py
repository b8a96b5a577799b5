"""A file's table as a panel of counts, with its covariates and neighbours."""

import warnings
from argparse import Namespace
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcount.cli._columns import Roles, find_columns, find_roles, find_times, is_date
from skcount.cli._files import read_table
from skcount.cli._numbers import read_cells
from skcount.core.arrays import Floats
from skcount.inputs.messages import name_some, warn
from skcount.inputs.space.neighbors import Neighbors
from skcount.inputs.tables.reshaping import to_panel
from skcount.inputs.time.text import TOTAL

_SERIAL_DAYS = (25_569, 54_789)  # a spreadsheet's numbers for the years 1970 to 2049


class Data(NamedTuple):
    """What a file holds, and a description of where it was found."""

    y: pd.DataFrame
    X: pd.DataFrame | None
    roles: Roles


def read_data(options: Namespace) -> Data:
    """Read the counts. Rows after the last count serve only for their covariates."""
    table = read_table(options.file, options.sep, options.encoding, options.header)
    table = table.drop(columns=find_columns(table, options.ignore))
    if options.time is None:
        table = _with_times_in_rows(table)
    times = find_columns(table, options.time) or find_times(table)
    if is_date(times[0]):
        raise ValueError("The table has no header. Add a first line that names the columns.")
    table = _without_notes(table, times)
    roles = find_roles(table, times, options)
    keys = _read_keys(table, roles, options.date_format)
    style = {"unknown": options.unknown, "decimal": options.decimal}
    counts, blank = None, 0 if options.blank == "zero" else np.nan
    if not options.events:
        counts = read_cells(table[roles.counts], counts=True, blank=blank, **style)
    y, X = _spread(keys, counts, roles.counts, options), None
    if y.isna().all(axis=None):
        raise ValueError(f"Every count is unknown ({roles}).")
    if roles.covariates:
        values = read_cells(table[roles.covariates], counts=False, **style)
        X = _covariates(keys, values, roles.covariates, options)
    return Data(y.loc[: y.last_valid_index()], X, roles)


def read_neighbors(options: Namespace) -> Neighbors | None:
    """Read the pairs of neighbouring sites, if a file of them is given."""
    if options.neighbors is None:
        return None
    table = read_table(options.neighbors, encoding=options.encoding)
    edges = table[find_columns(table, ["source", "target"])].astype(str)
    edges.columns = ["source", "target"]
    if "weight" in table:
        weights = read_cells(table[["weight"]], counts=False, unknown=(), decimal=options.decimal)
        edges["weight"] = weights[:, 0]
    return Neighbors.from_edges(edges)


def _with_times_in_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Make a long table of one that has a row for each site and a column for each date."""
    dates = [name for name in table.columns if is_date(name)]
    labels = [name for name in table.columns if not is_date(name)]
    if len(dates) <= len(labels) or not labels or any(map(is_date, map(str, table[labels[0]][:5]))):
        return table
    return table.melt(labels, dates, var_name="time", value_name="count", ignore_index=False)


def _without_notes(table: pd.DataFrame, times: list[str]) -> pd.DataFrame:
    """Leave out totals, comments, units and notes, which have no time of their own."""
    time, first = (table[name].astype(str).fillna("") for name in (times[0], table.columns[0]))
    timeless = [
        text for text in time.unique() if not (text.lstrip("+-")[:1].isdecimal() or is_date(text))
    ]
    if not timeless:
        return table
    untimed = table[time.isin(timeless)]
    cells = untimed.astype(str)
    has_numbers = cells.apply(lambda column: column.str.match(r"[-+]?\d")).any(axis=1)
    is_total = cells.apply(lambda column: column.str.fullmatch(TOTAL)).any(axis=1)
    is_note = ~has_numbers | first[untimed.index].str.startswith("#")
    lines = untimed.index[is_note | is_total] if len(untimed) < len(table) else []
    if len(lines):
        warn(f"{table.index.name.title()} {name_some(lines)} has no time, and is left out.")
    return table.drop(lines)


class _Keys(NamedTuple):
    """Each row's time, in one or more columns, and in a long table its site."""

    times: pd.DataFrame
    sites: np.ndarray | None


def _read_keys(table: pd.DataFrame, roles: Roles, date_format: str | None) -> _Keys:
    for name in roles.times + roles.sites:
        if (empty := table[name].isna() | (table[name].astype(object) == "")).any():
            place = f"{table.index.name} {name_some(table.index[empty].unique())}"
            raise ValueError(f"Column {name!r} is empty in {place}. Fill it in or delete the row.")
    times = table[roles.times]
    if date_format is not None:
        times = _read_dates(_joined(times, " "), date_format).to_frame(roles.times[0])
    elif _may_be_serial_days(times.iloc[:, 0]):
        warn(
            f"The times in {roles.times[0]!r} are read as numbered steps. If they are a "
            "spreadsheet's dates, give --date-format excel."
        )
    return _Keys(times, _joined(table[roles.sites], "/").to_numpy() if roles.sites else None)


def _joined(columns: pd.DataFrame, sep: str) -> pd.Series:
    first, *others = (column.astype(str) for _, column in columns.items())
    return first.str.cat([other.to_numpy() for other in others], sep=sep) if others else first


def _may_be_serial_days(times: pd.Series) -> bool:
    return bool(
        pd.to_numeric(times.iloc[:50].astype(str), errors="coerce").between(*_SERIAL_DAYS).all()
    )


def _read_dates(texts: pd.Series, date_format: str) -> pd.Series:
    if date_format == "excel":
        days = pd.to_numeric(texts, errors="coerce")
        dates = pd.to_datetime(days, unit="D", origin="1899-12-30", errors="coerce").dt.round("s")
    else:
        dates = pd.to_datetime(texts, format=date_format, errors="coerce")
    if (unread := dates.isna()).any():
        place = f"{texts[unread].iloc[0]!r} in {texts.index.name} {texts.index[unread][0]}"
        raise ValueError(f"The time {place} does not have the --date-format {date_format}.")
    return dates


def _spread(
    keys: _Keys, counts: Floats | None, names: list[str], options: Namespace
) -> pd.DataFrame:
    """Return the panel of a wide table's named counts, of a long table's, or of its events."""
    table, times = keys.times.reset_index(drop=True), list(keys.times.columns)
    site: str | None = "site"
    count: str | list[Hashable] | None = None
    if counts is None:
        table["site"] = "events" if keys.sites is None else keys.sites
    elif keys.sites is None:
        table = pd.concat([table, pd.DataFrame(counts, columns=names)], axis=1)
        site, count = None, list(names)
    else:
        table, count = table.assign(site=keys.sites, count=counts[:, 0]), "count"
    return to_panel(
        table,
        time=times if len(times) > 1 else times[0],
        site=site,
        count=count,
        freq=int(options.freq) if options.freq and options.freq.isdecimal() else options.freq,
        absent=options.absent,
        weeks=options.weeks,
    )


def _covariates(keys: _Keys, values: Floats, names: list[str], options: Namespace) -> pd.DataFrame:
    """Return the covariates by time or, from a long table, with (covariate, site) columns."""
    if options.events:
        raise ValueError("--covariate needs one row for each step, so it cannot go with --events.")
    # A covariate need not be a count, so the panel is made of row numbers. Row 0 is "no row".
    numbers = np.arange(1.0, len(values) + 1)[:, None]
    with warnings.catch_warnings(action="ignore"):  # the counts have had the same warnings
        rows = _spread(keys, numbers, ["row"], options).fillna(0).astype(int)
    if np.count_nonzero(rows) != len(values):
        raise ValueError("--covariate needs one row for each step, but here rows are added up.")
    padded = np.vstack([np.full(values.shape[1], np.nan), values])
    if keys.sites is None:
        return pd.DataFrame(padded[rows["row"]], rows.index, names)
    frames = [pd.DataFrame(column[rows], rows.index, rows.columns) for column in padded.T]
    return pd.concat(frames, axis=1, keys=names)
