"""Times, from whatever types a user's index or column has."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from skcount.inputs.labels import as_labels
from skcount.inputs.messages import name_some, show_label, show_time

_DAY_AND_MONTH = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d{2})((?:[ T].*)?)")
_UTC_OFFSET = re.compile(r".*\d:\d\d(?:\.\d+)? ?(Z|[-+]\d\d(?::?\d\d)?)")
_CONVERT = "Convert the times with pd.to_datetime(..., format=...)."


def read_times(values: Any, what: str) -> pd.Index:
    """Return times as a DatetimeIndex, a PeriodIndex or an index of integers."""
    index = as_labels(values)
    if isinstance(index, pd.MultiIndex):
        raise TypeError(f"The times of {what} have several levels; this type must have one.")
    if index.hasnans:
        rows = name_some(np.flatnonzero(index.isna()))
        raise ValueError(
            f"The time is missing in row {rows} of {what} (counting from 0). "
            "Fill it in or drop the row."
        )
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or index.dtype == np.int64:
        return index
    codes, distinct = index.factorize()
    return _read_distinct(distinct, what).take(codes).rename(index.name)


def _read_distinct(times: pd.Index, what: str) -> pd.Index:
    items = times.tolist()
    kind = pd.api.types.infer_dtype(items)
    if kind in ("integer", "floating", "mixed-integer-float", "empty"):
        return _read_whole(np.array(items), what)
    if kind == "string":
        return _read_text([item.strip() for item in items], what)
    if kind == "period":
        return pd.PeriodIndex(items)
    if kind in ("date", "datetime", "datetime64"):
        zones = {str(getattr(item, "tzinfo", None)) for item in items}
        return pd.to_datetime(items, utc=len(zones) > 1)
    raise TypeError(
        f"The times of {what}, such as {name_some(items, 3)}, have a type that cannot be read "
        f"({kind}). Use dates, periods or integers, and only one of these."
    )


def _read_whole(numbers: np.ndarray, what: str) -> pd.Index:
    broken = ~np.isfinite(numbers) | (numbers != np.floor(numbers))
    if broken.any():
        raise ValueError(
            f"The time {numbers[broken][0]} in {what} is not a whole number. "
            "Use dates, periods or integers."
        )
    return pd.Index(numbers.astype(np.int64))


def _read_text(texts: list[str], what: str) -> pd.Index:
    def all_match(pattern: str) -> bool:
        return all(re.fullmatch(pattern, text) for text in texts)

    if all_match(r"(19|20)\d\d[01]\d[0-3]\d"):
        return _parse(texts, "%Y%m%d", what)
    if all_match(r"-?\d+"):
        return pd.Index([int(text) for text in texts])
    if all_match(r"\d{4}[- ]?[Qq][1-4]"):
        return pd.PeriodIndex([f"{text[:4]}Q{text[-1]}" for text in texts], freq="Q")
    if all_match(r"\d{4}-?W\d\d"):
        return _parse([f"{text[:4]}-W{text[-2:]}-1" for text in texts], "%G-W%V-%u", what)
    if any(_DAY_AND_MONTH.fullmatch(text) for text in texts):
        return _read_day_and_month(texts, what)
    return _parse(texts, "ISO8601" if all_match(r"\d{4}-\d\d.*") else "mixed", what)


def _read_day_and_month(texts: list[str], what: str) -> pd.Index:
    """Read dates such as 13/02/2024, provided that some date shows which number is the day."""
    matches = [match for text in texts if (match := _DAY_AND_MONTH.fullmatch(text))]
    if len(matches) < len(texts):
        other = next(text for text in texts if not _DAY_AND_MONTH.fullmatch(text))
        raise ValueError(
            f"The times of {what} mix two formats, as in {matches[0][0]!r} and {other!r}. "
            "Write them all as year-month-day."
        )
    day_first = [match[0] for match in matches if int(match[1]) > 12]
    month_first = [match[0] for match in matches if int(match[2]) > 12]
    if day_first and month_first:
        raise ValueError(
            f"The times of {what} have the day first in {day_first[0]!r} but the month first in "
            f"{month_first[0]!r}. Write them all as year-month-day."
        )
    unclear = [match[0] for match in matches if int(match[1]) != int(match[2])]
    if unclear and not (day_first or month_first):
        raise ValueError(
            f"Day and month are ambiguous in the times of {what}, such as {unclear[0]!r}. Convert "
            "them with pd.to_datetime(..., format='%d/%m/%Y') or format='%m/%d/%Y'."
        )
    if short := [match[0] for match in matches if len(match[3]) == 2]:
        raise ValueError(f"The year is ambiguous in {short[0]!r} in {what}. {_CONVERT}")
    day, month = (1, 2) if day_first else (2, 1)
    ordered = [f"{m[3]}-{m[month]:0>2}-{m[day]:0>2}{m[4]}" for m in matches]
    return _parse(ordered, "mixed", what, originals=texts)


def _parse(
    texts: list[str], pattern: str, what: str, originals: list[str] | None = None
) -> pd.DatetimeIndex:
    offsets = {match[1] if (match := _UTC_OFFSET.fullmatch(text)) else None for text in texts}
    dated = [text if re.search(r"\d{4}", text) else "" for text in texts]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        times = pd.to_datetime(dated, format=pattern, errors="coerce", utc=len(offsets) > 1)
    if times.hasnans:
        unread = (originals or texts)[times.isna().argmax()]
        raise ValueError(
            f"The time {show_label(unread)} in {what} cannot be read as a date. Correct it, or "
            "write the times as year-month-day. In a wide frame the times belong in the index."
        )
    return times


def refuse_packed_dates(numbers: np.ndarray) -> None:
    """Refuse sorted integers such as 202352, 202401, whose jumps would be read as gaps."""
    if not len(numbers) or numbers[0] < 190001:
        return
    head, tail = numbers // 100, numbers % 100
    weeks = numbers[-1] < 210100 and ((tail >= 1) & (tail <= 53)).all()
    days = numbers[0] > 19000100 and numbers[-1] < 21010000 and ((tail >= 1) & (tail <= 31)).all()
    jumps = np.flatnonzero(np.diff(head))
    if (weeks or days) and len(jumps) and len(set(np.diff(numbers))) > 1:
        before, after = numbers[jumps[0]], numbers[jumps[0] + 1]
        raise ValueError(
            f"The times jump from {show_time(before)} to {show_time(after)}, so they look like "
            f"dates written as integers, whose steps are not equal. {_CONVERT}"
        )
