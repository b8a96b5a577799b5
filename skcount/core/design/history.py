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

    @classmethod
    def over(cls, counts: Floats, start: int, stop: int, half_lives: set[float]) -> "Snapshot":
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
        return cls(recent[:, 1:], recent[:, :-1], totals)

    def after(self, counts: Floats) -> "Snapshot":
        """Return the state one step on, given that step's counts, all of them known."""
        totals = {
            half_life: (_retained(half_life) * total + counts, _retained(half_life) * weight + 1)
            for half_life, (total, weight) in self.totals.items()
        }
        return Snapshot(counts, self.counts, totals)

    def level(self) -> Floats:
        """Return each site's mean so far, with half a count added so that it is positive."""
        total, weight = self.totals[WHOLE_PAST]
        return (total + 0.5) / (weight + 0.5)


def _retained(half_life: float) -> float:
    return 0.5 ** (1 / half_life)
