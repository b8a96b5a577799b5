"""An interval for the mean difference between two forecasters' scores."""

import numpy as np
from scipy.fft import dct
from scipy.special import stdtrit

from skcount.core.arrays import Floats


def margin_of_mean(sums: Floats, sizes: Floats, overlap: int, confidence: float) -> float:
    """Return half the width of an interval for `sums.sum() / sizes.sum()`, or NaN.

    Each origin gives the sum of its differences and their number. Summing over the sites first
    allows for any dependence between them. Dependence over time is allowed for by the
    equal-weighted cosine estimate of the long-run variance (Lazarus, Lewis, Stock and Watson,
    2018): the slowest cosine waves of a series are nearly independent, so their mean square gives
    a t test.

    `overlap` is the number of consecutive origins whose forecasts span the same step.
    """
    n_origins = len(sums)
    if n_origins < 2 * overlap or np.count_nonzero(sizes) < 2:
        return np.nan
    # The first bound is the authors' rule. The second keeps every wave long beside the overlap.
    n_waves = max(min(round(0.4 * n_origins ** (2 / 3)), n_origins // (3 * overlap)), 1)
    residuals = sums - sizes * sums.sum() / sizes.sum()
    long_run_variance = np.square(dct(residuals, norm="ortho")[1 : n_waves + 1]).mean()
    standard_error = np.sqrt(n_origins * long_run_variance) / sizes.sum()
    return float(stdtrit(n_waves, (1 + confidence) / 2) * standard_error)
