"""The stationary lattice: its autocorrelation, its variance, and draws from it."""

import numpy as np
from scipy import fft

from skcount.core.arrays import Floats, Ints, chunks
from skcount.core.thinning.geometry import sweep_direction
from skcount.core.thinning.layers import autocovariance
from skcount.core.thinning.model import ThinningModel
from skcount.core.thinning.sums import Innovation, thin

LONGEST_MEMORY = 1000  # cells of burn-in
_MOST_PADDING = 2000
_BATCH = 2**21


def memory(alpha: Floats, offsets: Ints, share: float) -> Ints:
    """Return the distance along each axis that less than `share` of a cell's influence passes.

    That influence is at most u^-distance for the u > 1 at which Σ alpha u^|offset| is one.
    """
    steps = np.abs(offsets)
    low, high = np.zeros(2), np.full(2, 40 / max(steps.max(initial=1), 1))
    # Bisection finds log u along both axes at once.
    for _ in range(40):
        middle = (low + high) / 2
        inside = alpha @ np.exp(steps * middle) < 1
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return np.ceil(-np.log(share) / high).astype(np.intp)


def autocorrelation(alpha: Floats, offsets: Ints, lags: Ints) -> Floats:
    """Return the correlation of cells at each of some lags (n, 2) from each other.

    The lattice is a linear autoregression with uncorrelated errors, so its spectrum is
    proportional to 1 / |1 - Σ alpha exp(-i offset · ω)|².
    """
    longest_lag = np.abs(np.vstack([lags, offsets])).max(axis=0)
    # The discrete transform wraps the lattice round; padding keeps the copies from touching.
    padding = memory(alpha, offsets, 1e-12)
    if padding.max() > _MOST_PADDING:
        covariance = autocovariance(alpha, offsets, np.vstack([lags, [0, 0]]))
        return covariance[:-1] / covariance[-1]
    shape = [fft.next_fast_len(int(size)) for size in 2 * longest_lag + padding + 1]
    kernel = np.zeros(shape)
    kernel[0, 0], kernel[offsets[:, 0], offsets[:, 1]] = 1, -alpha
    covariance = fft.irfft2(np.abs(fft.rfft2(kernel)) ** -2, shape)
    return covariance[lags[:, 0], lags[:, 1]] / covariance[0, 0]


def unexplained_share(alpha: Floats, offsets: Ints) -> float:
    """Return the share of a cell's variance that its parents leave unexplained."""
    return float(1 - alpha @ autocorrelation(alpha, offsets, offsets))


def stationary_model(
    alpha: Floats, level: float, dispersion: float, offsets: Ints
) -> ThinningModel:
    """Return the model without covariates whose parents have the stationary mean and variance."""
    mean, none, each = level / (1 - alpha.sum()), np.empty(0), np.ones(len(alpha))
    residual = Innovation(np.array(level), np.array(dispersion)).variance
    variance = (residual + mean * alpha @ (1 - alpha)) / unexplained_share(alpha, offsets)
    return ThinningModel(alpha, level, dispersion, none, none, mean * each, variance * each)


def burn_in(model: ThinningModel, offsets: Ints) -> Ints:
    """Return the rows and columns after which a lattice has forgotten its starting border."""
    return memory(model.alpha, offsets, 1e-3)


def sample_lattices(
    model: ThinningModel, offsets: Ints, covariates: Floats, n: int, rng: np.random.Generator
) -> Ints:
    """Draw an array (n, rows, columns), given covariates (rows, columns, covariates).

    Each lattice is cut from a larger one, whose border is drawn with the stationary mean.
    """
    rows, columns = covariates.shape[:2]
    longest_offset = np.abs(offsets).max(axis=0)
    depth = np.minimum(burn_in(model, offsets), LONGEST_MEMORY) + longest_offset
    before, after = depth * (offsets > 0).any(axis=0), depth * (offsets < 0).any(axis=0)
    padding = list(zip(before, after, strict=True))
    own = Innovation(*(np.pad(part, padding, mode="edge") for part in model.innovation(covariates)))
    fronts, border = _wavefronts(own.mean.shape, offsets)
    mean = own.mean.ravel()[border] / (1 - model.alpha.sum())
    start = Innovation(mean, np.zeros_like(mean))
    strides = offsets @ [own.mean.shape[1], 1]

    out = np.empty((n, rows, columns), dtype=np.int64)
    for part in chunks(n, _BATCH // own.mean.size):
        size = part.stop - part.start
        counts = own.sample(rng, (size, *own.mean.shape)).astype(np.int64)
        flat = counts.reshape(size, -1)
        flat[:, border] = start.sample(rng, (size, len(border)))
        for front in fronts:
            for stride, alpha in zip(strides, model.alpha, strict=True):
                flat[:, front] += thin(rng, flat[:, front - stride], alpha)
        out[part] = counts[:, before[0] :, before[1] :][:, :rows, :columns]
    return out


def _wavefronts(shape: tuple[int, ...], offsets: Ints) -> tuple[list[Ints], Ints]:
    """Return groups of cells that depend only on earlier groups, and the cells short of parents."""
    first, last = offsets.max(axis=0, initial=0), shape + offsets.min(axis=0, initial=0)
    inside = np.zeros(shape, dtype=bool)
    inside[first[0] : last[0], first[1] : last[1]] = True
    cells = np.flatnonzero(inside)
    levels = np.column_stack(np.divmod(cells, shape[1])) @ sweep_direction(offsets)
    order = np.argsort(levels, kind="stable")
    fronts = np.split(cells[order], np.flatnonzero(np.diff(levels[order])) + 1)
    return fronts, np.flatnonzero(~inside)
