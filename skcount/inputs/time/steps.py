"""The units in which dates are an even step apart, and pandas' names for such steps.

Each unit numbers the dates with integer ticks, on which the step is constant:

- "wall": microseconds on the local clock, so that days and weeks ignore daylight saving;
- "elapsed": microseconds of real time, so that hours do not;
- "business": days from Monday to Friday;
- "month": calendar months;
- "week days", "month days", "year days": some chosen days of each, such as the 1st and the 16th;
- "offset": steps of any other pandas offset.
"""

import re
from numbers import Integral
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from skcount.core.arrays import Ints, Mask

Frequency: TypeAlias = str | int | pd.DateOffset

DAY = 86_400_000_000  # microseconds
MONTH_END, YEAR_END = 31, 366  # these stand for the last day, however long the month or year is
CYCLE_OF = {"week days": "W", "month days": "M", "year days": "Y"}

_MONTHS_IN = {
    offsets.MonthBegin: 1,
    offsets.MonthEnd: 1,
    offsets.QuarterBegin: 3,
    offsets.QuarterEnd: 3,
    offsets.YearBegin: 12,
    offsets.YearEnd: 12,
}
_OLD_ALIASES = {"M": "ME", "Q": "QE", "Y": "YE", "A": "YE", "H": "h", "T": "min"}
_MONTH_NAMES = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_DAY_NAMES = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")


def read_offset(freq: Frequency) -> pd.DateOffset:
    """Return a frequency as a pandas offset, whichever pandas version it was written for."""
    if isinstance(freq, str) and (parts := re.fullmatch(r"(\d*)([A-Z])(-\w+)?", freq)):
        freq = parts[1] + _OLD_ALIASES.get(parts[2], parts[2]) + (parts[3] or "")
    try:
        offset = to_offset(freq)
    except (TypeError, ValueError):
        offset = None
    if offset is None or offset.n < 1:
        raise ValueError(f"freq={freq!r} is no frequency for dates. Use 'h', 'D', 'W', 'MS', ...")
    return offset


def read_integer_step(freq: Frequency) -> int:
    """Return the step stated for integer times."""
    if not isinstance(freq, Integral) or int(freq) < 1:
        raise ValueError(
            f"freq={freq!r} does not suit integer times. Give a positive integer, or use dates."
        )
    return int(freq)


def ticks(times: pd.DatetimeIndex, unit: str, days: tuple[int, ...] = ()) -> Ints:
    """Number the times in a unit, dropping what is finer than it."""
    in_utc = unit == "elapsed" and times.tz is not None
    values = (times.tz_convert(None) if in_utc else times.tz_localize(None)).to_numpy()
    if unit == "business":
        return np.busday_count(np.datetime64(0, "D"), values.astype("M8[D]"))
    if unit in CYCLE_OF:
        cycle = values.astype(f"M8[{CYCLE_OF[unit]}]").astype(np.int64)
        chosen = _day_in_cycle(cycle[:, None], np.array(days), CYCLE_OF[unit])
        return cycle * len(days) + (chosen <= values.astype("M8[D]")[:, None]).sum(axis=1) - 1
    return values.astype("M8[M]" if unit == "month" else "M8[us]").astype(np.int64)


def moments(numbers: Ints, unit: str, days: tuple[int, ...], time_of_day: int) -> np.ndarray:
    """Return the moments of some ticks, on given days of the cycle and at a given time of day."""
    if unit == "business":
        dates = np.busday_offset(np.datetime64(0, "D"), numbers)
    elif unit == "month" or unit in CYCLE_OF:
        cycle, which = np.divmod(numbers, len(days))
        dates = _day_in_cycle(cycle, np.array(days)[which], CYCLE_OF.get(unit, "M"))
    else:
        return numbers.astype("M8[us]")
    return dates + np.timedelta64(time_of_day, "us")


def _day_in_cycle(cycle: Ints, day: Ints, length: str) -> np.ndarray:
    """Return a day, counted from 1, of numbered weeks, months or years; at most their last day."""
    first, following = ((cycle + k).astype(f"M8[{length}]").astype("M8[D]") for k in (0, 1))
    return np.minimum(first + (day - 1), following - 1)


def common_step(numbers: Ints) -> int:
    """Return the longest step that reaches all the numbers, or 0 if they are all equal."""
    return int(np.gcd.reduce(np.diff(numbers))) if len(numbers) > 1 else 0


def stated_step(offset: pd.DateOffset) -> tuple[str, int] | None:
    """Return the unit and step of an offset, or None if no plain name describes it."""
    kind, n = type(offset), abs(offset.n)
    if kind in (offsets.Day, offsets.Week):
        return "wall", n * DAY * (7 if kind is offsets.Week else 1)
    if isinstance(offset, offsets.Tick):
        return "elapsed", max(abs(offset.nanos) // 1000, 1)
    if kind is offsets.BusinessDay:
        return "business", n
    if kind in _MONTHS_IN:
        return "month", n * _MONTHS_IN[kind]
    try:
        return ("offset", 1) if offset.n > 0 and to_offset(offset.freqstr) == offset else None
    except ValueError:
        return None


def day_of_month(times: pd.DatetimeIndex) -> int:
    """Return the day of the month that most of the dates fall on."""
    days = [MONTH_END, int(np.bincount(times.day).argmax()), int(times.day.max())]
    return max(days, key=lambda day: on_day(times, day).sum())


def on_day(times: pd.DatetimeIndex, day: int) -> Mask:
    """Tell which dates fall on a day of the month, or at the end of a month too short for it."""
    return np.asarray(times.day == np.minimum(times.days_in_month, day))


def alias(unit: str, step: int, first: pd.Timestamp, day: int) -> str | None:
    """Return pandas' name for a step, if it has one."""
    if unit == "business":
        return f"{step}B"
    if unit == "month":
        return _month_alias(step, first.month - 1, day)
    if unit == "wall" and step % (7 * DAY) == 0:
        return f"{step // (7 * DAY)}W-{_DAY_NAMES[first.day_of_week]}"
    if unit == "wall" and step % DAY == 0:
        return f"{step // DAY}D"
    return to_offset(pd.Timedelta(microseconds=step)).freqstr


def twice_a_month_alias(days: tuple[int, ...]) -> str | None:
    """Return pandas' name for two days of each month, if one is its first or its last."""
    if len(days) == 2 and days[0] == 1 and days[1] <= 27:
        return f"SMS-{days[1]}"
    return f"SME-{days[0]}" if len(days) == 2 and days[1] == MONTH_END and days[0] <= 27 else None


def _month_alias(step: int, month: int, day: int) -> str | None:
    if day not in (1, MONTH_END):
        return None
    edge = "S" if day == 1 else "E"
    if step % 12 == 0:
        return f"{step // 12}Y{edge}-{_MONTH_NAMES[month]}"
    if step % 3 == 0:
        return f"{step // 3}Q{edge}-{_MONTH_NAMES[month % 3 + (0 if day == 1 else 9)]}"
    return f"{step}M{edge}"
