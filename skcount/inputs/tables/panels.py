"""A user's panel as an array of sites by times, and results back in the user's own form."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcount.core.arrays import Floats, Ints
from skcount.core.state import Record
from skcount.inputs.labels import Labels, as_labels, check_unique, match_sites, read_sites
from skcount.inputs.limits import check_stretch, unknown_panel
from skcount.inputs.messages import show_label, show_time, warn
from skcount.inputs.tables.values import read_counts, refuse_categorical
from skcount.inputs.time.calendar import Calendar
from skcount.inputs.time.times import read_times


class Rows(NamedTuple):
    """The time of each row of a frame and, in a long frame, its instance."""

    times: pd.Index
    codes: Ints
    instances: pd.Index | None

    def describe(self, row: int) -> str:
        time = f"time {show_time(self.times[row])}"
        if self.instances is None:
            return time
        return f"site {show_label(self.instances[self.codes[row]])}, {time}"


class Layout(Record, tag="Layout"):
    """The sites, calendar and container of a panel.

    In a wide panel the columns are the sites. In a long one the outer index levels are the
    instances, and each column of each instance is a site.
    """

    calendar: Calendar
    columns: Labels
    instances: Labels | None = None
    container: str = "frame"  # or "series", "nameless series", "array", "vector"
    time_name: Any = None

    @classmethod
    def for_sites(cls, sites: Any, calendar: Calendar | None = None) -> "Layout":
        """Return the layout of a wide frame, by default with integer times from 0."""
        sites = as_labels(sites)
        check_unique(sites, "The list of sites")
        return cls(calendar or Calendar(), Labels.of(sites))

    @cached_property
    def sites(self) -> pd.Index:
        return _site_labels(self.instances and self.instances.index, self.columns.index)

    def describe(self, site: int, position: int) -> str:
        """Name a cell."""
        time = self.calendar.times([position])[0]
        return f"site {show_label(self.sites[site])}, time {show_time(time)}"

    def moved(self, n: int) -> "Layout":
        """Return the same layout with its origin `n` steps later."""
        return replace(self, calendar=self.calendar.moved(n))

    def select(self, y: Any) -> tuple[Floats, Ints]:
        """Return another panel's counts in this site order, and its times as rising positions."""
        frame, container = _as_frame(y)
        rows, values = _read_cells(frame)
        by_position = container in ("array", "vector")
        positions = np.arange(len(frame)) if by_position else self.calendar.locate(rows.times)
        distinct, slots = np.unique(positions, return_inverse=True)
        sites = self._match(_site_labels(rows.instances, frame.columns), container)
        counts = unknown_panel(len(self.sites), len(distinct))
        counts[sites] = spread(values, rows, slots, len(distinct), "y")
        return counts, distinct

    def merge(self, counts: Floats, y: Any) -> Floats:
        """Return the counts with another panel's known values written over and after them."""
        new, positions = self.select(y)
        n_times = counts.shape[1]
        if isinstance(y, np.ndarray) and 0 < len(positions) < n_times:
            raise ValueError(
                f"y is an array of {len(positions)} rows, with no times to say where they belong. "
                f"Give all {n_times} earlier rows followed by the new ones, or use a pandas object."
            )
        if not np.isnan(new[:, positions < 0]).all():
            first = show_time(self.calendar.times([0])[0])
            warn(f"The counts before the first time, {first}, are left out. Fit again to use them.")
        new, positions = new[:, positions >= 0], positions[positions >= 0]
        merged = unknown_panel(len(counts), self.reach(n_times, positions))
        merged[:, :n_times] = counts
        merged[:, positions] = np.where(np.isnan(new), merged[:, positions], new)
        return merged

    def reach(self, n_times: int, positions: Ints) -> int:
        """Return the length that holds `n_times` steps and the positions, unless it is absurd."""
        used = np.union1d(np.arange(n_times), positions)
        check_stretch(used, lambda k: self.calendar.times([used[k]])[0])
        return int(used.max(initial=-1)) + 1

    def frame(self, positions: Any) -> tuple[pd.Index, pd.Index, Ints]:
        """Return the index and columns of a result, and each cell's number `k * n_sites + s`."""
        times = self.calendar.times(positions).rename(self.time_name)
        columns = self.columns.index.copy()
        cells: Ints = np.arange(len(times) * len(self.sites)).reshape(len(times), len(self.sites))
        if self.instances is None:
            return times, columns, cells
        instances = self.instances.index
        cells = cells.reshape(len(times), len(instances), len(columns)).swapaxes(0, 1)
        return pair_labels(instances, times), columns, cells.reshape(-1, len(columns))

    def like_y(self, values: Floats, positions: Any) -> Any:
        """Return values (sites, times) in the container, names and orientation of the panel."""
        if self.container in ("array", "vector"):
            return np.array(values.T if self.container == "array" else values[0])
        index, columns, cells = self.frame(positions)
        table = values.T.ravel()[cells]
        if self.container == "frame":
            return pd.DataFrame(table, index, columns)
        return pd.Series(
            table[:, 0], index, name=columns[0] if self.container == "series" else None
        )

    def _match(self, labels: pd.Index, container: str) -> Ints:
        """Find another panel's sites among these: by label, or in order if it has no labels."""
        n_sites = len(self.sites)
        if container in ("array", "vector"):
            if len(labels) != n_sites:
                raise ValueError(
                    f"y has {len(labels)} columns, but there are {n_sites} sites. "
                    "Give one column for each, or use a DataFrame with the sites as columns."
                )
            return np.arange(n_sites)
        nameless = {container, self.container} & {"nameless series", "vector"}
        if nameless and self.instances is None and len(labels) == n_sites == 1:
            return np.arange(1)
        return match_sites(labels, self.sites, "y", "Leave it out, or fit again with every site.")


def read_panel(y: Any) -> tuple[Floats, Layout]:
    """Return the counts (sites, times), with NaN for unknown, and how they were laid out."""
    frame, container = _as_frame(y)
    if frame.empty:
        raise ValueError(f"y is empty, with shape {frame.shape}. It needs a time and a site.")
    rows, values = _read_cells(frame)
    calendar = Calendar.infer(rows.times)
    positions = calendar.locate(rows.times)
    counts = spread(values, rows, positions, positions.max() + 1, "y")
    instances = None if rows.instances is None else Labels.of(rows.instances)
    return counts, Layout(calendar, Labels.of(frame.columns), instances, container, rows.times.name)


def read_rows(index: pd.Index, what: str) -> Rows:
    """Read an index of times, or of (site, time) with one or more levels for the site."""
    last = index.get_level_values(-1)
    if index.nlevels == 1:
        return Rows(read_times(last, what), np.zeros(len(index), dtype=np.intp), None)
    dated = [isinstance(level, pd.DatetimeIndex | pd.PeriodIndex) for level in index.levels]
    if any(dated) and not dated[-1]:
        raise ValueError(
            f"The index of {what} must be (site, time), with the time last. Use .swaplevel()."
        )
    outer = index.droplevel(-1)
    _, first_rows, codes = np.unique(read_sites(outer)[0], return_index=True, return_inverse=True)
    return Rows(read_times(last, what), codes, outer[first_rows])


def spread(values: Floats, rows: Rows, slots: Ints, n_slots: int, what: str) -> Floats:
    """Put each row of values in its time slot, giving an array (instances * columns, slots)."""
    n_instances = 1 if rows.instances is None else len(rows.instances)
    out = unknown_panel(n_instances * values.shape[1], n_slots)
    refuse_repeats(rows.codes * n_slots + slots, rows.describe, what)
    out.reshape(n_instances, values.shape[1], n_slots)[rows.codes, :, slots] = values
    return out


def refuse_repeats(keys: Ints, describe: Callable[[int], str], what: str) -> None:
    """Refuse two rows with the same key."""
    if (repeated := pd.Index(keys).duplicated()).any():
        raise ValueError(
            f"{what} has more than one row for {describe(int(repeated.argmax()))}. "
            "Drop the duplicate, or add the rows up."
        )


def _as_frame(y: Any) -> tuple[pd.DataFrame, str]:
    if isinstance(y, pd.DataFrame):
        return unnest(y), "frame"
    if isinstance(y, pd.Series):
        return y.to_frame(), "nameless series" if y.name is None else "series"
    if isinstance(y, np.ndarray) and y.ndim in (1, 2):
        return pd.DataFrame(y), "vector" if y.ndim == 1 else "array"
    shape = f" and shape {y.shape}" if isinstance(y, np.ndarray) else ""
    raise TypeError(
        f"y has type {type(y).__name__}{shape}. Give a pandas Series, a pandas DataFrame or a "
        "NumPy array, with a row for each time and a column for each site; to_panel converts a "
        "long table."
    )


def unnest(frame: pd.DataFrame) -> pd.DataFrame:
    """Index by (site, time) a frame in sktime's nested form, which has a Series in each cell."""
    if frame.empty or not isinstance(frame.iloc[0, 0], pd.Series):
        return frame
    return pd.concat({site: pd.DataFrame(row.to_dict()) for site, row in frame.iterrows()})


def _read_cells(frame: pd.DataFrame) -> tuple[Rows, Floats]:
    check_unique(frame.columns, "The header of y")
    refuse_categorical(
        frame, "y", "Move the times to the index, or convert a long table with to_panel."
    )
    rows = read_rows(frame.index, "y")

    def where(row: int, column: int) -> str:
        label = show_label(frame.columns[column])
        if rows.instances is None:
            return f"site {label}, {rows.describe(row)}"
        return f"{rows.describe(row)}, column {label}"

    return rows, read_counts(frame, "y", where)


def _site_labels(instances: pd.Index | None, columns: pd.Index) -> pd.Index:
    if instances is None:
        return columns
    return instances if len(columns) == 1 else pair_labels(instances, columns)


def pair_labels(outer: pd.Index, inner: pd.Index) -> pd.MultiIndex:
    """Pair every outer label with every inner one, keeping the levels of both."""
    levels, codes = [], []
    slow, fast = np.indices((len(outer), len(inner))).reshape(2, -1)
    for index, picks in ((outer, slow), (inner, fast)):
        for k in range(index.nlevels):
            level = index.get_level_values(k)
            numbers, level = (
                (np.arange(len(level)), level) if level.is_unique else level.factorize()
            )
            levels.append(level)
            codes.append(numbers[picks])
    return pd.MultiIndex(levels, codes, names=[*outer.names, *inner.names])
