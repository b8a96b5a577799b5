"""Times gathered into longer periods, in the bins that pandas' `resample` makes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skcount.core.arrays import Ints
from skcount.inputs.limits import check_stretch
from skcount.inputs.messages import show_time, warn
from skcount.inputs.time.steps import Frequency, read_integer_step, read_offset


class Bins(NamedTuple):
    """The bin of each time. Bin k is called `labels[k]`, and runs from `starts[k]` to `stops[k]`.

    The stop belongs to the next bin. For dates and periods, the edges are local dates.
    """

    numbers: Ints
    labels: pd.Index
    starts: pd.Index
    stops: pd.Index


def make_bins(times: pd.Index, freq: Frequency) -> Bins:
    """Put rising, distinct times in bins, of which some may stay empty."""
    if isinstance(times, pd.PeriodIndex):
        numbers, labels = times.asfreq(period_frequency(freq)).factorize()
        return Bins(numbers, labels, labels.start_time, (labels + 1).start_time)
    if not isinstance(times, pd.DatetimeIndex):
        step = read_integer_step(freq)
        numbers, labels = (times - (times - times[0]) % step).factorize()
        return Bins(numbers, labels, labels, labels + step)
    offset = read_offset(freq)
    # `resample` lists every bin, so a mistyped year must be caught before it starts.
    rough, first = np.unique((times - times[0]) // usual_length(offset), return_index=True)
    check_stretch(rough, lambda k: times[first[k]])
    sizes = pd.Series(0, index=times).resample(offset).size()
    numbers, dates = np.repeat(np.arange(len(sizes)), sizes), sizes.index.tz_localize(None)
    if pd.Grouper(freq=offset).closed == "right":  # a week or month that is dated by its last day
        day = pd.Timedelta(days=1)
        return Bins(numbers, sizes.index, dates - offset + day, dates + day)
    return Bins(numbers, sizes.index, dates, dates + offset)


def period_frequency(freq: Frequency) -> Frequency:
    """Return the name that periods have for a frequency, which says neither start nor end."""
    names = {"MS": "M", "ME": "M", "QS": "Q", "QE": "Q", "YS": "Y", "YE": "Y"}
    return names.get(freq, freq) if isinstance(freq, str) else freq


def usual_length(offset: pd.DateOffset) -> pd.Timedelta:
    """Return the mean length of a few steps, since months and others vary."""
    start = pd.Timestamp("1900-01-01") + offset
    return ((start + 4 * offset) - start) / 4


def on_scale_of_edges(times: pd.Index) -> pd.Index:
    """Return times in the form that the edges of bins have."""
    if isinstance(times, pd.PeriodIndex):
        return times.start_time
    return times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else times


def warn_incomplete(times: pd.Index, bins: Bins) -> None:
    """Warn if a log of events seems to start or end well inside a bin.

    A log does not say when it was switched on or off. The sign is a silence, at the start of the
    first bin or at the end of the last, that is longer than the other bins have there.
    """
    used, first = np.unique(bins.numbers, return_index=True)
    if len(used) < 2:
        return
    last = np.append(first[1:], len(times)) - 1
    moments, starts, stops = on_scale_of_edges(times), bins.starts[used], bins.stops[used]
    length = stops - starts
    mean_gap = (moments[-1] - moments[0]) / (len(times) - 1) / length[0]
    ends = (
        ("first", "starts", 0, ".iloc[1:]", (moments[first] - starts) / length),
        ("last", "ends", -1, ".iloc[:-1]", (stops - moments[last]) / length),
    )
    for which, verb, k, remedy, silences in ends:
        usual = np.quantile(np.delete(np.asarray(silences), k), 0.95)
        # Among rare events a silence of a few gaps is common, unless it takes up most of the bin.
        if silences[k] > usual + 0.02 and silences[k] > min(3 * mean_gap, 0.75):
            warn(
                f"The events' log {verb} at {show_time(times[k])}, so the {which} period, "
                f"{show_time(bins.labels[used[k]])}, may be incomplete and its counts too low. If "
                f"so, drop it with {remedy}."
            )
