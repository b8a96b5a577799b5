"""Array types, and the few helpers that every part of the core uses."""

from collections.abc import Iterator
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

# NumPy's stubs lose the element type in most arithmetic, so these names are for the reader alone.
Floats: TypeAlias = np.ndarray
Ints: TypeAlias = np.ndarray
Mask: TypeAlias = np.ndarray


@cache
def keep_freed_memory() -> None:
    """Free one large array, after which glibc reuses the memory of small ones.

    Until then it hands each block's temporaries back to the system, and faulting them in again
    takes up to a third of a fit. The array is never written to, so it takes no real memory.
    """
    np.empty(4_000_000)


def chunks(length: int, size: int) -> Iterator[slice]:
    """Cut `range(length)` into consecutive slices of at most `size`."""
    size = max(size, 1)
    for start in range(0, length, size):
        yield slice(start, min(start + size, length))


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> Floats:
    """Divide, giving `otherwise` where the divisor is zero."""
    out = np.full(np.broadcast(top, bottom).shape, otherwise, dtype=float)
    return np.divide(top, bottom, out=out, where=np.not_equal(bottom, 0))


def matvec(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply a stack of matrices by a stack of vectors."""
    return np.matmul(matrices, vectors[..., None])[..., 0]


def vecmat(vectors: Floats, matrices: Floats) -> Floats:
    """Multiply a stack of vectors by a stack of matrices."""
    if vectors.shape[-1] == 1:  # matmul is slow here
        return vectors * matrices[..., 0, :]
    return np.matmul(vectors[..., None, :], matrices)[..., 0, :]


def window(values: Floats, start: int, stop: int) -> Floats:
    """Return the columns from start to stop, with NaN for those that do not exist."""
    if start >= 0 and stop <= values.shape[1]:
        return values[:, start:stop]
    out = np.full((len(values), stop - start), np.nan)
    given = values[:, max(start, 0) : max(stop, 0)]
    out[:, max(-start, 0) :][:, : given.shape[1]] = given
    return out


def take_sites(values: Floats, sites: Ints | slice) -> Floats:
    """Return some sites' rows of an array that has one row for each site, or one for all."""
    return values if len(values) == 1 else values[sites]


def last_known(values: Floats, before: Floats | None = None) -> Floats:
    """Fill each row's gaps with its last known value, and leading gaps from the column `before`."""
    known = ~np.isnan(values)
    if known.all():
        return values
    last = np.maximum.accumulate(np.where(known, np.arange(values.shape[1]), 0), axis=1)
    filled = np.take_along_axis(values, last, axis=1)
    return filled if before is None else np.where(np.isnan(filled), before, filled)


def carry_forward(values: Floats) -> Floats:
    """Fill each row's gaps with its last known value, and leading gaps with the row's mean."""
    known = ~np.isnan(values)
    if known.all():
        return values
    return last_known(values, ratio(np.nansum(values, axis=1), known.sum(axis=1))[:, None])


def known_mean(values: Floats) -> float:
    """Return the mean of the values that are not NaN, or zero if there are none."""
    return float(ratio(np.nansum(values), (~np.isnan(values)).sum()))
