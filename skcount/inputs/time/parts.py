"""Times given in parts, such as a year and a week, in columns or packed into one integer."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from skcount.core.arrays import Ints
from skcount.inputs.messages import warn

_NAMES = {
    "year": r"y|yr|yyyy|years?|jahr|ann[eé]e|a[nñ]o|anno|jaar",
    "quarter": r"q|qtr|quarter|quartal|trimestre",
    "month": r"m|mo|mon|mm|months?|monat|mois|mes|mese|maand",
    "week": r"w|wk|ww|weeks?|woche|kw|kalenderwoche|semaine|semana|settimana",
    "day": r"d|dd|days?|tag|jour|d[ií]a",
    "hour": r"h|hr|hours?|stunde|heure|hora",
    "date": r"date|datum|fecha",
}
_PART_NAME = re.compile(
    "(?:iso|mmwr|epi|cal|calendar|fiscal|report|reporting|melde)?"
    f"(?:{'|'.join(f'(?P<{part}>{names})' for part, names in _NAMES.items())})"
    "(?:num|number|no|nr|ofyear|ofmonth|ofday)?"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_LARGEST = {"quarter": 4, "month": 12, "week": 53, "day": 366}


def part_named(name: Hashable) -> str | None:
    """Return the part of a time that a column's name speaks of, as "week" for "MMWR_Week"."""
    match = _PART_NAME.fullmatch(re.sub(r"[\W_]", "", str(name).lower()))
    return match.lastgroup if match else None


def part_of_values(numbers: np.ndarray) -> str | None:
    """Return the part of a time that some numbers can only be, if there is one."""
    if are_years(numbers):
        return "year"
    largest = numbers.max(initial=0)
    return "week" if 31 < largest <= 53 else "month" if largest == 12 else None


def month_number(name: str) -> int | None:
    """Return the number of a month from its English name, whole or shortened."""
    return _MONTHS.index(name[:3].lower()) + 1 if name[:3].lower() in _MONTHS else None


def are_years(numbers: np.ndarray) -> bool:
    """Tell whether all of some numbers could be years of modern records."""
    return bool(len(numbers) and ((numbers >= 1800) & (numbers <= 2100)).all())


def join_parts(parts: dict[str, Ints], what: str, weeks: str = "iso") -> pd.Index:
    """Return the times that a year and its quarter, month, week or day make together."""
    year, finer = parts["year"], [part for part in _LARGEST if part in parts]
    if (stray := (year < 1678) | (year > 2261)).any():
        raise ValueError(f"The year {year[stray][0]} in {what} cannot be a date. Write it in full.")
    for part in finer:
        if (stray := (parts[part] < 1) | (parts[part] > _LARGEST[part])).any():
            raise ValueError(
                f"{what} has {part} {parts[part][stray][0]} in {year[stray][0]}, but they run from "
                f"1 to {_LARGEST[part]}. Correct it, or make the dates with pd.to_datetime."
            )
    if "day" in parts and ("month" in parts or "week" not in parts):
        return _days(year, parts.get("month"), parts["day"], what)
    part = finer[-1]
    refuse_season_order(year, parts[part], part, what)
    if part == "week" and "day" in parts:
        raise ValueError(f"{what} has a week and a day. Make the dates with pd.to_datetime.")
    if part == "week":
        return week_dates(year, parts["week"], weeks, what)
    if part == "month":
        return _as_index(_month_starts(year, parts["month"]))
    return pd.PeriodIndex.from_ordinals((year - 1970) * 4 + parts["quarter"] - 1, freq="Q")


def week_dates(year: Ints, week: Ints, weeks: str, what: str) -> pd.DatetimeIndex:
    """Date ISO weeks by the Monday that opens them, MMWR weeks by the Saturday that closes them."""
    starts = _first_week(year, weeks) + 7 * (week - 1)
    if (absent := starts >= _first_week(year + 1, weeks)).any():
        other = {
            "iso": "For US epidemiological weeks, use to_panel(..., weeks='mmwr').",
            "mmwr": "For ISO weeks, use weeks='iso'.",
        }
        raise ValueError(
            f"{what} has week 53 of {year[absent][0]}, a year with 52 {weeks.upper()} weeks. "
            f"{other[weeks]} If the weeks restart on 1 January, date each by "
            "pd.to_datetime(year, format='%Y') + pd.to_timedelta(7 * (week - 1), 'D')."
        )
    return _as_index(starts + (6 if weeks == "mmwr" else 0))


def _first_week(year: Ints, weeks: str) -> np.ndarray:
    """Return the first day of week 1, which in both systems is the week that holds 4 January."""
    fourth = _month_starts(year, 1) + 3
    return np.busday_offset(fourth, 0, "backward", weekmask="Sun" if weeks == "mmwr" else "Mon")


def _month_starts(year: Ints, month: Ints | int) -> np.ndarray:
    return np.asarray((year - 1970) * 12 + month - 1).astype("M8[M]").astype("M8[D]")


def _days(year: Ints, month: Ints | None, day: Ints, what: str) -> pd.DatetimeIndex:
    """Return the dates of days counted within their months, or else within their years."""
    dates = _month_starts(year, 1 if month is None else month) + (day - 1)
    if (late := dates >= _month_starts(year, 13 if month is None else month + 1)).any():
        period = year[late][0] if month is None else f"{year[late][0]}-{month[late][0]:02}"
        raise ValueError(f"{what} has day {day[late][0]} of {period}, which has none. Correct it.")
    return _as_index(dates)


def _as_index(dates: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(dates.astype("M8[ns]"))


def refuse_season_order(year: Ints, number: Ints, part: str, what: str) -> None:
    """Refuse weeks such as 40 to 52 and then 1 to 20 under one year, which sorting would swap."""
    pairs = pd.unique(year * 100 + number)
    by_year = {each: pairs[pairs // 100 == each] % 100 for each in np.unique(year)}
    wrapped = [each for each, numbers in by_year.items() if wraps_around(numbers, _LARGEST[part])]
    in_order = sum(bool((np.diff(numbers) > 0).all()) for numbers in by_year.values())
    if wrapped and len(wrapped) + in_order == len(by_year):  # otherwise the rows are just shuffled
        first = by_year[wrapped[0]][0]
        raise ValueError(
            f"In {what}, {wrapped[0]} runs from {part} {first} into {part} 1, so it looks like a "
            f"season that spans two years. Give each row its calendar year, as with year + ({part} "
            f"< {first}). If the years are right, sort the rows."
        )
    ends = [np.sort(by_year[each]) for each in (year.min(), year.max())]
    if part == "week" and len(by_year) > 1 and all(_skips_summer(numbers) for numbers in ends):
        warn(
            f"In {what}, the first and the last year both hold the end of one winter and the start "
            "of the next. If a year stands for a whole season, give each row its calendar year."
        )


def wraps_around(numbers: Ints, largest: int) -> bool:
    """Tell whether distinct numbers rise to the end of a year, and then rise again from 1."""
    gaps = np.diff(numbers)
    drops = np.flatnonzero(gaps < 0)
    if len(drops) != 1 or numbers[-1] > numbers[0] or len(numbers) < 4:
        return False
    last_of_year = (52, 53) if largest == 53 else (largest,)
    return bool(numbers[drops[0]] in last_of_year and numbers[drops[0] + 1] == 1)


def _skips_summer(weeks: Ints) -> bool:
    return bool(len(weeks) > 10 and weeks[0] == 1 and weeks[-1] >= 52 and np.diff(weeks).max() > 12)


def unpack(numbers: Ints, part: str) -> dict[str, Ints] | None:
    """Split integers such as 202401 into a year and a `part`, and 20240131 into a date."""
    if part == "day" or numbers.max(initial=0) > 10**7:
        parts = {"year": numbers // 10_000, "month": numbers // 100 % 100, "day": numbers % 100}
    else:
        base = 10 if part == "quarter" and numbers.max(initial=0) < 100_000 else 100
        parts = {"year": numbers // base, part: numbers % base}
    return parts if are_years(parts["year"]) else None


def refuse_packed_dates(numbers: Ints) -> None:
    """Refuse rising integers such as 202352, 202401, whose jumps would be read as gaps."""
    gaps = np.diff(numbers)
    if len(set(gaps.tolist())) < 2:
        return
    # Each form: the digits after the year, the base of the last part, and its largest value.
    for digits, base, largest in ((1, 10, 4), (2, 100, 53), (3, 1000, 366), (4, 100, 31)):
        last, jumps = numbers % base, np.flatnonzero(np.diff(numbers // base))
        is_packed = are_years(numbers // 10**digits) and ((last >= 1) & (last <= largest)).all()
        if is_packed and len(jumps):
            raise ValueError(
                f"The times jump from {numbers[jumps[0]]} to {numbers[jumps[0] + 1]}, so they look "
                "like dates written as integers, whose steps are not equal. Say what they are with "
                "to_panel(..., freq='W'), or 'D', 'MS' or 'QS', or convert them with "
                "pd.to_datetime(..., format=...)."
            )
