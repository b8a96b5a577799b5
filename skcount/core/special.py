"""Gamma-function terms that stay accurate and quick for any size of argument, and quadrature."""

from functools import cache, lru_cache

import numpy as np
from scipy.special import gammaln, roots_hermitenorm

from skcount.core.arrays import Floats

_SERIES_FROM = 8  # Stirling's series, to six terms, is exact to 1e-14 from here on
_STIRLING = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360])
_ODD = np.arange(1, 12, 2)
_LOG_FACTORIALS = gammaln(np.arange(1.0, 4097.0))


@cache
def hermite(n: int) -> tuple[Floats, Floats]:
    """Return nodes and weights for an expectation under the standard normal law."""
    nodes, weights = roots_hermitenorm(n)
    return nodes, weights / weights.sum()


def log_factorial(y: Floats) -> Floats:
    """Return log Γ(y + 1) for y ≥ 0, from a table where y is small and whole."""
    if y.size and y.max() < len(_LOG_FACTORIALS):
        whole = y.astype(np.intp)
        if np.array_equal(whole, y):
            return _LOG_FACTORIALS.take(whole)
    return gammaln(y + 1)


def log_rising(y: Floats, size: Floats) -> Floats:
    """Return log Γ(y + size) - log Γ(size) - y log(size), which vanishes as size grows."""
    return (y + size - 0.5) * np.log1p(y / size) - y + _stirling(y + size) - _stirling(size)


def log_rising_terms(y: Floats, size: Floats) -> tuple[Floats, ...]:
    """Return `log_rising` and its first two derivatives in log(size).

    They are the costly part of a fit, so they are evaluated on as few values as possible.
    """
    if size.size and size.min() == size.max() and y.max() < y.size / 2:
        whole = y.astype(np.intp)
        if np.array_equal(whole, y):
            table = _rising_table(2 ** max(int(y.max()).bit_length(), 8), float(size.flat[0]))
            return tuple(column.take(whole) for column in table)
    y, size = np.broadcast_arrays(y, size)
    matters = (y > 0) & (y != 1)  # At 0 and 1 all three are zero.
    terms = np.zeros((3, *y.shape))
    for out, values in zip(terms, _rising_terms(y[matters], size[matters]), strict=True):
        out[matters] = values
    return tuple(terms)


@lru_cache(maxsize=8)
def _rising_table(length: int, size: float) -> tuple[Floats, ...]:
    """Blocks that share a dispersion share this table.

    For whole y, `log_rising` is the sum of log(1 + k / size) over k below y.
    """
    k = np.maximum(np.arange(-1.0, length - 1), 0)
    share = k / (size + k)
    return tuple(np.cumsum([np.log1p(k / size), -share, share * size / (size + k)], axis=1))


def _rising_terms(y: Floats, size: Floats) -> tuple[Floats, Floats, Floats]:
    total = y + size
    share, log_ratio = y / total, np.log1p(y / size)
    (first_a, second_a), (first_b, second_b) = _stirling_slopes(total), _stirling_slopes(size)
    first = size * (log_ratio + first_a - first_b) - y + share / 2
    second = first + share * (y - 1 + share / 2) + size * size * (second_a - second_b)
    return log_rising(y, size), first, second


def _series(x: Floats, coefficients: Floats) -> Floats:
    """Sum coefficients[i] / x^(2i) by Horner's rule."""
    step = 1 / (x * x)
    total = coefficients[-1] * step
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= step
    return total + coefficients[0]


def _stirling(x: Floats) -> Floats:
    """Return what Stirling's formula leaves of log Γ(x)."""
    out = _series(x, _STIRLING) / x
    small = x < _SERIES_FROM
    low = x[small]
    out[small] = gammaln(low) - (low - 0.5) * np.log(low) + low - 0.5 * np.log(2 * np.pi)
    return out


def _stirling_slopes(x: Floats) -> tuple[Floats, Floats]:
    """Return two derivatives of `_stirling`. Small x climb by Γ(x + 1) = x Γ(x)."""
    small = x < _SERIES_FROM
    high = x + _SERIES_FROM * small
    first = _series(high, -_ODD * _STIRLING) / (high * high)
    second = _series(high, _ODD * (_ODD + 1) * _STIRLING) / (high * high * high)
    low = x[small]
    top = low + _SERIES_FROM
    rungs = 1 / (low + np.arange(_SERIES_FROM)[:, None])
    gap = rungs[0] - 1 / top
    first[small] += np.log(top / low) + gap / 2 - rungs.sum(axis=0)
    second[small] += (rungs * rungs).sum(axis=0) - gap * (1 + (rungs[0] + 1 / top) / 2)
    return first, second
