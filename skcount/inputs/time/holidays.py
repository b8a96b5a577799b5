"""A user's holidays, and the steps of a calendar in which they fall."""

import datetime
import warnings
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcount.core.arrays import Floats, Ints
from skcount.core.state import Record
from skcount.inputs.messages import name_some
from skcount.inputs.tables.values import as_frame
from skcount.inputs.time import steps
from skcount.inputs.time.calendar import Calendar
from skcount.inputs.time.times import read_spelled_times

UNNAMED = "holiday"
YEARS_AHEAD = 30  # how far past the data a rule-based calendar of holidays is written out


class Holidays(Record, tag="Holidays"):
    """Holiday k is called `names[codes[k]]` and falls on `days[k]`.

    The days rise. They count from 1970, or are the times themselves if those are integers.
    """

    days: Ints
    codes: Ints
    names: tuple[str, ...]

    def counts(self, calendar: Calendar, positions: ArrayLike) -> Floats:
        """Return the number of days in each step that are holidays: 0 or 1 up to daily steps."""
        return _count_within(np.unique(self.days), *_bounds(calendar, positions))

    def counts_by_name(self, calendar: Calendar, positions: ArrayLike) -> dict[str, Floats]:
        """Return the same for each holiday on its own."""
        first, stop = _bounds(calendar, positions)
        return {
            name: _count_within(np.unique(self.days[self.codes == code]), first, stop)
            for code, name in enumerate(self.names)
        }


def _bounds(calendar: Calendar, positions: ArrayLike) -> tuple[Ints, Ints]:
    """Return each step's first local day, and the day after its last."""
    positions = np.asarray(positions, dtype=np.int64)
    if calendar.unit == "integer":
        times = calendar.times(positions).to_numpy()
        return times, times + calendar.step
    dated = calendar.as_dates()
    if dated.unit == "month" and dated.day != steps.MONTH_END:
        dated = replace(dated, day=1, alias=None, earlier=(), moves=())
    before, day, after = (
        steps.ticks(dated.times(positions + shift), "wall") // steps.DAY for shift in (-1, 0, 1)
    )
    skips_days = dated.unit in ("business", "week days", "offset")
    if skips_days and max(dated.cycles(), default=0) > 100:
        return day, day + 1
    if calendar.unit != "period" and _dates_close_steps(dated):
        return before + 1, day + 1
    return day, np.maximum(after, day + 1)


def _dates_close_steps(calendar: Calendar) -> bool:
    """Tell whether each date is the last day of its step, as a date does not say so itself.

    By custom, weeks dated on Fridays, Saturdays or Sundays end then, as do months dated at the end.
    """
    dates = calendar.times(range(6))
    if calendar.unit in ("wall", "elapsed"):
        return calendar.step % (7 * steps.DAY) == 0 and dates[0].day_of_week >= 4
    if calendar.days:
        return calendar.days[0] > 1
    return bool((dates.days_in_month - dates.day < 3).any())


def _count_within(days: Ints, first: Ints, stop: Ints) -> Floats:
    return (np.searchsorted(days, stop) - np.searchsorted(days, first)).astype(float)


def read_holidays(holidays: object, calendar: Calendar, n_times: int) -> Holidays | None:
    """Read dates, a mapping from date to name, or a calendar of the `holidays` package."""
    if holidays is None:
        return None
    if isinstance(holidays, Mapping) and getattr(holidays, "expand", False):
        holidays = _write_out(holidays, calendar, n_times)
    dates, names = _dates_and_names(holidays)
    days = _day_numbers(read_spelled_times(dates, "holidays", calendar.spelling)[0], calendar)
    # The `holidays` package joins the names of two holidays on one day with a semicolon.
    pairs = sorted(
        (day, part) for day, name in zip(days, names, strict=True) for part in name.split("; ")
    )
    distinct, codes = np.unique([name for _, name in pairs], return_inverse=True)
    days = np.array([day for day, _ in pairs], dtype=np.int64)
    return Holidays(days, codes, tuple(distinct.tolist()))


def _write_out(rules: Mapping, calendar: Calendar, n_times: int) -> Mapping:
    """List a calendar that works out each year's holidays only when asked about that year."""
    if calendar.unit == "integer":
        raise _needs_dates()
    first, last = calendar.times([0, max(n_times - 1, 0)]).year
    rules = deepcopy(rules)  # asking adds entries, and the user's object must not change
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # some countries warn that distant years are estimates
        for year in range(first - 1, last + YEARS_AHEAD + 1):
            rules.get(datetime.date(year, 1, 1))
    return rules


def _dates_and_names(holidays: object) -> tuple[list[object], list[str]]:
    if (frame := as_frame(holidays)) is not None:
        holidays = _from_frame(frame)
    if isinstance(holidays, pd.Series):
        if holidays.dtype.kind == "M" or pd.api.types.is_integer_dtype(holidays.index):
            holidays = holidays.tolist()  # a column of dates, not names indexed by date
        else:
            flagged = holidays[holidays.notna() & holidays.astype(object).map(bool)]
            return list(flagged.index), [_name(name) for name in flagged]
    if isinstance(holidays, Mapping):
        if all(pd.api.types.is_list_like(dates) for dates in holidays.values()):
            pairs = [(date, str(name)) for name, dates in holidays.items() for date in dates]
            return [date for date, _ in pairs], [name for _, name in pairs]
        return list(holidays), [_name(name) for name in holidays.values()]
    if isinstance(holidays, str) or not isinstance(holidays, Iterable):
        raise TypeError(
            f"holidays={holidays!r} cannot be read. Give a list of dates, a dict from date to "
            "name, or a calendar such as holidays.country_holidays('US')."
        )
    dates = list(holidays)
    return dates, [UNNAMED] * len(dates)


def _from_frame(frame: pd.DataFrame) -> object:
    """Read a table of one column, or with the columns `ds` and `holiday` as Prophet has them."""
    for date in ("ds", "date", "time"):
        if date in frame.columns and frame.shape[1] > 1:
            frame = frame.set_index(date)
            break
    if "holiday" in frame.columns:
        return frame["holiday"]
    if frame.shape[1] == 1:
        return frame.iloc[:, 0]
    raise ValueError(
        f"holidays has the columns {name_some(frame.columns)}. Give one of dates, or two called "
        "'date' and 'holiday'."
    )


def _name(name: object) -> str:
    return name.strip() if isinstance(name, str) and name.strip() else UNNAMED


def _day_numbers(times: pd.Index, calendar: Calendar) -> Ints:
    if not len(times):
        return np.zeros(0, dtype=np.int64)
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    is_dated = isinstance(times, pd.DatetimeIndex)
    if is_dated and calendar.unit == "integer":
        raise _needs_dates()
    if not is_dated and calendar.unit != "integer":
        raise ValueError(f"holidays has numbers such as {times[0]}, but y has dates. Give dates.")
    return steps.ticks(times, "wall") // steps.DAY if is_dated else times.to_numpy()


def _needs_dates() -> ValueError:
    return ValueError("holidays are dates, but the times of y are integers. Index y by date.")
