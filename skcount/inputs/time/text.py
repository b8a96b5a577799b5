"""Times written as text.

Where a text has two readings, its neighbours may settle which is meant. That choice is its
*spelling*: "dmy", "mdy" or "ymd" for the order in a date, or "week" for labels such as 2024-05.
A calendar remembers it, because the one or two rows of an update settle nothing.
"""

import datetime
import re
import warnings

import numpy as np
import pandas as pd

from skcount.inputs.messages import show_label
from skcount.inputs.time import parts
from skcount.inputs.time.rhythms import evenness
from skcount.inputs.time.zones import in_matching_zone

_THREE_FIELDS = re.compile(r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d{2})((?:,?[ T].*)?)")
_NAMED_MONTH = re.compile(r"(\d{1,2})[-/ ]([A-Za-z]{3,9})[-/ ](\d{2})((?:[ T].*)?)")
_MONTH_AND_YEAR = re.compile(r"([A-Za-z]{3,9})[-/ ](\d{2})")
_YEAR_AND_NUMBER = re.compile(r"(\d{4})[-/_–](\d{4}|\d{1,2})")
_WEEK_WORD = r"(?:W|KW|CW|EW|WK|Week)[-_ .]?"
_YEAR, _BREAK = r"(?P<year>\d{4})", r"[-/_ ,.]{0,2}"
_LABELS = {
    "week": (
        rf"{_YEAR}{_BREAK}{_WEEK_WORD}(?P<n>\d\d?)(?:-?(?P<weekday>[1-7]))?",
        rf"{_WEEK_WORD}(?P<n>\d\d?)[-/_ ,.]{{1,2}}{_YEAR}",
    ),
    "quarter": (rf"{_YEAR}{_BREAK}Q(?P<n>[1-4])", rf"Q(?P<n>[1-4]){_BREAK}{_YEAR}"),
    "month": (rf"{_YEAR}{_BREAK}M(?P<n>\d\d?)",),
}
_UTC_OFFSET = re.compile(r"(.*\d:\d\d(?:\.\d+)?) ?(Z|[-+]\d\d(?::?\d\d)?)")
_ISO_DATE = re.compile(r"(1[89]|20)\d\d[-/.](0?[1-9]|1[0-2])([-/.]\d\d?([ T].*)?)?")
TOTAL = re.compile(r"(grand |row |column )?(totals?|totale?|sum|summe|(ins)?gesamt|all)\W*", re.I)


def looks_like_date(text: str) -> bool:
    """Tell whether a label is plainly a date, a week, a month or a quarter."""
    patterns = [_THREE_FIELDS, _NAMED_MONTH, _ISO_DATE]
    patterns += [re.compile(form, re.I) for forms in _LABELS.values() for form in forms]
    has_month = re.fullmatch(r"(\d\d? )?([A-Za-z]{3,9})[- ](\d\d?, )?\d{4}", text)
    if has_month and parts.month_number(has_month[2]):
        return True
    return any(pattern.fullmatch(text) for pattern in patterns)


def read_text(
    texts: list[str], what: str, spelling: str | None, weeks: str
) -> tuple[pd.Index, str | None]:
    """Return the times that some distinct texts stand for, and their spelling if it matters."""
    if total := next(filter(TOTAL.fullmatch, texts), None):
        raise ValueError(f"{what} has a row {total!r} among its times. Drop that row.")
    if _match_all(r"(19|20)\d\d[01]\d[0-3]\d", texts):
        return _parse(texts, "%Y%m%d", what), None
    if _match_all(r"-?\d+", texts):
        return pd.Index([int(text) for text in texts]), None
    for part, forms in _LABELS.items():
        for form in forms:
            if labels := _match_all(form, texts):
                return _read_labels(labels, part, what, weeks), None
    if pairs := _match_all(_YEAR_AND_NUMBER.pattern, texts):
        year, number = np.array([pair.groups() for pair in pairs], dtype=np.int64).T
        _refuse_seasons(year, number, texts, what)
        if _number_weeks(year, number, spelling):
            return parts.join_parts({"year": year, "week": number}, what, weeks), "week"
    if any(_THREE_FIELDS.fullmatch(text) for text in texts):
        return _read_three_fields(texts, what, spelling)
    if (dates := _read_month_names(texts, what, spelling)) is not None:
        return dates
    return _parse(texts, "ISO8601" if _match_all(r"\d{4}-\d\d.*", texts) else "mixed", what), None


def _match_all(pattern: str, texts: list[str]) -> list[re.Match[str]]:
    """Return a match for each text, or an empty list if any does not match."""
    matches, compiled = [], re.compile(pattern, re.IGNORECASE)
    for text in texts:
        if not (match := compiled.fullmatch(text)):
            return []
        matches.append(match)
    return matches


def _read_labels(labels: list[re.Match[str]], part: str, what: str, weeks: str) -> pd.Index:
    """Read labels such as 2021-W01, 2021-W01-3, 2021Q1 or 2021M01."""
    year, number = (np.array([int(label[key]) for label in labels]) for key in ("year", "n"))
    times = parts.join_parts({"year": year, part: number}, what, weeks)
    weekdays = [label.groupdict().get("weekday") for label in labels]
    if not any(weekdays):
        return times
    dated_on = 7 if weeks == "mmwr" else 1
    return times + pd.to_timedelta([int(day or dated_on) - dated_on for day in weekdays], "D")


def _refuse_seasons(year: np.ndarray, number: np.ndarray, texts: list[str], what: str) -> None:
    if ((year + 1) % 100 == number % 100).all() and (len(texts) > 1 or number[0] > 53):
        raise ValueError(
            f"The times of {what}, such as {texts[0]!r}, look like seasons that span two years. "
            "Use the year in which each begins, as with .str[:4].astype(int)."
        )


def _number_weeks(year: np.ndarray, number: np.ndarray, spelling: str | None) -> bool:
    """Tell whether labels such as 2024-05 count weeks. One number past 12 may be a typo."""
    if spelling == "week":
        return bool(number.max() > 12 or year.min() == year.max())
    return len(set(number[number > 12])) >= 3 and number.max() <= 53


def _read_month_names(
    texts: list[str], what: str, spelling: str | None
) -> tuple[pd.Index, str] | None:
    """Read a spreadsheet's 22-Jan-20 or Jan-20, whose years have two digits."""
    if (dates := _match_all(_NAMED_MONTH.pattern, texts)) and all(
        parts.month_number(date[2]) for date in dates
    ):
        fields = [(date[1], str(parts.month_number(date[2])), date[3], date[4]) for date in dates]
        return _choose_order(fields, ["dmy", "ymd"], texts, what, spelling)
    months = _match_all(_MONTH_AND_YEAR.pattern, texts)
    numbers = [parts.month_number(month[1]) for month in months]
    if months and all(numbers):
        fields = [("1", str(n), month[2], "") for n, month in zip(numbers, months, strict=True)]
        # Jan-20 could be a day. It is a month if the next label is Feb-20 rather than Jan-21.
        if spelling == "dmy" or (len(set(numbers)) > 2 and evenness(_dates(fields, "dmy")) > 0.8):
            return _dates(fields, "dmy"), "dmy"
    return None


def _read_three_fields(texts: list[str], what: str, spelling: str | None) -> tuple[pd.Index, str]:
    """Read dates such as 13/02/2024 or 1/22/20."""
    dates = [match for text in texts if (match := _THREE_FIELDS.fullmatch(text))]
    if len(dates) < len(texts):
        other = next(text for text in texts if not _THREE_FIELDS.fullmatch(text))
        raise ValueError(
            f"The times of {what} mix two formats, as in {dates[0][0]!r} and {other!r}. "
            "Write them all as year-month-day, and drop any row that is a note."
        )
    year_may_lead = all(
        len(date[1]) == len(date[3]) == 2 and "." not in date[0][:3] for date in dates
    )
    orders = ["dmy", "mdy", "ymd"] if year_may_lead else ["dmy", "mdy"]
    fields = [(date[1], date[2], date[3], date[4].lstrip(",")) for date in dates]
    return _choose_order(fields, orders, texts, what, spelling)


Fields = list[tuple[str, str, str, str]]  # three numbers as they were written, and a time of day


def _choose_order(
    fields: Fields, orders: list[str], texts: list[str], what: str, spelling: str | None
) -> tuple[pd.Index, str]:
    """Take the one order that gives real dates, or even steps, or that the fitted data had."""
    readings = {order: _dates(fields, order) for order in orders}
    valid = [order for order in orders if not readings[order].hasnans]
    if not valid:
        _refuse_invalid(readings, texts, what)
    if len(valid) > 1:
        filled = {order: evenness(readings[order]) for order in valid}
        if (best := max(filled.values())) >= 0.6 and readings[valid[0]].nunique() > 2:
            valid = [order for order in valid if filled[order] > best / 2]
    order = spelling if spelling in valid else valid[0]
    rivals = [other for other in valid if not readings[other].equals(readings[order])]
    if rivals and spelling not in valid:
        example = texts[int((readings[order] != readings[rivals[0]]).argmax())]
        unclear = "The year is" if rivals == ["ymd"] else "Day and month are"
        formats = " or ".join(f"format={_format(each, example)!r}" for each in valid)
        raise ValueError(
            f"{unclear} ambiguous in the times of {what}, such as {example!r}. Convert them with "
            f"pd.to_datetime(..., {formats})."
        )
    days = readings[order].strftime("%Y-%m-%d")
    written = [day + field[3] for day, field in zip(days, fields, strict=True)]
    return _parse(written, "mixed", what, originals=texts), order


def _format(order: str, example: str) -> str:
    """Return the format that reads dates like an example in a given order."""
    year = "%Y" if re.search(r"\d{4}", example) else "%y"
    month = "%b" if _NAMED_MONTH.fullmatch(example) else "%m"
    separator = next(mark for mark in example if not mark.isalnum())
    time_of_day = " " + ":".join(["%H", "%M", "%S"][: example.count(":") + 1])
    date = separator.join({"d": "%d", "m": month, "y": year}[letter] for letter in order)
    return date + time_of_day * (":" in example)


def _dates(fields: Fields, order: str) -> pd.DatetimeIndex:
    """Return the dates under one order of the fields, with NaT for those that do not exist."""
    numbers = np.array([field[:3] for field in fields], dtype=np.int64)
    year, month, day = (numbers[:, order.index(letter)] for letter in "ymd")
    # Counts are of the past, so a year of two digits is the latest that is not far in the future.
    latest = datetime.date.today().year + 10
    year = np.where(year < 100, latest - (latest - year) % 100, year)
    written = [f"{y:04}-{m:02}-{d:02}" for y, m, d in zip(year, month, day, strict=True)]
    return pd.to_datetime(written, format="%Y-%m-%d", errors="coerce")


def _refuse_invalid(readings: dict[str, pd.DatetimeIndex], texts: list[str], what: str) -> None:
    failed = {order: dates.isna() for order, dates in readings.items()}
    if "mdy" in failed and not (failed["dmy"] & failed["mdy"]).any():
        raise ValueError(
            f"The times of {what} have the day first in {texts[failed['mdy'].argmax()]!r} but the "
            f"month first in {texts[failed['dmy'].argmax()]!r}. Write them all as year-month-day."
        )
    raise _unreadable(texts[min(failed.values(), key=sum).argmax()], what)


def _parse(
    texts: list[str], pattern: str, what: str, originals: list[str] | None = None
) -> pd.DatetimeIndex:
    zoned = [_UTC_OFFSET.fullmatch(text) for text in texts]
    several_offsets = len({match and match[2] for match in zoned}) > 1
    # pandas would complete a text without a year, such as "Jan", from today's date.
    dated = [text if re.search(r"\d{4}", text) else "" for text in texts]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        times = pd.to_datetime(dated, format=pattern, errors="coerce", utc=several_offsets)
        if times.hasnans:
            raise _unreadable((originals or texts)[times.isna().argmax()], what)
        if several_offsets and all(zoned):
            local = pd.to_datetime([match[1] for match in zoned if match], format=pattern)
            return in_matching_zone(times, local)
    return times


def _unreadable(text: str, what: str) -> ValueError:
    return ValueError(
        f"The time {show_label(text)} in {what} cannot be read as a date. Correct it, or "
        "write the times as year-month-day. In a wide frame the times belong in the index."
    )
