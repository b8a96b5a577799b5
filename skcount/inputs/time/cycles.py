"""The cycles that a calendar suggests: the day, the week and the year, counted in its steps."""

import numpy as np

from skcount.inputs.time.steps import DAY

DAYS_A_YEAR = 365.25
BUSINESS_DAYS_A_YEAR = 260.9


def even_cycles(unit: str, step: int) -> tuple[float, ...]:
    """Return the cycles of a calendar whose step is a number of ticks of one unit."""
    ticks_in_cycle: tuple[float, ...] = (DAY, 7 * DAY, DAYS_A_YEAR * DAY)
    if unit == "month":
        ticks_in_cycle = (12,)
    elif unit == "business":
        ticks_in_cycle = (5, BUSINESS_DAYS_A_YEAR)
    return _visible([ticks / step for ticks in ticks_in_cycle])


def chosen_day_cycles(unit: str, n_days: int) -> tuple[float, ...]:
    """Return the cycles of a calendar with some chosen days of each week, month or year."""
    if unit == "week days":
        return _visible([n_days, n_days * DAYS_A_YEAR / 7])
    return _visible([12 * n_days if unit == "month days" else n_days])


def counted_cycles(moments: np.ndarray) -> tuple[float, ...]:
    """Return the cycles of an uneven calendar, by counting among its first few hundred times."""
    days = (moments - moments[0]) / np.timedelta64(1, "D")
    mean_step = days[-1] / (len(days) - 1)
    if mean_step > 4:
        return _visible([round(DAYS_A_YEAR / mean_step)])
    a_day = np.unique(moments.astype("M8[D]"), return_counts=True)[1].max()
    a_week = (days < 7).sum()
    return _visible([a_day, a_week, a_week * DAYS_A_YEAR / 7])


def _visible(periods: list[float]) -> tuple[float, ...]:
    """Keep the cycles of two steps or more, since a shorter one cannot be seen in the data."""
    return tuple(round(float(period), 2) for period in periods if period >= 2)
