"""Parents on a lattice. The parent of cell (i, j) at offset (k, l) is cell (i - k, j - l)."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from skcount.core.arrays import Floats, Ints, Mask
from skcount.core.thinning.model import Cells


def sweep_direction(offsets: Ints) -> Ints | None:
    """Return a short whole vector along which every parent comes before its child, if any does."""
    radius = 2 * int(np.abs(offsets).max(initial=1))
    candidates = np.array(list(product(range(-radius, radius + 1), repeat=2)))
    valid = candidates[(candidates @ offsets.T > 0).all(axis=1) & candidates.any(axis=1)]
    return valid[np.abs(valid).sum(axis=1).argmin()] if len(valid) else None


def overlap(shape: Sequence[int], offset: Sequence[int]) -> tuple[tuple[slice, ...], ...]:
    """Return the slices of the cells that have a parent at an offset, and of those parents."""

    def window(sign: int) -> tuple[slice, ...]:
        return tuple(
            slice(max(sign * lag, 0), max(size + min(sign * lag, 0), 0))
            for size, lag in zip(shape, offset, strict=True)
        )

    return window(1), window(-1)


def find_parents(grid: Floats, offsets: Ints) -> Floats:
    """Return an array (rows, columns, offsets) of each cell's parents, NaN beyond the edge."""
    parents = np.full((len(offsets), *grid.shape), np.nan)
    for layer, offset in zip(parents, offsets, strict=True):
        children, sources = overlap(grid.shape, offset)
        layer[children] = grid[sources]
    return np.moveaxis(parents, 0, -1)


def lattice_cells(grid: Floats, covariates: Floats, offsets: Ints, chosen: Mask) -> Cells:
    """Return the chosen cells of a lattice, row by row. Covariates are on the last axis."""
    return Cells(grid[chosen], find_parents(grid, offsets)[chosen], covariates[chosen])


def interior(shape: tuple[int, ...], margin: int | None, offsets: Ints | None = None) -> Mask:
    """Return the cells inside a margin on all sides, or else those past the first row and column.

    An axis of length one loses nothing, nor does one along which some of `offsets` look forward.
    """
    inside = np.zeros(shape, dtype=bool)
    if margin is not None:
        inside[margin : shape[0] - margin, margin : shape[1] - margin] = True
        return inside
    skipped = np.array(shape) > 1
    if offsets is not None:
        skipped &= (offsets >= 0).all(axis=0)
    inside[int(skipped[0]) :, int(skipped[1]) :] = True
    return inside
