"""The step between dates: stated by a frequency, or found from the dates themselves.

Each unit numbers the dates with integer ticks, on which the step is constant:

- "wall": microseconds on the local clock, so that days and weeks ignore daylight saving;
- "elapsed": microseconds of real time, so that hours do not;
- "business": days from Monday to Friday;
- "month": calendar months;
- "offset": steps of any other pandas offset.
"""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from skcount.core.arrays import Ints, Mask
from skcount.inputs.messages import name_some

DAY = 86_400_000_000
MONTH_END = 31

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


def read_offset(freq: Any) -> Any:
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


def ticks(times: pd.DatetimeIndex, unit: str) -> Ints:
    """Number the times in a unit, dropping what is finer than it."""
    values = (times if unit == "elapsed" else times.tz_localize(None)).values
    if unit == "business":
        return np.busday_count(np.datetime64(0, "D"), values.astype("M8[D]"))
    return values.astype("M8[M]" if unit == "month" else "M8[us]").astype(np.int64)


def moments(numbers: Ints, unit: str, day: int, clock: int) -> np.ndarray:
    """Return the moments of some ticks, on a given day of the month and time of day."""
    if unit == "business":
        dates = np.busday_offset(np.datetime64(0, "D"), numbers)
    elif unit == "month":
        first, following = ((numbers + k).astype("M8[M]").astype("M8[D]") for k in (0, 1))
        dates = np.minimum(first + np.timedelta64(day - 1, "D"), following - np.timedelta64(1, "D"))
    else:
        return numbers.astype("M8[us]")
    return dates + np.timedelta64(clock, "us")


def common_step(numbers: Ints) -> int:
    """Return the longest step that reaches all the numbers, or 0 if they are all equal."""
    return int(np.gcd.reduce(np.diff(numbers))) if len(numbers) > 1 else 0


def stated_step(offset: Any) -> tuple[str, int] | None:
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


def found_step(times: pd.DatetimeIndex) -> tuple[str, int]:
    """Return the longest regular unit and step that reach all of some rising, distinct dates."""
    wall = ticks(times, "wall")
    step, elapsed_step = common_step(wall), common_step(ticks(times, "elapsed"))
    if len(times) == 1:
        return "wall", DAY
    if step == 0 or step % DAY:
        by_wall = step > elapsed_step and (np.diff(wall) > 0).all()
        return ("wall", step) if by_wall else ("elapsed", elapsed_step)
    if on_day(times, day_of_month(times)).all():
        return "month", common_step(ticks(times, "month"))
    if step == DAY and _skips_weekends(times):
        return "business", 1
    if len(times) > 2 and np.diff(wall).min() > step and pd.infer_freq(times):
        return "offset", 1
    return "wall", step


def _skips_weekends(times: pd.DatetimeIndex) -> bool:
    weekday = times.dayofweek.to_numpy()
    next_day = np.diff(ticks(times, "business")) == 1
    over_weekend = next_day & (weekday[:-1] == 4)
    return bool(len(times) >= 5 and (weekday < 5).all() and over_weekend.any())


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
        return f"{step // (7 * DAY)}W-{_DAY_NAMES[first.dayofweek]}"
    if unit == "wall" and step % DAY == 0:
        return f"{step // DAY}D"
    return to_offset(pd.Timedelta(microseconds=step)).freqstr


def _month_alias(step: int, month: int, day: int) -> str | None:
    if day not in (1, MONTH_END):
        return None
    edge = "S" if day == 1 else "E"
    if step % 12 == 0:
        return f"{step // 12}Y{edge}-{_MONTH_NAMES[month]}"
    if step % 3 == 0:
        return f"{step // 3}Q{edge}-{_MONTH_NAMES[month % 3 + (0 if day == 1 else 9)]}"
    return f"{step}M{edge}"


def refuse_irregular(times: pd.Index, numbers: Ints, step: int) -> None:
    """Refuse times whose common step is short only because some of them are out of line."""
    gaps = np.diff(numbers)
    if len(times) < 6 or np.median(gaps) == step:
        return
    for in_line in _rhythms(times, numbers):
        if 0.8 <= in_line.mean() < 1:
            raise ValueError(
                f"The time {name_some(times[~in_line])} is out of step with the others, such as "
                f"{name_some(times[in_line][:3])}. Correct it, or add rows for the times between "
                "if the step really is shorter."
            )
    if gaps.min() > 20 * step:
        raise ValueError(
            f"The times {name_some(times, 3)} have no regular step. Round them to one, or count "
            "events in equal steps with to_panel(..., count=None, freq=...)."
        )


def _rhythms(times: pd.Index, numbers: Ints) -> list[Mask]:
    """Tell which times keep to the usual gap, and which to the usual day of the month."""
    usual_gap = _commonest(np.diff(numbers))
    phases = numbers % usual_gap
    rhythms = [phases == _commonest(phases)]
    if isinstance(times, pd.DatetimeIndex) and usual_gap >= 28 * DAY:
        clocks = ticks(times, "wall") % DAY
        rhythms.insert(0, on_day(times, day_of_month(times)) & (clocks == _commonest(clocks)))
    return rhythms


def _commonest(numbers: Ints) -> int:
    distinct, repeats = np.unique(numbers, return_counts=True)
    return int(distinct[repeats.argmax()])
