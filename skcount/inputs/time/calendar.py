"""A regular calendar, which turns the user's times into positions and back."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcount.core.arrays import Floats, Ints, Mask
from skcount.core.state import Fields, Record, migration
from skcount.inputs.limits import check_stretch
from skcount.inputs.messages import name_some, show_time, warn
from skcount.inputs.time import steps
from skcount.inputs.time.cycles import counted_cycles, even_cycles
from skcount.inputs.time.times import read_times, refuse_packed_dates


class Calendar(Record, tag="Calendar"):
    """Equally spaced times: position k is the tick `origin + k * step` of a unit.

    The unit is "integer", "period", or one of the units for dates in `steps`.
    """

    unit: str = "integer"
    origin: int = 0
    step: int = 1
    alias: str | None = None  # pandas' name for the frequency
    zone: str | None = None
    resolution: str = "us"
    day: int = 1  # of the month, for the unit "month"
    time_of_day: int = 0  # in microseconds; for the unit "offset", the moment of tick 0

    @classmethod
    def infer(cls, times: Any, freq: Any = None) -> "Calendar":
        """Return the calendar that starts at the earliest of the times and reaches them all."""
        given = read_times(times, "the data")
        if not len(given):
            raise ValueError("The data have no rows. At least one time is needed.")
        distinct = given.unique().sort_values()
        if isinstance(given, pd.DatetimeIndex):
            offset = given.freq if freq is None else steps.read_offset(freq)
            calendar = _date_calendar(distinct, offset)
        elif isinstance(given, pd.PeriodIndex):
            calendar = _period_calendar(distinct)
        else:
            calendar = _integer_calendar(distinct, freq)
        check_stretch(calendar.locate(distinct), distinct.__getitem__)
        return calendar

    @property
    def freq(self) -> Any:
        """The step: a pandas offset for dates and periods, an integer for integers."""
        if self.unit == "integer":
            return self.step
        if self.unit == "period":
            return pd.PeriodDtype(self.alias).freq.base * self.step
        return steps.read_offset(self.alias) if self.alias else pd.DateOffset(months=self.step)

    def moved(self, n: int) -> "Calendar":
        """Return the same calendar with its origin `n` steps later."""
        return replace(self, origin=self.origin + int(n) * self.step)

    def locate(self, times: Any) -> Ints:
        """Return the positions of some times, which must lie on the calendar."""
        times = read_times(times, "the data")
        positions, on_grid = self.find(times)
        if not on_grid.all():
            raise ValueError(
                f"The time {name_some(times[~on_grid].unique())} is not on the calendar of the "
                f"data, which runs {self._show()}. Correct it, or leave it out."
            )
        return positions

    def find(self, times: Any) -> tuple[Ints, Mask]:
        """Return the positions of some times, and which of them lie on the calendar."""
        times = read_times(times, "the data")
        if not len(times):
            return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=bool)
        times = self._own_type(times)
        positions, rest = np.divmod(self._ticks(times) - self.origin, self.step)
        if self.unit in ("business", "month", "offset"):
            return positions, self._moments(positions) == times.tz_localize(None).values
        return positions, rest == 0

    def times(self, positions: Any) -> pd.Index:
        """Return the times at some positions, with their frequency if they are consecutive."""
        positions = np.asarray(positions, dtype=np.int64).reshape(-1)
        ticks = self.origin + positions * self.step
        consecutive = len(positions) > 0 and (np.diff(positions) == 1).all()
        if self.unit == "period":
            return pd.PeriodIndex.from_ordinals(ticks, freq=pd.PeriodDtype(self.alias).freq)
        if self.unit == "integer":
            if consecutive:
                return pd.RangeIndex(ticks[0], ticks[-1] + self.step, self.step)
            return pd.Index(ticks)
        dates = self._in_zone(pd.DatetimeIndex(self._moments(positions)).as_unit(self.resolution))
        if consecutive:
            with suppress(ValueError):  # no pandas frequency keeps local hours over a clock change
                return pd.DatetimeIndex(dates, freq=self.freq)
        return dates

    def cycles(self) -> tuple[float, ...]:
        """Return the lengths in steps of the day, the week and the year, where they span two."""
        if self.unit == "integer":
            return ()
        if self.unit == "period":
            return self._period_starts().cycles()
        if self.unit == "offset":
            return counted_cycles(self._moments(np.arange(241)))
        return even_cycles(self.unit, self.step)

    def clock(self, positions: ArrayLike) -> Floats | None:
        """Return the time on local clocks, in steps from position 0, or None if it is the position.

        The two differ only where steps of real time, such as hours, pass a clock change.
        """
        if (
            self.unit != "elapsed"
            or self.zone is None
            or self.zone[0] in "+-"
            or self.zone == "UTC"
        ):
            return None
        local = steps.ticks(self.times(np.append(0, positions)), "wall")
        return (local[1:] - local[0]) / self.step

    def days_covered(self, positions: ArrayLike) -> tuple[Ints, Ints]:
        """Return each step's first local day and the day after its last, counted from 1970.

        A date does not say whether it opens or closes its step. By custom, a week dated on a
        Friday, Saturday or Sunday ends then, as does a month dated on its last day.
        """
        positions = np.asarray(positions, dtype=np.int64)
        dated = self._period_starts() if self.unit == "period" else self
        before, day, after = (
            steps.ticks(dated.times(positions + shift), "wall") // steps.DAY for shift in (-1, 0, 1)
        )
        cycles = self.cycles()
        if cycles and cycles[-1] > 100:  # a step of a day or less, though weekends may be skipped
            return day, day + (max(self.step // steps.DAY, 1) if self.unit == "wall" else 1)
        if self.unit == "month" and self.day != steps.MONTH_END:
            month_starts = replace(self, day=1, alias=None)
            return (day, after) if self.day == 1 else month_starts.days_covered(positions)
        if self.unit != "period" and self._dates_close_steps():
            return before + 1, day + 1
        return day, after

    def _dates_close_steps(self) -> bool:
        dates = self.times(range(3))
        if self.unit == "wall":
            return self.step % (7 * steps.DAY) == 0 and dates[0].dayofweek >= 4
        return bool((dates.days_in_month - dates.day < 3).any())

    def _period_starts(self) -> "Calendar":
        """Return the calendar of the dates on which these periods begin."""
        starts = self.times(range(2)).to_timestamp(how="start")
        return _date_calendar(starts, self.freq)

    def _show(self) -> str:
        return ", ".join(show_time(time) for time in self.times(range(3))) + ", ..."

    def _own_type(self, times: pd.Index) -> pd.Index:
        """Return the times in this calendar's type and time zone."""
        is_date, is_period = isinstance(times, pd.DatetimeIndex), isinstance(times, pd.PeriodIndex)
        if self.unit == "integer":
            if not (is_date or is_period):
                return times
        elif self.unit == "period":
            if is_date:
                return times.tz_localize(None).to_period(self.alias)
            if times.dtype == pd.PeriodDtype(self.alias):
                return times
        elif is_date:
            if times.tz is None:
                return times if self.zone is None else _localize(times, self.zone)
            return times.tz_convert(self.zone) if self.zone else times.tz_localize(None)
        raise ValueError(
            f"Times such as {show_time(times[0])} ({times.dtype}) are of another type than those "
            f"of the data, which run {self._show()}. Use the same type of time for both."
        )

    def _ticks(self, times: pd.Index) -> Ints:
        if self.unit == "integer":
            return times.to_numpy()
        if self.unit == "period":
            return times.asi8
        if self.unit != "offset":
            return steps.ticks(times, self.unit)
        wall, anchor = times.tz_localize(None), pd.Timestamp(self.time_of_day, unit="us")
        before = pd.date_range(anchor, min(wall.min(), anchor), freq=-self.freq)[:0:-1]
        after = pd.date_range(anchor, max(wall.max(), anchor), freq=self.freq)
        return np.searchsorted(before.append(after).values, wall.values) - len(before)

    def _moments(self, positions: Ints) -> np.ndarray:
        """Return the times as datetime64: in UTC for the unit "elapsed", else on local clocks."""
        ticks = self.origin + positions * self.step
        if self.unit != "offset":
            return steps.moments(ticks, self.unit, self.day, self.time_of_day)
        first, last = int(ticks.min(initial=0)), int(ticks.max(initial=0))
        start = pd.Timestamp(self.time_of_day, unit="us") + first * self.freq
        return pd.date_range(start, periods=last - first + 1, freq=self.freq).values[ticks - first]

    def _in_zone(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        if self.zone is None:
            return dates
        if self.unit == "elapsed":
            return dates.tz_localize("UTC").tz_convert(self.zone)
        return _localize(dates, self.zone)


@migration("Calendar", from_version=1)
def _rename_clock(old: Fields) -> Fields:
    old["time_of_day"] = old.pop("clock")
    return old


def warn_business_season(calendar: Calendar, periods: Iterable[float]) -> None:
    """Warn of a seasonal period that counts all days, where the data skip the weekends."""
    if calendar.unit == "period":
        calendar = calendar._period_starts()
    if calendar.unit != "business" or calendar.step != 1:
        return
    week, year = calendar.cycles()
    for period in periods:
        if period == 7 or 364 <= period <= 366:
            cycle, length = ("week", week) if period == 7 else ("year", year)
            warn(
                f"The dates are business days, so a {cycle} has {length:g} steps, not {period:g}. "
                f"Use season={length:g}, or add the weekends with y.asfreq('D')."
            )


def _localize(dates: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    summer = np.ones(len(dates), dtype=bool)
    return dates.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")


def read_integer_step(freq: Any) -> int:
    """Return the step stated for integer times."""
    if not isinstance(freq, Integral) or int(freq) < 1:
        raise ValueError(
            f"freq={freq!r} does not suit integer times. Give a positive integer, or use dates."
        )
    return int(freq)


def _integer_calendar(times: pd.Index, freq: Any) -> Calendar:
    numbers = times.to_numpy()
    if freq is not None:
        return Calendar("integer", int(numbers[0]), read_integer_step(freq))
    step = steps.common_step(numbers) or 1
    refuse_packed_dates(numbers)
    steps.refuse_irregular(times, numbers, step)
    return Calendar("integer", int(numbers[0]), step)


def _period_calendar(times: pd.PeriodIndex) -> Calendar:
    found = steps.common_step(times.asi8)
    step = found if len(times) > 3 else int(np.gcd(found, times.freq.n))
    return Calendar("period", int(times.asi8[0]), step, times.freqstr)


def _date_calendar(times: pd.DatetimeIndex, offset: Any) -> Calendar:
    stated = None if offset is None else steps.stated_step(offset)
    unit, step = stated or steps.found_step(times)
    zone, wall = _zone_name(times[0]), int(steps.ticks(times[:1], "wall")[0])
    if unit == "offset":
        name = offset.freqstr if stated else pd.infer_freq(times)
        return Calendar(unit, 0, step, name, zone, times.unit, time_of_day=wall)
    ticks = steps.ticks(times, unit)
    if not stated and unit in ("wall", "elapsed"):
        steps.refuse_irregular(times, ticks, step)
    day = steps.day_of_month(times) if unit == "month" else 1
    name = steps.alias(unit, step, times[0], day)
    if stated and offset.n > 0 and offset.is_on_offset(times[0]):
        name = offset.freqstr
    return Calendar(unit, int(ticks[0]), step, name, zone, times.unit, day, wall % steps.DAY)


def _zone_name(time: pd.Timestamp) -> str | None:
    """Return a name from which pandas can rebuild the time zone."""
    if time.tz is None:
        return None
    if name := getattr(time.tz, "key", None) or getattr(time.tz, "zone", None):
        return name
    if path := getattr(time.tz, "_filename", None):
        return path.rpartition("zoneinfo/")[2]
    shift = time.strftime("%z")
    return "UTC" if shift == "+0000" else f"{shift[:3]}:{shift[3:5]}"
