"""How a count's exposure, or its number of trials, bears on the count as a lag."""

from dataclasses import replace

import numpy as np

from skcount.core.arrays import Floats, chunks, ratio, take_sites
from skcount.core.panel import Panel
from skcount.core.state import Record

_FENCE = 3.0  # interquartile ranges of the log size, beyond the quartiles
_LEAST_RANGE = 1.1  # Sizes within this factor of the median are usual at any site.
_CLEAR_GAIN, _WORTHWHILE_GAIN = 4.0, 0.02  # in the log-likelihood, and in the log squared error


class UsualSize(Record, tag="UsualSize"):
    """Each site's median size, and the range in which its counts are lags as they stand.

    A count with a size outside that range is rescaled to the median size: half a week's sales
    are doubled. A count with a size of zero tells nothing. Arrays are (sites or 1, 1).
    """

    name: str  # the covariate that holds the sizes
    median: Floats
    low: Floats
    high: Floats
    # An additive mean has the exposure in one part alone, so its lags must be scaled back to it.
    additive: bool = False

    @classmethod
    def learn(cls, panel: Panel, name: str, additive: bool, logged: bool) -> "UsualSize":
        """Find the range from a panel. `logged` says that lags enter as log(1 + count)."""
        sizes = panel.known(name, 0, panel.n_times)
        lower, middle, upper = _log_quartiles(sizes)
        reach, least = _FENCE * (upper - lower), np.log(_LEAST_RANGE)
        low = np.exp(np.minimum(lower - reach, middle - least))
        high = np.exp(np.maximum(upper + reach, middle + least))
        median = np.exp(middle)
        if not (logged or additive):
            # Raw counts in a log-linear or logistic mean are the papers' exact models.
            low, high = np.zeros((1, 1)), np.full((1, 1), np.inf)
        elif not additive and reach.any() and _rates_persist(panel.counts, sizes, median):
            low, high = median * (1 - 1e-9), median * (1 + 1e-9)
        return cls(name, np.nan_to_num(median, nan=1), low, high, additive)

    def factor(self, sizes: Floats) -> Floats:
        """Return what turns a count into a lag: NaN where the size is zero, 1 if it is unknown."""
        unusual = (sizes < self.low) | (sizes > self.high) | (sizes == 0)
        return np.where(unusual, ratio(self.median, sizes, np.nan), 1)

    def select(self, sites: slice) -> "UsualSize":
        """Return the sizes of some sites."""
        median, low, high = (take_sites(part, sites) for part in (self.median, self.low, self.high))
        return replace(self, median=median, low=low, high=high)

    def opened(self, sizes: Floats) -> Floats:
        """Return the sizes, with the median in place of each zero."""
        return np.where(sizes == 0, self.median, sizes)


def _log_quartiles(sizes: Floats) -> Floats:
    """Return the three quartiles (3, sites, 1) of each row's positive sizes, or NaN without any."""
    ordered = np.sort(np.where(sizes > 0, sizes, np.nan), axis=1)  # NaN goes last
    last = np.maximum((sizes > 0).sum(axis=1, keepdims=True) - 1, 0)
    places = np.ceil(last * [0.25, 0.5, 0.75]).astype(int)
    return np.log(np.take_along_axis(ordered, places, axis=1)).T[..., None]


def _rates_persist(counts: Floats, sizes: Floats, median: Floats) -> bool:
    """Return whether the last rate foretells the next clearly better than the last count does.

    So it is with a shop whose opening hours vary all the time, and then no size is usual.
    """
    products, n_pairs = np.zeros((3, 3)), 0
    factors = np.broadcast_to(ratio(median, sizes, np.nan), counts.shape)
    for part in chunks(len(counts), 2**20 // counts.shape[1]):
        raw, rescaled = np.log1p(counts[part]), np.log1p(counts[part] * factors[part])
        series = np.stack([rescaled[:, 1:], rescaled[:, :-1], raw[:, :-1]])
        known = ~np.isnan(series).any(axis=0)
        series = np.where(known, series, 0)
        site_means = ratio(series.sum(axis=2), known.sum(axis=1))
        centred = ((series - site_means[..., None]) * known).reshape(3, -1)
        products, n_pairs = products + centred @ centred.T, n_pairs + int(known.sum())
    # These are the squared errors of two simple regressions, with an intercept for each site.
    by_rate, by_count = products[0, 0] - ratio(products[0, 1:] ** 2, np.diag(products)[1:])
    gain = np.log(max(by_count, 1e-12) / max(by_rate, 1e-12))
    return bool(gain > _WORTHWHILE_GAIN and gain * n_pairs / 2 > _CLEAR_GAIN)
