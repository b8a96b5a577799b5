"""Times, from whatever types a user's index or column has."""

import datetime
import re

import numpy as np
import pandas as pd

from skcount.core.arrays import Ints
from skcount.inputs.labels import as_labels
from skcount.inputs.messages import name_some
from skcount.inputs.time import parts
from skcount.inputs.time.text import read_text
from skcount.inputs.time.zones import in_matching_zone


def read_times(values: object, what: str) -> pd.Index:
    """Return times as a DatetimeIndex, a PeriodIndex or an index of integers."""
    return read_spelled_times(values, what)[0]


def read_spelled_times(
    values: object, what: str, spelling: str | None = None, weeks: str = "iso"
) -> tuple[pd.Index, str | None]:
    """Return the times and their spelling, which `text` explains, given that of related times.

    A spelling of "day", "week", "month" or "quarter" also unpacks integers such as 202405.
    """
    index = as_labels(values)
    _refuse_missing(index, what)
    if isinstance(index, pd.MultiIndex):
        return _read_parts(index, what, spelling, weeks)
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index, None
    if index.dtype == np.int64 and spelling is None:
        return index, None
    codes, distinct = index.factorize()
    times, own_spelling = _read_distinct(distinct.tolist(), what, spelling, weeks)
    is_packable = times.dtype == np.int64 and spelling in ("day", "week", "month", "quarter")
    if is_packable and (packed := parts.unpack(times.to_numpy(), str(spelling))):
        times, own_spelling = parts.join_parts(packed, what, weeks), spelling
    return times.take(codes).rename(index.name), own_spelling


def _refuse_missing(index: pd.Index, what: str) -> None:
    for level in range(index.nlevels):
        if (labels := index.get_level_values(level)).hasnans:
            raise ValueError(
                f"The time is missing in row {name_some(np.flatnonzero(labels.isna()))} of {what} "
                "(counting from 0). Fill it in, or drop the row if it is empty or holds a total."
            )


def _read_distinct(
    items: list, what: str, spelling: str | None, weeks: str
) -> tuple[pd.Index, str | None]:
    kind = pd.api.types.infer_dtype(items)
    if kind in ("integer", "floating", "mixed-integer-float", "empty"):
        return _read_whole(np.array(items), what), None
    if kind == "period":
        return pd.PeriodIndex(items), None
    if kind in ("date", "datetime", "datetime64"):
        return _read_date_objects(items), None
    if texts := [item.strip() for item in items if isinstance(item, str)]:
        # Text among real dates is usually a note or a total, which this names in its error.
        times, spelling = read_text(texts, what, spelling, weeks)
        if len(texts) == len(items):
            return times, spelling
    raise TypeError(
        f"The times of {what}, such as {name_some(items, 3)}, have a type that cannot be read "
        f"({kind}). Use dates, periods or integers, and only one of these."
    )


def _read_date_objects(dates: list[datetime.datetime]) -> pd.DatetimeIndex:
    zones = {str(getattr(date, "tzinfo", None)) for date in dates}
    times = pd.to_datetime(dates, utc=len(zones) > 1)
    if len(zones) == 1 or "None" in zones:
        return times
    return in_matching_zone(times, pd.to_datetime([date.replace(tzinfo=None) for date in dates]))


def _read_whole(numbers: np.ndarray, what: str) -> pd.Index:
    broken = ~np.isfinite(numbers) | (numbers != np.floor(numbers))
    if broken.any():
        raise ValueError(
            f"The time {numbers[broken][0]} in {what} is not a whole number. "
            "Use dates, periods or integers."
        )
    return pd.Index(numbers.astype(np.int64))


def names_a_time(names: list) -> bool:
    """Tell whether some names, such as "year" and "week", are the parts of one time."""
    named = [parts.part_named(name) for name in names]
    if None in named or len(set(named)) < len(named):
        return False
    is_in_year = "year" in named and "date" not in named and set(named) > {"year"}
    return set(named) == {"date", "hour"} or (is_in_year and ("hour" in named) <= ("day" in named))


def _read_parts(
    index: pd.MultiIndex, what: str, spelling: str | None, weeks: str
) -> tuple[pd.Index, str | None]:
    """Join levels such as (year, week), (year, month, day) or (date, hour) into one time."""
    levels = _levels_by_part(index, what)
    dates, hours = levels.pop("date", None), levels.pop("hour", None)
    if dates is None:
        numbers = {part: _read_part(level, part, what) for part, level in levels.items()}
        times, spelling = parts.join_parts(numbers, what, weeks), None
    else:
        times, spelling = read_spelled_times(dates, what, spelling or "day")
    if hours is not None:
        if not isinstance(times, pd.DatetimeIndex):
            raise ValueError(f"The dates of {what}, such as {times[0]}, cannot be read as days.")
        times = times + _read_time_of_day(hours, what)
    return times.rename("time"), spelling


def _levels_by_part(index: pd.MultiIndex, what: str) -> dict[str, pd.Index]:
    """Tell which level is which part of the time: by its name, or else by its values."""
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    named = [parts.part_named(level.name) for level in levels]
    for k, level in enumerate(levels):
        if named[k] is None and "date" in named:
            named[k] = "hour"
        elif named[k] is None and level.dtype.kind in "iuf":
            named[k] = parts.part_of_values(level.to_numpy(float))
    if not names_a_time(named):
        raise ValueError(
            f"The times of {what} come in the parts {name_some(index.names)}, which cannot be "
            "joined. Name them 'year' with 'quarter', 'month', 'week' or 'day', or 'date' with "
            "'hour'; or make one column of dates with pd.to_datetime."
        )
    return dict(zip(map(str, named), levels, strict=True))


def _read_time_of_day(level: pd.Index, what: str) -> pd.TimedeltaIndex:
    """Read hours such as 7, "07:30" or "07:30:00"."""
    codes, labels = level.factorize()
    seconds = []
    for label in labels.tolist():
        clock = re.fullmatch(r"(\d\d?)(?:\.0|:([0-5]\d)(?::([0-5]\d))?)?", str(label).strip())
        if not clock or int(clock[1]) > 24:
            raise ValueError(f"The hour {label!r} in {what} is not from 0 to 24, or like 07:30.")
        seconds.append(3600 * int(clock[1]) + 60 * int(clock[2] or 0) + int(clock[3] or 0))
    return pd.to_timedelta(seconds, "s")[codes]


def _read_part(level: pd.Index, part: str, what: str) -> Ints:
    """Return a part as numbers, though it may be written as 7.0, "07", "W07", "Q3" or "July"."""
    codes, labels = level.factorize()
    numbers = []
    for label in labels.tolist():
        text = str(label).strip().removesuffix(".0")
        digits = text.upper().lstrip("KWQM ")
        number = int(digits) if digits.isdecimal() else None
        if number is None and part == "month":
            number = parts.month_number(text)
        if number is None:
            advice = "For a season, give each row its calendar year. " * (part == "year")
            raise ValueError(
                f"The {part} {label!r} in {what} is not a whole number. {advice}Correct it, or "
                "drop the row if it holds a total."
            )
        numbers.append(number)
    return np.array(numbers, dtype=np.int64)[codes]
