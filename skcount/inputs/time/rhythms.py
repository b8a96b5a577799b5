"""The rhythm of some rising, distinct dates, found from the dates themselves."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skcount.core.arrays import Ints, Mask
from skcount.inputs.messages import name_some, warn
from skcount.inputs.time import steps
from skcount.inputs.time.steps import DAY, MONTH_END, YEAR_END

# The lengths in days of periods that restart on 1 January: weeks, fortnights, dekads, pentads,
# four-week periods, and the composites of satellite data.
_RESTARTING_LENGTHS = (28, 16, 14, 10, 8, 7, 5)


class Rhythm(NamedTuple):
    """A number of ticks of one of the units in `steps`, with the chosen days if it has any."""

    unit: str
    step: int
    days: tuple[int, ...] = ()

    def share_filled(self, times: pd.DatetimeIndex) -> float:
        """Return the share of the steps from the first time to the last that have a time."""
        if self.unit == "offset":
            return 1.0
        first, last = steps.ticks(times[[0, -1]], self.unit, self.days)
        return len(times) / ((last - first) // self.step + 1)


def find_rhythm(times: pd.DatetimeIndex) -> Rhythm:
    """Return the longest regular step that reaches all the dates."""
    if len(times) == 1:
        return Rhythm("wall", DAY)
    wall = steps.ticks(times, "wall")
    step, elapsed_step = steps.common_step(wall), steps.common_step(steps.ticks(times, "elapsed"))
    if step == 0 or step % DAY:
        by_wall = step > elapsed_step and (np.diff(wall) > 0).all()
        return Rhythm("wall", step) if by_wall else Rhythm("elapsed", elapsed_step)
    if steps.on_day(times, steps.day_of_month(times)).all():
        return Rhythm("month", steps.common_step(steps.ticks(times, "month")))
    if step == DAY and _skips_weekends(times):
        return Rhythm("business", 1)
    if len(times) > 2 and np.diff(wall).min() > step and pd.infer_freq(times):
        return Rhythm("offset", 1)
    even = Rhythm("wall", step)
    if step < 5 * DAY and even.share_filled(times) < 0.6:
        for unit, days in _chosen_days(times):
            uneven = Rhythm(unit, 1, days)
            if days and uneven.share_filled(times) > 2 / 3:
                return uneven
    return even


def evenness(times: pd.DatetimeIndex) -> float:
    """Return the share of their own calendar that some dates, in any order, fill."""
    distinct = times.unique().sort_values()
    return find_rhythm(distinct).share_filled(distinct)


def _skips_weekends(times: pd.DatetimeIndex) -> bool:
    weekday = times.day_of_week.to_numpy()
    next_day = np.diff(steps.ticks(times, "business")) == 1
    over_weekend = next_day & (weekday[:-1] == 4)
    return bool(len(times) >= 5 and (weekday < 5).all() and over_weekend.any())


def _chosen_days(times: pd.DatetimeIndex) -> list[tuple[str, tuple[int, ...]]]:
    """Return the days of each month, year or week that the dates might keep to."""
    return [
        ("month days", _days_of_month(times.day.to_numpy())),
        ("month days", _days_of_month(np.where(times.is_month_end, MONTH_END, times.day))),
        *(("year days", _days_of_year(times, length)) for length in _RESTARTING_LENGTHS),
        ("week days", _days_of_week(times)),
    ]


def _days_of_month(day: Ints) -> tuple[int, ...]:
    """Return days such as the 1st, 11th and 21st, which split each month about evenly."""
    days = np.unique(day)
    gaps = np.diff(days, append=days[0] + 31)
    repeats = len(day) >= len(days) + 2
    is_even = 2 <= len(days) <= 6 and gaps.max() <= 2 * gaps.min()
    return tuple(days.tolist()) if repeats and is_even else ()


def _days_of_year(times: pd.DatetimeIndex, length: int) -> tuple[int, ...]:
    """Return the days of the year that date periods which start afresh every 1 January."""
    day = times.day_of_year.to_numpy()
    first = _commonest((day - 1) % length) + 1
    on_grid = (day - first) % length == 0
    closes_year = ~on_grid & times.is_year_end & (first == length)
    n_years = times[-1].year - times[0].year + 1
    # A period is dated by its first or last day. Any other day must hold for three years, since
    # over one new year it could as well be a report that moved to another weekday.
    if not (on_grid | closes_year).all() or n_years < (2 if first in (1, length) else 3):
        return ()
    days = list(range(first, YEAR_END + 1, length))
    # The odd days at the end of a year are either a short period, or part of the one before.
    if days[-1] > 360 and days[-1] not in day:
        days.pop()
    return (*days, YEAR_END) if closes_year.any() else tuple(days)


def _days_of_week(times: pd.DatetimeIndex) -> tuple[int, ...]:
    """Return the weekdays of a report that comes two or three times a week."""
    days = np.unique(steps.ticks(times, "wall") // DAY % 7 + 1)  # NumPy's weeks start on Thursday
    return tuple(days.tolist()) if len(days) <= 3 and len(times) >= 3 * len(days) else ()


def find_moves(times: pd.DatetimeIndex) -> tuple[Rhythm, list[int]] | None:
    """Find a report that keeps its step but moves, as from Saturdays to Sundays.

    Return the step, and the first row after each move.
    """
    wall = steps.ticks(times, "wall")
    usual_gap = _commonest(np.diff(wall)) if len(times) >= 5 else 0
    if 28 * DAY < usual_gap <= 31 * DAY:
        rhythm = Rhythm("month", 1)
        same_day = (np.diff(times.day) == 0) | (times.is_month_end[1:] & times.is_month_end[:-1])
        keeps_step = same_day & (np.diff(wall) % DAY == 0)
    elif usual_gap and usual_gap % DAY == 0:
        rhythm, keeps_step = Rhythm("wall", usual_gap), np.diff(wall) % usual_gap == 0
    else:
        return None
    moves = np.flatnonzero(~keeps_step) + 1
    # One odd date is more likely a typo than a move, so each spell must show the step for itself.
    for gaps in np.split(np.diff(wall, append=wall[-1]), moves):
        if not (np.abs(gaps[:-1] - usual_gap) <= usual_gap // 10).any():
            return None
    mostly_kept = len(moves) <= len(times) / 5
    return (rhythm, moves.tolist()) if len(moves) and mostly_kept else None


def refuse_irregular(times: pd.Index, numbers: Ints, step: int) -> None:
    """Refuse times whose common step is short only because some of them are out of line."""
    gaps = np.diff(numbers)
    if len(times) < 6 or np.median(gaps) == step:
        return
    is_dated = isinstance(times, pd.DatetimeIndex)
    for in_line in _in_line(times, numbers):
        if 0.8 <= in_line.mean() < 1:
            raise ValueError(
                f"The time {name_some(times[~in_line])} is out of step with the others, such as "
                f"{name_some(times[in_line][:3])}. Correct it, or state the step with "
                "to_panel(..., freq=...)."
            )
    if gaps.min() > 20 * step:
        raise ValueError(
            f"The times {name_some(times, 3)} have no regular step. Round them to one, or count "
            "events in equal steps with to_panel(..., count=None, freq=...)."
        )
    usual_gap = np.median(gaps)
    nearly_even = (np.abs(gaps - usual_gap) <= usual_gap / 4).mean() >= 0.6
    if is_dated and len(times) >= 8 and usual_gap >= 3 * step and nearly_even:
        warn(
            f"The times {name_some(times, 3)} are nearly even, but the only step that reaches them "
            f"all is {usual_gap / step:.0f} times shorter, so most steps have no row. If each row "
            "is one period, state it with to_panel(..., freq=...)."
        )


def _in_line(times: pd.Index, numbers: Ints) -> list[Mask]:
    """Tell which times keep to the usual day of the month, and which to the usual gap."""
    usual_gap = _commonest(np.diff(numbers))
    phases = numbers % usual_gap
    masks = [phases == _commonest(phases)]
    if isinstance(times, pd.DatetimeIndex) and usual_gap >= 28 * DAY:
        time_of_day = steps.ticks(times, "wall") % DAY
        on_day = steps.on_day(times, steps.day_of_month(times))
        masks.insert(0, on_day & (time_of_day == _commonest(time_of_day)))
    if isinstance(times, pd.DatetimeIndex) and 9 * DAY <= usual_gap <= 16 * DAY:
        day = np.where(times.is_month_end, MONTH_END, times.day)
        masks.insert(0, np.bincount(day)[day] >= len(day) / 6)  # two or three days of each month
    return masks


def _commonest(numbers: Ints) -> int:
    distinct, repeats = np.unique(numbers, return_counts=True)
    return int(distinct[repeats.argmax()])
