"""All that a feature may know of the counts up to some time."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from skcount.core.arrays import Floats, window

WHOLE_PAST = float("inf")  # the half-life of a plain running mean


class Snapshot(NamedTuple):
    """The state of the panel. Arrays are (sites, n), where n runs over times or over paths."""

    counts: Floats
    previous: Floats
    totals: dict[float, tuple[Floats, Floats]]  # by half-life: discounted counts, and their weight
    zero_run: Floats | None = None  # how many zeros the counts end on, if any source reads that

    @classmethod
    def over(
        cls, counts: Floats, start: int, stop: int, half_lives: set[float], zero_run: bool = False
    ) -> "Snapshot":
        """Return the state at each time from start to stop. Outside the panel all is unknown."""
        totals = {}
        if half_lives:
            past = window(counts, min(start, 0), stop)
            known, first = ~np.isnan(past), max(start, 0)
            parts = np.where(known, past, 0), known.astype(float)
            for half_life in half_lives:
                # The filter runs total[t] = retained × total[t - 1] + count[t], as `after` does.
                recursion = [1, -_retained(half_life)]
                total, weight = (lfilter([1], recursion, part, axis=1)[:, first:] for part in parts)
                totals[half_life] = total, weight
        recent = window(counts, start - 1, stop)
        runs = (
            zero_runs(window(counts, min(start, 0), stop))[:, max(start, 0) :] if zero_run else None
        )
        return cls(recent[:, 1:], recent[:, :-1], totals, runs)

    def after(self, counts: Floats) -> "Snapshot":
        """Return the state one step on, given that step's counts, all of them known."""
        totals = {
            half_life: (_retained(half_life) * total + counts, _retained(half_life) * weight + 1)
            for half_life, (total, weight) in self.totals.items()
        }
        runs = None if self.zero_run is None else (self.zero_run + 1) * (counts == 0)
        return Snapshot(counts, self.counts, totals, runs)

    def level(self) -> Floats:
        """Return each site's mean so far, with half a count added so that it is positive."""
        total, weight = self.totals[WHOLE_PAST]
        return (total + 0.5) / (weight + 0.5)


def zero_runs(counts: Floats) -> Floats:
    """Return the number of zeros since the last positive count. Unknown counts are passed over."""
    zeros_so_far = np.cumsum(counts == 0, axis=1, dtype=float)
    return zeros_so_far - np.maximum.accumulate(zeros_so_far * (counts > 0), axis=1)


def _retained(half_life: float) -> float:
    return 0.5 ** (1 / half_life)
